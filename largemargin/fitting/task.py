"""The rows to classify."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from largemargin.design.solver_space.monotone import Constraint
from largemargin.fitting.predictions import predictions_in_blocks
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks


class SampleSizes(NamedTuple):
    """What the stages and the summaries need to know of the rows."""

    class_sizes: Vector
    class_shares: Vector
    n_clusters: int | None
    mean_square_weight: float
    # How many equally heavy clusters, or rows, would be as informative.
    effective_units: float

    @property
    def n_rows(self) -> int:
        return int(self.class_sizes.sum())

    @property
    def n_units(self) -> int:
        return self.n_clusters or self.n_rows

    @property
    def majority_error(self) -> float:
        """The error of always predicting the heaviest class."""
        return float(1 - self.class_shares.max())


class PairLayout(NamedTuple):
    """Which variables the columns belong to, when the last ones are their products."""

    # For each variable, the positions of its main effect's columns.
    main_effects: list[Vector]
    # A row for each product column: its two variables, and the degree of each part.
    variables: Matrix
    degrees: Matrix
    # How many products these were chosen from.
    n_screened: int


@dataclass(frozen=True, eq=False)
class Task:
    """Centred features, class codes, weights of mean 1, and clusters if any.

    Two classes need one boundary, for class 1. More need one for each class
    against the rest, so coefficients have the shape (..., boundaries, 1 + d).
    """

    x: Matrix
    codes: Vector
    n_classes: int
    weights: Vector
    # Each column's multiplier of the penalty.
    penalty_factors: Vector
    groups: Vector | None = None
    # Whether the weights make the classes equal, and must again among any rows.
    balanced: bool = False
    # A label for each column, which those of one curve or recoded factor share.
    blocks: Vector | None = None
    pairs: PairLayout | None = None
    # Whether each column is one of a curve's bends, beyond its line and its position.
    bends: Vector | None = None
    standardized: bool = True
    # For each variable in which an average must be monotone.
    monotone: dict[str, Constraint] | None = None

    @cached_property
    def main_effects(self) -> "Task":
        """The same rows without the product columns."""
        if self.pairs is None:
            return self
        main = slice(-len(self.pairs.variables))
        return replace(
            self,
            x=self.x[:, main],
            penalty_factors=self.penalty_factors[main],
            blocks=None if self.blocks is None else self.blocks[main],
            pairs=None,
            bends=None if self.bends is None else self.bends[main],
        )

    @property
    def n_rows(self) -> int:
        return len(self.x)

    @property
    def n_units(self) -> int:
        """How many independent units there are: clusters, or else rows."""
        return self.n_rows if self.groups is None else int(self.groups.max()) + 1

    @property
    def boundary_classes(self) -> Vector:
        return np.arange(1 if self.n_classes == 2 else 0, self.n_classes)

    @property
    def indicators(self) -> Matrix:
        """The response as indicators: for each boundary, its positive rows."""
        return self.codes == self.boundary_classes[:, None]

    def sizes(self) -> SampleSizes:
        return SampleSizes(
            np.bincount(self.codes, minlength=self.n_classes),
            np.bincount(self.codes, self.weights, self.n_classes) / self.n_rows,
            None if self.groups is None else self.n_units,
            float(np.mean(self.weights**2)),
            float(self.n_rows**2 / np.sum(self.sum_by_unit(self.weights) ** 2)),
        )

    @cached_property
    def design_effect(self) -> float:
        """How many rows of one cluster say as much of the slopes as one apart would."""
        if self.groups is None:
            return 1.0
        clustered = apart = 0.0
        for indicator in self.indicators:
            residual = indicator - indicator @ self.weights / self.n_rows
            for columns in memory_blocks(self.x.shape[1], self.n_rows):
                score = self.x[:, columns].T * residual
                score = self.weights * (
                    score - (score @ self.weights / self.n_rows)[:, None]
                )
                clustered += sum((self.sum_by_unit(each) ** 2).sum() for each in score)
                apart += (score**2).sum()
        return max(float(clustered / (apart or 1.0)), 1.0)

    @property
    def effective_size(self) -> float:
        """How many independent, equally heavy rows would say as much of the slopes."""
        return float(self.n_rows / np.mean(self.weights**2) / self.design_effect)

    def weights_without(self, left_out: Matrix) -> Matrix:
        """As if the rows marked in each row of `left_out` had never been seen."""
        weights = self.weights * ~left_out
        if self.balanced:
            totals = weights @ (self.codes[:, None] == np.arange(self.n_classes))
            weights /= np.where(totals > 0, totals, 1.0)[:, self.codes]
        weights /= weights.mean(axis=1, keepdims=True)
        return weights

    def spread_to_rows(self, by_unit: Matrix) -> Matrix:
        return by_unit if self.groups is None else by_unit.take(self.groups, axis=1)

    def sum_by_unit(self, by_row: Vector) -> Vector:
        return by_row if self.groups is None else np.bincount(self.groups, by_row)

    def error(self, theta: Array) -> Vector:
        """The weighted share of these rows that each classifier gets wrong."""
        total = np.zeros(len(theta))
        for rows, predicted in predictions_in_blocks(theta, self.x):
            total += (predicted != self.codes[rows]) @ self.weights[rows]
        return total / self.weights.sum()
