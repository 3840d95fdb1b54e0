"""Whether intervals cover the true coefficients after each kind of recalibration."""

import warnings

import numpy as np
import pandas as pd
from pages import FIRST_SEED, mean_and_se, repeat, write_table
from scipy.special import expit

from largemargin import fit_classifier

N_SAMPLES = 200
TRUTH = pd.Series({"x": 1.5, "z": 0.5, "t": 1.0})


def sample(n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    data = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["x", "z"])
    data["t"] = rng.integers(2, size=n_rows)
    return data.assign(y=rng.random(n_rows) < expit(data @ TRUTH - 2))


def covered(class_weight: str | None, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = fit_classifier("y ~ .", sample(1000, rng), class_weight=class_weight)
        twice = fit.recalibrate(sample(80, rng)).recalibrate(
            sample(3000, rng), slope=False
        )
    found = {}
    for name, result in {"folds": fit.recalibrate(), "twice": twice}.items():
        limits = result.confint().loc[TRUTH.index]
        found[name] = TRUTH.between(limits["lower"], limits["upper"]).mean()
    return found


if __name__ == "__main__":
    rows = []
    for label, weights in {"Default fit": None, "Class weights": "balanced"}.items():
        runs = repeat(covered, weights, FIRST_SEED + np.arange(N_SAMPLES))
        rows.append([label, mean_and_se(runs["folds"]), mean_and_se(runs["twice"])])
    header = ["Case", "`recalibrate()`", "On 80 rows, then the intercept on 3,000"]
    write_table("recalibration_coverage", header, rows)
