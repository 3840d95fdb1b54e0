"""How often each interval contains what it claims to, on one simulated sample."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin import average_classifiers, fit_classifier, select_classifier
from largemargin.studies import simulate

FIXED_PENALTY = 0.01


def sample(case: str, n: int, seed: int) -> pd.DataFrame:
    """One of the paper's scenarios, or "d40": 40 normal columns, four with signal."""
    if case != "d40":
        return simulate(case, n, seed)
    rng = np.random.default_rng(seed)
    y, x = rng.choice([-1, 1], n), rng.normal(size=(n, 40))
    x[:, :4] += 0.55 * y[:, None]
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def covered(bounds: pd.DataFrame, truth: pd.Series) -> pd.Series:
    return (bounds["lower"] <= truth) & (truth <= bounds["upper"])


def errors_covered(case: str, seed: int, population: pd.DataFrame) -> dict[str, float]:
    """The truth is each fitted classifier's error on the `population`."""
    data = sample(case, 100, seed)
    result = select_classifier("y ~ .", data, random_state=seed, progress=False)
    x, y = population.drop(columns="y").to_numpy(), population["y"].to_numpy()
    thetas = pd.DataFrame({label: fit.params for label, fit in result.fits.items()})
    values = thetas.to_numpy()[0] + x @ thetas.to_numpy()[1:]
    errors = pd.Series((y[:, None] * values <= 0).mean(axis=0), thetas.columns)
    found = {"error": covered(result.confint("error"), errors).mean()}
    # The reference loss is left out: its interval is the point 0, and always right.
    truth = (errors - errors[result.best_cv]).drop(result.best_cv)
    for interval in ("perturbation", "guarded"):
        bounds = result.reselect(interval=interval).confint().drop(result.best_cv)
        found[interval] = covered(bounds, truth).mean()
        found[f"{interval} width"] = (bounds["upper"] - bounds["lower"]).mean()
    return found


def limiting_coefficients(population: pd.DataFrame) -> dict[str, pd.Series]:
    options = {"penalty": FIXED_PENALTY, "n_resamples": 2, "folds": 2}
    result = select_classifier("y ~ .", population, progress=False, **options)
    return {label: fit.params for label, fit in result.fits.items()}


def fits_covered(
    case: str, seed: int, limits: dict[str, pd.Series]
) -> dict[str, float]:
    """Coefficients against their `limits`, and DBI against 2,000 other draws."""
    data = sample(case, 100, seed)
    options = {"penalty": FIXED_PENALTY, "progress": False}
    result = select_classifier("y ~ .", data, random_state=seed, **options)
    precise = select_classifier(
        "y ~ .", data, n_resamples=2000, random_state=seed + 10**6, **options
    )
    shares = [covered(f.confint(), limits[k]).mean() for k, f in result.fits.items()]
    dbi = covered(result.confint("dbi"), precise.table["dbi"])
    return {"coef": np.mean(shares), "dbi": dbi.mean()}


def spreads(shape: tuple[int, int], seed: int, resample: str) -> dict[Any, np.ndarray]:
    """Slopes and their standard errors, for each loss at three penalties."""
    rng = np.random.default_rng(seed)
    y, x = rng.permutation(shape[0]) % 2, rng.normal(size=shape)
    x[:, :5] += y[:, None] - 0.5
    data, found = pd.DataFrame(x).add_prefix("x").assign(y=y), {}
    for penalty in (1e-3, 0.03, 1):
        options = {"penalty": penalty, "resample": resample, "n_resamples": 40}
        result = select_classifier("y ~ .", data, random_state=seed, folds=2, **options)
        for label, fit in result.fits.items():
            found[label, penalty] = np.array([fit.params, fit.bse])[:, 1:]
    return found


def clustered(count: int, seed: int) -> pd.DataFrame:
    """Clusters of 5 to 40 rows, each with its own intercept and slope."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(count), rng.integers(5, 41, count))
    within = rng.normal(size=len(site))
    between, level, slope = rng.normal(size=(3, count))[:, site]
    odds = (1 + 0.5 * slope) * within + 0.5 * between + level
    y = rng.logistic(size=len(site)) < odds
    return pd.DataFrame({"within": within, "between": between, "site": site, "y": y})


def clusters_covered(count: int, seed: int, limits: dict[str, pd.Series]) -> pd.Series:
    options = {"penalty": FIXED_PENALTY, "groups": "site", "random_state": seed}
    fits = select_classifier("y ~ .", clustered(count, seed), **options).fits
    return sum(covered(fit.confint(), limits[k]) for k, fit in fits.items()) / len(fits)


def averaged_intervals(case: str, seed: int) -> dict[str, np.ndarray]:
    result = average_classifiers("y ~ .", sample(case, 100, seed), random_state=seed)
    table = result.confint().assign(se=result.bse)
    return {name: table[name].to_numpy() for name in table}


def predicted_intervals(
    rule: str, seed: int, penalty: float | None
) -> dict[str, np.ndarray]:
    """A curve, a line and a factor, on 200 rows."""

    def rows(n: int, seed: int) -> pd.DataFrame:
        rng = np.random.default_rng(seed)
        (x, z), g = rng.normal(size=(2, n)), rng.integers(3, size=n)
        y = rng.logistic(size=n) < 1.5 * np.tanh(x) + z / 2 + (g - 1) / 2
        return pd.DataFrame({"x": x, "z": z, "g": pd.Categorical(g, range(3)), "y": y})

    call = ("y ~ s(x) + z + g", rows(200, seed))
    fit = (
        average_classifiers(*call, random_state=seed)
        if rule == "average"
        else fit_classifier(*call, rule, penalty=penalty, random_state=seed)
    )
    return {
        "rows": fit.predict_interval(rows(30, 0)).to_numpy(),
        "effects": fit.effects().to_numpy(),
    }
