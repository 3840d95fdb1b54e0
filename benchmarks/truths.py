"""An average against truths that are known: shapes, pairs and calibration."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from mgcv_rival import Mgcv
from scipy.special import expit

from largemargin import AveragedResult, average_classifiers

LogOdds = Callable[[pd.DataFrame], pd.Series]
N_COLUMNS = 10
# Each truth is added to a line in x9, and is judged where x0 and x1 have two values.
TRUTHS: dict[str, tuple[LogOdds, list[tuple[float, float]]]] = {
    "A line": (lambda d: d.x0 - 0.5, [(-1, 0), (1, 0)]),
    "A U": (lambda d: 0.5 * d.x0**2 - 2, [(0, 0), (2.5, 0)]),
    "A step": (lambda d: 2.0 * (d.x0 > 0.5) - 1.5, [(0.25, 0), (0.75, 0)]),
    "A risk in the top 2.5%": (lambda d: 3.0 * (d.x0 > 1.96) - 2, [(1, 0), (2.5, 0)]),
    "A binary effect of 0.5": (lambda d: 0.5 * d.x1 - 0.5, [(0, 0), (0, 1)]),
    "A product": (lambda d: d.x0 * (2 * d.x1 - 1), [(1, 0), (1, 1)]),
}


def columns(
    n_rows: int,
    rng: np.random.Generator,
    correlation: float = 0.0,
    n_columns: int = N_COLUMNS,
) -> pd.DataFrame:
    """Normal columns, of which x1 is cut into 0 and 1."""
    shared = correlation**0.5 * rng.normal(size=(n_rows, 1))
    x = shared + (1 - correlation) ** 0.5 * rng.normal(size=(n_rows, n_columns))
    return pd.DataFrame(x).add_prefix("x").assign(x1=lambda d: 1.0 * (d.x1 > 0))


def averaged(
    x: pd.DataFrame, odds: pd.Series, rng: np.random.Generator, **options: Any
) -> AveragedResult:
    data = x.assign(y=rng.random(len(x)) < expit(odds))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return average_classifiers(
            "y ~ s(.)", data, n_resamples=2, progress=False, **options
        )


def fitted_truth(case: tuple[str, int], seed: int, rule: str) -> dict[str, float]:
    """The probabilities at the two points of a truth, with the other columns at 0."""
    (name, n_rows), rng = case, np.random.default_rng(seed)
    (truth, points), x = TRUTHS[name], columns(n_rows, rng)
    odds = truth(x) + 0.7 * x.x9
    at = pd.DataFrame(points, columns=["x0", "x1"]).reindex(
        columns=x.columns, fill_value=0
    )
    if rule == "mgcv":
        found = Mgcv().fit(x, rng.random(n_rows) < expit(odds)).predict_proba(at)[:, 1]
    else:
        options = {
            "interactions": name == "A product",
            "learn_variances": rule == "learned",
        }
        found = averaged(x, odds, rng, **options).predict_proba(at)[True]
    true = expit(truth(at))
    return {
        "low": found[0],
        "high": found[1],
        "true low": true[0],
        "true high": true[1],
    }


def cost_of_pairs(case: tuple[int, int, float], seed: int) -> dict[str, float]:
    """On an additive truth: the Brier scores, and whether any pair is reported."""
    (n_rows, n_columns, correlation), rng = case, np.random.default_rng(seed)
    x, new = (columns(n, rng, correlation, n_columns) for n in (n_rows, 5000))

    def odds(d: pd.DataFrame) -> pd.Series:
        return d.x0 + 0.6 * d.x1 + 0.4 * d.x2**2 + np.sin(1.5 * d.x3) - 0.5 * d.x4 - 1

    p, found = expit(odds(new)), {}
    for name, interactions in {"additive": False, "pairs": True}.items():
        result = averaged(
            x, odds(x), np.random.default_rng(seed + 1), interactions=interactions
        )
        found[name] = np.mean((result.predict_proba(new)[True] - p) ** 2 + p * (1 - p))
        found[f"{name} out of fold"] = result.metrics().loc["brier", "estimate"]
    return found | {"reported": len(result.interactions) > 0}


def lone_pair(strength: float, seed: int) -> dict[str, bool]:
    """Two columns that matter only as a product, beside three with main effects."""
    rng = np.random.default_rng(seed)
    x = columns(1000, rng)
    odds = strength * x.x2 * x.x3 + x.x0 + x.x1 - 0.7 * x.x4
    pairs = list(averaged(x, odds, rng, interactions=True).interactions.index)
    return {
        "first": pairs[:1] == [("x2", "x3")],
        "others": len(set(pairs) - {("x2", "x3")}) > 0,
    }
