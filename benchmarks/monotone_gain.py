"""What monotone= gains when the directions are right, and when its note appears."""

import warnings

import numpy as np
import pandas as pd
from pages import FIRST_SEED, mean_and_se, repeat, write_table
from scipy.special import expit
from truths import columns

from largemargin import AveragedResult, average_classifiers

N_SAMPLES = 30
# x4 and x5 have no effect, which is monotone too.
DIRECTIONS = dict.fromkeys(["x0", "x1", "x2", "x3", "x4", "x5"], "increasing")


def risk(x: pd.DataFrame) -> pd.Series:
    """A plateau, a binary effect, a hinge and a step."""
    log_odds = np.tanh(2 * x.x0) + 0.6 * x.x1 + np.maximum(x.x2, 0) + (x.x3 > 0.5)
    return expit(log_odds - 1.5)


def fitted(data: pd.DataFrame, monotone: dict[str, str] | None) -> AveragedResult:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return average_classifiers("y ~ s(.)", data, monotone=monotone, n_resamples=2)


def one_sample(n_rows: int, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    x, new = columns(n_rows, rng, 0.2), columns(2000, rng, 0.2)
    data = x.assign(y=rng.random(n_rows) < risk(x))
    free, right = fitted(data, None), fitted(data, DIRECTIONS)
    wrong = fitted(data, {"x0": "decreasing"})
    errors = [
        ((r.predict_proba(new)[True] - risk(new)) ** 2).mean() for r in (right, free)
    ]
    noted = [any("contradict" in note for note in r.notes) for r in (right, wrong)]
    return {"ratio": errors[0] / errors[1], "right": noted[0], "wrong": noted[1]}


if __name__ == "__main__":
    rows = []
    for n_rows in (250, 1000):
        runs = repeat(one_sample, n_rows, FIRST_SEED + np.arange(N_SAMPLES))
        noted = [f"{runs[case].sum()} of {N_SAMPLES}" for case in ("right", "wrong")]
        rows.append([f"{n_rows:,}", mean_and_se(runs["ratio"], ".2f"), *noted])
    header = [
        "Rows",
        "Squared error, ratio",
        "Note, right directions",
        "Note, wrong one",
    ]
    write_table("monotone", header, rows)
