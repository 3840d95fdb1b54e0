"""From the evidence for each block's prior variance to the variance that it gets.

mgcv gives each curve the single best penalty, which is unstable. Here each is averaged
over what the data allow, and pulled towards those of the other blocks of its kind.
docs/method.md has the formulas.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from largemargin.fitting.priors.blocks import Blocks, Kind
from largemargin.fitting.priors.posterior import Posterior
from largemargin.runtime.arrays import Array, Matrix, Vector, cache_blocks

_LOG_VARIANCES = np.arange(-14, 6, 0.75)
_VARIANCES = np.exp(_LOG_VARIANCES)
# Within a kind, log variances are normal about a level, with one of these standard
# deviations. The level is itself normal about the kind's typical one.
_SPREADS = np.array([0.75, 1.5, 2.25, 3.0])
_TYPICAL_LEVEL = {Kind.TREND: -3.5, Kind.BENDS: -5.5, Kind.PAIR: -7.0}
_LEVEL_SD = 3.0
_LEVEL_STEPS = np.arange(-9, 9.1, 0.75)
_TINY = 1e-300


class Directions(NamedTuple):
    """What the data say of blocks of one size, with all other blocks integrated out.

    In each block's own axes the likelihood is one of independent normal means. The
    arrays have the shape (fits, boundaries, blocks, directions), and are in units of
    the present prior standard deviation.
    """

    # The posterior's.
    variances: Array
    means: Array

    @classmethod
    def of(cls, posterior: Posterior, means: Array, columns: Matrix) -> "Directions":
        variances, axes = np.linalg.eigh(posterior.diagonal_blocks(columns))
        along = (means[..., columns][..., None, :] @ axes)[..., 0, :]
        return cls(variances.clip(1e-14, 1.0), along)

    @property
    def information(self) -> Array:
        return 1 / self.variances - 1

    @property
    def scores(self) -> Array:
        return self.means / self.variances


def best_variances(
    blocks: Blocks, directions: list[Directions], present: Matrix, inflation: Matrix
) -> Matrix:
    """Each fit's new variance of each block, from the `directions` of each size.

    `present` are the variances that gave those. `inflation` is how many times more the
    scores vary than the likelihood says, as they do with weights or clusters.
    """
    n_fits, n_boundaries = directions[0].means.shape[:2]
    log_likelihood = np.zeros((n_fits, len(blocks), len(_VARIANCES)))
    precision = np.empty((n_fits, len(blocks)))
    for (at, _), each in zip(blocks.by_size, directions, strict=True):
        unit = (present * inflation)[:, None, at, None]
        information = each.information / unit
        squares = each.scores**2 / (unit * inflation[:, None, at, None])
        precision[:, at] = information.max(axis=-1).mean(axis=1)
        for some in cache_blocks(n_fits, squares[0].size * len(_VARIANCES)):
            shared = information if len(information) == 1 else information[some]
            growth = 1 + shared[..., None] * _VARIANCES
            explained = (squares[some, ..., None, :] @ (_VARIANCES / growth))[..., 0, :]
            log_likelihood[some, at] = (explained - np.log(growth).sum(axis=-2)).sum(1)
    # The coefficients of several classes sum to 0, so one set says nothing new.
    log_likelihood *= max(n_boundaries - 1, 1) / n_boundaries / 2

    probabilities = np.empty_like(log_likelihood)
    # How far each trend's log variance is above the mean. The last is for no trend.
    prominence = np.zeros((n_fits, len(blocks) + 1))
    for kind in Kind:
        if not len(at := np.flatnonzero(blocks.kinds == kind)):
            continue
        # The variables that matter most are the likeliest to bend, and to interact.
        offsets = prominence[:, blocks.trends[at]].sum(axis=-1)
        for some in cache_blocks(n_fits, len(at) * len(_LEVEL_STEPS)):
            probabilities[some, at] = _pooled(
                log_likelihood[some, at], offsets[some], _TYPICAL_LEVEL[kind]
            )
        if kind == Kind.TREND:
            mean = probabilities[:, at] @ _LOG_VARIANCES
            prominence[:, at] = mean - mean.mean(axis=1, keepdims=True)

    # The variance whose shrinkage, 1 / (1 + variance * precision), is the mean one.
    probabilities /= 1 + precision[..., None] * _VARIANCES
    return probabilities @ _VARIANCES / probabilities.sum(axis=-1)


def _pooled(log_likelihood: Array, offsets: Matrix, typical: float) -> Array:
    """The posterior of each block's variance, summed over the level and the spread."""
    spreads = _SPREADS[:, None, None]
    centred: Vector = _LOG_VARIANCES - typical
    # A normal density about level + offset is one about the level, times a tilt. So
    # every sum over the grid is a product of matrices.
    densities = np.exp(-0.5 * ((centred[:, None] - _LEVEL_STEPS) / spreads) ** 2)
    tilts = np.exp(offsets.clip(-10, 10)[:, None, :, None] * centred / spreads**2)
    totals = tilts @ densities
    joint = tilts * softmax(log_likelihood, axis=-1)[:, None]
    marginals = joint @ densities + _TINY
    log_weights = np.log(marginals / totals).sum(axis=2, keepdims=True)
    weights = softmax(log_weights - 0.5 * (_LEVEL_STEPS / _LEVEL_SD) ** 2, axis=(1, 3))
    return (joint * ((weights / marginals) @ densities.swapaxes(1, 2))).sum(axis=1)
