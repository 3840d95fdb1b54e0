"""Draw curves with bands."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from largemargin.display.canvas import (
    BESIDE,
    COLOURS,
    DASHES,
    LITERAL,
    Axes,
    Canvas,
    Figure,
    add_legend,
    series_style,
)
from largemargin.runtime.arrays import Matrix, Vector


class Curve(NamedTuple):
    label: str
    x: Vector
    y: Vector
    # Rows of x, lower and upper.
    band: Matrix | None = None


def draw_curves(ax: Axes, curves: Sequence[Curve], marked: bool = False) -> list[Any]:
    handles = []
    for at, curve in enumerate(curves):
        style: Any = series_style(at) | {
            "linestyle": DASHES[at % len(DASHES)],
            "markersize": 4,
        }
        handles += ax.plot(
            curve.x, curve.y, **style | ({} if marked else {"marker": ""})
        )
        if curve.band is not None:
            x, lower, upper = curve.band
            ax.fill_between(
                x, lower, upper, color=style["color"], alpha=0.18, linewidth=0
            )
    return handles


def draw_unit_square(
    curves: Sequence[Curve],
    labels: tuple[str, str, str],
    canvas: Canvas,
    marked: bool = False,
) -> Axes:
    """Curves against the diagonal. The `labels` are those of x, y and the whole."""
    ax = canvas.single((5, 5))
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=0.8, zorder=0)
    handles = draw_curves(ax, curves, marked)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    label_axes(ax, *labels)
    where = "upper left" if marked else "lower right"
    add_legend(ax, handles, [curve.label for curve in curves], loc=where, fontsize=9)
    return ax


def draw_lines(
    curves: Sequence[Curve],
    labels: tuple[str, str, str],
    mark: tuple[float, str],
    canvas: Canvas,
    **legend: Any,
) -> Axes:
    """Curves over one quantity, with a labelled `mark` at one value of it."""
    ax = canvas.single((7.4, 4))
    handles = draw_curves(ax, curves)
    handles.append(ax.axvline(mark[0], color="black", linewidth=0.8, linestyle=":"))
    label_axes(ax, *labels)
    add_legend(
        ax, handles, [*(curve.label for curve in curves), mark[1]], **legend or BESIDE
    )
    return ax


def label_axes(ax: Axes, x: str, y: str, title: str) -> None:
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.set_title(title, fontsize=10, **LITERAL)


def draw_instability(
    own: Vector, repeated: Matrix, flips: Vector, of: str, canvas: Canvas
) -> Figure:
    """Each row's probability in the repetitions, and its flips, against its `own`."""
    figure, (left, right) = canvas.grid(2, (8.5, 4))
    points = np.broadcast_to(own, repeated.shape).ravel(), repeated.ravel()
    left.scatter(*points, s=3, color="0.4", alpha=0.2, linewidths=0, rasterized=True)
    left.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    right.scatter(own, flips, s=9, color=COLOURS[0], alpha=0.7, linewidths=0)
    across = f"this result's probability of {of}"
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
