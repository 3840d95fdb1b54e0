"""Horizontal scales whose every mark is labelled, however close the marks are.

Heights are counted in lines of text, and widths in points of the card.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np

from largemargin.plots.canvas import LITERAL, Axes, Canvas
from largemargin.runtime.arrays import Vector

_WIDTH, _NAMES_WIDTH, _FONT_SIZE = 6.9, 1.45, 7.5
_LINE_INCHES = 1.3 * _FONT_SIZE / 72
# The scales run from 0 to 100, with this much room for labels at either end.
POINTS, _OVERHANG = 100, 5
_CHARACTER = 0.62 * _FONT_SIZE / 72 / (_WIDTH - _NAMES_WIDTH) * (POINTS + 2 * _OVERHANG)
# A label moves aside by at most this many points, at the end of a slanted stroke.
_FARTHEST = 6.0
# In lines: the upright part of a mark, the room for a slant, and half a label.
_TICK, _SLANT, _HALF = 0.35, 0.6, 0.55


class Mark(NamedTuple):
    at: float
    text: str


class _Label(NamedTuple):
    mark: Mark
    # Where the text stands, in lines above the ruler, and how it is aligned there.
    x: float
    lift: float
    align: str
    # The points of the stroke that leads to it, as (x, lines above the ruler).
    stroke: list[tuple[float, float]]


Ruler = list[_Label]


def level_ruler(marks: list[Mark]) -> Ruler:
    return _spread(marks) or _staircase(sorted(marks))


def number_rulers(marks: list[Mark]) -> list[Ruler]:
    """A scale that is too crowded goes on in a second, from the mark where it stops."""
    if len(marks) <= 2:
        return [level_ruler(marks)]
    if ruler := _spread(marks):
        return [ruler]
    middle = len(marks) // 2
    return [*number_rulers(marks[: middle + 1]), *number_rulers(marks[middle:])]


def _spread(marks: list[Mark]) -> Ruler | None:
    """Labels above the ruler if they have room, or else on alternate sides."""
    # Marks at one place keep the direction in which the values run.
    ordered = sorted(
        marks[:: -1 if marks[0].at > marks[-1].at else 1], key=lambda mark: mark.at
    )
    above = _side(ordered, 1)
    if above and all(len(label.stroke) == 2 for label in above):
        return above
    above, below = _side(ordered[::2], 1), _side(ordered[1::2], -1)
    return None if above is None or below is None else above + below


def _side(marks: list[Mark], sign: int) -> Ruler | None:
    """Labels in the order of their marks, moved as little as keeps them apart."""
    widths = _CHARACTER * np.array([len(mark.text) + 1.0 for mark in marks])
    room = POINTS + 2 * _OVERHANG - widths.sum()
    if room < 0:
        return None
    places = np.array([mark.at for mark in marks])
    packed = np.cumsum(widths) - widths / 2 - _OVERHANG
    centres = packed + _rising(places - packed).clip(0, room)
    reach = np.maximum(widths / 2 - 1.5 * _CHARACTER, 0)
    ends = places.clip(centres - reach, centres + reach)
    shifts = np.abs(ends - places)
    if (shifts > _FARTHEST).any():
        return None
    slant = _SLANT if (shifts > 0.2).any() else 0
    labels = []
    for mark, centre, end in zip(marks, centres, ends, strict=True):
        stroke = [(mark.at, 0.0), (mark.at, sign * _TICK)]
        stroke += [(end, sign * (_TICK + slant))] if slant else []
        lift = sign * (_TICK + slant + _HALF)
        labels.append(_Label(mark, centre, lift, "center", stroke))
    return labels


def _rising(values: Vector) -> Vector:
    """The nearest sequence that never falls, by pooling adjacent violators."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return np.array([np.mean(pool) for pool in pools for _ in pool])


def _staircase(marks: list[Mark]) -> Ruler:
    """Crowded levels, each beside its stroke, so that no stroke crosses a name.

    Names run to the right of their marks below the ruler, or else to the left above it.
    """
    fits = [m.at + _CHARACTER * len(m.text) <= POINTS + _OVERHANG for m in marks]
    below = [mark for mark, ok in zip(marks, fits, strict=True) if ok]
    above = [mark for mark, ok in zip(marks, fits, strict=True) if not ok]
    return [
        _Label(
            mark,
            mark.at - 0.7 * sign,
            sign * line,
            "right" if sign > 0 else "left",
            [(mark.at, 0), (mark.at, sign * (line + 0.2))],
        )
        for sign, side in ((-1, below[::-1]), (1, above))
        for line, mark in enumerate(side, 1)
    ]


def draw_rulers(
    rows: list[tuple[str, list[Ruler]]], caption: str, canvas: Canvas
) -> Axes:
    """The last two rows are the total and its probability, on a scale of their own."""
    y, names, rulers, tops = 0.0, [], [], []
    for name, of_row in rows:
        heights = []
        tops.append(y)
        for labels in of_row:
            y += max(0, *(label.lift + _HALF for label in labels)) + 0.3
            rulers.append((y, labels))
            heights.append(y)
            y += max(0, *(_HALF - label.lift for label in labels)) + 0.3
        name = textwrap.fill(name, 24)
        names.append((np.mean(heights), name))
        y = max(y, tops[-1] + name.count("\n") + 2) + 0.6
    caption = textwrap.fill(caption, 95)
    height = _LINE_INCHES * (y + caption.count("\n")) + 0.35
    ax = canvas.single((_WIDTH, height))
    style: dict[str, Any] = {"fontsize": _FONT_SIZE, "va": "center", **LITERAL}
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.2}
    strokes = []
    for height, labels in rulers:
        places = [label.mark.at for label in labels]
        strokes.append([(min(places), height), (max(places), height)])
        for mark, x, lift, align, stroke in labels:
            strokes.append([(along, height - up) for along, up in stroke])
            ax.text(x, height - lift, mark.text, ha=align, bbox=paper, **style)
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(strokes, colors="black", linewidths=0.7))
    grid: dict[str, Any] = {"colors": "0.88", "linewidth": 0.5, "zorder": 0}
    ax.vlines(range(0, POINTS + 1, 10), rulers[0][0], tops[-2] - 0.3, **grid)
    ax.hlines(np.subtract(tops[1:-1], 0.3), -_OVERHANG, POINTS + _OVERHANG, **grid)
    ax.set(
        xlim=(-_OVERHANG, POINTS + _OVERHANG), ylim=(y, 0), xticks=[], frame_on=False
    )
    ax.set_yticks(*zip(*names, strict=True), fontsize=_FONT_SIZE + 0.5, **LITERAL)
    ax.tick_params(length=0)
    ax.set_xlabel(caption, fontsize=_FONT_SIZE, **LITERAL)
    return ax
