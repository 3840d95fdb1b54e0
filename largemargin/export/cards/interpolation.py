"""Round values of a number, between which its part of the model is nearly straight."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.export.cards.jumps import Jump, changes_along, find_jumps, steps
from largemargin.export.cards.parts import Part
from largemargin.export.cards.scales import Piece, Row, Scale
from largemargin.runtime.arrays import Vector

# Besides two for each jump.
_MOST_VALUES = 60
# A number with no more values than this lists them all.
_FEW_VALUES = 6
# An end may lie beyond the data by these shares of their range, the roundest first.
_END_SHARES = (0.15, 0.03, 0.003, 3e-5)
# The card is compared with the model on this many even steps, and between data values.
_N_STEPS, _MOST_BETWEEN = 500, 1000
# A step over which the decision value changes by more than this is divided, so often.
_STEEP, _REFINEMENTS = 0.01, 3


class Profile(NamedTuple):
    """A number's part, on a grid that is fine enough to stand for any new value."""

    part: Part
    numbers: Vector
    heights: Vector
    jumps: list[Jump]
    # The ranges and their heights, if the part changes at its jumps alone.
    steps: tuple[list[Piece], Vector] | None

    @classmethod
    def of(cls, part: Part, within: tuple[float, float] | None = None) -> "Profile":
        """Over the training values, or over those `within` a range."""
        observed, first_rows = np.unique(part.numbers, return_index=True)
        known = part.heights[first_rows]
        if within is not None:
            inside = (within[0] <= observed) & (observed <= within[1])
            observed, known = observed[inside], known[inside]
        ends = _ends(part, observed, known)
        some = observed[:: len(observed) // _MOST_BETWEEN + 1]
        further = np.r_[ends, part.rounding.evenly(*ends)]
        if not part.is_straight:
            between = np.linspace(
                some[:-1], some[1:], 2 + _MOST_BETWEEN // len(some) + 1
            )
            further = np.r_[further, np.linspace(*ends, _N_STEPS), between.ravel()]
            if part.rounding.is_whole:
                further = np.r_[further, further.round()]
        further = np.setdiff1d(part.snapped(further), observed)
        further = further[(ends[0] <= further) & (further <= ends[1])]
        numbers, heights = _joined(observed, known, further, part.at(further))
        if part.may_jump:
            numbers, heights = _refined(part, numbers, heights)
        jumps = find_jumps(part, numbers, heights)
        ranges = steps(part, jumps, numbers, heights)
        # Next to a gap in which the model is not defined, one side of a jump is left.
        edges = [jump for jump in jumps if np.isnan(jump.below + jump.above)]
        for edge in edges:
            sides = np.array([edge.sides, (edge.below, edge.above)])
            numbers, heights = _joined(numbers, heights, *sides)
        jumps = [jump for jump in jumps if np.isfinite(jump.below + jump.above)]
        defined = np.isfinite(heights)
        return cls(part, numbers[defined], heights[defined], jumps, ranges)

    @property
    def is_plausible(self) -> Vector:
        """Whether each number could occur: a count has no fractions."""
        return (self.numbers % 1 == 0) | (not self.part.rounding.is_whole)

    def errors(self, scale: Scale, plausible: bool = True) -> Vector:
        """The model's height less the scale's, wherever the scale gives one."""
        errors = self.heights - scale.on_numbers(self.numbers)[1]
        errors = errors[self.is_plausible] if plausible else errors
        sides = np.array([jump.sides for jump in self.jumps]).ravel()
        at_jumps = np.array([(j.below, j.above) for j in self.jumps]).ravel()
        errors = np.r_[errors, at_jumps - scale.on_numbers(sides)[1]]
        return errors[np.isfinite(errors)]

    def scale(self, tolerance: float, crowded: float = 0) -> Scale:
        """Ranges, or else values whose interpolation is within `tolerance`.

        An evenly spaced value is left out if it is not needed, and its height is within
        `crowded` of another's.
        """
        part = self.part
        if self.steps is not None:
            return part.range_scale(*self.steps)
        knots = self._knots(tolerance, crowded)
        # Each knot as a cut and a side of it: -1 is just below, and 1 just above.
        beside = {
            side: (jump.cut, int(np.sign(side - jump.cut)))
            for jump in self.jumps
            for side in jump.sides
        }
        numbers = sorted(knots)
        places = [beside.get(number, (number, 0)) for number in numbers]
        rows = [_row(part, *place) for place in places]
        heights = np.array([knots[number] for number in numbers])
        return part.completed(
            Scale(
                part.name,
                part.column_type,
                "interpolated",
                rows,
                heights,
                _pieces(places),
            )
        )

    def _knots(self, tolerance: float, crowded: float) -> dict[float, float]:
        """Values are added where the error is largest, and dropped if not needed."""
        part, plausible = self.part, self.is_plausible
        plausible[[0, -1]] = True
        numbers, heights = self.numbers[plausible], self.heights[plausible]
        low, high = numbers[[0, -1]]
        fixed = np.unique(part.numbers)
        if is_even := len(fixed) > _FEW_VALUES:
            fixed = part.snapped(part.rounding.evenly(low, high))
        fixed = fixed[(low < fixed) & (fixed < high)]
        knots = {low: heights[0], high: heights[-1]}
        for number, height in zip(fixed, part.at(fixed), strict=True):
            if np.isfinite(height):
                knots[number] = height
        for jump in self.jumps:
            knots.update(zip(jump.sides, (jump.below, jump.above), strict=True))
        most = _MOST_VALUES + 2 * len(self.jumps)

        def errors(knots: Mapping[float, float]) -> Vector:
            x = sorted(knots)
            return np.abs(np.interp(numbers, x, [knots[each] for each in x]) - heights)

        added: list[float] = []
        while (missed := errors(knots)).max() > tolerance and len(knots) < most:
            # Each gap that misses gets a value, in one call, since encoding is slow.
            known = np.array(sorted(knots))
            gaps = np.searchsorted(known, numbers)
            worst = pd.Series(missed).groupby(gaps).idxmax().to_numpy()
            worst = worst[np.argsort(-missed[worst], kind="stable")]
            worst = worst[missed[worst] > tolerance][: most - len(knots)]
            chosen = part.snapped(
                [
                    _round_near(part, numbers[at], known[gaps[at] - 1], known[gaps[at]])
                    for at in worst
                ]
            )
            for at, number, height in zip(worst, chosen, part.at(chosen), strict=True):
                if number in knots or not np.isfinite(height):
                    number, height = numbers[at], heights[at]
                knots[number] = height
                added.append(number)
        sides = {side for jump in self.jumps for side in jump.sides}
        spare = {*added, *(fixed if is_even and crowded else ())} & set(knots) - sides
        for number in sorted(spare, key=lambda x: (-part.rounding.digits(x), x)):
            fewer = {x: y for x, y in knots.items() if x != number}
            gap = min(abs(height - knots[number]) for height in fewer.values())
            if (number in added or gap < crowded) and errors(fewer).max() <= tolerance:
                knots = fewer
        return knots


def _joined(
    numbers: Vector, heights: Vector, further: Vector, their_heights: Vector
) -> tuple[Vector, Vector]:
    joined, first = np.unique(np.r_[numbers, further], return_index=True)
    return joined, np.r_[heights, their_heights][first]


def _refined(part: Part, numbers: Vector, heights: Vector) -> tuple[Vector, Vector]:
    """With more numbers where the part changes fastest, as log(x) does near 0."""
    for _ in range(_REFINEMENTS):
        changes = changes_along(heights[None])[0]
        gaps = np.argsort(-changes)[: min((changes > _STEEP).sum(), 100)]
        further = part.snapped(np.linspace(numbers[gaps], numbers[gaps + 1], 9).ravel())
        numbers, heights = _joined(numbers, heights, further, part.at(further))
    return numbers, heights


def _row(part: Part, cut: float, side: int) -> Row:
    value, label = part.value(cut), part.label(cut)
    if not side:
        return Row(value, label)
    words = ("before", "after") if part.rounding.is_date else ("below", "above")
    label = f"just {words[side > 0]} {label}"
    # With the next float in the index, np.interp over a card's rows is right.
    is_numeric = part.column_type.is_numeric
    return Row(
        float(np.nextafter(value, side * np.inf)) if is_numeric else label, label
    )


def _pieces(places: list[tuple[float, int]]) -> tuple[Piece, ...]:
    pieces = [
        Piece(low, high, not low_side, not high_side, row, row + 1)
        for row, ((low, low_side), (high, high_side)) in enumerate(pairwise(places))
        if low < high
    ]
    joined = {row for piece in pieces for row in (piece.first_row, piece.last_row)}
    pieces += [
        Piece(cut, cut, True, True, row, row)
        for row, (cut, side) in enumerate(places)
        if row not in joined and not side
    ]
    return tuple(sorted(pieces))


def _round_near(part: Part, worst: float, left: float, right: float) -> float:
    """Keeping off both neighbours narrows in on a sharp bend by a third at least."""
    reach = (right - left) / 3
    low = max(worst - reach, (left + worst) / 2)
    high = min(worst + reach, (worst + right) / 2)
    return part.rounding.roundest(low, high, near=worst)


def _ends(part: Part, observed: Vector, heights: Vector) -> tuple[float, float]:
    """Round values just beyond the data, where the model has changed little."""
    ends = observed[[0, -1]]
    if len(observed) <= _FEW_VALUES:
        return ends[0], ends[1]
    beyond = ends[:, None] + np.outer([-1, 1], _END_SHARES) * np.ptp(observed)
    offers = part.snapped(
        [
            part.rounding.roundest(min(end, x), max(end, x), near=end)
            for end, limits in zip(ends, beyond, strict=True)
            for x in limits
        ]
    ).reshape(2, -1)
    changes = part.at(offers.ravel()).reshape(2, -1) - heights[[0, -1], None]
    are_close = np.abs(changes) <= 0.15 * np.ptp(heights)
    low, high = (
        float(values[close][0] if close.any() else end)
        for end, values, close in zip(ends, offers, are_close, strict=True)
    )
    return min(low, ends[0]), max(high, ends[1])
