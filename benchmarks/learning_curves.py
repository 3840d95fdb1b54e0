"""The extrapolation of `learning_curve`, against samples of four times the rows."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pages import FIRST_SEED, repeat, write_table
from scipy.special import expit
from validation_bias import Maker, factors, normal, sites

from largemargin import DataError, average_classifiers, fit_classifier

N_SAMPLES, N_LARGE_SAMPLES = 5, 60


def rare(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x = pd.DataFrame(rng.normal(size=(n, 5))).add_prefix("x")
    return x.assign(y=rng.random(n) < expit(x.x0 + 0.7 * x.x1 - 2.8))


class Case(NamedTuple):
    make: Maker
    # In rows, or in clusters.
    size: int
    procedure: Callable[..., Any] = fit_classifier
    threshold: float | None = None


CASES = {
    "5 columns, 500 rows": Case(normal(5, 1.5), 500),
    "The same, strong effects": Case(normal(5, 5), 500),
    "The same, weak effects": Case(normal(5, 0.5), 500),
    "The same, the hinge": Case(
        normal(5, 1.5), 500, partial(fit_classifier, loss="hinge")
    ),
    "The same, an average": Case(
        normal(5, 1.5),
        500,
        partial(average_classifiers, losses=["logistic"], repeats=1),
    ),
    "40 columns, 300 rows": Case(normal(40, 2), 300),
    "Two factors, 500 rows": Case(factors(1), 500),
    "10% events in 1,000 rows, cut at 0.1": Case(rare, 1000, threshold=0.1),
    "15 clusters of 40 rows": Case(sites, 15),
}


def _fit(case: Case, size: int, seed: int) -> Any:
    data = case.make(size, np.random.default_rng([seed, size]))
    groups = "site" if "site" in data else None
    return case.procedure(
        "y ~ .", data, groups=groups, n_resamples=2, random_state=seed, progress=False
    )


def true_share(name: str) -> float:
    """The share of new rows on which fits to two large samples differ."""
    case = CASES[name]
    new = case.make(5000 if case.size > 100 else 125, np.random.default_rng(0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        decisions = [
            _fit(case, 4 * case.size, seed).predict(new, case.threshold).to_numpy()
            for seed in range(FIRST_SEED, FIRST_SEED + N_LARGE_SAMPLES)
        ]
    return float(np.mean([(a != b).mean() for a, b in combinations(decisions, 2)]))


def extrapolated(name: str, seed: int, truth: float) -> dict[str, float]:
    """The share at four times the rows, and the rows needed for the true share."""
    case = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = _fit(case, case.size, seed)
        curve = fit.learning_curve(threshold=case.threshold, progress=False)
    try:
        needed = curve.rows_needed(truth) / fit.nobs
    except DataError:
        return {"share": np.nan, "needed": np.nan}
    return {"share": curve.changed_at(4 * fit.nobs), "needed": needed}


def learning_curves() -> None:
    rows = []
    for name in CASES:
        truth = true_share(name)
        runs = repeat(extrapolated, name, FIRST_SEED + np.arange(N_SAMPLES), truth)
        share, needed = runs["share"], runs["needed"]
        rows.append(
            [
                name,
                f"{truth:.1%}",
                f"{share.median():.1%} ({share.min():.1%} to {share.max():.1%})",
                f"{needed.median():.1f} ({needed.min():.1f} to {needed.max():.1f})",
                str(share.isna().sum()),
            ]
        )
        print(*rows[-1], sep=" | ", flush=True)
    header = ["Case", "True share", "Extrapolated", "Times the rows needed", "Declined"]
    write_table("learning_curves", header, rows)


if __name__ == "__main__":
    learning_curves()
