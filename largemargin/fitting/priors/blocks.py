"""Sets of columns that share one learned prior variance."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Matrix, Vector


class Kind(IntEnum):
    # A curve's line and position, a factor's dummies, or one column.
    TREND = 0
    # The other columns of a curve.
    BENDS = 1
    # The products of two variables.
    PAIR = 2


class SameSize(NamedTuple):
    """Blocks with equally many columns, whose algebra can be done at once."""

    blocks: Vector
    # A row of column positions for each block.
    columns: Matrix


@dataclass(frozen=True, eq=False)
class Blocks:
    # For each column: its block, or -1 if it is constant or has no penalty.
    of_column: Vector
    # For each column: its prior variance when its block's is 1.
    relative_variances: Vector
    # For each block: its kind, and the user's penalty factor.
    kinds: Vector
    penalty_factors: Vector
    # For each block, the trend blocks of its two variables, or of its one, or -1.
    trends: Matrix

    @classmethod
    def of(cls, task: Task) -> "Blocks":
        n_columns, n_main = task.x.shape[1], task.main_effects.x.shape[1]
        terms = np.arange(n_columns) if task.blocks is None else task.blocks.copy()
        kinds, relative = np.full(n_columns, Kind.TREND), np.ones(n_columns)
        # Each column's two terms; the second is for products alone.
        parents = np.full((n_columns, 2), -1)
        if task.bends is not None:
            kinds[task.bends] = Kind.BENDS
            parents[task.bends, 0] = terms[task.bends]
        if (pairs := task.pairs) is not None:
            first_terms = np.array([terms[each[0]] for each in pairs.main_effects])
            parents[n_main:] = np.sort(first_terms[pairs.variables], axis=1)
            kinds[n_main:], terms[n_main:] = Kind.PAIR, -1
            # Each further degree of either part halves the standard deviation.
            relative[n_main:] = 0.25 ** (pairs.degrees.sum(axis=1) - 2)

        variances = np.einsum("ij,ij->j", task.x, task.x) / task.n_rows
        variances -= task.x.mean(axis=0) ** 2
        used = (task.penalty_factors > 0) & (np.ptp(task.x, axis=0) > 0)
        keys, labels = np.unique(
            np.c_[kinds, terms, parents][used], axis=0, return_inverse=True
        )
        of_column = np.full(n_columns, -1)
        of_column[used] = labels = labels.ravel()

        # The hyperpriors suit blocks whose largest column has a variance of about 1.
        largest, least_factor = np.zeros(len(keys)), np.full(len(keys), np.inf)
        np.maximum.at(largest, labels, variances[used])
        np.minimum.at(least_factor, labels, task.penalty_factors[used])
        rescaled = [Kind.BENDS] if task.standardized else [Kind.TREND, Kind.BENDS]
        relative[used] /= np.where(np.isin(keys[:, 0], rescaled), largest, 1.0)[labels]
        relative[used] *= least_factor[labels] / task.penalty_factors[used]

        # The last entry answers for the parent -1.
        trend_of_term = np.full(n_columns + 1, -1)
        trends = np.flatnonzero(keys[:, 0] == Kind.TREND)
        trend_of_term[keys[trends, 1]] = trends
        return cls(
            of_column, relative, keys[:, 0], least_factor, trend_of_term[keys[:, 2:]]
        )

    def __len__(self) -> int:
        return len(self.kinds)

    @cached_property
    def by_size(self) -> list[SameSize]:
        used = np.flatnonzero(self.of_column >= 0)
        ordered = used[np.argsort(self.of_column[used], kind="stable")]
        sizes = np.bincount(self.of_column[used])
        starts, found = np.cumsum(sizes) - sizes, []
        for size in np.unique(sizes):
            blocks = np.flatnonzero(sizes == size)
            found.append(SameSize(blocks, ordered[starts[blocks, None] + range(size)]))
        return found

    def by_column(self, variances: Matrix, otherwise: float) -> Matrix:
        """Each column's prior variance, from each block's (last axis)."""
        padded = np.insert(variances, len(self), otherwise, axis=-1)
        return padded[..., self.of_column] * self.relative_variances
