"""How often drop1() and compare() claim that a useless term improves predictions."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from pages import FIRST_SEED, repeat, write_table

import largemargin as lm

# None has an effect. The second has a correlation of 0.8 with a, which has one.
USELESS = ["noise", "proxy", "group"]


class Case(NamedTuple):
    rows: int
    options: dict[str, object]
    effect: float = 1.0
    intercept: float = 0.0
    n_samples: int = 150


CASES = {
    "logistic": Case(300, {}),
    "strong effects": Case(1000, {}, effect=3),
    "`penalty=0`": Case(300, {"penalty": 0}),
    "hinge": Case(300, {"loss": "hinge"}),
    "factors alone": Case(300, {}),
    "8 clusters": Case(320, {"groups": "site"}),
    "class weights": Case(600, {"class_weight": "balanced"}, intercept=-2.5),
    "average with curves": Case(300, {}, n_samples=100),
}


def draw(name: str, seed: int) -> pd.DataFrame:
    case, rng = CASES[name], np.random.default_rng(seed)
    a, b, noise, rest = rng.normal(size=(4, case.rows))
    site = np.arange(case.rows) % 8
    data = pd.DataFrame({"a": a, "b": b, "noise": noise, "proxy": 0.8 * a + 0.6 * rest})
    log_odds = np.full(case.rows, case.intercept, float)
    if name == "factors alone":
        data = data > 0
    if name == "8 clusters":
        # A useless property of the sites, which differ for other reasons.
        data["noise"] = rng.normal(size=8)[site]
        log_odds += rng.normal(size=8)[site]
    log_odds += case.effect * (data["a"] + 0.5 * data["b"])
    return data.assign(
        group=rng.choice(list("pqrst"), case.rows),
        site=site,
        y=rng.logistic(size=case.rows) < log_odds,
    )


def claims(name: str, seed: int) -> dict[str, bool]:
    data, options = draw(name, seed), CASES[name].options | {"n_resamples": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lm.LargeMarginWarning)
        if name.startswith("average"):
            formula = "y ~ s(a) + b + s(noise) + proxy + group"
            fit = lm.average_classifiers(formula, data, **options)
        else:
            fit = lm.fit_classifier("y ~ . - site", data, **options)
        lower = fit.drop1()["lower"].rename({"s(a)": "a", "s(noise)": "noise"})
        without = fit.update(". ~ . - proxy").compare(fit)["lower"]
    return {**(lower > 0), "compare": without["log_loss"] > 0}


def useless_terms() -> None:
    rows = []
    for name, case in CASES.items():
        seeds = FIRST_SEED + np.arange(case.n_samples)
        gains = repeat(claims, name, seeds).sum()[[*USELESS, "a", "compare"]]
        rows.append([name, *map(str, [case.rows, case.n_samples, *gains])])
    header = ["Case", "Rows", "Samples", "Noise", "Proxy", "Factor", "Real effect"]
    write_table("useless_terms", [*header, "Proxy, by `compare`"], rows)
