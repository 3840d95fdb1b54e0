"""Stage 1: intervals for each candidate's error difference from the best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from largemargin.fitting.tuning import exact_ties
from largemargin.runtime.arrays import Array, Vector
from largemargin.selection.candidates import CandidateSet


class Differences(NamedTuple):
    estimate: Vector
    lower: Array
    upper: Array

    @property
    def kept(self) -> Array:
        """Algorithm 2, step 2: not significantly above the least error."""
        return (exact_ties(self.lower) <= 0) | (self.estimate == 0)


# From the candidates, alpha and each draw's error differences: the reach below and
# above.
Interval = Callable[[CandidateSet, float, Array], tuple[Array, Array]]


def error_differences(
    entered: CandidateSet,
    alpha: float,
    interval: Interval,
    resamples: Array | None = None,
) -> Differences:
    """Intervals at level 1 - alpha; a set for each of `resamples`, if given."""
    best, errors = entered.best_cv, entered.cv_errors
    estimate = errors - errors[best]
    w_star = entered.w_star
    noise = (w_star - w_star[best]) / np.sqrt(entered.sizes.n_rows)
    if resamples is not None:
        noise = noise[:, resamples].swapaxes(0, 1)
    below, above = interval(entered, alpha, noise)
    return Differences(estimate, estimate - below, estimate + above)


def _perturbation(
    entered: CandidateSet, alpha: float, noise: Array
) -> tuple[Array, Array]:
    low, high = _quantiles(noise, alpha / 2, 1 - alpha / 2)
    return high, -low


def guarded(entered: CandidateSet, alpha: float, noise: Array) -> tuple[Array, Array]:
    # The perturbation may widen the out-of-fold error, but never narrow it.
    held_out = _out_of_fold_se(entered)
    se = np.maximum(held_out, (held_out + noise.std(axis=-1, ddof=1)) / 2)
    # The least of several errors is a lucky one, so the lower end needs more room.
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


def _out_of_fold_se(entered: CandidateSet) -> Vector:
    """From the paired held-out mistakes, and at least the weight of one row."""
    covariance, best = entered.cv_covariance, entered.best_cv
    variance = np.diag(covariance) + covariance[best, best] - 2 * covariance[best]
    one_row = entered.sizes.mean_square_weight / entered.sizes.n_rows**2
    return np.sqrt(np.maximum(variance, one_row)) * (np.arange(len(variance)) != best)
