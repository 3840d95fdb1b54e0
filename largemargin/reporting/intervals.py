"""Confidence intervals, as tables of estimate, lower and upper."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from largemargin.runtime.arrays import Array, Vector

COLUMNS = ["estimate", "lower", "upper"]


def interval_table(bounds: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.transpose(bounds), index=index, columns=COLUMNS)


def around(estimate: Array, se: Array, level: float, df: float) -> Array:
    """A symmetric interval. Student's t allows for an `se` that is itself rough."""
    reach = stdtrit(df, (1 + level) / 2) * se
    return np.array([estimate, estimate - reach, estimate + reach])


def for_dbi(dbi: Vector, se: Vector, level: float, n_draws: int) -> Array:
    """Symmetric on the log scale, since DBI is a variance."""
    usable = np.isfinite(dbi) & (dbi > 0)
    relative = np.where(usable, se / np.where(usable, dbi, 1), 0.0)
    return dbi * np.exp(around(np.zeros(len(dbi)), relative, level, n_draws - 1))
