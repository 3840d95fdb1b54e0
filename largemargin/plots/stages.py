"""Plots of the tuning, the two stages, and the weights of an average."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError
from largemargin.fitting.predictions import disagreement
from largemargin.fitting.tuning import score_folds
from largemargin.losses import LUM
from largemargin.plots.canvas import (
    BESIDE,
    LITERAL,
    STATUS_STYLES,
    Axes,
    Canvas,
    Curve,
    Figure,
    add_legend,
    draw_curves,
    draw_lines,
    label_rows,
)
from largemargin.procedures.averaging import Mean, candidate_weights
from largemargin.procedures.decision import least_among_kept
from largemargin.procedures.pool import probability_variance
from largemargin.procedures.screening import error_differences
from largemargin.records.average import Average
from largemargin.records.selection import LossFit, Selection
from largemargin.runtime.arrays import Vector
from largemargin.tables.loss_tables import loss_intervals


def stages_figure(selection: Selection, canvas: Canvas) -> Figure:
    differences, dbi = (loss_intervals(selection, of) for of in ("diff", "dbi"))
    options, statuses = selection.options, list(selection.statuses.values())
    figure, (left, right) = canvas.grid(2, (8.5, 1.9 + 0.32 * len(dbi)))
    positions = np.arange(len(dbi))
    for ax, table in [(left, differences), (right, dbi)]:
        _intervals(ax, positions, table, statuses, horizontal=True)
        label_rows(ax, list(table.index))
    left.axvline(0, color="black", linewidth=0.8, linestyle="--", zorder=0)
    left.locator_params("x", nbins=5)
    left.set_title("Stage 1: accuracy")
    level = 100 * (1 - options.alpha)
    left.set_xlabel(
        f"CV error minus that of {selection.best_cv} ({level:.4g}% interval)", **LITERAL
    )
    is_dbi = options.criterion == "dbi"
    right.set_title(
        "Stage 2: stability" if is_dbi else f"DBI (selected by {options.criterion!r})"
    )
    right.set_xlabel("DBI (95% Monte Carlo interval)")
    _scale_dbi(right, dbi, "x")
    _status_legend(figure if canvas.is_new else right)
    return figure


def gamma_figure(selection: Selection, canvas: Canvas) -> Figure:
    lums = [loss for loss in selection.options.plan.losses if isinstance(loss, LUM)]
    gammas = pd.Series({loss.label: loss.gamma for loss in lums}).sort_values()
    if len(gammas) < 2:
        raise ArgumentError(
            "plot_gamma needs two LUM losses or more, as in losses=lum_family(11)."
        )
    error, dbi = (
        loss_intervals(selection, of).loc[gammas.index] for of in ("error", "dbi")
    )
    statuses = [selection.statuses[label] for label in gammas.index]
    figure, (left, right) = canvas.grid(2, (8.5, 3.6))
    for ax, table in [(left, error), (right, dbi)]:
        ax.plot(gammas, table["estimate"], color="0.75", linewidth=1, zorder=1)
        _intervals(ax, gammas.to_numpy(), table, statuses, horizontal=False)
        ax.set_xlabel("γ (0: soft, 0.5: DWD, 1: hinge)")
        # An infinite DBI is not drawn, so automatic limits could leave its γ out.
        ax.set_xlim(gammas.min() - 0.06, gammas.max() + 0.06)
    left.set_ylabel("CV error (95% interval)")
    right.set_ylabel("DBI (95% Monte Carlo interval)")
    _scale_dbi(right, dbi, "y")
    _status_legend(figure if canvas.is_new else right)
    return figure


def tuning_figure(fits: Mapping[str, LossFit], canvas: Canvas) -> Axes:
    next(iter(fits.values())).refuse_if_unpenalised("plot_tuning()")
    ax, estimates = canvas.single((7.2, 4)), [fit.estimate for fit in fits.values()]
    curves = [
        Curve(candidate.loss.label, candidate.path.penalties, candidate.path.cv_error)
        for candidate in estimates
    ]
    handles = draw_curves(ax, curves, marked=True)
    used = [(candidate.penalty, candidate.cv_error) for candidate in estimates]
    if len(fits) == 1 and (se := estimates[0].path.fold_se) is not None:
        ax.errorbar(*curves[0][1:3], se, fmt="none", ecolor="0.6", capsize=2, zorder=1)
        ax.set_title("Bars are one standard error over the folds", fontsize=10)
    handles += ax.plot(*np.transpose(used), "ko", markersize=12, fillstyle="none")
    ax.set(xscale="log", xlabel="penalty λ", ylabel="CV error")
    # On a linear scale, one large error at a heavy penalty would hide the minimum.
    errors = np.concatenate([curve.y for curve in curves])
    if 0 < 3 * errors.min() < errors.max():
        ax.set(yscale="log", ylabel="CV error (log scale)")
        _plain_log_ticks(ax, "y")
    add_legend(ax, handles, [*fits, "penalty used"], **BESIDE)
    return ax


def alpha_figure(selection: Selection, canvas: Canvas) -> Axes:
    entered, (alpha, _, interval) = selection.entered, selection.options.rule
    alphas, of_each_loss = np.arange(1, 51) / 100, entered.of_each_loss
    kept = np.array([error_differences(entered, a, interval).kept for a in alphas])
    winners = least_among_kept(selection.decision.scores.values, kept, entered.best_cv)
    statuses = np.where(kept[:, of_each_loss].any(axis=2), "kept", "eliminated")
    statuses[(of_each_loss == winners[:, None, None]).any(axis=2)] = "selected"
    ax = canvas.single((7.8, 1.4 + 0.32 * statuses.shape[1]))
    for status, style in STATUS_STYLES.items():
        at, losses = np.nonzero(statuses == status)
        size = 3 if status == "eliminated" else 4.5
        ax.plot(alphas[at], losses, linestyle="", markersize=size, **style)
    line = ax.axvline(alpha, color="black", linewidth=0.8, linestyle="--", zorder=0)
    label_rows(ax, list(selection.fits))
    ax.set_xlabel("alpha, the significance level of Stage 1")
    add_legend(ax, [*_status_handles(), line], [*STATUS_STYLES, "alpha used"], **BESIDE)
    return ax


def _intervals(
    ax: Axes,
    positions: Vector,
    table: pd.DataFrame,
    statuses: Sequence[str],
    horizontal: bool,
) -> None:
    order = slice(None, None, -1 if horizontal else 1)
    for position, (estimate, lower, upper), status in zip(
        positions, table.to_numpy(), statuses, strict=True
    ):
        style = STATUS_STYLES[status]
        if np.isfinite(estimate):
            ax.plot(*([position] * 2, [lower, upper])[order], color=style["color"])
            ax.plot(*(position, estimate)[order], **style)
        else:
            ax.annotate(
                "infinite",
                (0.98, position) if horizontal else (position, 0.98),
                xycoords=ax.get_yaxis_transform()
                if horizontal
                else ax.get_xaxis_transform(),
                ha="right" if horizontal else "center",
                va="center" if horizontal else "top",
                rotation=0 if horizontal else 90,
                color=style["color"],
            )


def _scale_dbi(ax: Axes, dbi: pd.DataFrame, axis: str) -> None:
    finite = dbi["estimate"][np.isfinite(dbi["estimate"])]
    if 0 < 10 * finite.min() < finite.max():
        ax.set(**{f"{axis}scale": "log"})
        if finite.max() < 100 * finite.min():
            _plain_log_ticks(ax, axis)
    else:
        ax.set(**{f"{axis}lim": (0, None)})
        ax.locator_params(axis, nbins=5)  # type: ignore[arg-type]


def _plain_log_ticks(ax: Axes, axis: str) -> None:
    ticks = getattr(ax, f"{axis}axis")
    ticks.get_major_locator().set_params(subs=(1, 2, 5))
    ticks.set_major_formatter("{x:g}")
    ticks.set_minor_formatter("")


def _status_handles() -> list[Any]:
    from matplotlib.lines import Line2D

    return [Line2D([], [], linestyle="", **style) for style in STATUS_STYLES.values()]


def _status_legend(owner: Figure | Axes) -> None:
    where = {"loc": "outside lower center", "ncols": 3}
    options = where if owner.figure is owner else {"fontsize": "small"}
    add_legend(owner, _status_handles(), list(STATUS_STYLES), **options)


def stability_figure(average: Average, canvas: Canvas) -> Figure:
    training, pool, used = average.training, average.pool, average.options.stability
    task, folds, setup = training.task, training.folds, training.setup()
    settings, lines = np.linspace(0, max(4.0, 1.5 * used), 17), []
    for stability in settings:
        fits = Mean.of(pool, candidate_weights(pool, task, stability), setup).fold_theta
        wrong = (
            score_folds(fits[None], task, folds, average.link).mistakes[0]
            * task.weights
        )
        by_class = np.bincount(task.codes, wrong) / np.bincount(
            task.codes, task.weights
        )
        differ = disagreement(fits, task.x, task.weights, task.n_classes).item()
        spread = probability_variance(fits[None], task)[0] ** 0.5
        lines.append([wrong.mean(), by_class.mean(), differ, spread])
    error, balanced, differ, spread = np.transpose(lines)
    figure, (left, right) = canvas.grid(2, (8.5, 3.6))
    errors = [
        Curve("error", settings, error),
        Curve("balanced error", settings, balanced),
    ]
    variation = [
        Curve("standard deviation of a probability", settings, spread),
        Curve("share of rows classified differently", settings, differ),
    ]
    mark, x_label = (used, f"setting used ({used:g})"), "the stability setting"
    for ax, curves, labels in [
        (left, errors, ("out-of-fold error rate", "Accuracy")),
        (right, variation, ("variation between the CV fits", "Stability")),
    ]:
        draw_lines(curves, (x_label, *labels), mark, Canvas(ax), fontsize=9)
        ax.set_ylim(0, 1.5 * max(curve.y.max() for curve in curves) or 1)
    return figure
