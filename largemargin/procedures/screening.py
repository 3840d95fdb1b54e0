"""Stage 1: intervals for each candidate's error difference from the best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from largemargin.fitting.tuning import exact_ties
from largemargin.procedures.candidates import CandidateSet
from largemargin.runtime.arrays import Array, Matrix, Vector


class Differences(NamedTuple):
    estimate: Vector
    lower: Array
    upper: Array

    @property
    def kept(self) -> Array:
        """Algorithm 2, step 2: not significantly above the least error."""
        return (exact_ties(self.lower) <= 0) | (self.estimate == 0)


# From the out-of-fold errors of the differences, alpha, and their value in each draw:
# how far the interval reaches below and above.
Interval = Callable[[Vector, float, Array], tuple[Array, Array]]


def error_differences(
    entered: CandidateSet, alpha: float, interval: Interval
) -> Differences:
    """Each candidate's, with an interval at level 1 - alpha."""
    return differences_from(
        entered, alpha, interval, entered.best_cv, entered.cv_errors
    )


def differences_from(
    entered: CandidateSet,
    alpha: float,
    interval: Interval,
    best: int,
    errors: Array,
    resamples: Matrix | None = None,
) -> Differences:
    """With `resamples` of the draws, each has a row of `errors` and of the result."""
    estimate = errors - errors[..., [best]]
    count = errors.shape[-1]
    w_star = entered.w_star
    noise = (w_star[:count] - w_star[best]) / np.sqrt(entered.sizes.n_rows)
    if resamples is not None:
        noise = noise[:, resamples].swapaxes(0, 1)
    below, above = interval(_out_of_fold_se(entered, best)[:count], alpha, noise)
    return Differences(estimate, estimate - below, estimate + above)


def _perturbation(_: Vector, alpha: float, noise: Array) -> tuple[Array, Array]:
    low, high = _quantiles(noise, alpha / 2, 1 - alpha / 2)
    return high, -low


def guarded(held_out: Vector, alpha: float, noise: Array) -> tuple[Array, Array]:
    # The perturbation may widen the out-of-fold error, but never narrow it.
    se = np.maximum(held_out, (held_out + noise.std(axis=-1, ddof=1)) / 2)
    # The lowest of several errors is biased down, so the lower end is widened.
    return ndtri(1 - alpha / 4) * se, ndtri(1 - 3 * alpha / 4) * se


INTERVALS: dict[str, Interval] = {"perturbation": _perturbation, "guarded": guarded}


def _quantiles(values: Array, *levels: float) -> list[Array]:
    """np.quantile along the last axis; one sort is faster on many short rows."""
    ordered, last = np.sort(values, axis=-1), values.shape[-1] - 1
    found = []
    for level in levels:
        below = min(int(level * last), last - 1)
        gap = ordered[..., below + 1] - ordered[..., below]
        found.append(ordered[..., below] + (level * last - below) * gap)
    return found


def _out_of_fold_se(entered: CandidateSet, best: int) -> Vector:
    """From the paired held-out mistakes, and at least the weight of one row."""
    covariance = entered.cv_covariance
    variance = np.diag(covariance) + covariance[best, best] - 2 * covariance[best]
    one_row = entered.sizes.mean_square_weight / entered.sizes.n_rows**2
    return np.sqrt(np.maximum(variance, one_row)) * (np.arange(len(variance)) != best)
