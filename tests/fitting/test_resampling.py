"""Standard errors where the paper's draws fail: wide data, tied rows, few clusters."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, notes_of, quick_fit, quick_selection, three_classes
from sklearn.linear_model import Ridge

from largemargin import PolynomialKernel, select_classifier
from largemargin.studies.assessment import assess


def normal(n, d, seed):
    y = np.arange(n) % 2
    x = np.random.default_rng(seed).normal(size=(n, d))
    x[:, :5] += y[:, None] - 0.5
    return pd.DataFrame(x).add_prefix("v").assign(y=y)


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge"])
@pytest.mark.slow
def test_wide_standard_errors_match_the_spread_between_samples(loss):
    fits = [quick_fit("y ~ .", normal(40, 120, seed), loss) for seed in range(25)]
    spread = np.std([fit.params for fit in fits], axis=0, ddof=1)
    assert 0.8 < np.median(np.mean([fit.bse for fit in fits], axis=0) / spread) < 1.4


def test_a_jackknife_draw_is_a_stretched_fit_to_the_other_rows():
    data = normal(10, 3, 0)
    fit = quick_fit(
        "y ~ .", data, "squared", resample="jackknife", standardize=False, folds=2
    )
    x, y = data.iloc[:, :3].to_numpy(), 2 * data["y"] - 1
    others = [
        Ridge(alpha=9 * 0.01 / 2).fit(np.delete(x, at, 0), y.drop(at)).coef_
        for at in range(10)
    ]
    expected = fit.params.to_numpy()[1:] + 3 * (others - fit.params.to_numpy()[1:])
    distances = np.abs(fit.draws.to_numpy()[:, None, 1:] - expected).max(axis=2)
    assert distances.min(axis=1).max() < 1e-6


def test_the_summary_says_which_draws_were_used_and_doubts_the_wrong_ones():
    def words(data, **options):
        return " ".join(str(quick_fit("y ~ .", data, **options).summary()).split())

    assert "(jackknife" in words(normal(40, 60, 0))
    assert "(Exp(1) weights)" in words(normal(200, 10, 0))
    assert "far too small" in words(normal(40, 60, 0), resample="exponential")


def test_stage_one_has_an_interval_where_fits_interpolate():
    """W* then has the variance of the mean out-of-fold mistake."""
    result = quick_selection(
        "y ~ .", normal(50, 200, 1), criterion="varcv", n_resamples=400
    )
    error = result.table["cv_error"]
    np.testing.assert_allclose(result.table["varcv"], error * (1 - error), rtol=0.25)


def test_the_jackknife_works_with_clusters_weights_and_classes():
    data = three_classes().assign(site=np.arange(150) // 3, w=np.arange(150) % 4 + 1)
    options = {"groups": "site", "weights": "w", "n_resamples": 200}
    left, paper = (
        quick_fit("kind ~ .", data, resample=r, **options).bse
        for r in ("jackknife", "exponential")
    )
    assert 0.8 < np.median(left / paper) < 1.4


def test_a_fit_that_no_draw_moves_is_called_a_rule_and_has_no_standard_errors():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"sex": rng.choice(["f", "m"], 600), "age": rng.uniform(1, 70, 600)}
    )
    data["y"] = rng.random(600) < np.where(data["sex"] == "f", 0.8, 0.2)
    result = select_classifier("y ~ .", data)
    hinge = result.fits["hinge"]
    assert hinge.dbi == 0 and hinge.bse.isna().all()
    assert "fit depends on 'sex[T.m]' alone" in notes_of(result)
    assert not re.search(
        r"\de-[01]\d", str(hinge.summary()).split("Loss:")[1].split("CV", 1)[1]
    )
    assert "fit depends on" not in notes_of(result.fits["logistic"])


def test_a_flat_middle_boundary_is_explained():
    x = np.random.default_rng(0).normal(size=150)
    data = pd.DataFrame({"x": x, "y": pd.qcut(x, 3, ["low", "mid", "high"])})
    assert "'mid' against the rest" in notes_of(quick_fit("y ~ x", data, "hinge"))


def test_class_weights_do_not_leak_the_labels():
    errors = []
    for seed in range(10):
        x = np.random.default_rng(seed).random((100, 100)) < 0.05
        data = pd.DataFrame(x).add_prefix("v").assign(y=np.arange(100) < 10)
        fit = quick_fit(
            "y ~ .", data, class_weight="balanced", kernel="rbf", n_resamples=2
        )
        errors.append(fit.cv_error)
    assert np.mean(errors) == pytest.approx(0.5, abs=0.05)


def clustered(seed, count=10):
    rng, site = np.random.default_rng(seed), np.repeat(np.arange(count), 20)
    x, z = rng.normal(size=len(site)), rng.normal(size=count)[site]
    y = rng.logistic(size=len(site)) < x + 0.5 * z + rng.normal(size=count)[site]
    return pd.DataFrame({"x": x, "z": z, "site": site, "y": y})


@pytest.mark.slow
def test_intervals_cover_with_ten_clusters():
    truth = quick_fit("y ~ x + z", clustered(0, 4000), n_resamples=2).params
    bounds = [
        quick_fit("y ~ .", clustered(seed), groups="site").confint()
        for seed in range(1, 201)
    ]
    assert np.mean([truth.between(b["lower"], b["upper"]) for b in bounds]) > 0.92


def test_with_many_clusters_intervals_are_those_of_statsmodels():
    data = clustered(0, 300)
    fit = quick_fit("y ~ .", data, groups="site", penalty=1e-8, n_resamples=1000)
    model = sm.Logit(data["y"], sm.add_constant(data[["x", "z"]]))
    theirs = model.fit(disp=0, cov_type="cluster", cov_kwds={"groups": data["site"]})
    np.testing.assert_allclose(
        np.diff(fit.conf_int()), np.diff(theirs.conf_int()), rtol=0.08
    )


@pytest.mark.parametrize("offset", [0, 2.0])
def test_few_polynomial_features_are_exact_even_for_a_rare_dummy(offset):
    data = frame(1500).assign(rare=np.arange(1500) < 2)
    kernel = PolynomialKernel(3, offset, 0.3)
    fit = quick_fit("y ~ x + z + rare", data, kernel=kernel, n_resamples=2)
    x = data[["x", "z", "rare"]].to_numpy(float)[:50]
    features = fit._fit.coding.features.kernel_map(x)
    np.testing.assert_allclose(
        features @ features.T + offset**3, (0.3 * x @ x.T + offset) ** 3
    )
    assert "(exact)" in str(fit.summary())


@pytest.mark.parametrize("disjoint", [False, True])
def test_a_study_of_a_table_says_what_its_standard_errors_cover(disjoint):
    study = assess("y ~ x", frame(), ["ls"], n_repetitions=2, disjoint=disjoint)
    assert "only the random splitting" in " ".join(str(study).split())
