"""Whether the intervals by site, of a comparison and of a recalibration cover."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from largemargin import ClassifierFit, fit_classifier

QUICK = {"penalty": 1e-3, "n_resamples": 30, "folds": 2}


def sites(
    count: int, size: int, rng: np.random.Generator, factors: bool = False
) -> pd.DataFrame:
    """Each has an intercept and a slope of its own. ``p`` is the true probability."""
    site = np.repeat(range(count), size)
    x = rng.normal(size=(len(site), 2))
    x = np.digitize(x, [-0.6, 0.6]) - 1.0 if factors else x
    intercept, slope = rng.normal([-0.7, 1], [0.4, 0.25], size=(count, 2))[site].T
    p = expit(intercept + slope * (x @ [1, 0.6]))
    columns = {"a": x[:, 0], "b": x[:, 1], "site": site, "p": p}
    return pd.DataFrame(columns).assign(y=1 * (rng.random(len(p)) < p))


def true_measures(fit: ClassifierFit, rows: pd.DataFrame, **options: str) -> pd.Series:
    """Each row counts for both classes, by its true probability: no luck of the labels."""
    both = pd.concat([rows.assign(y=1, w=rows["p"]), rows.assign(y=0, w=1 - rows["p"])])
    return fit.metrics(both, weights="w", **options)["estimate"]


def _covers(bounds: pd.Series, truth: float, prefix: str = "") -> bool:
    return bool(bounds[f"{prefix}lower"] <= truth <= bounds[f"{prefix}upper"])


def covered(case: tuple[int, bool], seed: int) -> dict[str, float]:
    """For so many sites of 150 rows, with factors alone or with numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _covered(*case, np.random.default_rng(seed))


def _covered(count: int, factors: bool, rng: np.random.Generator) -> dict[str, float]:
    terms = ["C(a)", "C(b)"] if factors else ["a", "b"]
    data, new = (sites(count, 150, rng, factors) for _ in range(2))
    fit = fit_classifier("y ~ " + " + ".join(terms), data, **QUICK)
    # The truths come from many more sites, and from many more rows of a few.
    everywhere, large = sites(3000, 5, rng, factors), sites(30, 1500, rng, factors)
    by_site = true_measures(fit, large, by="site").unstack()
    seen = fit.metrics(large.groupby("site").head(150), by="site")
    pooled, found = fit.validate_by("site").pooled, {}
    for name in ("auc", "calibration_slope", "calibration_intercept"):
        truths = by_site[name]
        found[f"{name} in a site"] = np.mean(
            [_covers(seen.loc[s, name], t) for s, t in truths.items()]
        )
        found[f"{name} in a new site"] = np.mean(
            [_covers(pooled.loc[name], t, "prediction_") for t in truths]
        )
        mean = expit(logit(truths).mean()) if name == "auc" else truths.mean()
        found[f"{name} as a mean"] = _covers(pooled.loc[name], mean)
    simpler = fit_classifier(f"y ~ {terms[0]}", data, **QUICK)
    truth = true_measures(fit, everywhere)
    differences = truth - true_measures(simpler, everywhere)
    compared = fit.compare(simpler, new, groups="site")
    for name in ("auc", "brier", "error"):
        found[f"{name} difference"] = _covers(compared.loc[name], differences[name])
    at = everywhere.head(20)
    bands = fit.recalibrate(new, groups="site").predict_interval(at)
    # The target is the logistic model that suits all sites together.
    both = pd.concat(
        [
            everywhere.assign(y=1, w=everywhere["p"]),
            everywhere.assign(y=0, w=1 - everywhere["p"]),
        ]
    )
    limit = fit_classifier(
        fit.formula, both, weights="w", penalty=1e-6, n_resamples=2, folds=2
    )
    target = limit.predict_proba(at)[1]
    found["recalibrated"] = target.between(bands["lower"], bands["upper"]).mean()
    return found
