"""A random-effects meta-analysis of a measure over sites.

A small site's own standard error is correlated with its estimate, so weighting by it
biases the mean and inflates the spread. Each site is therefore linearised at its
shrunken estimate, and the meta-analysis is repeated until those estimates settle. This
is the penalised quasi-likelihood of Breslow and Clayton (1993). For large sites it is
the usual two-stage analysis.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from largemargin.evaluation.measures import (
    MEASURES,
    Estimate,
    Scored,
    around,
    estimate,
    standard_error,
)
from largemargin.exceptions import listing
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector
from largemargin.tables.fit_tables import BOUNDS

POOLED = ("auc", "calibration_slope", "calibration_intercept")
_COLUMNS = [*BOUNDS, "prediction_lower", "prediction_upper", "tau", "n_groups"]
_MOST_STEPS, _TOLERANCE = 200, 1e-5

# From a trial value of a site's measure: its linearised estimate, and that variance.
Site = Callable[[float], tuple[float, float]]


def pooled_table(
    parts: Mapping[Label, Scored], level: float
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each measure, and notes on the sites that have no estimate of it.

    The AUC is pooled on the logit scale, which is the scale of its tau.
    """
    rows, notes = [], []
    for name in POOLED:
        used = {label: each for label, each in parts.items() if _informs(each, name)}
        sites = list(used.values())
        found = [estimate(scored, name) for scored in sites]
        own = np.array([each.value for each in found])
        if not np.isfinite(own).any():
            rows.append([*[np.nan] * 6, 0])
            continue
        if name == "auc":
            *bounds, tau = _settled(*_auc_sites(sites, found), level)
            bounds = list(expit(bounds))
        else:
            *bounds, tau = _settled(*_calibration_sites(sites, found, name), level)
        rows.append([*bounds, tau, len(sites)])
        pooled = f"The pooled {MEASURES[name].label}"
        if left_out := [label for label in parts if label not in used]:
            notes.append(
                f"{pooled} leaves out {listing(left_out)}, where it is not defined."
            )
        if infinite := list(compress(used, np.isnan(own))):
            notes.append(
                f"{pooled} includes {listing(infinite)}, although it has no finite "
                "estimate there."
            )
    return pd.DataFrame(rows, pd.Index(POOLED, name="measure"), _COLUMNS), notes


def _informs(scored: Scored, name: str) -> bool:
    """A site with no events says nothing of ranking, but much about the intercept."""
    if MEASURES[name].needs_two_classes and scored.n_classes > 2:
        return False
    if name == "calibration_slope" and np.ptp(_log_odds(scored)) < 1e-9:
        return False
    has_all_classes = len(np.unique(scored.codes)) == scored.n_classes
    return has_all_classes or name == "calibration_intercept"


def _settled(sites: list[Site], start: float, level: float) -> list[float]:
    """What `random_effects` gives, with each site at its own shrunken estimate."""
    if len(sites) < 2:
        return [np.nan] * 6
    trial = np.full(len(sites), start)
    for n_steps in range(_MOST_STEPS):
        values, variances = np.transpose(
            [site(at) for site, at in zip(sites, trial, strict=True)]
        )
        mean, tau2 = _paule_mandel(values, variances)
        step = mean + tau2 / (tau2 + variances) * (values - mean) - trial
        # If it has not settled early, shorter steps stop it from oscillating.
        trial += step.clip(-1, 1) * (1.0 if n_steps < 10 else 0.5)
        if np.abs(step).max() < _TOLERANCE:
            break
    return random_effects(values, variances, level)


def _auc_sites(parts: list[Scored], found: list[Estimate]) -> tuple[list[Site], float]:
    """The sites, and a value to start from.

    An AUC of A has a variance proportional to A(1 - A) and to the reciprocals of the
    class sizes. All sites share the constant, which comes from DeLong's variances.
    """
    aucs = np.array([each.value for each in found])
    sizes = np.array([1 / sum(s @ s for s in each.shares) for each in found])
    variances = [standard_error(*pair) ** 2 for pair in zip(parts, found, strict=True)]
    observed = sizes**2 @ np.array(variances)
    if observed > 1e-12:
        dispersion = observed / (sizes @ (aucs * (1 - aucs)))
    else:
        # Every site is ranked perfectly, or not at all. Half a pair is added each way,
        # and the constant is its value under no discrimination.
        n_pairs = np.array([np.bincount(scored.codes).prod() for scored in parts])
        aucs, dispersion = (n_pairs * aucs + 0.5) / (n_pairs + 1), 1 / 3

    def site(auc: float, size: float, at: float) -> tuple[float, float]:
        slope = expit(at) * expit(-at)
        return at + (auc - expit(at)) / slope, dispersion / (size * slope)

    sites = [partial(site, *pair) for pair in zip(aucs, sizes, strict=True)]
    return list(sites), float(logit(aucs.mean()))


def _calibration_sites(
    parts: list[Scored], estimates: list[Estimate], name: str
) -> tuple[list[Site], float]:
    """The sites, and a value to start from."""
    score_of = _slope_score if name == "calibration_slope" else _intercept_score
    # These weights sum to the effective number of rows.
    parts = [
        each._replace(
            weights=each.weights * each.weights.sum() / (each.weights @ each.weights)
        )
        for each in parts
    ]
    own = [
        (s, found)
        for s, found in zip(parts, estimates, strict=True)
        if np.isfinite(found.value)
    ]
    dispersion = 1.0
    if any(each.groups is not None or np.ptp(each.weights) for each in parts):
        # The design effect: the robust variances over the model's, for all sites.
        information = np.array([score_of(s, found.value)[1] for s, found in own])
        robust = np.array([standard_error(*pair) ** 2 for pair in own])
        dispersion = float(np.average(robust * information, weights=information)) or 1.0

    def site(scored: Scored, at: float) -> tuple[float, float]:
        score, information = score_of(scored, at)
        return at + score / information, dispersion / information

    start = float(np.median([found.value for _, found in own]))
    return [partial(site, scored) for scored in parts], start


def _log_odds(scored: Scored) -> Vector:
    return logit(scored.probabilities[:, 1].clip(1e-9, 1 - 1e-9))


def _residuals(scored: Scored, odds: Vector) -> tuple[Vector, Vector]:
    """Each row's weighted residual, and its weighted binomial variance."""
    p, weights = expit(odds), scored.weights
    return weights * (scored.codes - p), weights * (p * (1 - p)).clip(min=1e-12)


def _intercept_score(scored: Scored, intercept: float) -> tuple[float, float]:
    """The score and the information of calibration in the large."""
    residuals, variances = _residuals(scored, _log_odds(scored) + intercept)
    return residuals.sum(), variances.sum()


def _slope_score(scored: Scored, slope: float) -> tuple[float, float]:
    """The score and the information of the slope, given the site's number of events."""
    x = _log_odds(scored)
    odds = slope * (x - x.mean()) + logit(scored.codes.mean())
    for _ in range(_MOST_STEPS):
        residuals, variances = _residuals(scored, odds)
        step = residuals.sum() / variances.sum()
        if abs(step) < _TOLERANCE:
            break
        odds += np.clip(step, -1, 1)
    x -= variances @ x / variances.sum()
    # Fitting an intercept in each small site would inflate the slope. This term is the
    # saddlepoint approximation to conditioning on the events instead.
    adjustment = (variances * (1 - 2 * expit(odds))) @ x / (2 * variances.sum())
    return residuals @ x + adjustment, variances @ x**2


def _paule_mandel(values: Vector, variances: Vector) -> tuple[float, float]:
    """The mean, and the variance between sites at which Q equals its expectation."""
    tau2 = 0.0
    for _ in range(_MOST_STEPS):
        weights = 1 / (variances + tau2)
        mean = weights @ values / weights.sum()
        squares = weights * (values - mean) ** 2
        excess = squares.sum() - (len(values) - 1)
        if excess < 1e-10:
            break
        tau2 += excess / (weights @ squares)
    return float(mean), float(tau2)


def random_effects(values: Vector, variances: Vector, level: float) -> list[float]:
    """The mean, its limits, the limits for a new site, and tau.

    Tau is Paule and Mandel's. The mean's interval is Hartung and Knapp's, but never
    narrower than the plain one; with this tau, that is Student's t on the plain
    standard error. The prediction interval is that of Higgins and others (2009).
    """
    count, (mean, tau2) = len(values), _paule_mandel(values, variances)
    variance = 1 / (1 / (variances + tau2)).sum()
    _, lower, upper = around(np.array(mean), np.sqrt(variance), level, count - 1)
    _, low, high = around(
        np.array(mean), np.sqrt(variance + tau2), level, count - 2 or np.nan
    )
    return [mean, lower, upper, low, high, tau2**0.5]
