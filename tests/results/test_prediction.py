import pickle

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit, quick_selection
from scipy.optimize import minimize_scalar
from scipy.special import expit

from largemargin import ArgumentError, DataError, DataWarning, FormulaError
from largemargin.fitting.predictions import classify


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ x + log(z) + g", frame())


def test_one_row_out_per_row_in_without_the_response(fit):
    new = frame(4, seed=1).drop(columns="y").set_axis(list("pqrr"))
    new.iloc[1, 0], new.iloc[3, 2] = np.nan, None
    for found in (
        fit.predict(new),
        fit.decision_function(new),
        fit.decision_function(new, interval=True)["lower"],
        fit.predict_proba(new)[1],
        fit.augment(new)[".disagreement"],
    ):
        assert found.index.equals(new.index)
        assert found.isna().tolist() == [False, True, False, True]
    assert fit.augment(new)[".margin"].isna().all()


@pytest.mark.parametrize("new", [frame().iloc[:0], frame().head(2).assign(x=np.nan)])
def test_no_complete_row_is_no_error(fit, new):
    for method in (fit.predict, fit.decision_function, fit.predict_proba, fit.augment):
        assert len(method(new)) == len(new)
    assert fit.decision_function(new, interval=True).isna().all(axis=None)


def test_a_single_row_is_coded_as_in_training(fit):
    b = fit.params
    expected = b["Intercept"] + 2 * b["x"] + np.log(3) * b["log(z)"] + b["g[T.c]"]
    for g in (["c"], pd.Categorical(["c"], ["c", "b", "other"])):
        found = fit.decision_function({"g": g, "z": [3], "x": [2]})
        assert found.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": "d"}, "'g' has levels that the training rows did not: 'd'"),
        ({"g": 1}, "'g' held text.*now holds numbers"),
        ({"x": "1.5"}, "'x' held numbers.*now holds text"),
        ({"x": pd.Timestamp("2020")}, "'x' held numbers.*now holds dates"),
        ({"z": 0}, r"log\(z\) is infinite"),
    ],
)
def test_new_data_of_another_kind_is_refused(fit, change, message):
    with pytest.raises(DataError, match=message):
        fit.predict(frame().assign(**change))


def test_a_missing_column_is_named(fit):
    with pytest.raises(DataError, match="no column 'z'"):
        fit.predict(frame().drop(columns="z"))


@pytest.mark.parametrize("term", ["C(k)", "factor(k)", "x:C(k)"])
def test_an_unseen_number_in_a_factor_is_named(term):
    data = frame().assign(k=np.arange(120) % 3)
    with pytest.raises(DataError, match="did not: 7"):
        quick_fit(f"y ~ {term}", data).predict(data.assign(k=7))


@pytest.mark.parametrize(
    "term", ["scale(x)", "center(x)", "poly(x, 2)", "bs(x, df=5)", "scale(own(z)):g"]
)
def test_transforms_keep_their_training_state_also_after_pickling(term):
    own = lambda values: np.sqrt(values)  # noqa: E731, F841
    result = quick_selection(f"y ~ {term}", frame(), ["logistic", "dwd"])
    few, expected = frame().iloc[40:43], result.decision_function().iloc[40:43]
    for each in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(each.decision_function(few), expected)


def test_a_spline_refuses_to_extrapolate():
    with pytest.raises(FormulaError, match=r"bs\(z, df=4\)"):
        quick_fit("y ~ bs(z, df=4)", frame()).predict({"z": [9.0]})


def test_a_decision_value_of_zero_predicts_the_negative_class():
    assert classify(np.array([[-1e-300, 0.0, 1e-300]])).tolist() == [0, 0, 1]
    data = {"x": [-1.0, 1.0] * 10, "y": ["no", "no", "yes", "yes"] * 5}
    fit = quick_fit("y ~ x", data, "hinge")
    assert set(fit.decision_function(data)) == {0} and set(fit.predict(data)) == {"no"}


def test_probability_links_have_their_closed_forms():
    fits = quick_selection("y ~ .", frame()).fits
    links = {
        "logistic": expit,
        "exponential": lambda f: expit(2 * f),
        "squared": lambda f: np.clip((1 + f) / 2, 0, 1),
    }
    for label, link in links.items():
        found = fits[label].predict_proba(method="link")
        np.testing.assert_allclose(found[1], link(fits[label].decision_function()))
        np.testing.assert_allclose(found.sum(axis=1), 1)


@pytest.mark.parametrize("label", ["lum(0)", "dwd", "lum(0.8)"])
@pytest.mark.parametrize("p", [0.05, 0.4, 0.7])
def test_the_lum_link_inverts_the_minimiser_of_the_expected_loss(label, p):
    loss = quick_fit("y ~ x", frame(), label).loss
    best = minimize_scalar(lambda f: p * loss.value(f) + (1 - p) * loss.value(-f))
    assert loss.probability(best.x) == pytest.approx(p, abs=1e-6)


def test_bands_and_disagreement_come_from_the_draws():
    data = frame()
    fit = quick_fit("y ~ x + z", data)
    perturbed = np.c_[np.ones(120), data[["x", "z"]]] @ fit.draws.to_numpy().T
    band, rows = fit.decision_function(data, interval=True), fit.augment(data)
    # 2.0096 is the 97.5% point of Student's t with 49 degrees of freedom.
    reach = 2.0096 * perturbed.std(axis=1, ddof=1)
    assert ((band["upper"] - band["estimate"]) / reach).between(1, 1.1).all()
    origin = fit.decision_function({"x": [0], "z": [0]}, interval=True)
    np.testing.assert_allclose(origin.iloc[0], fit.confint().loc["Intercept"])
    differs = (perturbed > 0) != (band[["estimate"]].to_numpy() > 0)
    np.testing.assert_allclose(rows[".disagreement"], differs.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(rows[".margin"], (2 * data["y"] - 1) * band["estimate"])
    assert rows[".disagreement"].max() > 0.3


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize(
    "terms", ["g + C(k)", "x * g + factor(k)", "pd.get_dummies(g) + pd.get_dummies(k)"]
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_rows_with_unseen_levels_can_be_left_unscored(dtype, terms, missing):
    old, new = (frame(n).assign(k=np.arange(n) % 3) for n in (120, 12))
    fit = quick_fit(f"y ~ z + {terms}", old.astype({"g": dtype}), missing=missing)
    new.loc[[1, 5], "g"], new["k"] = "d", new["k"].mask(new.index.isin([5, 8]), 7.5)
    new.loc[0, "z"] = np.nan
    with pytest.warns(DataWarning) as caught:
        found = fit.decision_function(new, unseen="missing")
        expected = fit.decision_function(new.drop([1, 5, 8])).reindex(new.index)
    assert "3 of 12 rows were not scored" in str(caught[0].message)
    pd.testing.assert_series_equal(found, expected)
    with pytest.raises(DataError, match="unseen='missing'"):
        fit.decision_function(new)


def test_a_batch_of_nothing_but_unseen_levels():
    fit, new = quick_fit("y ~ x + g", frame()), frame(5).assign(g="d")
    with pytest.warns(DataWarning, match="5 of 5 rows .*: 'd' of 'g'"):
        assert fit.predict(new, unseen="missing").isna().all()
        with pytest.raises(DataError, match="unseen levels"):
            fit.metrics(new, unseen="missing")
    for method in (fit.predict, fit.metrics):
        with pytest.raises(ArgumentError, match="unseen must be"):
            method(unseen="ignore")
