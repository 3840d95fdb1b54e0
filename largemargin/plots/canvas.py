"""Where a plot goes, and the styles and curves that all plots share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from largemargin.exceptions import ArgumentError
from largemargin.runtime.arrays import Matrix, Vector

if TYPE_CHECKING:
    from matplotlib.artist import Artist as Artist
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    # Annotations only: matplotlib loads when the first figure is drawn.
    Artist = Axes = Figure = Any

# One matplotlib Axes, or a list or an array of them.
AxesLike: TypeAlias = (
    Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | NDArray[np.object_]
)

# Okabe and Ito's colours, safe for the colour-blind. Shape repeats what colour says.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
MARKERS = ("o", "x", "^", "s", "+", "D", "v", "*", "p", "1", "<")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))

STATUS_STYLES: dict[str, dict[str, Any]] = {
    "selected": {"color": COLOURS[1], "marker": "D"},
    "kept": {"color": COLOURS[0], "marker": "o"},
    "eliminated": {"color": "0.5", "marker": "x"},
}

BESIDE = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}

# A user's names are drawn as typed, never as TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def series_style(at: int) -> dict[str, Any]:
    return {"color": COLOURS[at % len(COLOURS)], "marker": MARKERS[at % len(MARKERS)]}


def add_legend(
    owner: Axes | Figure, handles: Sequence[Any], labels: Sequence[str], **where: Any
) -> None:
    # Labels are set afterwards: matplotlib hides one that starts with "_".
    legend = owner.legend(handles, ["-"] * len(labels), **{"frameon": False} | where)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


@dataclass(frozen=True)
class Canvas:
    """The user's axes, or a new figure; a `detached` one is unknown to pyplot."""

    axes: AxesLike | None = None
    detached: bool = False

    @property
    def is_new(self) -> bool:
        return self.axes is None

    def grid(
        self, count: int, size: tuple[float, float], columns: int = 0
    ) -> tuple[Figure, list[Axes]]:
        from matplotlib.axes import Axes
        from matplotlib.figure import Figure

        if self.axes is not None:
            given = list(np.ravel(np.asarray(self.axes, dtype=object)))
            if len(given) < count or not all(isinstance(a, Axes) for a in given):
                raise ArgumentError(
                    f"This plot needs {count} matplotlib Axes; got {len(given)} "
                    f"object(s) of type {type(given[0] if given else None).__name__}."
                )
            return given[0].figure, given[:count]
        if self.detached:
            from matplotlib.backends.backend_agg import FigureCanvasAgg

            figure = Figure(figsize=size, layout="constrained")
            # With a canvas, layout and drawing share one renderer and its text sizes.
            FigureCanvasAgg(figure)
        else:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=size, layout="constrained")
        columns = columns or count
        rows = -(-count // columns)
        return figure, [
            figure.add_subplot(rows, columns, at + 1) for at in range(count)
        ]

    def single(self, size: tuple[float, float]) -> Axes:
        return self.grid(1, size)[1][0]


def label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def shortened(labels: Sequence[str], most: int) -> list[str]:
    """Labels cut to about `most` characters, but never so far that two look alike."""

    def cut(label: str, size: int) -> str:
        head = 2 * size // 3
        return label if len(label) <= size else f"{label[:head]}…{label[head - size :]}"

    while len({cut(label, most) for label in labels}) < len(set(labels)):
        most += 4
    return [cut(label, most) for label in labels]


def panel_shape(count: int, most_columns: int = 3) -> tuple[int, int]:
    """The rows and columns for so many panels. Four make a square."""
    columns = 2 if count == 4 else min(count, most_columns)
    return -(-count // columns), columns


class Curve(NamedTuple):
    label: str
    x: Vector
    y: Vector
    # Rows of x, lower and upper.
    band: Matrix | None = None


def draw_curves(
    ax: Axes, curves: Sequence[Curve], marked: bool = False, first: int = 0
) -> list[Any]:
    handles = []
    for at, curve in enumerate(curves, first):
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


def tick_label(value: float) -> str:
    """At most about six characters: 25000 is 25k. A year stays as it is."""
    for size, letter in [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e4, "k")]:
        if size <= abs(value) < 1e15:
            unit = 1e3 if letter == "k" else size
            return f"{value / unit:.6g}{letter}".replace("-", "−")
    return f"{value:z.6g}".replace("-", "−")


def label_dates(axis: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(minticks=2, maxticks=6)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))
