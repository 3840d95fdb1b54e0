"""A candidate's prior: how it divides its penalty among the columns.

A ridge is a normal prior on the coefficients, and a column's penalty factor is one over
its relative variance. A prior that depends on the labels gives a row of factors for
each row of weights, from that fit's own rows alone. So nothing leaks into a fold.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from largemargin.fitting.priors.learning import VarianceLearner
from largemargin.fitting.task import Task
from largemargin.runtime.arrays import Array, Matrix, Vector

# No column of a focused fit gets more than 500 times the penalty of a typical one.
_LEAST_STRENGTH = 0.002


class Fits(Protocol):
    """What a prior may ask of the fitter that uses it."""

    @property
    def used(self) -> Task:
        """The rows, with the columns that the prior uses."""

    @property
    def variances(self) -> VarianceLearner: ...


@dataclass(frozen=True)
class Prior:
    """The same variance for every column: a plain ridge or lasso."""

    # Whether it uses the task's product columns. If not, their coefficients are 0.
    uses_pairs: bool = False
    # Whether each fit has penalty factors of its own.
    depends_on_labels: ClassVar[bool] = False
    is_focused: ClassVar[bool] = False
    is_learned: ClassVar[bool] = False

    @property
    def for_new_fits(self) -> "Prior":
        """Itself, unless only an earlier release could fit it."""
        return self

    def label(self, loss: str) -> str:
        """The name of a candidate with this prior and that loss."""
        return loss

    def penalties(self, fits: Fits, given: Vector) -> Vector:
        """Those at which it is fitted, where the options give these."""
        return given

    def n_penalties(self, given: int) -> int:
        return given

    def factors(self, fits: Fits, indicators: Array, weights: Matrix) -> Matrix:
        """Penalty factors: one row, or one for each row of `weights`."""
        return fits.used.penalty_factors[None]

    def factors_of_draws(
        self, fits: Fits, indicators: Array, weights: Matrix
    ) -> Matrix:
        """The same for refits near the fit to all rows, which may take a shortcut."""
        return self.factors(fits, indicators, weights)


class FocusedPrior(Prior):
    """Columns with a weak marginal association are penalised more."""

    depends_on_labels = is_focused = True

    def label(self, loss: str) -> str:
        return f"focused {loss}"

    def factors(self, fits: Fits, indicators: Array, weights: Matrix) -> Matrix:
        """One over the square of each column's marginal association with the class.

        That association is a squared covariance, summed over a curve's or a factor's
        columns, and over the boundaries in `indicators`.
        """
        task = fits.used
        strength = np.zeros((len(weights), task.x.shape[1]))
        for indicator in np.atleast_2d(indicators):
            share = (weights @ indicator / weights.sum(axis=1))[:, None]
            strength += ((weights * (indicator - share)) @ task.x) ** 2
        blocks = np.arange(task.x.shape[1]) if task.blocks is None else task.blocks
        strength = np.array([np.bincount(blocks, of_fit) for of_fit in strength])
        strength /= np.maximum(strength.max(axis=1, keepdims=True), 1e-300)
        strength **= 2
        typical = np.maximum(strength.mean(axis=1, keepdims=True), 1e-300)
        relative = 1 / (strength / typical + _LEAST_STRENGTH)
        return task.penalty_factors * relative[:, blocks]


@dataclass(frozen=True)
class StoredPairPrior(Prior):
    """That of the candidates with pairs which release 0.4.0 stored.

    Their fits are in the file. New draws move them as a `LearnedPrior`'s fit moves.
    """

    uses_pairs: bool = True
    depends_on_labels = True

    @property
    def for_new_fits(self) -> Prior:
        return LearnedPrior(uses_pairs=True)

    def label(self, loss: str) -> str:
        return f"{loss} with pairs"


class LearnedPrior(Prior):
    """Each trend, each curve's bends and each pair has a variance of its own.

    Its penalty is that of the plain ridge with the same mean prior variance.
    """

    depends_on_labels = is_learned = True
    # It is fitted at these multiples of the learned variances.
    MULTIPLES: ClassVar[Vector] = np.array([6, 1, 1 / 6, 1 / 30])

    def label(self, loss: str) -> str:
        return f"{loss} with pairs" if self.uses_pairs else f"learned {loss}"

    def penalties(self, fits: Fits, given: Vector) -> Vector:
        return fits.variances.penalty / self.MULTIPLES

    def n_penalties(self, given: int) -> int:
        return len(self.MULTIPLES)

    def factors(self, fits: Fits, indicators: Array, weights: Matrix) -> Matrix:
        variances = fits.variances
        return variances.precisions(weights) / (fits.used.n_rows * variances.penalty)

    def factors_of_draws(
        self, fits: Fits, indicators: Array, weights: Matrix
    ) -> Matrix:
        variances = fits.variances
        unit = fits.used.n_rows * variances.penalty
        return variances.precisions_of_draws(weights) / unit
