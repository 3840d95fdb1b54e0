"""Draw boundary panels, after the paper's Figures 1, 4 and A1."""

import textwrap

import numpy as np

from largemargin.display.boundary_view import BoundaryView, Panel
from largemargin.display.canvas import (
    LITERAL,
    Axes,
    Canvas,
    Figure,
    add_legend,
    series_style,
)
from largemargin.runtime.arrays import Matrix


def draw_boundaries(view: BoundaryView, canvas: Canvas) -> Figure:
    from matplotlib.lines import Line2D

    count = len(view.panels)
    columns = 2 if count == 4 else min(count, 3 if count < 10 else 4)
    width = max(3.2 * columns, 5.6)
    size = (width, 2.9 * -(-count // columns) + 1.3)
    figure, axes = canvas.grid(count, size, columns)
    limits = _limits(np.concatenate([panel.points for panel in view.panels]))

    for at, (ax, panel) in enumerate(zip(axes, view.panels, strict=True)):
        _draw_panel(ax, panel, view)
        ax.set(xlim=limits[0], ylim=limits[1])
        if not view.y_label:
            ax.set_yticks(range(len(view.classes)), view.classes, **LITERAL)
            ax.set_ylim(-0.5, len(view.classes) - 0.5)
        if at + columns >= count or not canvas.is_new:
            ax.set_xlabel(view.x_label, **LITERAL)
        if at % columns == 0 or not canvas.is_new:
            ax.set_ylabel(view.y_label, **LITERAL)

    handles = [
        *(
            Line2D([], [], linestyle="", markerfacecolor="none", **series_style(at))
            for at in range(len(view.classes))
        ),
        Line2D([], [], color="black"),
        Line2D([], [], color="0.6", linewidth=1),
    ]
    labels = [*view.classes, "fitted", "perturbed"]
    if canvas.is_new:
        per_row = max(
            1, min(len(labels), int(13 * width / (8 + max(map(len, labels)))))
        )
        add_legend(figure, handles, labels, loc="outside upper center", ncols=per_row)
        if view.caption:
            caption = textwrap.fill(view.caption, int(14 * width))
            figure.supxlabel(caption, fontsize=9, **LITERAL)
    else:
        add_legend(axes[0], handles, labels, fontsize="x-small", frameon=True)
        if view.caption:
            caption = textwrap.fill(view.caption, 70)
            axes[0].annotate(
                caption,
                (0.5, 0),
                xycoords=axes[0].xaxis.label,
                xytext=(0, -4),
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=6,
                **LITERAL,
            )
    return figure


def _draw_panel(ax: Axes, panel: Panel, view: BoundaryView) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.markers import MarkerStyle

    grey = LineCollection(panel.perturbed, colors="0.55", linewidths=0.6, alpha=0.45)
    ax.add_collection(grey, autolim=False)
    for code in range(len(view.classes) if len(panel.points) else 0):
        style = series_style(code)
        hollow = MarkerStyle(style["marker"]).is_filled()
        colours = {"facecolors": "none", "edgecolors": style["color"]} if hollow else {}
        ax.scatter(
            panel.points[view.codes == code, 0],
            panel.points[view.codes == code, 1],
            s=14 if len(panel.points) < 400 else 9,
            linewidths=0.7,
            alpha=0.8,
            zorder=2.5,
            **(colours | {"marker": style["marker"]} if hollow else style),
        )
    for line in panel.fitted:
        ax.plot(*line.T, color="black", linewidth=1.6, zorder=3)
    weight = "bold" if "\nselected" in panel.title else "normal"
    ax.set_title(panel.title, fontsize=10, fontweight=weight, **LITERAL)
    if panel.remark:
        box = {"facecolor": "white", "edgecolor": "0.7"}
        ax.text(0.5, 0.5, panel.remark, transform=ax.transAxes, ha="center", bbox=box)


def _limits(points: Matrix) -> Matrix:
    """The same limits for all panels, so that their bundles can be compared."""
    if not len(points):
        return np.array([[-1.0, 1.0], [-1.0, 1.0]])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0.04 * (high - low), 1.0)
    return np.column_stack([low - margin, high + margin])
