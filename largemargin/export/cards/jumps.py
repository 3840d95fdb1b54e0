"""Where a variable's part jumps, as it does under ``pd.cut`` or ``I(x > 3)``.

Jumps are found by evaluating the term, so they are found for any function at all.
"""

from typing import NamedTuple

import numpy as np

from largemargin.export.cards.parts import Part
from largemargin.export.cards.scales import LARGEST, Piece
from largemargin.runtime.arrays import Matrix, Vector

# With more jumps than this, the card treats the term as a rough curve.
_MOST_JUMPS = 60
_MOST_GAPS, _PARTS = 1000, 16
# A smaller change in the decision value is rounding error.
_NOISE = 1e-9
# A change this large is followed up even where a steep slope hides it.
_NOTABLE = 0.002
# Multiples of the data's range, at which an outermost range is tested for an end.
_BEYOND = (0.01, 0.1, 0.5, 1, 3, 10, 100, 1e4, 1e6)


class Jump(NamedTuple):
    cut: float
    # Whether the cut itself has the height from below.
    joins_lower: bool
    # The heights just below and above. NaN where the model is not defined.
    below: float
    above: float

    @property
    def sides(self) -> tuple[float, float]:
        """The last number of the lower side, and the first of the upper."""
        if self.joins_lower:
            return self.cut, float(np.nextafter(self.cut, np.inf))
        return float(np.nextafter(self.cut, -np.inf)), self.cut


def find_jumps(part: Part, numbers: Vector, heights: Vector) -> list[Jump]:
    """Those between the first and last of some sorted numbers, in order."""
    if not part.may_jump:
        return []
    ends = np.c_[numbers[:-1], numbers[1:]]
    levels = np.c_[heights[:-1], heights[1:]]
    jumps: set[Jump] = set()
    # A gap may hold several jumps, so what is left on each side is searched again.
    while len(ends):
        changes = changes_along(levels)[:, 0]
        chosen = np.argsort(-changes)[: min((changes > _NOISE).sum(), _MOST_GAPS)]
        ends, levels = ends[chosen], levels[chosen]
        found, narrow, sides = _narrowed(part, ends, levels)
        if len(jumps) + len(found) > _MOST_JUMPS:
            return []
        jumps.update(_jump(part, *pair) for pair in zip(narrow, sides, strict=True))
        ends = _either_side(ends[found], narrow)
        levels = _either_side(levels[found], sides)
    return sorted(jumps)


def _either_side(outer: Matrix, inner: Matrix) -> Matrix:
    return np.r_[np.c_[outer[:, 0], inner[:, 0]], np.c_[inner[:, 1], outer[:, 1]]]


def changes_along(heights: Matrix) -> Matrix:
    """Along each row. To become undefined, or defined, is the largest change."""
    undefined = np.isnan(heights)
    changes = np.nan_to_num(np.abs(np.diff(heights)))
    return np.where(undefined[:, 1:] != undefined[:, :-1], np.inf, changes)


def _narrowed(
    part: Part, ends: Matrix, levels: Matrix, outwards: int = 0
) -> tuple[Vector, Matrix, Matrix]:
    """Narrow each gap to two adjacent floats, around its largest change.

    A smooth change shrinks with the gap, which is then dropped. With `outwards` of 1 or
    -1, the first change in that direction is followed, whatever its size. The result is
    the positions of the gaps that are left, their ends, and the heights there.
    """
    left, rounds = np.arange(len(ends)), 0
    while (np.nextafter(ends[:, 0], np.inf) < ends[:, 1]).any():
        # Even steps tell a slope from a jump. Counting floats then ends the search.
        even = np.linspace(ends[:, 0], ends[:, 1], _PARTS + 1).T
        grid = _divided(ends) if rounds > 2 else even
        heights = part.at(grid.ravel()).reshape(grid.shape)
        changes, rows = changes_along(heights), np.arange(len(grid))[:, None]
        order = _PARTS - outwards * np.arange(_PARTS)
        at = ((changes > _NOISE / 2) * order if outwards else changes).argmax(axis=1)[
            :, None
        ]
        change = changes[rows, at][:, 0]
        least = np.clip(changes_along(levels)[:, 0] / 2, _NOISE, _NOTABLE)
        kept = change > (_NOISE if outwards else least)
        pair = rows, at + np.arange(2)
        left, ends, levels = left[kept], grid[pair][kept], heights[pair][kept]
        rounds += 1
    return left, ends, levels


def _divided(ends: Matrix) -> Matrix:
    """Steps with equally many floats in each, which reach a cut at 0 as fast as any."""
    ranks = np.sign(ends).astype(np.int64) * np.abs(ends).view(np.int64)
    steps = np.array(
        [
            [low + (high - low) * step // _PARTS for step in range(_PARTS + 1)]
            for low, high in ranks.tolist()
        ],
        dtype=np.int64,
    )
    return np.sign(steps) * np.abs(steps).view(float)


def _jump(part: Part, ends: Vector, sides: Vector) -> Jump:
    """The cut is the end that is shorter to write."""
    cut = min(part.snapped(ends).tolist(), key=lambda end: len(part.label(end)))
    (height,) = part.at([cut])
    to_below, to_above = changes_along(np.array([[sides[0], height, sides[1]]]))[0]
    return Jump(cut, bool(to_below < to_above), *sides.tolist())


def steps(
    part: Part, jumps: list[Jump], numbers: Vector, heights: Vector
) -> tuple[list[Piece], Vector] | None:
    """The ranges and their heights, if the part changes at its jumps alone."""
    if not jumps:
        return None
    levels = np.array([jumps[0].below, *(jump.above for jump in jumps)])
    stretch = np.searchsorted([jump.sides[0] for jump in jumps], numbers)
    if (changes_along(np.c_[levels[stretch], heights]) > 10 * _NOISE).any():
        return None
    lowest = _outer_end(part, numbers, levels[0], -1)
    edges = [lowest, *jumps, _outer_end(part, numbers, levels[-1], 1)]
    defined = np.flatnonzero(np.isfinite(levels))
    return ranges_between(edges, defined.tolist()), levels[defined]


def _outer_end(part: Part, numbers: Vector, height: float, direction: int) -> Jump:
    """Where the outermost range stops, beyond the data."""
    start = numbers[0 if direction < 0 else -1]
    far = start + direction * np.ptp(numbers) * np.array(_BEYOND)
    if not part.column_type.is_numeric:
        # Times in nanoseconds span only 292 years each way.
        far = far[np.abs(far) < 100_000]
    heights = np.r_[height, part.at(far)]
    (changed,) = np.nonzero(changes_along(heights[None])[0] > _NOISE)
    if np.isnan(height) or not len(changed):
        return open_end(direction)
    pair = [changed[0], changed[0] + 1][::direction]
    ends, levels = np.r_[start, far][pair], heights[pair]
    left, narrow, sides = _narrowed(part, ends[None], levels[None], direction)
    if not len(left):
        # It changes smoothly from here on, so the range stops at the last value tested.
        return Jump(float(np.r_[start, far][changed[0]]), direction > 0, np.nan, np.nan)
    return _jump(part, narrow[0], sides[0])


def open_end(direction: int) -> Jump:
    return Jump(direction * LARGEST, direction > 0, np.nan, np.nan)


def ranges_between(edges: list[Jump], wanted: list[int]) -> list[Piece]:
    """The ranges that start at some of the edges, each with a row of its own."""
    return [
        Piece(
            edges[at].cut,
            edges[at + 1].cut,
            not edges[at].joins_lower,
            edges[at + 1].joins_lower,
            row,
            row,
        )
        for row, at in enumerate(wanted)
    ]
