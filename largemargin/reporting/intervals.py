"""Confidence intervals, as tables of estimate, lower and upper."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from largemargin.runtime.arrays import Array, Vector

COLUMNS = ["estimate", "lower", "upper"]


def interval_table(bounds: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.transpose(bounds), index=index, columns=COLUMNS)


def around(estimate: Array, se: Array, level: float, df: float) -> Array:
    """A symmetric interval. Student's t allows for an `se` that is itself rough."""
    reach = stdtrit(df, (1 + level) / 2) * se
    return np.array([estimate, estimate - reach, estimate + reach])


def for_error(error: Vector, se: Vector, level: float, n_units: int) -> Array:
    """Wilson's interval, at the sample size that would give this standard error."""
    variance = error * (1 - error)
    informative = (variance > 0) & (se > 0)
    size = np.where(informative, variance / np.where(informative, se, 1) ** 2, n_units)
    pull = ndtri((1 + level) / 2) ** 2 / size
    centre = (error + pull / 2) / (1 + pull)
    reach = np.sqrt(pull * (variance + pull / 4)) / (1 + pull)
    lower = np.where(error > 0, centre - reach, 0.0)
    return np.array([error, lower, np.minimum(centre + reach, 1.0)])


def for_dbi(dbi: Vector, se: Vector, level: float, n_draws: int) -> Array:
    """Symmetric on the log scale, since DBI is a variance."""
    usable = np.isfinite(dbi) & (dbi > 0)
    relative = np.where(usable, se / np.where(usable, dbi, 1), 0.0)
    return dbi * np.exp(around(np.zeros(len(dbi)), relative, level, n_draws - 1))
