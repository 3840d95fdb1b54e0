"""A random-effects meta-analysis of a measure over sites."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from largemargin.evaluation.measures import Scored, around, estimate, standard_error
from largemargin.runtime.arrays import Vector
from largemargin.tables.fit_tables import BOUNDS

POOLED = ("auc", "calibration_slope", "calibration_intercept")
_COLUMNS = [*BOUNDS, "prediction_lower", "prediction_upper", "tau", "n_groups"]


def pooled_table(parts: Iterable[Scored], level: float) -> pd.DataFrame:
    """A row for each measure. The AUC is pooled on the logit scale, as is its tau."""
    parts, rows = list(parts), []
    for name in POOLED:
        found = np.array([_on_pooling_scale(scored, name) for scored in parts])
        values, variances = found[np.isfinite(found).all(axis=1) & (found[:, 1] > 0)].T
        *bounds, tau = random_effects(values, variances, level)
        rows.append([*(expit(bounds) if name == "auc" else bounds), tau, len(values)])
    return pd.DataFrame(rows, pd.Index(POOLED, name="measure"), _COLUMNS)


def _on_pooling_scale(scored: Scored, name: str) -> tuple[float, float]:
    """A site's value, and its variance."""
    found = estimate(scored, name)
    value, variance = found.value, standard_error(scored, found) ** 2
    if name != "auc" or np.isnan(value):
        return value, variance
    # A site that is ranked perfectly must count too, so half a pair is added each way.
    sizes = np.bincount(scored.codes)
    n_pairs = sizes.min() * (sizes.sum() - sizes.min())
    value = (n_pairs * value + 0.5) / (n_pairs + 1)
    variance = variance or value * (1 - value) / sizes.min()
    return float(logit(value)), variance / (value * (1 - value)) ** 2


def random_effects(values: Vector, variances: Vector, level: float) -> list[float]:
    """The mean, its limits, the limits for a new site, and the sites' spread.

    The spread is Paule and Mandel's. The mean's interval is Hartung and Knapp's, but
    never narrower than the plain one. The prediction interval is that of Higgins,
    Thompson and Spiegelhalter, with Student's t on two fewer degrees of freedom than
    there are sites.
    """
    from statsmodels.stats.meta_analysis import combine_effects

    count = len(values)
    if count < 2:
        return [np.nan] * 6
    with np.errstate(all="ignore"):
        found = combine_effects(values, variances, method_re="iterated")
    mean, spread = float(found.mean_effect_re), max(float(found.tau2), 0.0)
    variance = max(found.var_hksj_re, found.var_eff_w_re)
    _, lower, upper = around(np.array(mean), np.sqrt(variance), level, count - 1)
    _, low, high = around(
        np.array(mean), np.sqrt(variance + spread), level, count - 2 or np.nan
    )
    return [mean, lower, upper, low, high, spread**0.5]
