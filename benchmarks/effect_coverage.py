"""Whether debiased effects, and importances, cover a truth that is known."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin import average_classifiers

TRUE_LOG_ODDS_RATIO = 0.5
# Each has its formula, rows, clusters and intercept.
CASES = {
    "Lines, 300 rows": ("y ~ t + x0 + x1 + x2 + x3", 300, 0, -0.5),
    "Curves, 15 rows per column": (
        "y ~ t + s(x0) + s(x1) + s(x2) + s(x3)",
        320,
        0,
        -0.5,
    ),
    "Curves, 1,000 rows": ("y ~ t + s(x0) + s(x1) + s(x2) + s(x3)", 1000, 0, -0.5),
    "Curves, a rare outcome": ("y ~ t + s(x0) + s(x1) + s(x2) + s(x3)", 1000, 0, -3.6),
    "Factors alone, 200 rows": ("y ~ t + a + b", 200, 0, -0.5),
    "Curves, 8 clusters": ("y ~ t + s(x0) + s(x1)", 600, 8, -0.5),
    "Curves, 40 clusters": ("y ~ t + s(x0) + s(x1)", 600, 40, -0.5),
}


def confounded(case: str, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A treatment t that depends on x0, and each row's log odds if untreated."""
    formula, n_rows, n_clusters, intercept = CASES[case]
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 4))).add_prefix("x")
    odds = 0.8 * data.x0 + 0.5 * data.x1
    if "s(" in formula:
        odds = odds + 0.4 * data.x0**2 + 0.5 * np.sin(1.5 * data.x1)
    elif "a + b" in formula:
        data["a"], data["b"] = (
            pd.cut(data[x], [-9, -0.7, 0, 0.7, 9]) for x in ("x0", "x1")
        )
        odds = 0.6 * data.a.cat.codes + 0.4 * data.b.cat.codes - 1.5
        data["x0"] = data.a.cat.codes - 1.5
    lean, chance = data.x0, rng.random(n_rows)
    if n_clusters:
        # Outcomes agree within a cluster, and yet each row keeps its probability.
        data["site"] = site = np.arange(n_rows) % n_clusters
        lean = lean + 1.5 * rng.normal(size=n_clusters)[site]
        shared = rng.random(n_rows) < 0.35
        chance = np.where(shared, rng.random(n_clusters)[site], chance)
    data["t"] = 1 * (rng.random(n_rows) < expit(lean))
    untreated = (intercept + odds).to_numpy()
    return data.assign(
        y=chance < expit(untreated + TRUE_LOG_ODDS_RATIO * data.t)
    ), untreated


def debiased(case: str, seed: int) -> dict[str, float]:
    """The shrunk and the debiased log odds ratio, and which intervals cover."""
    data, untreated = confounded(case, seed)
    groups = "site" if "site" in data else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = average_classifiers(CASES[case][0], data, groups=groups, n_resamples=2)
    low, high = expit(untreated).mean(), expit(untreated + TRUE_LOG_ODDS_RATIO).mean()
    truths = {
        "decision": TRUE_LOG_ODDS_RATIO,
        "probability": high - low,
        "risk_ratio": high / low,
    }
    found = {"shrunk": fit.params["t"]}
    for scale, truth in truths.items():
        effect = fit.effects(scale, variables="t", debias=True).iloc[0]
        found.setdefault("debiased", effect["estimate"])
        found[scale] = effect["lower"] <= truth <= effect["upper"]
    return found
