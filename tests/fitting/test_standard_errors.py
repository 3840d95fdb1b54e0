"""Coefficients and their standard errors, against statsmodels and scikit-learn."""

from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from oracles import convex_optimum, objective
from samples import assert_same, frame, notes_of, quick_fit, three_classes
from scipy.special import ndtri
from scipy.stats import binomtest, t
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight

from largemargin import fit_classifier, select_classifier
from largemargin.datasets import load_breast, load_credit
from largemargin.evaluation.measures import wilson
from largemargin.options.loss_input import DEFAULT_LOSSES
from largemargin.runtime.streams import Stream

FORMULA = "y ~ x + z + g"
UNPENALISED = {"penalty": 1e-10, "n_resamples": 1000}


def assert_agree(fit, reference, se_tolerance=0.08):
    """1,000 draws give a standard error to about 2.2%."""
    terms = fit.params.index
    np.testing.assert_allclose(fit.params, reference.params[terms], rtol=1e-6)
    np.testing.assert_allclose(fit.bse, reference.bse[terms], rtol=se_tolerance)


def test_logistic_matches_statsmodels_and_its_sandwich():
    data = frame(3000)
    reference = smf.logit(FORMULA, data).fit(cov_type="HC0", disp=0)
    assert_agree(fit_classifier(FORMULA, data, **UNPENALISED), reference)


def test_squared_matches_least_squares_and_its_sandwich():
    data = frame(3000).assign(y=lambda d: 2 * d["y"] - 1)
    reference = smf.ols(FORMULA, data).fit(cov_type="HC0")
    assert_agree(fit_classifier(FORMULA, data, "squared", **UNPENALISED), reference)


def test_sampling_weights_match_weighted_least_squares_and_its_sandwich():
    data = frame(3000).assign(y=lambda d: 2 * d["y"] - 1, w=lambda d: d["z"] ** 2)
    reference = smf.wls(FORMULA, data, weights=data["w"]).fit(cov_type="HC0")
    fit = fit_classifier(FORMULA, data, "squared", weights="w", **UNPENALISED)
    assert_agree(fit, reference)


def test_groups_match_the_cluster_sandwich():
    data = frame(1000).assign(site=range(1000))
    data = data.loc[data.index.repeat(1 + data["site"] % 5)].reset_index()
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": data["site"]}}
    reference = smf.logit(FORMULA, data).fit(disp=0, **clustered)
    assert_agree(fit_classifier(FORMULA, data, groups="site", **UNPENALISED), reference)


@pytest.mark.parametrize("penalty", [1e-3, 1.0])
@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 1, 1: 4}])
def test_penalised_fits_match_scikit_learn_on_standardised_columns(
    penalty, class_weight
):
    data = frame()
    x, y = data[["x", "z"]], data["y"]
    weights = compute_sample_weight(class_weight, y)
    weights /= weights.mean()
    scaled = StandardScaler().fit(x).transform(x)
    logit = LogisticRegression(
        C=1 / (120 * penalty), solver="newton-cholesky", tol=1e-12
    )
    references = {
        "logistic": logit.fit(scaled, y, weights).decision_function(scaled),
        "squared": Ridge(60 * penalty).fit(scaled, 2 * y - 1, weights).predict(scaled),
    }
    for label, expected in references.items():
        fit = quick_fit(
            "y ~ x + z", data, label, penalty=penalty, class_weight=class_weight
        )
        np.testing.assert_allclose(fit.decision_function(data), expected, atol=1e-7)


@pytest.mark.parametrize("label", DEFAULT_LOSSES)
@pytest.mark.parametrize(
    ("formula", "load"), [("diagnosis ~ .", load_breast), ("approved ~ .", load_credit)]
)
def test_draws_on_repeated_rows_and_rare_dummies_are_optimal(label, formula, load):
    fit = quick_fit(formula, load(), label, penalty=1e-3)
    task, theta = fit._fit.training.task, fit._fit.estimate.draws[0, 0]
    weights = Stream.DRAWS.generator(0).standard_exponential(fit.nobs)
    problem = task.x, 2.0 * task.codes - 1, weights, 1e-3
    best = objective(label, convex_optimum(label, *problem), *problem)
    assert objective(label, theta, *problem) == pytest.approx(best, rel=1e-7)


def test_intervals_are_widened_by_the_ratio_of_hc3_to_hc0():
    data = frame(30).assign(y=lambda d: 2 * d["y"] - 1)
    fit = quick_fit(FORMULA, data, "squared", penalty=1e-10)
    reference, table = smf.ols(FORMULA, data).fit(), fit.confint()
    ratio = (reference.HC3_se / reference.HC0_se)[fit.params.index]
    reach = t.ppf(0.975, 49) * fit.bse * ratio
    np.testing.assert_allclose(table["upper"] - table["estimate"], reach)


def test_only_the_ratios_of_weights_matter():
    data = frame()
    usual = quick_fit(FORMULA, data, weights=data["z"])
    assert_same(quick_fit(FORMULA, data, weights=1e9 * data["z"]), usual)


def test_class_weights_are_row_weights():
    data = three_classes()
    by_row = data["kind"].map({"ash": 3, "birch": 1, "cedar": 1})
    raw = partial(quick_fit, "kind ~ .", data, standardize=False)
    assert_same(raw(class_weight={"ash": 3}), raw(weights=by_row))


def test_a_weight_of_zero_removes_the_row():
    data = frame()
    fit = quick_fit(FORMULA, data, weights=data.index >= 20)
    assert_same(fit, quick_fit(FORMULA, data[20:]))
    assert "20 for a weight of 0" in fit.summary().as_text()


def test_copies_of_a_row_in_one_group_add_no_information():
    data = frame().assign(row=range(120), fold=np.arange(120) % 5)
    options = {"groups": "row", "folds": "fold", "interval": "guarded"}
    once = select_classifier(FORMULA, data, **options)
    thrice = select_classifier(FORMULA, data.loc[data.index.repeat(3)], **options)
    np.testing.assert_allclose(
        thrice.table.to_numpy(float), once.table.to_numpy(float), 1e-4, 1e-9
    )


def test_few_clusters_and_few_draws_are_noted():
    fit = quick_fit(FORMULA, frame(), groups=np.arange(120) % 10, n_resamples=10)
    assert "only 10 clusters" in notes_of(fit) and "only 10 draws" in notes_of(fit)


def test_very_unequal_weights_are_noted():
    fit = quick_fit(FORMULA, frame(), weights=np.where(np.arange(120) < 10, 1e4, 1))
    assert "effective sample size of about 10" in notes_of(fit)


def test_the_names_from_r_and_statsmodels_agree():
    fit = quick_fit(FORMULA, frame())
    assert fit.coef().equals(fit.params) and fit.vcov().equals(fit.cov_params())
    np.testing.assert_allclose(np.diag(fit.vcov()), fit.bse**2)
    assert fit.conf_int(0.25).equals(fit.confint(0.75)[["lower", "upper"]])


@pytest.mark.parametrize("mistakes", [0, 3, 40])
def test_the_error_interval_is_wilsons_for_a_binomial_count(mistakes):
    error = np.array([mistakes / 100])
    found = wilson(error, np.sqrt(error * (1 - error) / 100), ndtri(0.95), 100)
    expected = binomtest(mistakes, 100).proportion_ci(0.9, "wilson")
    np.testing.assert_allclose(found[1:, 0], expected, atol=1e-12)
