"""Whether debiased effects cover a known truth, and how importance ranks noise.

A debiased effect does not depend on the loss or the penalty, so curves and factors
need only a cheap average, and straight lines need no fit at all. Tests check that a
fit, a selection, an average and these shortcuts give the same intervals.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin import DataError, average_classifiers, fit_classifier
from largemargin.effects.debiasing import debiased_effect
from largemargin.effects.refit import logistic_refit

LINES, FACTORS = "y ~ t + x0 + x1 + x2 + x3", "y ~ t + C(a) + C(b)"
CURVES = "y ~ t + s(x0) + s(x1) + s(x2) + s(x3)"
CHEAP = {"losses": ["logistic"], "n_resamples": 2, "folds": 2, "repeats": 1}
# This gives curves the bends that they have in a default average.
CHEAP["learn_variances"] = True
# The effect of x0 is taken between these values.
LOW, HIGH = -0.7, 0.7
SETTINGS = {"t": (0, 1), "x0": (LOW, HIGH)}
# By variable and scale: the estimate and its limits.
Intervals = dict[tuple[str, str], tuple[float, ...]]


class Case(NamedTuple):
    formula: str = LINES
    n_rows: int = 300
    intercept: float = -0.5
    # The log odds ratios of the treatment t, and of the confounder x0.
    effect: float = 0.5
    confounder: float = 0.8
    # The log odds of treatment.
    exposure: float = 0.0
    n_clusters: int = 0
    # If not 0, so many whole clusters are treated.
    n_treated: int = 0
    class_weight: str | None = None
    # The share of the negatives that is sampled. Weights make up for the rest.
    controls: float = 1.0


CASES = {
    "Lines, 300 rows": Case(),
    "Lines, 80 rows": Case(n_rows=80),
    "Strong effects, 150 rows": Case(
        n_rows=150, intercept=-1, effect=2, confounder=2.5
    ),
    "Strong effects, 2,000 rows": Case(LINES, 2000, -2, 3, 2.5),
    "A rare exposure, 15 of 500 rows": Case(LINES, 500, -1.5, 1.5, exposure=-4),
    "A rare exposure, often with no events": Case(LINES, 600, -3, -0.5, exposure=-3.5),
    "Class weights": Case(LINES, 1000, -3, -1, class_weight="balanced"),
    "Class weights, a rare exposure": Case(
        LINES, 1000, -3, 1, exposure=-3.5, class_weight="balanced"
    ),
    "Case-control weights": Case(LINES, 4000, -4.5, 1, controls=0.06),
    "Factors alone, 200 rows": Case(FACTORS, 200),
    "Curves, 320 rows": Case(CURVES, 320),
    "Curves, 320 rows, strong effects": Case(CURVES, 320, -1.5, 2, 2),
    "Curves, 1,000 rows": Case(CURVES, 1000),
    "Curves, a rare outcome": Case(CURVES, 1000, -4.2),
    "Curves, 8 clusters": Case("y ~ t + s(x0) + s(x1)", 600, n_clusters=8),
    "40 clusters": Case(n_rows=600, n_clusters=40),
    "6 clusters, 3 of them treated": Case(n_rows=600, n_clusters=6, n_treated=3),
    "20 clusters, 3 of them treated": Case(n_rows=600, n_clusters=20, n_treated=3),
}

HEADER = [
    "Case",
    "Samples",
    "Mean estimate (true)",
    "Log odds ratio",
    "Risk difference",
    "Risk ratio",
]
SCALES = ("decision", "probability", "risk_ratio")


def log_odds(case: Case, data: pd.DataFrame | dict[str, np.ndarray]) -> np.ndarray:
    x0, x1, t = (np.asarray(data[name]) for name in ("x0", "x1", "t"))
    if case.formula == FACTORS:
        x0, x1 = _band(x0), _band(x1)
    odds = case.intercept + case.effect * t + case.confounder * x0 + 0.5 * x1
    return odds + ("s(" in case.formula) * (0.4 * x0**2 + 0.5 * np.sin(1.5 * x1))


def _band(x: np.ndarray) -> np.ndarray:
    return 0.7 * (np.floor(x / 0.7).clip(-2, 1) + 0.5)


def confounded(case: Case, seed: int) -> pd.DataFrame:
    """Rows with a treatment t that depends on x0."""
    rng, n_rows = np.random.default_rng(seed), case.n_rows
    data = {f"x{at}": x for at, x in enumerate(rng.normal(size=(n_rows, 4)).T)}
    data |= {"a": _band(data["x0"]), "b": _band(data["x1"])}
    exposure, luck = case.exposure + data["x0"], rng.random(n_rows)
    if case.n_clusters:
        # Outcomes agree within a cluster, and yet each row keeps its probability.
        data["site"] = site = np.arange(n_rows) % case.n_clusters
        exposure += 1.5 * rng.normal(size=case.n_clusters)[site]
        shared = rng.random(n_rows) < 0.35
        luck = np.where(shared, rng.random(case.n_clusters)[site], luck)
    data["t"] = 1 * (rng.random(n_rows) < expit(exposure))
    if case.n_treated:
        data["t"] = 1 * (data["site"] < case.n_treated)
    data["y"] = luck < expit(log_odds(case, data))
    data["w"] = np.where(data["y"], 1, 1 / case.controls)
    sampled = rng.random(n_rows) < 1 / data["w"]
    return pd.DataFrame({name: column[sampled] for name, column in data.items()})


@cache
def truths(case: Case) -> dict[tuple[str, str], float]:
    """By variable and scale, in the population that the rows are drawn from."""
    many = 4000 if case.n_clusters else 0
    treated = many * case.n_treated // max(case.n_clusters, 1)
    whole = case._replace(
        n_rows=400_000, n_clusters=many, n_treated=treated, controls=1
    )
    rows, found = confounded(whole, 0), {}
    weights, shift = np.ones(len(rows)), 0.0
    if case.class_weight:
        share = expit(log_odds(case, rows)).mean()
        weights = np.where(rows["y"], 1 / share, 1 / (1 - share))
        shift = np.log((1 - share) / share)
    for name, values in SETTINGS.items():
        odds = [log_odds(case, rows.assign(**{name: v})) + shift for v in values]
        low, high = (np.average(expit(each), weights=weights) for each in odds)
        found[name, "decision"] = (odds[1] - odds[0]).mean()
        found[name, "probability"] = high - low
        found[name, "risk_ratio"] = high / low
    return found


def by_the_package(case: Case, data: pd.DataFrame) -> Intervals:
    """Empty if there are too few events for the columns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = average_classifiers(
            case.formula,
            data,
            groups="site" if case.n_clusters else None,
            weights="w" if case.controls < 1 else None,
            class_weight=case.class_weight,
            **CHEAP,
        )
    contrasts, found = {} if case.formula == FACTORS else {"x0": (LOW, HIGH)}, {}
    for scale in SCALES:
        try:
            table = fit.effects(scale, variables="t", contrasts=contrasts, debias=True)
        except DataError:
            return {}
        for (variable, _), effect in table.iterrows():
            found[variable, scale] = tuple(effect.iloc[:3])
    return found


def on_arrays(case: Case, data: pd.DataFrame) -> Intervals:
    """The same for straight lines, without the cost of a formula and a fit."""
    columns = [data[name].to_numpy() for name in ("t", "x0", "x1", "x2", "x3")]
    x, y = np.column_stack([np.ones(len(data)), *columns]), data["y"].to_numpy()
    weights = 1 / np.bincount(y)[1 * y] if case.class_weight else data["w"].to_numpy()
    share, groups = weights / weights.sum(), data["site"] if case.n_clusters else None
    refit = logistic_refit(
        x, y, share * len(x), np.zeros(6), None if groups is None else groups.to_numpy()
    )
    directions, found = np.vstack([refit.coefficients, refit.axes]), {}
    for column, (name, values) in enumerate(SETTINGS.items(), 1):
        odds, probabilities = [], []
        for value in values:
            changed = np.where(np.arange(6) == column, value, x)
            p = expit(changed @ refit.coefficients)
            slopes = refit.axes @ ((share * p * (1 - p)) @ changed)
            odds.append(directions @ (share @ changed))
            probabilities.append(np.r_[share @ p, slopes])
        for scale in SCALES:
            means = np.transpose(odds if scale == "decision" else probabilities)
            found[name, scale] = debiased_effect(refit, means, scale, 0.95)[:3]
    return found


def n_samples(case: Case) -> int:
    return 600 if case.formula == LINES else 300


def debiased(name: str, seed: int) -> dict[str, float]:
    """The treatment's log odds ratio, and which intervals cover."""
    case, found = CASES[name], {}
    intervals = on_arrays if case.formula == LINES else by_the_package
    for key, (estimate, lower, upper) in intervals(
        case, confounded(case, seed)
    ).items():
        found.setdefault("estimate", estimate)
        found[" ".join(key)] = 1.0 * (lower <= truths(case)[key] <= upper)
    return found


def table_row(name: str, case: Case, runs: pd.DataFrame) -> list[str]:
    """Each coverage is for the treatment, and then for the confounder."""
    mean = runs.mean()
    coverages = (mean.filter(like=scale).map("{:.2f}".format) for scale in SCALES)
    estimate = f"{mean['estimate']:.2f} ({case.effect:g})"
    return [name, str(runs["estimate"].count()), estimate, *map(", ".join, coverages)]


def noise_ranked_first(slope: float, seed: int) -> dict[str, bool]:
    """Whether a useless factor of 15 levels outranks a real effect, in 300 rows."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=300), "g": rng.permutation(300) % 15})
    data["y"] = rng.random(300) < expit(slope * data["x"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = fit_classifier("y ~ x + C(g)", data).importance()
    return {
        column: table.loc["g", column] > table.loc["x", column]
        for column in ("uncorrected", "estimate")
    }
