"""Whether the intervals by site, of a comparison and of a recalibration cover."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri
from scipy.stats import qmc

from largemargin import ClassifierFit, fit_classifier

QUICK = {"penalty": 1e-3, "n_resamples": 30, "folds": 2}


def outcomes(
    kinds: np.ndarray, x: np.ndarray, factors: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Equally many rows of `x` for each site. ``p`` is the true probability.

    Two standard normal numbers in `kinds` give each site its intercept and its slope.
    """
    site = np.repeat(range(len(kinds)), len(x) // len(kinds))
    x = np.digitize(x, [-0.6, 0.6]) - 1.0 if factors else x
    intercept, slope = ([-0.7, 1] + kinds * [0.4, 0.25])[site].T
    p = expit(intercept + slope * (x @ [1, 0.6]))
    columns = {"a": x[:, 0], "b": x[:, 1], "site": site, "p": p}
    return pd.DataFrame(columns).assign(y=1 * (rng.random(len(p)) < p))


def sites(
    count: int, size: int, rng: np.random.Generator, factors: bool = False
) -> pd.DataFrame:
    kinds, x = rng.normal(size=(count, 2)), rng.normal(size=(count * size, 2))
    return outcomes(kinds, x, factors, rng)


def even_normals(count: int, rng: np.random.Generator) -> np.ndarray:
    """Pairs that stand for the normal distribution far better than random ones."""
    return ndtri(qmc.Sobol(2, seed=rng).random(count))


def true_measures(fit: ClassifierFit, rows: pd.DataFrame, **options: str) -> pd.Series:
    """Each row counts for both classes by its true probability, so without luck."""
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
    everywhere, kinds = sites(3000, 5, rng, factors), even_normals(32, rng)
    large = outcomes(kinds, np.tile(even_normals(512, rng), (32, 1)), factors, rng)
    small = outcomes(kinds, rng.normal(size=(32 * 150, 2)), factors, rng)
    by_site = true_measures(fit, large, by="site").unstack()
    seen = fit.metrics(small, by="site")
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
    found["predict_interval once recalibrated"] = target.between(
        bands["lower"], bands["upper"]
    ).mean()
    return found
