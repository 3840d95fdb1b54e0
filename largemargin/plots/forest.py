"""A forest plot of each site's measures, their mean, and the prediction interval."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import MEASURES
from largemargin.plots.canvas import (
    COLOURS,
    LITERAL,
    Axes,
    Canvas,
    Figure,
    label_rows,
    shortened,
)
from largemargin.runtime.arrays import Matrix, Vector

_IDEALS = {"calibration_slope": 1.0, "calibration_intercept": 0.0}
# A space as wide as a digit, so that the counts line up in a proportional font.
_FIGURE_SPACE = "\u2007"


def forest_figure(
    table: pd.DataFrame,
    pooled: pd.DataFrame,
    level: float,
    probability: str,
    canvas: Canvas,
) -> Figure:
    """`table` is indexed by group and measure, and `pooled` by measure."""
    measures = list(pooled.dropna(subset="estimate").index) or ["auc"]
    header, labels = _row_labels(table)
    size = 2.2 + 2.6 * len(measures), 1.8 + min(0.24 * len(labels), 14)
    figure, panels = canvas.grid(len(measures), size)
    for ax, name in zip(panels, measures, strict=True):
        _draw_forest(ax, table.xs(name, level="measure"), pooled.loc[name])
        if name in _IDEALS:
            ax.axvline(_IDEALS[name], color="0.5", linewidth=0.8, zorder=0)
        label_rows(ax, [*labels, "mean", "a new group"])
        ax.set_ylim(len(labels) + 2.2, -0.7)
        ax.locator_params("x", nbins=5)
        is_labelled = ax is panels[0] or not canvas.is_new
        ax.tick_params(labelleft=is_labelled, labelsize=9)
        if is_labelled:
            ax.annotate(
                header,
                (0, 1),
                (-7, 2),
                "axes fraction",
                "offset points",
                ha="right",
                fontsize=9,
                fontweight="bold",
                **LITERAL,
            )
        ax.set_xlabel(f"{MEASURES[name].label} ({100 * level:.4g}% interval)")
    if canvas.is_new:
        title = f"The {probability}, in each group when it is left out"
        figure.suptitle(title, fontsize=10, **LITERAL)
    return figure


def _row_labels(table: pd.DataFrame) -> tuple[str, list[str]]:
    """A heading, and each group's name with its counts."""
    rows, events = (
        table["estimate"].xs(n, level="measure") for n in ("rows", "events")
    )
    header, counts = "rows", [f"{count:,.0f}" for count in rows]
    if events.notna().all():
        header = "events/rows"
        counts = [f"{e:,.0f}/{n}" for e, n in zip(events, counts, strict=True)]
    width = max(len(header) - 1, *map(len, counts)) + 1
    names = shortened(list(map(str, rows.index)), 24)
    return f"{shortened([str(rows.index.name)], 24)[0]}  {header}", [
        name + count.rjust(width, _FIGURE_SPACE)
        for name, count in zip(names, counts, strict=True)
    ]


def _draw_forest(ax: Axes, by_group: pd.DataFrame, pooled: pd.Series) -> None:
    count = len(by_group)
    rows, lower, upper = np.arange(count), by_group["lower"], by_group["upper"]
    ax.hlines(rows, lower, upper, COLOURS[0], linewidth=1)
    ax.plot(by_group["estimate"], rows, "s", color=COLOURS[0], markersize=4)
    diamond = pooled[["lower", "estimate", "upper", "estimate"]]
    ax.fill(diamond, count + np.array([0, 0.35, 0, -0.35]), color="black", linewidth=0)
    new = pooled[["prediction_lower", "prediction_upper"]].to_numpy(float)
    ax.plot(
        new, [count + 1] * 2, color=COLOURS[1], linewidth=2.5, solid_capstyle="butt"
    )
    ax.axhline(count - 0.5, color="0.8", linewidth=0.8)
    # The groups set the axis. A wide prediction interval, or one small group's
    # interval, would squeeze all the others.
    ends = np.r_[lower.quantile(0.1), upper.quantile(0.9), by_group["estimate"]]
    if np.isfinite(ends).any() and (width := np.nanmax(ends) - np.nanmin(ends)) > 0:
        ax.set_xlim(np.nanmin(ends) - 0.15 * width, np.nanmax(ends) + 0.15 * width)
    _mark_cut_ends(ax, rows, np.c_[lower, upper], COLOURS[0])
    mean = pooled[["lower", "upper"]].to_numpy(float)
    _mark_cut_ends(ax, np.array([count]), mean[None], "black")
    _mark_cut_ends(ax, np.array([count + 1]), new[None], COLOURS[1])
    where: dict[str, Any] = {
        "transform": ax.get_yaxis_transform(),
        "va": "center",
        "fontsize": 8,
    }
    if np.isfinite(new).all():
        text = f"{new[0]:z.2f} to {new[1]:z.2f}"
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
        ax.text(0.5, count + 1.7, text, ha="center", bbox=backing, **where)
    for row in rows[by_group["estimate"].isna()]:
        ax.text(0.02, row, "no estimate", color="0.4", **where)


def _mark_cut_ends(ax: Axes, rows: Vector, limits: Matrix, colour: str) -> None:
    """An arrow where an interval runs past the axis."""
    left, right = ax.get_xlim()
    for x, marker, is_cut in [
        (0.012, "<", limits[:, 0] < left),
        (0.988, ">", limits[:, 1] > right),
    ]:
        if is_cut.any():
            ax.plot(
                np.full(is_cut.sum(), x),
                rows[is_cut],
                marker,
                color=colour,
                markersize=5,
                transform=ax.get_yaxis_transform(),
            )
