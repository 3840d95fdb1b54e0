"""Effects without shrinkage, from an ordinary logistic regression on the same terms.

Nothing here depends on the loss or the penalty of the fit. A single fit, a selection
and an average with the same columns therefore have the same debiased effects.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, stdtr, stdtrit

from largemargin.design.matrix.encoder import Encoder
from largemargin.effects.means import Model
from largemargin.effects.refit import Refit, logistic_refit
from largemargin.effects.uncertainty import transformed
from largemargin.exceptions import ArgumentError, DataError, listing
from largemargin.procedures.pair_search import STANDS_OUT
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.evidence import Absent, need

# Rows, and rows of the smaller class, for each column: the fewest that are accepted,
# the fewest that need no note, and as many as it takes to afford another bend.
_FEWEST, _ENOUGH, _PLENTY = (10, 2), (15, 3), (25, 5)
_FEWEST_CLUSTERS = 5
# A curve keeps this many bends unless the rows are too few even for that.
_USUAL_BENDS = 4
# The prior standard deviation of the log odds per standard deviation of a bend. It is
# too wide to shrink a real shape, and keeps a curve finite in a tail with no events.
_BEND_PRIOR = 2.5
_ANGLES = np.linspace(0, 2 * np.pi, 1440, endpoint=False)
# The centre, and then points on the unit circle.
_CIRCLE = np.vstack([[0, 0], np.c_[np.cos(_ANGLES), np.sin(_ANGLES)]])


class DebiasedEffect(NamedTuple):
    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    same_sign: float = np.nan
    rests_on_one_cluster: bool = False


class Debiasing(NamedTuple):
    refit: Refit
    # Its directions are the refit's axes, and then its aliases.
    model: Model
    notes: list[str]

    def is_aliased(self, means: Matrix, mean_odds: Matrix) -> bool:
        """Whether an effect depends on how collinear columns share their coefficient.

        The log odds ratio must not depend on that at all. A mean probability may do so
        a little, as when two factors are missing on the same few rows.
        """
        aliases = slice(1 + len(self.refit.axes), None)
        exact, rough = (np.diff(each[aliases]) for each in (mean_odds, means))
        return bool((np.abs(exact) > 1e-8).any() or (np.abs(rough) > 0.01).any())


def debiased_effect(
    refit: Refit, means: Matrix, scale: str, level: float
) -> DebiasedEffect:
    """`means` has two columns: each mean prediction, and then its derivatives."""
    if np.isnan(means[0]).any():
        return DebiasedEffect()
    if scale != "decision":
        means = transformed(means, "logit")
    # The change comes first, so that the angle 0 below gives its exact limit.
    both = np.c_[means[:, 1] - means[:, 0], means[:, 0]]
    gradients, df, rests_on_one = both[1 : 1 + len(refit.axes)], np.inf, False
    if refit.clusters is not None:
        df = refit.clusters.degrees_of_freedom(gradients[:, 0])
        rests_on_one = refit.clusters.rests_on_one(gradients[:, 0])
    # The limits are the extremes over the confidence ellipse of the two log odds. They
    # stay in range, and all scales agree on whether they exclude no effect.
    root = np.asarray(np.linalg.qr(refit.meat_root @ gradients, mode="r"))
    changes, firsts = (both[0] + stdtrit(df, (1 + level) / 2) * _CIRCLE @ root).T
    effects, size = _on_scale(firsts, changes, scale), abs(changes[0])
    same_sign = stdtr(df, size / (abs(root[0, 0]) + 1e-300)) if size > 1e-12 else np.nan
    return DebiasedEffect(
        effects[0], effects.min(), effects.max(), same_sign, rests_on_one
    )


def _on_scale(first: Vector, change: Vector, scale: str) -> Vector:
    """From the first of two log odds, and the change to the second."""
    if scale == "decision":
        return change
    if scale == "probability":
        return expit(first + change) - expit(first)
    if scale == "risk_ratio":
        change = log_expit(first + change) - log_expit(first)
    with np.errstate(over="ignore"):
        return np.exp(change)


def debiasing(fit: Fitted, of_probabilities: bool) -> Debiasing:
    _check(fit)
    sample, weights = fit.training.sample, fit.population_weights
    bends = _bend_numbers(sample.encoder)
    columns, notes = _affordable_columns(fit, bends)
    spread = fit.coding.features.spread[columns]
    # A constant column becomes a column of zeros, and so an alias.
    scale = np.where(spread > 0, spread, 1.0)
    x = sample.x[:, columns]
    x = (x - weights @ x / weights.sum()) * (spread > 0) / scale
    refit = logistic_refit(
        np.c_[np.ones(len(x)), x],
        sample.codes == 1,
        weights,
        np.r_[0, (bends[columns] > 0) / _BEND_PRIOR**2],
        sample.groups,
    )
    # A step along an alias changes the log odds by at most 1 over any column's range.
    ranges = np.where(spread > 0, np.ptp(x, axis=0), 1.0)
    reach = np.abs(refit.aliases[:, 1:] * ranges).max(axis=1, keepdims=True)
    theta = np.vstack([refit.coefficients, refit.axes, refit.aliases / reach])[:, None]
    slopes = np.zeros((len(theta), 1, len(columns)))
    slopes[..., columns] = theta[..., 1:] / scale
    if refit.separation is not None:
        sizes = np.abs(refit.separation[1:])
        terms = np.array(sample.encoder.term_labels)[columns][sizes > sizes.max() / 20]
        notes.append(
            f"The classes are separated by {listing(dict.fromkeys(terms.tolist()))} "
            "on some or all rows, so the ordinary estimate is infinite. Firth's "
            "correction on those rows keeps it finite. For those terms the data give "
            "the direction but not the size, and the intervals are only a rough guide."
        )
    link = _logistic if of_probabilities else None
    return Debiasing(refit, Model(x, theta, slopes, weights, link), notes)


def _logistic(odds: Matrix) -> tuple[Matrix, Array]:
    probabilities = expit(odds)
    return probabilities, (probabilities * expit(-odds))[None]


def _check(fit: Fitted) -> None:
    fit.coding.need_two_classes("debias=True")
    # A refit to the training rows would undo a recalibration on other rows.
    need(fit.fold_fits, Absent.FITTING, "debias=True")
    if fit.coding.features.kernel_map is not None:
        raise ArgumentError(
            "debias=True cannot be used with a kernel, which cannot be fitted without "
            "a penalty. Use curves, as in s(x)."
        )
    n_clusters = fit.training.sizes.n_clusters
    if n_clusters and n_clusters < _FEWEST_CLUSTERS:
        raise DataError(
            f"debias=True needs at least {_FEWEST_CLUSTERS} clusters for its "
            f"intervals, and there are {n_clusters}."
        )


def _bend_numbers(encoder: Encoder) -> Vector:
    """For each column of a curve, which bend it is, from 1 for the smoothest; or 0."""
    numbers = np.zeros(len(encoder.column_names), dtype=int)
    for at in np.flatnonzero(encoder.bends):
        ranks = re.findall(r"\[rank(\d+)\]", encoder.column_names[at])
        numbers[at] = max(map(int, ranks))
    return numbers


def _designs(
    encoder: Encoder, bends: Vector
) -> Iterator[tuple[int, Vector, tuple[int, int]]]:
    """From the richest down: the bends, the columns, and the rows that each needs."""
    is_main = np.arange(len(bends)) < encoder.n_main_columns
    with_pairs = is_main.copy()
    if encoder.products is not None:
        with_pairs[~is_main] = encoder.products.p_values <= STANDS_OUT
    for most in range(bends.max(), _USUAL_BENDS, -1):
        yield most, with_pairs & (bends <= most), _PLENTY
    yield _USUAL_BENDS, with_pairs & (bends <= _USUAL_BENDS), _FEWEST
    for most in (_USUAL_BENDS, _USUAL_BENDS - 1):
        yield most, is_main & (bends <= most), _FEWEST


def _affordable_columns(fit: Fitted, bends: Vector) -> tuple[Vector, list[str]]:
    """Mark the columns to refit. With no penalty, few rows allow only a few bends."""
    sample, varies = fit.training.sample, fit.coding.features.spread > 0
    n_rows = len(sample.x) / np.mean(sample.row_weights(None) ** 2)
    n_events = sample.class_sizes.min()

    def allows(columns: Vector, needs: tuple[int, int]) -> bool:
        count = (columns & varies).sum()
        return bool(n_rows >= needs[0] * count and n_events >= needs[1] * count)

    for n_bends, columns, needs in _designs(sample.encoder, bends):  # noqa: B007
        if allows(columns, needs):
            break
    else:
        raise DataError(
            f"debias=True needs {_FEWEST[0]} rows, and {_FEWEST[1]} of the smaller "
            f"class, for each of the {(columns & varies).sum():,} design columns. "
            f"There are {n_rows:,.0f} and {n_events:,}. Use fewer terms, or straight "
            "lines in place of curves."
        )
    notes = []
    if n_bends < bends.max():
        notes.append(
            f"Each curve keeps its {n_bends} smoothest nonlinear basis functions, "
            "since there are too few rows to estimate more without a penalty."
        )
    if columns[sample.encoder.n_main_columns :].any():
        notes.append(
            "The refit includes the interactions that were significant in the search. "
            "The intervals do not account for the search that found them."
        )
    elif sample.encoder.products is not None:
        notes.append("The refit leaves out the terms from interactions=True.")
    if not allows(columns, _ENOUGH):
        notes.append(
            f"With under {_ENOUGH[0]} rows, or {_ENOUGH[1]} of the smaller class, for "
            "each design column, strong effects are overestimated and the intervals "
            "may cover less often than they should."
        )
    return columns, notes
