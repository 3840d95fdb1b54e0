"""How far each row's probability, and its decision, move between repetitions.

These are the measures of Riley and Collins (2023, Biometrical Journal 65:2200302).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError, percent
from largemargin.plots.canvas import COLOURS, Axes, Canvas, Figure, label_axes
from largemargin.runtime.arrays import Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_share
from largemargin.studies.procedures import Scorer
from largemargin.tables.layout import noted
from largemargin.tables.threshold import Threshold

MOST_ROWS_SHOWN, _MOST_REPETITIONS_SHOWN = 500, 50
_MOST_POINTS = 3000


class Repetitions(NamedTuple):
    """The classifiers of the bootstrap samples, and the rows for them to score."""

    predictors: list[Scorer]
    design: Matrix
    # For each row, the class whose probability is followed; and an axis label for that.
    followed: Vector
    label: str
    # The rows that a plot of single repetitions shows.
    shown: Vector
    is_multiclass: bool
    # The method of predict_proba that the probabilities are of, and that in words.
    method: str
    method_note: str
    # Each row's calibrated probability, which is what predict(threshold=) cuts.
    calibrated: Vector

    def probabilities(self, rows: Vector | slice, count: int | None = None) -> Matrix:
        """A row for each of the first `count` repetitions, and a column per row."""
        design, followed = self.design[rows], self.followed[rows]
        places = np.arange(len(design)), followed
        return np.array(
            [p.probabilities(design)[places] for p in self.predictors[:count]]
        )

    def checked_threshold(self, threshold: float | Threshold | None) -> float | None:
        if threshold is None:
            return None
        if self.is_multiclass:
            raise ArgumentError("A threshold needs two classes. Leave it out.")
        if isinstance(threshold, Threshold):
            is_default = self.method == "auto"
            threshold = (
                threshold.default_threshold if is_default else threshold.threshold
            )
        return check_share("threshold", threshold)


def stability_table(
    rows: pd.DataFrame, repetitions: Repetitions, cut: float | None
) -> pd.DataFrame:
    """`rows` has each row's own ``probability``, and its ``flip_rate``."""
    fitted = rows["probability"].to_numpy()
    columns = np.empty((4, len(rows)))
    columns[3] = rows["flip_rate"]
    width = 4 * max(len(repetitions.predictors), repetitions.design.shape[1])
    for block in memory_blocks(len(rows), width):
        repeated = repetitions.probabilities(block)
        columns[:2, block] = np.quantile(repeated, [0.025, 0.975], axis=0)
        columns[2, block] = np.abs(repeated - fitted[block]).mean(axis=0)
        if cut is not None:
            columns[3, block] = ((repeated > cut) != (fitted[block] > cut)).mean(axis=0)
    names = ["probability", "lower", "upper", "mape", "changed"]
    table = pd.DataFrame(np.c_[fitted, columns.T], rows.index, names)
    return noted(table, [repetitions.method_note, _cut_note(fitted, repetitions, cut)])


def _cut_note(fitted: Vector, repetitions: Repetitions, cut: float | None) -> str:
    if cut is None:
        return "A decision is the class that predict() gives."
    text = f"A row is flagged if that probability is above {cut:.3g}"
    differing = np.mean((fitted > cut) != (repetitions.calibrated > cut))
    if not differing:
        return f"{text}, as in predict(threshold={cut:.3g})."
    return (
        f"{text}. predict(threshold={cut:.3g}) applies to the calibrated probability "
        f"instead, and gives a different class to {percent(differing)} of the rows. "
        "To use one probability for both, validate the result of recalibrate()."
    )


def repetitions_figure(
    rows: pd.DataFrame, repetitions: Repetitions, canvas: Canvas
) -> Figure:
    shown = rows.iloc[repetitions.shown]
    figure, (left, right) = canvas.grid(2, (8.5, 4))
    _draw_repetitions(left, shown["probability"].to_numpy(), repetitions)
    right.scatter(shown["probability"], shown["flip_rate"], **_POINTS)
    across = f"this result's {repetitions.label}"
    label_axes(
        left, across, "probability in a repetition", "Instability of probabilities"
    )
    label_axes(
        right,
        across,
        "share of repetitions with another class",
        "Instability of classes",
    )
    for ax in (left, right):
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return figure


_POINTS: dict[str, Any] = {"s": 9, "color": COLOURS[0], "alpha": 0.6, "linewidths": 0}


def _draw_repetitions(ax: Axes, fitted: Vector, repetitions: Repetitions) -> None:
    repeated = repetitions.probabilities(repetitions.shown, _MOST_REPETITIONS_SHOWN)
    x, y = np.broadcast_to(fitted, repeated.shape).ravel(), repeated.ravel()
    ax.scatter(x, y, s=3, color="0.4", alpha=0.2, linewidths=0, rasterized=True)
    ax.plot([0, 1], [0, 1], color="black", linewidth=0.8)


def row_stability_figure(
    table: pd.DataFrame, repetitions: Repetitions, cut: float | None, canvas: Canvas
) -> Figure:
    """From a `stability_table`: the intervals, the MAPE, and the changed decisions."""
    figure, axes = canvas.grid(3, (9.6, 3.6))
    _draw_repetitions(
        axes[0], table["probability"].to_numpy()[repetitions.shown], repetitions
    )
    ordered = table.sort_values("probability")
    limits = ordered.rolling(
        max(len(table) // 20, 1), min_periods=1, center=True
    ).mean()
    step = len(table) // _MOST_POINTS + 1
    ordered, limits = ordered.iloc[::step], limits.iloc[::step]
    axes[0].plot(
        limits["probability"], limits[["lower", "upper"]], "--", color=COLOURS[1]
    )
    axes[1].scatter(ordered["probability"], ordered["mape"], **_POINTS)
    axes[2].scatter(ordered["probability"], ordered["changed"], **_POINTS)
    top = min(1.05 * max(table["probability"].max(), cut or 0), 1.0)
    at = "" if cut is None else f" at {cut:.3g}"
    labels = [
        ("probability in a repetition", "Probabilities, with 95% limits"),
        ("mean absolute difference", f"MAPE: {table['mape'].mean():.3f} on average"),
        (
            "share of the repetitions",
            f"Decisions that change{at}: {table['changed'].mean():.1%}",
        ),
    ]
    for ax, (up, title) in zip(axes, labels, strict=True):
        label_axes(ax, repetitions.label, up, title)
        ax.set_xlim(-0.02 * top, 1.02 * top)
        ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    axes[0].set_ylim(-0.02 * top, min(max(top, 1.1 * limits["upper"].max()), 1.02))
    if cut is not None:
        axes[2].axvline(cut, color="black", linewidth=0.8, linestyle=":")
    return figure
