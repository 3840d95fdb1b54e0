"""Simulated data for the timings. Every response is called y."""

import numpy as np
import pandas as pd

from largemargin.datasets import load_credit


def _with_response(x: np.ndarray, odds: np.ndarray, spread: float) -> pd.DataFrame:
    noise = np.random.default_rng(1).logistic(size=len(x))
    y = pd.Series(noise < spread * (odds - odds.mean()) / odds.std(), name="y")
    return pd.concat([pd.DataFrame(x).add_prefix("x"), y], axis=1)


def normal(n: int, d: int) -> pd.DataFrame:
    """Normal predictors, with log odds of standard deviation 2."""
    rng = np.random.default_rng(0)
    x, w = rng.standard_normal((n, d)), rng.standard_normal(d)
    y = rng.logistic(size=n) < 2 * x @ w / np.linalg.norm(w)
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.Series(y, name="y")], axis=1)


def nearly_separable() -> pd.DataFrame:
    """569 x 30, skewed and strongly correlated, with about 3% of the rows astray."""
    rng = np.random.default_rng(0)
    hidden = rng.standard_normal((569, 6)) * [3, 2, 1.5, 1, 1, 0.7]
    x = hidden @ rng.standard_normal((6, 30)) + rng.standard_normal((569, 30)) * 0.7
    return _with_response(np.exp(x / 12), x @ (rng.standard_normal(30) + 0.5), 18)


def word_frequencies(n: int = 5000, d: int = 60) -> pd.DataFrame:
    """About four cells in five are 0, and the rest have heavy tails."""
    rng = np.random.default_rng(0)
    topic, lean = rng.choice([-1, 1], (n, 1)), rng.standard_normal(d) * 0.6
    present = rng.logistic(size=(n, d)) < rng.normal(-1.8, 0.9, d) + topic * lean
    x = present * rng.lognormal(0, 1.2, (n, d))
    return _with_response(x, np.log1p(x) @ lean, 5)


def dummies(n: int = 8000) -> pd.DataFrame:
    """The credit rows drawn again, with noise on the numbers and 3% of labels."""
    rng, credit = np.random.default_rng(0), load_credit().dropna()
    data = credit.iloc[rng.integers(len(credit), size=n)].reset_index(drop=True)
    for name in data.select_dtypes("number"):
        data[name] = data[name] + 0.1 * data[name].std() * rng.standard_normal(n)
    return data.assign(y=(data.pop("approved") == "yes") ^ (rng.random(n) < 0.03))
