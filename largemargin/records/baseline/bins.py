"""Choose the bins in which old and new rows are compared.

A file without rows gets coarser ones: their edges are round numbers, and each bin that
is not empty has at least three rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.design.matrix.special import with_exact_codes
from largemargin.design.table.column_types import codes_in
from largemargin.design.terms.curves import as_numbers
from largemargin.evaluation.shares import SamplingDesign, Shares, shares_of
from largemargin.runtime.arrays import Vector

_DECILES = np.arange(1, 10) / 10
# A rounded edge may move past this share of the rows.
_LEEWAY = 0.02


class Bins(NamedTuple):
    """The intervals of a number, followed by bins for single values.

    The single values are a factor's levels, or a number's special codes. A factor has
    no `limits` and one interval, which takes the levels that training did not have.
    """

    edges: Vector
    # The smallest and the largest amount.
    limits: tuple[float, float] | None
    values: pd.Index
    # Rare values share a bin in a file without rows.
    bin_of_value: Vector

    @property
    def n_bins(self) -> int:
        return int(self.bin_of_value.max(initial=len(self.edges))) + 1

    def place(self, column: pd.Series) -> tuple[Vector, Vector]:
        """Each value's bin, and whether it is outside the training range or levels."""
        if self.limits is None:
            bins, outside = np.zeros(len(column), int), np.ones(len(column), bool)
        else:
            numbers = with_exact_codes(as_numbers(column), self.values.tolist())
            column = pd.Series(numbers)
            bins = np.searchsorted(self.edges, numbers)
            outside = (numbers < self.limits[0]) | (numbers > self.limits[1])
        if len(self.values):
            positions = codes_in(self.values, column)
            listed = positions >= 0
            bins[listed], outside[listed] = self.bin_of_value[positions[listed]], False
        return bins, outside

    def shares(
        self, bins: Vector, design: SamplingDesign, like: Shares | None = None
    ) -> Shares:
        return shares_of(bins, self.n_bins, design, len(self.edges) + 1, like)


def level_bins(levels: pd.Index, sizes: Vector | None = None) -> Bins:
    """A bin for each level. Given the levels' `sizes`, the rare ones share a bin."""
    bins = np.arange(len(levels))
    if sizes is not None and (rare := sizes < FEWEST_ROWS).any():
        if sizes[rare].sum() < FEWEST_ROWS:
            rare[np.argmin(np.where(rare, np.inf, sizes))] = True
        bins = np.unique(np.where(rare, -1, bins), return_inverse=True)[1]
    return Bins(np.zeros(0), None, levels, bins + 1)


def number_bins(amounts: Vector, weights: Vector, codes: Sequence[float]) -> Bins:
    """Deciles of the amounts, and a bin for each special code."""
    ordered, below = _cuts(amounts, weights)
    # Rounding error must not move a value that is tied with an edge across it.
    slack = 1e-12 * (ordered[-1] - ordered[0])
    edges = ordered[below - 1] + slack
    limits = float(ordered[0] - slack), float(ordered[-1] + slack)
    own_bins = len(edges) + 1 + np.arange(len(codes))
    return Bins(edges, limits, pd.Index(codes, dtype=float), own_bins)


def rounded_number_bins(
    amounts: Vector, weights: Vector, code_sizes: dict[float, int]
) -> Bins:
    """Near the deciles. A code that too few rows have joins the lowest bin."""
    ordered, below = _cuts(amounts, weights)
    n_rows, edges, n_placed = len(ordered), [], 0
    for count in below[below < n_rows]:
        edge = _rounded_edge(ordered, count)
        n_below = int(np.searchsorted(ordered, edge, side="right"))
        if min(n_below - n_placed, n_rows - n_below) >= FEWEST_ROWS:
            edges.append(edge)
            n_placed = n_below
    sizes = np.array(list(code_sizes.values()), dtype=int)
    has_own = (sizes == 0) | (sizes >= FEWEST_ROWS)
    bin_of_code = np.where(has_own, len(edges) + np.cumsum(has_own), 0)
    codes = pd.Index(list(code_sizes), dtype=float)
    return Bins(np.array(edges), _rounded_limits(ordered), codes, bin_of_code)


def _cuts(amounts: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """The sorted amounts, and how many of them lie below each edge.

    There is an edge above each decile. A value that holds more than a tenth of the rows
    has one below it too, or rows could leave that value and stay in its bin.
    """
    order = np.argsort(amounts)
    ordered, reached = amounts[order], np.r_[0, np.cumsum(weights[order])]
    reached /= reached[-1]
    deciles = ordered[np.searchsorted(reached[1:], _DECILES - 1e-9)]
    first, last = (
        np.searchsorted(ordered, deciles, side) for side in ("left", "right")
    )
    is_common = (reached[last] - reached[first] > 0.1 + 1e-9) & (last > first + 1)
    return ordered, np.union1d(last, first[is_common & (first > 0)])


def _rounded_edge(ordered: Vector, n_below: int) -> float:
    """An edge beside tied values stays close to them, to keep other values out."""
    low, high = ordered[n_below - 1 : n_below + 1].tolist()
    if n_below >= FEWEST_ROWS and ordered[n_below - FEWEST_ROWS] == low:
        return _roundest_between(low, low + (high - low) / 100)
    if (ordered[n_below : n_below + FEWEST_ROWS] == high).sum() == FEWEST_ROWS:
        return _roundest_between(high - (high - low) / 100, high)
    reach = max(1, int(_LEEWAY * len(ordered)))
    nearby = ordered[max(n_below - 1 - reach, 0) : n_below + reach + 1]
    return _roundest_between(float(nearby[0]), float(nearby[-1]))


def _roundest_between(low: float, high: float) -> float:
    """The number with the fewest digits that lies strictly between two others."""
    middle = (low + high) / 2
    if not low < middle < high:
        return low
    coarsest = -math.ceil(math.log10(high - low)) - 1
    candidates = (round(middle, digits) for digits in range(coarsest, coarsest + 4))
    return next((each for each in candidates if low < each < high), middle)


def _rounded_limits(ordered: Vector) -> tuple[float, float]:
    """Rounded outwards, so that they are not the values of the most extreme rows."""
    low, high = float(ordered[0]), float(ordered[-1])
    step = 10.0 ** math.floor(math.log10((high - low or abs(high) or 1) / 2))
    slack = 1e-9 * step
    return math.floor(low / step) * step - slack, math.ceil(high / step) * step + slack
