"""Cut a number into ranges at round values, and give each range its mean height.

The cuts keep as much as they can of the variance of the number's part of the model.
They are found exactly, by dynamic programming over candidate cuts (Fisher 1958).
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from largemargin.exceptions import ArgumentError, show
from largemargin.export.cards.interpolation import Profile
from largemargin.export.cards.jumps import Jump, open_end, ranges_between
from largemargin.export.cards.parts import Part, range_label
from largemargin.export.cards.scales import LARGEST, Piece, Scale
from largemargin.runtime.arrays import Matrix, Vector

LEAST_SHARE = 0.05
_N_CANDIDATES = 100
# A cut must keep this share of the variance for each digit that it has.
_COST_OF_DIGIT = 0.002
# In log odds: a row counts as no farther than this from the bulk of the rows.
_FARTHEST = 4.0


def best_cuts(part: Part, weights: Vector, most_bins: int, slope: float) -> list[Jump]:
    """`weights` sum to 1 over all the rows; `slope` turns heights into log odds."""
    order = np.argsort(part.numbers, kind="stable")
    numbers, heights = part.numbers[order], _limited(part, slope)[order]
    weights = weights[part.variable.is_observed][order]
    heights = heights - np.average(heights, weights=weights)
    variance = weights @ heights**2
    if not variance > 1e-18:
        return []
    by_place = _candidates(part, numbers, weights)
    places = np.array([0, *sorted(by_place), len(numbers)])
    shares = np.r_[0, np.cumsum(weights)][places]
    sums = np.r_[0, np.cumsum(weights * heights)][places]
    # What the bin from one place to another keeps, less the cost of its upper cut.
    share = shares - shares[:, None]
    kept = (sums - sums[:, None]) ** 2 / np.maximum(share, 1e-300) / variance
    costs = [_cost(part, by_place[place]) for place in places[1:-1]]
    gains = np.where(share >= LEAST_SHARE - 1e-12, kept - np.r_[0, costs, 0], -np.inf)
    return [by_place[places[at]] for at in _best_path(gains, most_bins)]


def _cost(part: Part, edge: Jump) -> float:
    """The model's own cuts cost least, however many digits they have."""
    if np.isfinite(edge.below):
        return _COST_OF_DIGIT / 2
    # Only the digits that vary count: 1995 is as round among years as 95 among ages.
    shared = np.log10(np.abs(part.numbers).max() / np.ptp(part.numbers))
    fixed = 0 if part.rounding.is_date else max(int(shared), 0)
    value = edge.cut if not part.column_type.is_numeric else part.value(edge.cut)
    return _COST_OF_DIGIT * max(part.rounding.digits(value) - fixed, 1)


def _limited(part: Part, slope: float) -> Vector:
    """The heights, such that one outlier cannot decide the points of its whole bin."""
    low, high = part.bulk
    reach = max(high - low, _FARTHEST / slope)
    return part.heights.clip(low - reach, high + reach)


def _candidates(part: Part, numbers: Vector, weights: Vector) -> dict[int, Jump]:
    """Round cuts, by the count of the sorted `numbers` that lie below each."""
    distinct = np.unique(numbers)
    if len(distinct) > _N_CANDIDATES:
        shares = np.cumsum(weights) / weights.sum()
        steps = np.searchsorted(shares, np.arange(_N_CANDIDATES) / _N_CANDIDATES)
        distinct = np.unique([*numbers[steps], numbers[-1]])
    # The value after one that many rows share, such as 0, can give it a bin of its own.
    following = np.searchsorted(numbers, distinct[:-1], side="right")
    is_common = following - np.searchsorted(numbers, distinct[:-1]) > len(numbers) / 50
    distinct = np.union1d(distinct, numbers[following[is_common]])
    cuts = part.snapped(
        [
            part.rounding.roundest(low + (high - low) * 1e-6, high, near=high)
            for low, high in pairwise(distinct)
        ]
    )
    edges = [*edges_at(cuts), *(Profile.of(part).jumps if part.may_jump else ())]
    by_place = {int(np.searchsorted(numbers, edge.sides[1])): edge for edge in edges}
    return {at: edge for at, edge in by_place.items() if 0 < at < len(numbers)}


def _best_path(gains: Matrix, most_bins: int) -> list[int]:
    """The inner places on the best way from the first to the last, in so many steps."""
    best, previous, totals = gains[0], [], [gains[0, -1]]
    for _ in range(min(most_bins, round(1 / LEAST_SHARE)) - 1):
        ways = best[:, None] + gains
        best = ways.max(axis=0)
        previous.append(ways.argmax(axis=0))
        totals.append(best[-1])
    path = [len(gains) - 1]
    for before in reversed(previous[: int(np.argmax(totals))]):
        path.append(int(before[path[-1]]))
    return path[:0:-1]


def edges_at(cuts: Sequence[float] | Vector) -> list[Jump]:
    """A range includes its lower cut and not its upper one."""
    return [Jump(float(cut), False, np.nan, np.nan) for cut in cuts]


def own_edges(part: Part, cuts: Vector) -> list[Jump]:
    """Where the model itself steps at a cut, the cut goes to the model's side."""
    jumps = Profile.of(part).jumps if part.may_jump else ()
    steps = {jump.cut: jump for jump in jumps}
    return [steps.get(edge.cut, edge) for edge in edges_at(cuts)]


def binned_scale(part: Part, edges: list[Jump], weights: Vector, slope: float) -> Scale:
    bounds = [open_end(-1), *edges, open_end(1)]
    pieces = ranges_between(bounds, list(range(len(edges) + 1)))
    weights, heights = weights[part.variable.is_observed], _limited(part, slope)
    means = [
        np.average(heights[inside], weights=weights[inside])
        if (inside := piece.holds(part.numbers)).any()
        else _height_of_empty(part, piece, heights)
        for piece in pieces
    ]
    return part.range_scale(pieces, np.array(means))


def _height_of_empty(part: Part, piece: Piece, heights: Vector) -> float:
    """The model's in the middle of the range, or at the one end that it has."""
    ends = [end for end in (piece.low, piece.high) if abs(end) < LARGEST]
    (height,) = part.at([np.mean(ends)])
    if np.isnan(height):
        raise ArgumentError(
            f"bins gives {show(part.name)} the range {show(range_label(piece, part))}, "
            "which has no training rows and where the model is not defined. Remove "
            "that cut."
        )
    if np.ptp(heights) < np.ptp(part.heights):
        return float(np.clip(height, heights.min(), heights.max()))
    return float(height)


def merged(part: Part, scale: Scale) -> Scale:
    """With neighbouring ranges that have equal points made into one."""
    points, pieces = scale.points[: scale.n_ordinary], scale.pieces
    starts = np.flatnonzero(np.r_[True, np.diff(points) != 0])
    edges = [
        Jump(pieces[at].low, not pieces[at].has_low, np.nan, np.nan) for at in starts
    ]
    joined = ranges_between([*edges, open_end(1)], list(range(len(starts))))
    rest = scale.points[scale.n_ordinary :]
    return part.range_scale(joined, points[starts]).with_points(
        np.r_[points[starts], rest]
    )
