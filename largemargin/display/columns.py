"""Draw the columns' coefficient paths and frequencies."""

import textwrap

import numpy as np
import pandas as pd

from largemargin.display.canvas import (
    BESIDE,
    STATUS_STYLES,
    Axes,
    Canvas,
    add_legend,
    label_rows,
)
from largemargin.display.curves import Curve, draw_curves, label_axes

_MOST_NAMED, _MOST_DRAWN = 7, 300


def draw_path(table: pd.DataFrame, used: float, title: str, canvas: Canvas) -> Axes:
    """`table` has a row for each penalty. Its largest columns at `used` are named."""
    ax, size = canvas.single((7.8, 4.4)), table.abs()
    order = np.lexsort((-size.max(), -size.loc[used]))[:_MOST_DRAWN]
    table = table.iloc[:, order[size.max().to_numpy()[order] > 0]]
    others, named = table.iloc[:, _MOST_NAMED:], table.iloc[:, :_MOST_NAMED]
    grey = (
        ax.plot(table.index, others, color="0.75", linewidth=0.6) if others.size else []
    )
    curves = [
        Curve(textwrap.fill(name, 24), column.index.to_numpy(), column.to_numpy())
        for name, column in named.items()
    ]
    handles = [*draw_curves(ax, curves, marked=len(table) == 1), *grey[:1]]
    handles.append(ax.axvline(used, color="black", linewidth=0.8, linestyle=":"))
    ax.set_xscale("log")
    label_axes(ax, "penalty λ", "coefficient per standard deviation", title)
    rest = "other columns" if len(table.columns) < _MOST_DRAWN else "the next largest"
    labels = [*(curve.label for curve in curves), *[rest] * bool(grey), "penalty used"]
    add_legend(ax, handles, labels, **BESIDE)
    return ax


def draw_frequencies(table: pd.DataFrame, title: str, canvas: Canvas) -> Axes:
    ax, rows = canvas.single((7.8, 1.4 + 0.22 * len(table))), np.arange(len(table))
    ax.hlines(rows, 0, table["frequency"], color="0.8", linewidth=1, zorder=1)
    handles = [
        ax.scatter(table["frequency"][part], rows[part], **STATUS_STYLES[status])
        for part, status in [(table["kept"], "kept"), (~table["kept"], "eliminated")]
    ]
    label_rows(ax, [textwrap.fill(name, 40) for name in table.index])
    ax.set_xlim(0, 1.03)
    label_axes(ax, "share of the refits that use the column", "", title)
    add_legend(ax, handles, ["in the fit", "not in the fit"], **BESIDE)
    return ax
