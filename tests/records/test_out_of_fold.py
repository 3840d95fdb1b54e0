"""Pooled figures where the folds' own intercepts would spoil them."""

import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from probabilities import averaged_slope
from samples import frame, notes_of, quick_fit
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from largemargin import ArgumentError, DataError, FormulaError, average_classifiers
from largemargin.fitting.folds import assign_folds


def sites(count=5, size=120, seed=1):
    rng, site = np.random.default_rng(seed), np.repeat(range(count), size)
    x = rng.normal(size=len(site))
    y = rng.random(len(x)) < expit(np.linspace(-2, 2, count)[site] + 0.6 * x)
    return pd.DataFrame({"x": x, "site": site, "y": y})


def cells(shares, size=150):
    positive = np.arange(size) < np.array(shares)[:, None] * size
    return pd.DataFrame(
        {"g": np.repeat(list("abcd")[: len(shares)], size), "y": positive.ravel()}
    )


@pytest.mark.parametrize("loss", ["logistic", "squared", "dwd"])
@pytest.mark.parametrize("option", ["groups", "folds"])
def test_with_few_sites_the_auc_and_calibration_are_those_of_the_predictor(
    loss, option
):
    data = sites()
    fit = quick_fit("y ~ x", data, loss, **{option: "site"})
    found = fit.metrics()["estimate"]
    assert found["auc"] == pytest.approx(roc_auc_score(data["y"], data["x"]))
    assert found["sensitivity"] + found["specificity"] > 1.1
    plain = quick_fit("y ~ x", data, penalty=1e-9).predict_proba()
    np.testing.assert_allclose(fit.predict_proba(method="calibrated"), plain, atol=0.01)


def test_rows_that_the_fit_cannot_tell_apart_are_tied():
    data = cells([0.2, 0.4, 0.6, 0.8])
    exact = roc_auc_score(data["y"], data["g"].map(ord))
    for fit in (
        quick_fit("y ~ g", data),
        average_classifiers("y ~ g", data, n_resamples=2),
    ):
        assert fit.metrics().loc["auc", "estimate"] == pytest.approx(exact)


def test_leaving_one_row_out_does_not_rank_the_rows_by_their_class():
    fit = quick_fit("y ~ x", frame(60), penalty=1e4, folds=np.arange(60))
    assert fit.metrics().loc["auc", "estimate"] == pytest.approx(
        roc_auc_score(frame(60)["y"], frame(60)["x"])
    )


@pytest.mark.parametrize(
    "goal", [{}, {"sensitivity": 0.6}, {"sensitivity": 0.8}, {"specificity": 0.7}]
)
@pytest.mark.parametrize(
    "options", [{}, {"class_weight": {True: 4}}, {"loss": "squared"}]
)
def test_a_cut_gives_the_rates_that_it_states_on_either_scale(goal, options):
    data = cells([0.3, 0.34, 0.6])
    fit = quick_fit("y ~ g", data, **options)
    cut = fit.choose_threshold(**goal)
    flagged = fit.predict(data, cut)
    assert cut.sensitivity == pytest.approx(flagged[data["y"]].mean())
    assert cut.specificity == pytest.approx(1 - flagged[~data["y"]].mean())
    for method, level in [(cut.scale, cut.threshold), ("auto", cut.default_threshold)]:
        assert (
            fit.predict_proba(data, method)[True] > level
        ).tolist() == flagged.tolist()


def test_with_repeats_the_error_is_the_cv_error():
    fit = quick_fit("y ~ .", frame(), repeats=4)
    assert fit.metrics().loc["error", "estimate"] == pytest.approx(fit.cv_error)


@pytest.mark.filterwarnings("ignore:Values lie far outside")
def test_default_probabilities_are_never_certain():
    fit, far = quick_fit("y ~ x", frame(), "squared"), {"x": [-1e3, -3, 3, 1e3]}
    assert fit.predict_proba(far).stack().between(0, 1, "neither").all()
    assert fit.predict_proba(far, "link").isin([0, 1]).all(axis=None)


def test_folds_of_clusters_balance_the_classes():
    groups = np.repeat(range(16), 20)
    folds = assign_folds(groups % 2, groups, 5, 3, np.random.default_rng(0))
    for fold in folds:
        assert (pd.Series(groups % 2).groupby(fold).mean() == 0.5).sum() == 5
    assert (folds[0] != folds[1]).any()


def normal(n, d, rng, strength=1.0):
    x = rng.normal(size=(n, d))
    y = rng.random(n) < expit(strength * x[:, :4].sum(axis=1) / 2)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


@pytest.mark.parametrize("option", ["groups", "weights"])
@pytest.mark.slow
def test_few_effective_units_get_standard_errors_of_the_right_size(option):
    fits = []
    for seed in range(30):
        data = normal(300, 40, np.random.default_rng(seed))
        given = np.where(np.arange(300) < 30, 1000, 1)
        if option == "groups":
            data, given = data.loc[np.arange(300) // 10], np.arange(300) // 10
        fits.append(quick_fit("y ~ .", data, n_resamples=30, **{option: given}))
    spread = np.std([fit.params[1:] for fit in fits], axis=0, ddof=1)
    assert 0.85 < np.mean([fit.bse[1:] for fit in fits]) / spread.mean() < 1.3


def test_copies_within_a_cluster_do_not_change_an_average():
    data = normal(60, 8, np.random.default_rng(0)).assign(
        g=range(60), f=np.arange(60) % 5
    )
    once, copied = (
        average_classifiers(
            "y ~ .",
            data.loc[data.index.repeat(k)],
            groups="g",
            folds="f",
            n_resamples=2,
        )
        for k in (1, 10)
    )
    np.testing.assert_allclose(copied.params, once.params, atol=2e-3)


@pytest.mark.parametrize("case", [(100, 50, 2.5, False), (200, 20, 1.0, True)])
@pytest.mark.slow
def test_an_average_is_calibrated_on_new_rows(case):
    options = {"losses": ["squared", "logistic"], "focused": True}
    slopes = [averaged_slope(case, seed, **options)["slope"] for seed in range(30)]
    assert 0.85 < np.median(slopes) < 1.25


def test_the_advice_at_the_end_of_the_grid_can_be_followed():
    data = frame(400)
    advice = re.search(
        r"penalty=(np.logspace\(.*?\))",
        notes_of(quick_fit("y ~ .", data, penalty=[1, 10])),
    )
    assert "end of the penalty grid" not in notes_of(
        quick_fit("y ~ .", data, penalty=eval(advice[1]))
    )


@pytest.mark.parametrize("formula", ["y ~ . - k", "y ~ k.astype(str)"])
def test_the_advice_to_write_a_factor_can_be_followed(formula):
    data = frame().assign(code=["1", "2"] * 60, k=np.arange(120) % 3)
    with pytest.raises(DataError) as refusal:
        quick_fit(formula, data)
    whole, term = re.search(
        r'write (?:"(.*)"|(C.*) in its place)', str(refusal.value)
    ).groups()
    assert quick_fit(whole or f"y ~ {term}", data).nobs == 120


def test_errors_name_their_real_cause():
    data = frame().assign(rare=lambda d: d["z"].where(d["y"] == 1))
    with pytest.raises(DataError, match=r"one class only.*missing values in 'rare'"):
        quick_fit("y ~ rare", data)
    with pytest.raises(FormulaError, match="Offsets are not supported"):
        quick_fit("y ~ x + offset(z)", data)
    with pytest.raises(ArgumentError, match="penalty_factor"):
        quick_fit("y ~ x + z", data, penalty=pd.Series({"x": 1.0, "z": 2.0}))


def test_unusual_column_types_work():
    data = frame().assign(k=np.arange(120) % 3)
    days = pd.date_range("2020", periods=120)
    reference = quick_fit(
        "y ~ x + C(k)", data.assign(x=data["x"].mask(data.index == 3))
    )
    odd = data.assign(
        x=data["x"].mask(data.index == 3).to_numpy().astype(">f8"),
        k=data["k"].astype("float16"),
    )
    np.testing.assert_allclose(
        quick_fit("y ~ x + C(k)", odd).decision_function(odd),
        reference.decision_function(odd),
    )
    dated = pl.DataFrame(
        {
            "y": data["y"].tolist(),
            "t": [datetime.date(*d.timetuple()[:3]) for d in days],
        }
    )
    assert quick_fit("y ~ t.dt.month", dated).params.equals(
        quick_fit("y ~ t.dt.month", data.assign(t=days)).params
    )
    assert (
        quick_fit("y ~ hashed(g, levels=16)", data).predict({"g": "new"}).notna().all()
    )
