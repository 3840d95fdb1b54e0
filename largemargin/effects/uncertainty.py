"""The sampling error of a fit's coefficients, for use in the delta method.

Any quantity that is smooth in the coefficients gets its standard error from its
derivative along each of a few directions.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from largemargin.evaluation.measures import around
from largemargin.fitting.leverage import widening
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Array, Matrix, Vector

# More draws would add time, and no accuracy worth having.
_MOST_DRAWS = 400


class Uncertainty(NamedTuple):
    """Each array has a direction, of the coefficients' shape, for each first index."""

    # Each draw's deviation from the fit.
    draws: Array
    # The roots of the plain sandwich, and then of the one corrected for leverage.
    sandwiches: Array
    # Their squares sum to any variance that the draws leave out.
    extra: Array
    degrees_of_freedom: float
    # For each boundary, whether it has no standard errors.
    is_unknown: Vector

    @classmethod
    def of(cls, fit: Fitted, for_probabilities: bool) -> "Uncertainty":
        theta, roots = fit.estimate.theta, fit.sandwich_roots
        return cls(
            fit.estimate.draws[:_MOST_DRAWS] - theta,
            np.empty((0, *theta.shape))
            if roots is None
            else np.concatenate(list(roots)),
            fit.extra_covariance_root(for_probabilities),
            fit.degrees_of_freedom,
            fit.has_no_spread,
        )

    @property
    def directions(self) -> Array:
        return np.concatenate([self.draws, self.sandwiches, self.extra])

    def standard_errors(self, derivatives: Array) -> Array:
        """`derivatives` has a first axis over the `directions`, which this removes."""
        ends = np.cumsum([len(self.draws), len(self.sandwiches)])
        draws, sandwiches, extra = np.split(derivatives, ends)
        variance = draws.var(axis=0, ddof=1) if len(draws) else 0.0
        if len(sandwiches):
            variance *= widening(sandwiches.reshape(2, -1, *derivatives.shape[1:])) ** 2
        return np.sqrt(variance + (extra**2).sum(axis=0))

    def interval(self, values: Array, level: float) -> Array:
        """From an estimate and then its derivatives. The last axis is by boundary."""
        se = np.where(self.is_unknown, np.nan, self.standard_errors(values[1:]))
        return around(values[0], se, level, self.degrees_of_freedom)


def transformed(values: Array, scale: str) -> Array:
    """A probability and its derivatives (first axis), on the "log" or "logit" scale."""
    p = values[0].clip(1e-300, 1 - 1e-16)
    if scale == "log":
        return np.concatenate([np.log(p)[None], values[1:] / p])
    return np.concatenate([logit(p)[None], values[1:] / (p * (1 - p))])


def probability_slopes(fit: Fitted, values: Matrix) -> tuple[Matrix, Array]:
    """Default probabilities of the classes that have a boundary, and their derivatives.

    `values` and the first are (boundaries, rows). The second is (classes, boundaries,
    rows).
    """
    line, count = fit.log_odds_line, len(values)
    if line is None:
        step = 1e-6
        probabilities = fit.probabilities(values, "auto").T[-count:]
        nudged = [
            fit.probabilities(values + step * unit[:, None], "auto")
            for unit in np.eye(count)
        ]
        return probabilities, (
            np.transpose(nudged, (2, 0, 1))[-count:] - probabilities[:, None]
        ) / step
    odds = values * line.slope[:, None] + line.offset[:, None]
    if count == 1:
        probabilities = expit(odds)
        return probabilities, (line.slope * probabilities * (1 - probabilities))[None]
    probabilities = line.probabilities(values).T
    rates = line.slope[:, None] * (1.0 if line.joint else expit(-odds))
    return probabilities, probabilities[:, None] * (
        np.eye(count)[..., None] - probabilities
    ) * rates
