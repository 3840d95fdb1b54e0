"""What `validate` says, against the truth on many new rows."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin import average_classifiers, fit_classifier

# The pool that curves get. The other losses would add only time.
AVERAGE = partial(average_classifiers, losses=["squared", "logistic"], focused=True)
Maker = Callable[[int, np.random.Generator], pd.DataFrame]


def _labelled(
    columns: pd.DataFrame, odds: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    return columns.assign(y=rng.random(len(odds)) < expit(odds))


def factors(strength: float) -> Maker:
    def make(n: int, rng: np.random.Generator) -> pd.DataFrame:
        a, b = rng.integers(4, size=n), rng.integers(3, size=n)
        columns = pd.DataFrame({"a": pd.Categorical(a), "b": pd.Categorical(b)})
        return _labelled(columns, strength * (a / 1.5 + b / 2 - 1.5) - 0.4, rng)

    return make


def sites(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """40 rows each, with an intercept of their own."""
    site, x = np.repeat(range(count), 40), rng.normal(size=(40 * count, 3))
    odds = rng.normal(size=count)[site] + x @ [0.8, 0.4, 0]
    return _labelled(pd.DataFrame(x).add_prefix("x").assign(site=site), odds, rng)


def subjects(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """15 rows each, all of one class."""
    site = np.repeat(range(count), 15)
    x = rng.normal(size=(len(site), 2)) + 0.4 * rng.normal(size=(count, 2))[site]
    x[:, 0] += site % 2
    return pd.DataFrame(x).add_prefix("x").assign(site=site, y=site % 2 == 1)


def normal(d: int, strength: float) -> Maker:
    def make(n: int, rng: np.random.Generator) -> pd.DataFrame:
        x = rng.normal(size=(n, d))
        return _labelled(
            pd.DataFrame(x).add_prefix("x"), strength * x[:, :4].sum(axis=1) / 2, rng
        )

    return make


# Each has its maker, and how many units it trains on and is judged on.
CASES: dict[str, tuple[Maker, int, int]] = {
    "Two factors, 200 rows": (factors(1), 200, 20_000),
    "The same, a weak signal": (factors(0.3), 200, 20_000),
    "5 clusters": (sites, 5, 1000),
    "10 clusters": (sites, 10, 1000),
    "30 clusters": (sites, 30, 1000),
    "8 clusters of one class each": (subjects, 8, 2000),
    "16 clusters of one class each": (subjects, 16, 2000),
    "200 × 10": (normal(10, 1.5), 200, 20_000),
    "100 × 50": (normal(50, 2), 100, 10_000),
    "60 × 200": (normal(200, 4), 60, 5000),
    "60 × 200, noise": (normal(200, 0), 60, 5000),
}


def validated(
    case: str, seed: int, average: bool = False, n_repetitions: int = 20
) -> pd.DataFrame:
    """The table of `validate`, with the `truth`. The fit is logistic, or an average."""
    (make, size, many), rng = CASES[case], np.random.default_rng(seed)
    data, new = make(size, rng), make(many, rng)
    groups = "site" if "site" in data else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = (AVERAGE if average else fit_classifier)(
            "y ~ .", data, groups=groups, random_state=seed, n_resamples=20
        )
        return fit.validate(n_repetitions, progress=False).table.assign(
            truth=fit.metrics(new)["estimate"]
        )


def against_truth(case: str, seed: int, average: bool = False) -> dict[str, float]:
    """That table as one row, with keys such as "auc bias"."""
    table = validated(case, seed, average)
    table["bias"] = table["honest"] - table["truth"]
    table["covered"] = 1.0 * table["truth"].between(table["lower"], table["upper"])
    return {" ".join(key): value for key, value in table.unstack().swaplevel().items()}
