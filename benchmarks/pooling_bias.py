"""The bias and the coverage of the meta-analysis over sites, against a known truth.

One fixed model scores every site, so no fit is needed and the truths are exact.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr, ndtri

from largemargin.evaluation.measures import MEASURES, Scored, auc
from largemargin.studies.pooling import pooled_table


class Case(NamedTuple):
    n_sites: int
    n_rows: int
    intercept: float = -1.0
    # The standard deviation of the model's log odds.
    signal: float = 1.1
    # The standard deviations of the sites' true intercepts and slopes.
    spread: tuple[float, float] = (0.0, 0.0)


CASES = {
    "20 identical sites of 60 rows": Case(20, 60),
    "The same, with a rare outcome": Case(20, 60, -3.2),
    "The same, with a strong model": Case(20, 60, signal=3.0),
    "20 differing sites of 60 rows": Case(20, 60, -1.5, spread=(0.5, 0.25)),
    "5 differing sites of 150 rows": Case(5, 150, spread=(0.5, 0.25)),
    "50 differing sites of 150 rows": Case(50, 150, spread=(0.5, 0.25)),
}

HEADER = [
    "Sites",
    "Measure",
    "Mean (true)",
    "`tau` (true)",
    "Covers the mean",
    "Covers a new site",
]


def site(case: Case, rng: np.random.Generator) -> Scored:
    x = case.signal * rng.normal(size=case.n_rows)
    shift, tilt = rng.normal(size=2) * case.spread
    y = rng.random(case.n_rows) < expit(case.intercept + shift + (1 + tilt) * x)
    odds = case.intercept + x
    p = expit(np.c_[-odds, odds])
    return Scored(1 * y, odds[None], 1 * (odds > 0), p, np.ones(case.n_rows))


@cache
def truths(case: Case) -> dict[str, tuple[float, float]]:
    """Each measure's mean and tau over all sites, on the scale of the pooling."""
    x = case.signal * ndtri((np.arange(500) + 0.5) / 500)
    nodes, shares = np.polynomial.hermite_e.hermegauss(5)
    shifts, found = np.linspace(-4, 4, 801), []
    rates = expit(case.intercept + shifts[:, None] + x).mean(axis=1)
    for shift in nodes * case.spread[0]:
        for slope in 1 + nodes * case.spread[1]:
            p = expit(case.intercept + shift + slope * x)
            ranked = auc(np.r_[x, x], np.arange(1000) < 500, np.r_[p, 1 - p]).value
            found.append([logit(ranked), slope, np.interp(p.mean(), rates, shifts)])
    weights = np.outer(shares, shares).ravel()
    means = np.average(found, axis=0, weights=weights)
    taus = np.average((found - means) ** 2, axis=0, weights=weights) ** 0.5
    names = ["auc", "calibration_slope", "calibration_intercept"]
    return {name: (means[at], taus[at]) for at, name in enumerate(names)}


def pooled(name: str, seed: int) -> dict[tuple[str, str], float]:
    case, rng, found = CASES[name], np.random.default_rng(seed), {}
    table, _ = pooled_table({at: site(case, rng) for at in range(case.n_sites)}, 0.95)
    for measure, (mean, tau) in truths(case).items():
        row = table.loc[measure]
        new = row[["prediction_lower", "prediction_upper"]].to_numpy(float)
        new = (logit(new) if measure == "auc" else new) - mean
        # The share of all sites in the prediction interval, taking them as normal.
        found[measure, "new site"] = np.ptp(ndtr(new / max(tau, 1e-12)))
        mean = expit(mean) if measure == "auc" else mean
        found[measure, "true mean"], found[measure, "mean"] = mean, row["estimate"]
        found[measure, "true tau"], found[measure, "tau"] = tau, row["tau"]
        found[measure, "covers"] = 1.0 * (row["lower"] <= mean <= row["upper"])
    return found


def table_rows(name: str, runs: pd.DataFrame) -> list[list[str]]:
    means, rows = runs.mean().to_dict(), []
    for measure in truths(CASES[name]):
        mean = {key: value for (of, key), value in means.items() if of == measure}
        rows.append(
            [
                "" if rows else name,
                MEASURES[measure].label,
                f"{mean['mean']:z.3f} ({mean['true mean']:z.3f})",
                f"{mean['tau']:.2f} ({mean['true tau']:.2f})",
                f"{mean['covers']:.2f}",
                f"{mean['new site']:.2f}",
            ]
        )
    return rows
