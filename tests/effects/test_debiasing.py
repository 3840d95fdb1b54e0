"""Debiased effects are those of an ordinary logistic regression with robust errors."""

import effect_coverage
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, quick_fit
from scipy.special import expit
from scipy.stats import norm, t

from largemargin import InputError, average_classifiers, select_classifier

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
DATA = effect_coverage.confounded(effect_coverage.Case(n_rows=600, n_clusters=12), 1)
UNIT, Z = {"x0": (0, 1)}, norm.ppf(0.975)


def debiased(formula, data, scale="decision", contrasts=None, **options):
    fit = quick_fit(formula, data, n_resamples=2, **options)
    return fit.effects(scale, debias=True, contrasts=contrasts)


def notes_of(table):
    return " ".join(table.attrs["notes"])


def glm(data, columns, weights=None):
    x = sm.add_constant(data[columns].astype(float))
    family = sm.families.Binomial()
    return sm.GLM(1.0 * data["y"], x, family, var_weights=weights).fit(tol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
def test_lines_have_glms_estimates_and_hc3_errors(weighted):
    weights = 1 + weighted * (3 * DATA["y"] + DATA["x1"].abs()).to_numpy()
    table = debiased("y ~ t + x0", DATA, contrasts=UNIT, weights=weights, penalty=100)
    theirs = glm(DATA, ["t", "x0"], weights)
    x, p = theirs.model.exog, theirs.fittedvalues.to_numpy()
    bread = theirs.cov_params().to_numpy()
    leverage = weights * p * (1 - p) * (x @ bread * x).sum(axis=1)
    influence = (
        x @ bread * (weights * (theirs.model.endog - p) / (1 - leverage))[:, None]
    )
    np.testing.assert_allclose(table["estimate"], theirs.params[1:], rtol=1e-6)
    np.testing.assert_allclose(
        (table["upper"] - table["estimate"]) / Z,
        np.linalg.norm(influence, axis=0)[1:],
        rtol=1e-6,
    )


def test_the_risk_difference_is_statsmodels_marginal_effect():
    data = effect_coverage.confounded(effect_coverage.Case(n_rows=4000), 2)
    x = sm.add_constant(data[["t", "x0"]])
    theirs = sm.Logit(data["y"], x).fit(disp=0, cov_type="HC0").get_margeff(dummy=True)
    found = debiased("y ~ t + x0", data, "probability").iloc[0]
    assert found["estimate"] == pytest.approx(theirs.margeff[0])
    np.testing.assert_allclose(found.iloc[1:3], theirs.conf_int()[0], atol=5e-4)


def test_clusters_have_the_jackknifes_error():
    data = DATA.assign(t=DATA["site"] % 2)
    found = debiased("y ~ t", data, groups="site").iloc[0]
    left_out = [glm(data[data["site"] != s], ["t"]).params["t"] for s in range(12)]
    se = np.sqrt(11 * np.var(left_out))
    assert found["upper"] - found["estimate"] == pytest.approx(
        t.ppf(0.975, 11) * se, rel=0.03
    )


def test_an_effect_of_one_cluster_is_marked():
    table = debiased("y ~ x0 + C(site)", DATA, groups="site")
    assert "'site' are estimated from a single cluster" in notes_of(table)
    assert "x0" not in notes_of(table) and table.notna().all(axis=None)


def test_the_loss_and_the_penalty_play_no_part():
    formula, quick = "y ~ t * x0 + C(a)", {"n_resamples": 4, "folds": 2}
    expected = debiased(formula, DATA, "risk_ratio", penalty=1e-4)
    for result in (
        select_classifier(formula, DATA, ["hinge", "squared"], **quick),
        average_classifiers(formula, DATA, **quick),
        quick_fit(formula, DATA, l1_ratio=1, standardize=False, **quick),
    ):
        found = result.effects("risk_ratio", debias=True)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_a_level_with_no_events_gains_half_an_event(class_weight):
    data = pd.DataFrame(
        {"t": np.repeat([0, 1], [400, 20]), "y": 1 * (np.arange(420) < 60)}
    )
    table = debiased("y ~ t", data, class_weight=class_weight)
    estimate, _, upper, _ = table.iloc[0]
    assert estimate == pytest.approx(np.log(0.5 / 20.5 / (60 / 340)), rel=1e-4)
    woolf = np.sqrt(1 / 0.5 + 1 / 20.5 + 1 / 60 + 1 / 340)
    assert (upper - estimate) / Z == pytest.approx(woolf, rel=0.01)
    assert "separated by 't'" in notes_of(table)


def test_separation_leaves_the_other_effects_as_glm_has_them():
    data = DATA.assign(flag=(DATA.index % 30 == 0) & ~DATA["y"])
    table = debiased("y ~ x0 + flag", data, contrasts=UNIT)
    theirs = glm(data[~data["flag"]], ["x0"]).params["x0"]
    assert table["estimate"].iloc[0] == pytest.approx(theirs, rel=0.01)
    complete = debiased("I(x0 > 0) ~ x0 + t", DATA)
    assert np.isfinite(complete).all(axis=None) and complete["estimate"].iloc[0] > 10
    assert "separated by 'x0'" in notes_of(complete)


def test_collinear_columns_have_no_effects_of_their_own():
    table = debiased("y ~ t + x0 + twice", DATA.assign(twice=2 * DATA["x0"]))
    assert table["estimate"].isna().tolist() == [False, True, True]
    assert table["estimate"].iloc[0] == pytest.approx(
        glm(DATA, ["t", "x0"]).params["t"]
    )
    assert "cannot estimate" in notes_of(table)


def test_curves_need_only_the_rows_for_four_bends():
    result = average_classifiers(
        effect_coverage.CURVES,
        DATA.head(210),
        **effect_coverage.CHEAP,
    )
    table = result.effects(debias=True)
    assert len(result.params) > 30 and np.isfinite(table).all(axis=None)
    assert "4 smoothest nonlinear" in notes_of(table)
    assert "under 15 rows" in notes_of(table)


@pytest.mark.parametrize(
    "case", ["Strong effects, 150 rows", "6 clusters, 3 of them treated"]
)
def test_debiased_effects_cover_the_truth(case):
    """A short run of `make calibrate PARTS=debiasing`."""
    runs = pd.DataFrame([effect_coverage.debiased(case, seed) for seed in range(100)])
    # A 95% interval misses 14 times in 100 with a probability of 0.0005.
    assert len(runs.columns) == 7 and runs.drop(columns="estimate").mean().min() > 0.86


@pytest.mark.parametrize(
    "name", ["Class weights", "Case-control weights", "40 clusters"]
)
def test_the_coverage_study_has_the_packages_intervals(name):
    case = effect_coverage.CASES[name]
    data = effect_coverage.confounded(case, 1)
    np.testing.assert_allclose(
        pd.DataFrame(effect_coverage.on_arrays(case, data)).sort_index(axis=1),
        pd.DataFrame(effect_coverage.by_the_package(case, data)).sort_index(axis=1),
        rtol=1e-5,
    )


def test_two_factors_that_are_missing_together_keep_their_effects():
    data = DATA.assign(**{name: "band " + DATA[name].astype(str) for name in "ab"})
    data.loc[::60, ["a", "b"]] = None
    table = debiased("y ~ a + b", data, "probability", missing="impute")
    is_missing = table.index.get_level_values("contrast") == "observed to missing"
    assert table["estimate"].isna().tolist() == is_missing.tolist()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ x", {}, "two classes"),
        ("y ~ x", {"kernel": "rbf"}, "kernel"),
        ("y ~ s(x) * s(z) * g", {}, "design columns"),
        ("y ~ x", {"groups": np.arange(400) % 3, "folds": 3}, "5 clusters"),
    ],
)
def test_debiasing_is_refused_where_it_cannot_work(formula, options, message):
    with pytest.raises(InputError, match=message):
        debiased(formula, frame(400), **options)


def test_after_recalibration_the_rows_have_no_class_weights():
    fit = quick_fit("y ~ t + x0", DATA, class_weight={True: 5}).recalibrate(DATA)
    expected = fit.predict_proba(DATA.assign(t=1))[True].mean()
    assert fit.effect_curve("t", at=1)["estimate"].item() == pytest.approx(expected)


def test_a_curve_is_recovered():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x0": rng.normal(size=5000)})
    data["y"] = rng.random(5000) < expit(data["x0"] ** 2 - 1)
    table = debiased("y ~ s(x0)", data, contrasts={"x0": (0, -1, 1.5)}, penalty=100)
    assert (abs(table["estimate"] - [1, 2.25]) < table["upper"] - table["lower"]).all()
    assert (table["upper"] - table["lower"]).max() < 1


def test_recalibration_out_of_fold_takes_out_the_class_weights():
    fit = quick_fit("y ~ t + x0", DATA, class_weight={True: 5})
    table = fit.recalibrate().effects(debias=True)
    np.testing.assert_allclose(table, debiased("y ~ t + x0", DATA, "probability"))
    assert "class weights" in notes_of(fit.effects(debias=True))
    assert "class weights" not in notes_of(table)
    with pytest.raises(InputError, match="before recalibrate"):
        fit.recalibrate(DATA).effects(debias=True)
