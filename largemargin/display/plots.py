"""Draw the tables of a selection."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from largemargin.display.canvas import (
    BESIDE,
    DASHES,
    LITERAL,
    STATUS_STYLES,
    Axes,
    Canvas,
    Figure,
    add_legend,
    label_rows,
    series_style,
)
from largemargin.runtime.arrays import Vector


def draw_stages(
    differences: pd.DataFrame,
    dbi: pd.DataFrame,
    statuses: Sequence[str],
    best_cv: str,
    level: float,
    other_criterion: str | None,
    canvas: Canvas,
) -> Figure:
    figure, (left, right) = canvas.grid(2, (8.5, 1.9 + 0.32 * len(dbi)))
    positions = np.arange(len(dbi))
    for ax, table in [(left, differences), (right, dbi)]:
        _intervals(ax, positions, table, statuses, horizontal=True)
        label_rows(ax, list(table.index))
    left.axvline(0, color="black", linewidth=0.8, linestyle="--", zorder=0)
    left.locator_params("x", nbins=5)
    left.set_title("Stage 1: accuracy")
    left.set_xlabel(
        f"CV error above {best_cv} ({100 * level:.4g}% interval)", **LITERAL
    )
    title = "Stage 2: stability"
    right.set_title(
        f"DBI (Stage 2 used {other_criterion})" if other_criterion else title
    )
    right.set_xlabel("DBI (95% Monte Carlo interval)")
    _scale_dbi(right, dbi, "x")
    _status_legend(figure if canvas.is_new else right)
    return figure


def draw_gamma(
    gammas: Vector,
    error: pd.DataFrame,
    dbi: pd.DataFrame,
    statuses: Sequence[str],
    canvas: Canvas,
) -> Figure:
    figure, (left, right) = canvas.grid(2, (8.5, 3.6))
    for ax, table in [(left, error), (right, dbi)]:
        ax.plot(gammas, table["estimate"], color="0.75", linewidth=1, zorder=1)
        _intervals(ax, gammas, table, statuses, horizontal=False)
        ax.set_xlabel("γ (0: soft, 0.5: DWD, 1: hinge)")
    left.set_ylabel("CV error (95% interval)")
    right.set_ylabel("DBI (95% Monte Carlo interval)")
    _scale_dbi(right, dbi, "y")
    _status_legend(figure if canvas.is_new else right)
    return figure


def draw_tuning(path: pd.DataFrame, chosen: pd.DataFrame, canvas: Canvas) -> Axes:
    ax, handles = canvas.single((7.2, 4)), []
    for at, label in enumerate(chosen.index):
        part, style = path[path["loss"] == label], series_style(at)
        handles += ax.plot(
            part["penalty"],
            part["cv_error"],
            linestyle=DASHES[at % len(DASHES)],
            linewidth=1.2,
            markersize=4,
            **style,
        )
    handles += ax.plot(
        chosen["penalty"], chosen["cv_error"], "ko", markersize=12, fillstyle="none"
    )
    ax.set(xscale="log", xlabel="penalty λ", ylabel="CV error")
    # One collapsed fit at a heavy penalty would flatten the part that matters.
    least = path["cv_error"].min()
    if 0 < 3 * least < path["cv_error"].max():
        ax.set(yscale="log", ylabel="CV error (log scale)")
        _plain_log_ticks(ax, "y")
    add_legend(ax, handles, [*chosen.index, "penalty used"], **BESIDE)
    return ax


def draw_alpha(statuses: pd.DataFrame, alpha: float, canvas: Canvas) -> Axes:
    """`statuses` has a row for each alpha and a column for each loss."""
    ax = canvas.single((7.8, 1.4 + 0.32 * statuses.shape[1]))
    for status, style in STATUS_STYLES.items():
        alphas, losses = np.nonzero(statuses.to_numpy() == status)
        size = 3 if status == "eliminated" else 4.5
        ax.plot(statuses.index[alphas], losses, linestyle="", markersize=size, **style)
    line = ax.axvline(alpha, color="black", linewidth=0.8, linestyle="--", zorder=0)
    label_rows(ax, list(statuses.columns))
    ax.set_xlabel("alpha")
    add_legend(ax, [*_status_handles(), line], [*STATUS_STYLES, "alpha used"], **BESIDE)
    return ax


def draw_coefficients(
    tables: Mapping[str, pd.DataFrame], remark: str, canvas: Canvas
) -> Axes:
    terms = next(iter(tables.values())).index
    height = 1.3 + len(terms) * (0.12 + 0.055 * len(tables))
    ax, handles = canvas.single((7.8, max(height, 0.8 + 0.25 * len(tables)))), []
    offsets = (np.arange(len(tables)) + 0.5) * 0.8 / len(tables) - 0.4
    for at, table in enumerate(tables.values()):
        rows, style = np.arange(len(terms)) + offsets[at], series_style(at)
        ax.hlines(rows, table["lower"], table["upper"], style["color"], linewidth=0.9)
        handles += ax.plot(table["estimate"], rows, linestyle="", markersize=4, **style)
    for row in range(0, len(terms), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.axvline(0, color="black", linewidth=0.8)
    label_rows(ax, [textwrap.fill(term, 32) for term in terms])
    bounded = any(table["lower"].notna().any() for table in tables.values())
    across = "coefficient per standard deviation, with |w| = 1"
    ax.set_xlabel(across + " (95% interval)" * bounded)
    ax.set_title(remark, fontsize=10, **LITERAL)
    add_legend(ax, handles, list(tables), **BESIDE)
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
                ha="right",
                va="center" if horizontal else "top",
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
