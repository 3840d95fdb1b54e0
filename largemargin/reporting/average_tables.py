"""The tables and the plot of an average."""

import numpy as np
import pandas as pd

from largemargin.display.canvas import Canvas, Figure
from largemargin.display.curves import Curve, draw_lines
from largemargin.display.summary import Table
from largemargin.model.average import Average
from largemargin.selection.averaging import candidate_weights, mistake_shares
from largemargin.selection.pool import probability_variance
from largemargin.selection.votes import disagreement


def pool_table(average: Average) -> pd.DataFrame:
    pool = average.pool
    columns = {
        "loss": [family.loss.label for family in pool.families],
        "penalty": pool.penalties,
        "l1_ratio": [family.l1_ratio for family in pool.families],
        "focused": [family.focused for family in pool.families],
        "log_loss": pool.log_loss,
        "variance": pool.variance,
        "weight": average.weights,
    }
    return pd.DataFrame(columns, copy=True)


def weight_table(average: Average) -> pd.DataFrame:
    keys = ["loss", "penalty", "l1_ratio"]
    return pool_table(average).groupby(keys, sort=False, as_index=False)["weight"].sum()


def family_table(average: Average) -> Table:
    """For a summary: each family's weight, and where on the grid it lies."""
    pool, weights, rows = average.pool, average.weights, []
    sparse = any(family.l1_ratio for family in pool.families)
    for family in dict.fromkeys(pool.families):
        own = np.flatnonzero([each == family for each in pool.families])
        top = own[weights[own].argmax()]
        rows.append(
            [
                family.label,
                *[f"{family.l1_ratio:g}"] * sparse,
                f"{weights[own].sum():.1%}",
                f"{pool.penalties[top]:.2g}",
                f"{pool.log_loss[top]:.4f}",
                f"{pool.variance[top] ** 0.5:.4f}",
            ]
        )
    header = ["loss", *["l1 ratio"] * sparse, "weight", "penalty", "log loss", "spread"]
    key = (
        "weight: summed over the penalties. The rest is for the penalty with the most "
        "weight. spread: how far a row's probability moves from sample to sample. The "
        f"{len(weights)} candidates count as {1 / (weights @ weights):.1f} equal ones."
    )
    return Table("Weights", header, rows, key)


def stability_figure(average: Average, canvas: Canvas) -> Figure:
    training, pool, used = average.fit.training, average.pool, average.options.stability
    task, folds = training.task, training.folds
    dial, lines = np.linspace(0, max(4.0, 1.5 * used), 17), []
    for stability in dial:
        weights = candidate_weights(pool, average.fit.evidence.census, stability)
        fits = np.tensordot(weights, pool.fold_theta, 1)
        wrong = mistake_shares(fits, task, folds) * task.weights
        by_class = np.bincount(task.codes, wrong) / np.bincount(
            task.codes, task.weights
        )
        differ = disagreement(fits, task.x, task.weights, task.n_classes)
        spread = probability_variance(fits[None], task)[0] ** 0.5
        lines.append([wrong.mean(), by_class.mean(), differ, spread])
    error, balanced, differ, spread = np.transpose(lines)
    figure, (left, right) = canvas.grid(2, (8.5, 3.6))
    cost = [Curve("error", dial, error), Curve("balanced error", dial, balanced)]
    for ax, curves, labels in [
        (left, cost, ("share of rows wrong, out of fold", "Accuracy")),
        (
            right,
            [
                Curve("spread of probabilities", dial, spread),
                Curve("share of rows that differ", dial, differ),
            ],
            ("between the folds' fits", "Steadiness"),
        ),
    ]:
        mark = used, f"used, {used:g}"
        draw_lines(curves, ("stability", *labels), mark, Canvas(ax), fontsize=9)
        ax.set_ylim(0, 1.5 * max(curve.y.max() for curve in curves) or 1)
    return figure
