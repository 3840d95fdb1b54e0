"""A scorecard drawn as scales to read with a ruler, in the manner of rms.

Heights are counted in lines of text, and widths in points of the card.
"""

import textwrap
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from largemargin.design.table.column_types import MISSING_LEVEL
from largemargin.effects.contrasts import chosen_variables
from largemargin.export.round_values import Rounding
from largemargin.export.scorecard import (
    RISKS,
    Card,
    Scale,
    card_label,
    make_card,
    probability_at,
    total_range,
)
from largemargin.plots.canvas import LITERAL, Axes, Canvas, shortened
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Style
from largemargin.runtime.limits import check_size
from largemargin.tables.effects import population_notes

_WIDTH, _NAMES_WIDTH, _FONT_SIZE = 6.9, 1.45, 7.5
_LINE_INCHES = 1.3 * _FONT_SIZE / 72
# The card runs from 0 to 100, with this much room for labels at either end.
_POINTS, _OVERHANG = 100, 4
_CHARACTER = (
    0.62 * _FONT_SIZE / 72 / (_WIDTH - _NAMES_WIDTH) * (_POINTS + 2 * _OVERHANG)
)
# A turn of a curve that is worth fewer points than this gets no scale of its own.
_LEAST_RUN = 2.5
# A number's mark is left out if it lies within this many points of a rounder one.
_LEAST_GAP = 2.5
_MOST_VARIABLES = 30


class _Ruler(NamedTuple):
    """One horizontal line with its marks, the most important first."""

    marks: list[tuple[float, str]]
    # Levels must all be named. A number's labels are left out where they are crowded.
    names_all: bool = False


class _Label(NamedTuple):
    mark: float
    left: float
    text: str
    # Lines above the ruler count from 1, and those below it from -1.
    line: int
    # A label that is not centred has this side at its mark.
    align: str = "center"


def nomogram_figure(
    fit: Fitted, canvas: Canvas, names: str | Iterable[str] | None
) -> Axes:
    return card_figure(fit, make_card(fit, _POINTS), canvas, names)


def card_figure(
    fit: Fitted, card: Card, canvas: Canvas, names: str | Iterable[str] | None
) -> Axes:
    wanted = [variable.name for variable in chosen_variables(fit, names)]
    remedy = "Name the most important in variables=, or use scorecard()."
    check_size(len(wanted), _MOST_VARIABLES, "The variables of a nomogram", remedy)
    by_name = {scale.variable.name: scale for scale in card.scales}
    shown = [by_name.pop(name) for name in wanted]
    if names is None:
        shown.sort(key=lambda scale: -scale.points.max())
    held = sum(scale.on_training_rows().mean() for scale in by_name.values())
    card = card._replace(scales=shown, offset=card.offset + card.scale * held)
    low, high = total_range(fit, card)
    totals = np.linspace(low, high, 2001)
    chances = probability_at(fit, card, totals)

    def place(total: float) -> float:
        return _POINTS * (total - low) / (high - low)

    risks = [r for r in RISKS if chances[0] <= r <= chances[-1]]
    if len(risks) < 4:
        risks = Rounding(False, False).evenly(chances[0], chances[-1]).tolist()
    risks.sort(key=lambda risk: (len(f"{risk:g}"), abs(risk - 0.5)))
    ticks = Rounding(False, False).evenly(low, high, at_least=7)
    rows = [
        ("Points", [_Ruler([(p, str(p)) for p in range(0, _POINTS + 1, 10)])]),
        *((scale.variable.name, _rulers(scale)) for scale in shown),
        ("Total points", [_Ruler([(place(t), f"{t:g}") for t in ticks])]),
        (
            f"Probability of {fit.coding.boundaries[0]}",
            [_Ruler([(place(np.interp(r, chances, totals)), f"{r:g}") for r in risks])],
        ),
    ]
    caption = "Read each variable's points off the top scale, and add them up."
    if by_name:
        caption += (
            f" The other {len(by_name)} variable(s) are held at their mean points."
        )
    return _draw(rows, " ".join([caption, *population_notes(fit)]), canvas)


def _rulers(scale: Scale) -> list[_Ruler]:
    """A curve that turns gets a ruler for each stretch on which it rises or falls."""
    labels = [card_label(value, scale.numbers is None) for value in scale.labels]
    marks = list(zip(scale.points.tolist(), shortened(labels, 44), strict=True))
    if scale.numbers is None:
        return [_Ruler(sorted(marks), names_all=True)]
    points, n_values = scale.points[: len(scale.values)], len(scale.values)
    turns, extreme, direction = [0], 0, 0.0
    for at in range(1, n_values):
        change = points[at] - points[extreme]
        if direction * change > 0 or (not direction and abs(change) > _LEAST_RUN):
            extreme, direction = at, np.sign(change)
        elif abs(change) > _LEAST_RUN:
            turns.append(extreme)
            extreme, direction = at, -direction
    rulers = []
    for first, last in pairwise([*turns, n_values - 1]):
        inner = sorted(
            marks[first + 1 : last], key=lambda mark: len(mark[1].strip("0.,"))
        )
        rulers.append(_Ruler([marks[first], marks[last], *inner]))
    rulers[0].marks[2:2] = marks[n_values:]
    return rulers


def _placed(ruler: _Ruler) -> list[_Label]:
    """Each label on the nearest line where it has room."""
    labels: list[_Label] = []
    for at, (mark, text) in enumerate(ruler.marks):
        width = _CHARACTER * len(text)
        left = min(max(mark - width / 2, -_OVERHANG), _POINTS + _OVERHANG - width)
        is_needed = ruler.names_all or at < 2 or text == MISSING_LEVEL
        if not is_needed and any(abs(mark - x.mark) < _LEAST_GAP for x in labels):
            continue
        lines = (sign * n for n in range(1, len(ruler.marks) + 1) for sign in (1, -1))
        for line in lines if is_needed else (1, -1):
            others = [other for other in labels if other.line == line]
            if all(
                left + width + _CHARACTER < other.left
                or other.left + _CHARACTER * (len(other.text) + 1) < left
                for other in others
            ):
                labels.append(_Label(mark, left, text, line))
                break
    if ruler.names_all and any(abs(label.line) > 1 for label in labels):
        return _staircase(ruler)
    return labels


def _staircase(ruler: _Ruler) -> list[_Label]:
    """Crowded levels, each beside its stroke, so that no stroke crosses a name.

    Names run to the right of their marks below the ruler, or else to the left above it.
    """
    labels: list[_Label] = []
    below: list[tuple[float, str]] = []
    above: list[tuple[float, str]] = []
    for mark, text in ruler.marks:
        fits = mark + _CHARACTER * len(text) <= _POINTS + _OVERHANG
        (below if fits else above).append((mark, text))
    for line, (mark, text) in enumerate(reversed(below), 1):
        labels.append(_Label(mark, mark, text, -line, "left"))
    for line, (mark, text) in enumerate(above, 1):
        labels.append(_Label(mark, mark, text, line, "right"))
    return labels


def _draw(rows: list[tuple[str, list[_Ruler]]], caption: str, canvas: Canvas) -> Axes:
    y, names, rulers = 0.0, [], []
    for name, of_row in rows:
        heights, start = [], y
        for ruler in of_row:
            labels = _placed(ruler)
            y += max(0, *(label.line for label in labels)) + 0.5
            rulers.append((y, labels))
            heights.append(y)
            y += max(0, -min(label.line for label in labels)) + 0.5
        name = textwrap.fill(name, 24)
        names.append((np.mean(heights), name))
        y = max(y, start + name.count("\n") + 2) + 0.5
    ax = canvas.single((_WIDTH, _LINE_INCHES * y + 0.45))
    style: dict[str, Style] = {
        "fontsize": _FONT_SIZE,
        "va": "center",
        **LITERAL,
    }
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.3}
    strokes = []
    for height, labels in rulers:
        marks = [label.mark for label in labels]
        strokes.append([(min(marks), height), (max(marks), height)])
        for mark, left, text, line, align in labels:
            x, short_by = left + _CHARACTER * len(text) / 2, 0.6
            if align != "center":
                x, short_by = mark + (0.7 if align == "left" else -0.7), -0.2
            end = height - line + short_by * np.sign(line)
            strokes.append([(mark, height), (mark, end)])
            ax.text(x, height - line, text, ha=align, bbox=paper, **style)
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(strokes, colors="black", linewidths=0.7))
    ax.vlines(
        range(0, _POINTS + 1, 10),
        rulers[0][0],
        rulers[-2][0] - 2,
        "0.9",
        linewidth=0.5,
        zorder=0,
    )
    ax.set(
        xlim=(-_OVERHANG, _POINTS + _OVERHANG), ylim=(y, 0), xticks=[], frame_on=False
    )
    ax.set_yticks(*zip(*names, strict=True), fontsize=_FONT_SIZE + 0.5, **LITERAL)
    ax.tick_params(length=0)
    ax.set_xlabel(textwrap.fill(caption, 95), fontsize=_FONT_SIZE, **LITERAL)
    return ax
