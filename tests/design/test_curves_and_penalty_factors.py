"""s(x), penalty factors and the one-standard-error rule."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import convex_optimum, objective
from samples import assert_same, frame, notes_of, quick_fit, three_classes
from sklearn.linear_model import LogisticRegression

from largemargin import (
    DataError,
    FormulaError,
    InputError,
    average_classifiers,
    fit_classifier,
    load,
    select_classifier,
)
from largemargin.estimator import AveragedClassifier, StableClassifier


def bent(n=400, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.lognormal(0, 2, n)
    y = rng.logistic(size=n) < 1.5 * x**2 - 1.5 + 0.5 * np.log(z)
    return pd.DataFrame({"x": x, "z": z, "g": rng.choice(list("ab"), n), "y": y})


def design(fit):
    return fit._fit.training.sample.x


def test_the_columns_have_their_prior_variances_and_are_scaled_together():
    fit = quick_fit("y ~ s(z)", bent())
    x = design(fit)
    covariance = np.cov(x[:, 1:].T, bias=True)
    priors = np.diag(covariance)
    np.testing.assert_allclose(covariance, np.diag(priors), atol=1e-9)
    # A free beam's roughness grows as these roots to the power of 4.
    roots = np.array([4.730, 7.853, 10.996])
    np.testing.assert_allclose(priors, [1 / 2, *(roots[0] / roots) ** 3 / 16], rtol=0.1)
    assert (
        x[:, 0].var() == pytest.approx(0.5)
        and np.corrcoef(x[:, 1], bent()["z"].rank())[0, 1] > 0.99
    )
    theirs = LogisticRegression(C=1 / 4, tol=1e-10).fit(
        x / x.var(axis=0).sum() ** 0.5, bent()["y"]
    )
    np.testing.assert_allclose(
        fit.decision_function(),
        theirs.decision_function(x / x.var(axis=0).sum() ** 0.5),
        atol=1e-4,
    )
    np.testing.assert_array_equal(x, design(quick_fit("g ~ s(z)", bent())))


@pytest.mark.parametrize(
    "entry", [fit_classifier, select_classifier, average_classifiers]
)
@pytest.mark.filterwarnings("ignore:Values lie far outside")
def test_curves_find_what_lines_miss(entry):
    fits = [entry(formula, bent(), n_resamples=5) for formula in ("y ~ .", "y ~ s(.)")]
    lines, curves = (
        getattr(fit, "model", fit).metrics(bent(3000, 1)).loc["brier", "estimate"]
        for fit in fits
    )
    assert curves < 0.75 * lines


def test_the_dot_leaves_factors_and_two_valued_columns_as_they_are():
    data = bent().assign(flag=np.arange(400) % 2, k=np.arange(400) % 3, id=range(400))
    assert_same(
        quick_fit("y ~ s(.) - id", data),
        quick_fit("y ~ s(x) + s(z) + g + flag + s(k)", data),
    )
    assert (
        quick_fit("y ~ s(.) - id - s(z) - x + x", data)
        .params.index.str.startswith("s(")
        .sum()
        == 3
    )
    with pytest.raises(DataError, match=r"y ~ s\(.\) - id"):
        quick_fit("y ~ s(.)", data)


@pytest.mark.parametrize(
    "values",
    [
        [0.0] * 396 + [1, 2, 3, 4],
        [9.0] * 398 + [1, 2],
        np.arange(400) % 4,
        1e12 + np.arange(400.0),
    ],
)
@pytest.mark.filterwarnings("ignore:Values lie far outside")
def test_any_new_value_gets_a_prediction(values):
    fit = quick_fit("y ~ s(v) + s(log(z))", bent().assign(v=values))
    assert np.isfinite(
        fit.decision_function({"v": [-1e9, 0.5, 1e15], "z": [1e-200, 1, 1e200]})
    ).all()
    assert "aliased" not in notes_of(fit)


@pytest.mark.parametrize("loss", ["squared", "dwd", "hinge"])
@pytest.mark.parametrize(
    "options",
    [
        {"weights": 1 + np.arange(150) % 3},
        {"groups": np.arange(150) // 3},
        {"missing": "impute"},
        {"l1_ratio": 0.5},
        {"standardize": False},
    ],
)
def test_curves_work_with_the_other_features_and_are_saved(loss, options):
    data = three_classes().assign(
        g=list("ab") * 75, x1=lambda d: d["x1"].mask(d.index % 11 == 0)
    )
    fit = quick_fit("kind ~ s(x1) + s(x2):g", data, loss, n_resamples=5, **options)
    assert (
        fit.converged
        and fit.cv_error < 0.3
        and fit.params.index.str.contains(":g").sum() == 10
    )
    assert (
        load(fit.save("r.zip", rows=False))
        .predict_proba(data)
        .equals(fit.predict_proba(data))
    )


def test_another_program_can_score_a_curve():
    fit, z = quick_fit("y ~ s(z)", bent()), bent(50, 1)["z"].to_numpy()
    content = zipfile.ZipFile(fit.save("r.zip", rows=False))
    model = json.loads(content.read("result.json"))["model"]
    own = model["curves"]["s(z)"]
    bends = [np.interp(z, own["knots"], bend) for bend in np.transpose(own["bends"])]
    x = np.c_[
        np.ones(50),
        (z - own["mean"]) / own["sd"] / 2**0.5,
        np.transpose(bends),
    ]
    np.testing.assert_allclose(
        x @ model["coefficients"][0], fit.decision_function({"z": z})
    )
    assert (
        sum(
            value.tobytes() in content.read("arrays.bin")
            for value in bent()["z"].to_numpy()
        )
        <= 11
    )


def test_a_users_own_s_keeps_working():
    data = bent()
    assert_same(
        quick_fit("y ~ s + s(s)", data.assign(s=data["x"])),
        quick_fit("y ~ x + s(x)", data),
    )
    s = np.sin
    assert_same(quick_fit("y ~ s(x)", data), quick_fit("y ~ sin(x)", data))
    with pytest.raises(FormulaError, match="of your own"):
        quick_fit("y ~ s(.)", data)
    s = 1.0  # noqa: F841
    assert len(quick_fit("y ~ s(x) + I(z > s)", data).params) == 7


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(x)", {"kernel": "rbf"}, "kernel"),
        ("y ~ s(g)", {}, "needs numbers"),
        ("y ~ s(x, k=4)", {}, "nothing to tune"),
        ("y ~ x + z", {"penalty_factor": {"xx": 0}}, "'xx', which is not a term"),
        ("y ~ x + z", {"penalty_factor": {"x": -1}}, "0 or more"),
        ("y ~ x + z", {"penalty_factor": [1]}, "1 values for 2"),
        ("y ~ x + z", {"penalty_factor": {"x": 0, "z": 0}}, "every column"),
        ("y ~ x + z", {"penalty_factor": {"x": 0}, "kernel": "rbf"}, "kernel"),
        ("I(x > 0) ~ z + v", {"penalty_factor": {"v": 0}}, "'v' separate"),
        ("I(x > 0) ~ z + I(v > 1)", {"penalty_factor": {"I(v>1)": 0}}, "separate"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        quick_fit(formula, bent().assign(v=bent()["x"]), **options)


def test_the_estimators_take_curves_and_factors():
    data = bent()
    for cls, entry in [
        (StableClassifier, select_classifier),
        (AveragedClassifier, average_classifiers),
    ]:
        options = {"losses": ["logistic"], "n_resamples": 2, "penalty_factor": {"z": 3}}
        model = cls(formula="s(.)", **options).fit(data[["x", "z"]], data["y"])
        np.testing.assert_allclose(
            model.result_.params, entry("y ~ s(x) + s(z)", data, **options).params
        )


@pytest.mark.parametrize("loss", ["squared", "exponential", "logistic", "dwd", "hinge"])
@pytest.mark.parametrize("ratio", [0, 1])
@pytest.mark.parametrize("width", [5, 90])
def test_penalty_factors_give_the_convex_solvers_optimum(loss, ratio, width):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, width))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = np.sign(x[:, :3].sum(axis=1) + rng.normal(size=50))
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    options = {"l1_ratio": ratio, "penalty_factor": {"x0": 0, "x1": 3, "x2": 0.2}}
    fit = quick_fit("y ~ .", data, loss, penalty=0.05, n_resamples=5, **options)
    setting = x, y, np.ones(50), 0.05, ratio, np.r_[0, 3, 0.2, np.ones(width - 3)]
    best = objective(loss, convex_optimum(loss, *setting), *setting)
    assert fit.converged and objective(
        loss, fit.params.to_numpy(), *setting
    ) == pytest.approx(best, rel=1e-6)
    if ratio:
        path = fit_classifier("y ~ .", data, loss, n_resamples=2, **options).coef_path()
        assert (
            path.iloc[-1, 1] != 0
            and not path.iloc[-1, 2:].any()
            and path.iloc[-2, 2:].any()
        )


@pytest.mark.parametrize("ratio", [0, 1])
def test_unpenalised_terms_are_statsmodels_when_the_rest_vanish(ratio):
    data = frame(300).assign(twin=lambda d: 2 * d["x"])
    fit = quick_fit(
        "y ~ x + twin + C(g) + s(z)",
        data,
        penalty=1e7,
        l1_ratio=ratio,
        penalty_factor={"x": 0, "twin": 0, "g": 0},
    )
    theirs = sm.Logit.from_formula("y ~ x + C(g)", data).fit(disp=0).params
    np.testing.assert_allclose(fit.params[theirs.index], theirs, atol=1e-5)
    assert load(fit.save("r.zip")).validate(2).table.equals(fit.validate(2).table)


def test_the_one_standard_error_rule_is_glmnets():
    data, folds, grid = frame(200), np.arange(200) % 5, np.logspace(-3, 0, 10)
    x = (data[["x", "z"]] - data[["x", "z"]].mean()) / data[["x", "z"]].std(ddof=0)
    y = data["y"]

    def error(penalty, held):
        return 1 - LogisticRegression(C=1 / (160 * penalty), tol=1e-10).fit(
            x[~held], y[~held]
        ).score(x[held], y[held])

    errors = np.array(
        [[error(penalty, folds == k) for k in range(5)] for penalty in grid]
    )
    mean, se = errors.mean(axis=1), errors.std(axis=1, ddof=1) / 5**0.5
    fit = quick_fit("y ~ x + z", data, penalty=grid, folds=folds, tune="1se")
    assert (
        fit.penalty
        == grid[mean <= (mean + se)[mean.argmin()]].max()
        > grid[mean.argmin()]
    )
    np.testing.assert_allclose(fit.plot_tuning().lines[0].get_ydata(), mean)
