import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, quick_fit, three_classes
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from largemargin import ArgumentError, Logistic, average_classifiers
from largemargin.datasets import load_breast
from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.predictions import scores
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import Task
from largemargin.studies import assess
from largemargin.studies.scenarios import simulate

FOLDS = np.arange(120) % 4


def platt_line(x, y, direction):
    """Platt's scaling of one direction, by statsmodels."""
    targets = np.where(y, (y.sum() + 1) / (y.sum() + 2), 1 / ((1 - y).sum() + 2))
    model = sm.GLM(targets, sm.add_constant(x @ direction), sm.families.Binomial())
    offset, slope = model.fit().params
    return np.r_[offset, slope * direction]


def by_hand(x, y, penalty, focused):
    scale = np.ones(x.shape[1])
    if focused:
        strength = ((y - y.mean()) @ x) ** 4
        scale = np.sqrt(strength / strength.mean() + 0.002)
    model = LogisticRegression(C=1 / (len(y) * penalty), tol=1e-12, max_iter=5000)
    return platt_line(x, y, model.fit(x * scale, y).coef_[0] * scale)


@pytest.mark.parametrize("stability", [0, 2])
def test_the_rule_equals_one_made_with_scikit_learn_and_statsmodels(stability):
    data, grid = frame().assign(rare=lambda d: 1.0 * (d["z"] > 4.5)), [0.01, 1.0]
    raw, y = data[["x", "z", "rare"]].to_numpy(), data["y"].to_numpy()
    x = (raw - raw.mean(axis=0)) / np.r_[raw.std(axis=0)[:2], 0.5]
    thetas, score, held_out = [], [], []
    for focused, penalty in [(f, p) for f in (False, True) for p in grid]:
        thetas.append(by_hand(x, y, penalty, focused))
        rests = [fold != FOLDS for fold in range(4)]
        fits = [by_hand(x[r], y[r], penalty, focused) for r in rests]
        p = expit(np.array(fits) @ sm.add_constant(x).T)
        own = p[FOLDS, np.arange(120)]
        held_out.append(fits)
        log_loss = -np.log(np.where(y, own, 1 - own)).mean()
        score.append(log_loss + 4 * stability * 3 * p.var(axis=0, ddof=1).mean())
    weights = softmax(-120 * np.array(score) / 3)
    options = {"penalty": grid, "folds": FOLDS, "focused": True, "stability": stability}
    result = average_classifiers("y ~ x + z + rare", data, ["logistic"], **options)
    np.testing.assert_allclose(result.candidates["weight"], weights, atol=1e-3)
    np.testing.assert_allclose(
        result.weights["weight"], weights[:2] + weights[2:], atol=1e-3
    )
    # The last step: a slope from the aligned folds' fits, and then the intercept.
    mean = x @ (weights @ thetas)[1:]
    folds = np.tensordot(weights, held_out, 1)[:, 1:] @ x.T
    aligned = (folds / folds.std(axis=1, keepdims=True))[
        FOLDS, np.arange(120)
    ] * mean.std()
    slope = platt_line(aligned[:, None], y, np.ones(1))[1]
    chi_squared = 120 * np.corrcoef(aligned, y)[0, 1] ** 2
    expected = mean * slope * chi_squared / (chi_squared + 1.3)
    expected += (
        sm.GLM(y, np.ones(120), sm.families.Binomial(), offset=expected).fit().params
    )
    np.testing.assert_allclose(result.decision_function(), expected, atol=1e-3)
    np.testing.assert_allclose(result.predict_proba()[1], expit(expected), atol=1e-3)


def test_reweighting_gives_the_result_of_a_fresh_call():
    first = average_classifiers("y ~ .", frame())
    again, fresh = first.reweight(3), average_classifiers("y ~ .", frame(), stability=3)
    assert str(again) == str(fresh) != str(first)
    pd.testing.assert_frame_equal(again.draws, fresh.draws)


def test_draws_and_workers_have_no_say_in_the_classifier():
    few = average_classifiers("y ~ .", frame(), n_resamples=2, n_jobs=2)
    np.testing.assert_allclose(few.params, average_classifiers("y ~ .", frame()).params)


@pytest.mark.slow
def test_standard_errors_are_near_the_real_spread_where_classes_nearly_separate():
    """The ratio should be 1. In the paper's Gaussian example it has been near 0.92.

    The mean ratio of 250 samples has a standard error of 0.03, so the tolerance is that
    known shortfall plus two standard errors, on either side of 1.
    """
    options = {
        "losses": ["squared", "logistic"],
        "focused": True,
        "n_resamples": 20,
        "penalty": [0.003, 0.1, 3],
    }
    fits = [
        average_classifiers("y ~ .", simulate("gaussian", 100, s), **options)
        for s in range(250)
    ]
    ratios = np.mean([fit.bse for fit in fits], axis=0) / np.std(
        [fit.params for fit in fits], axis=0, ddof=1
    )
    assert ratios.mean() == pytest.approx(1, abs=0.14)


def test_noise_gets_no_better_than_chance_out_of_fold():
    """The focused fits look at the labels, so they must do that inside each fold."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        noise = pd.DataFrame(rng.normal(size=(60, 40))).assign(y=np.arange(60) % 2)
        result = average_classifiers(
            "y ~ .", noise, ["squared"], focused=True, n_resamples=2
        )
        errors.append(result.cv_error)
    assert np.mean(errors) > 0.44


@pytest.mark.parametrize(
    "options",
    [
        {"weights": 1 + np.arange(150) % 3},
        {"groups": np.arange(150) // 5},
        {"kernel": "poly"},
        {"class_weight": "balanced", "resample": "jackknife"},
    ],
)
@pytest.mark.parametrize("response", ["kind", "I(kind == 'ash')"])
def test_it_works_with_every_kind_of_data(response, options):
    data = three_classes()
    result = average_classifiers(f"{response} ~ .", data, n_resamples=20, **options)
    assert result.converged and result.cv_error < 0.3 and 0 < result.dbi < np.inf
    assert result.weights["weight"].sum() == pytest.approx(1)
    assert (result.predict_proba(data).idxmax(axis=1) == result.predict(data)).all()
    assert max(map(len, str(result).splitlines())) <= 80
    assert result.validate(3).table.loc["error", "honest"] < 0.35


def test_its_plots_report_and_pickle():
    result = average_classifiers("y ~ x + z", frame(), stability=2, n_resamples=10)
    left, _ = result.plot_stability().axes
    dial, error = left.lines[0].get_data()
    assert error[dial == 2] == pytest.approx(result.cv_error)
    page = result.report("page.html").read_text()
    assert "average_classifiers(" in page and "stability=2.0" in page
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


@pytest.mark.parametrize(
    "options",
    [{"stability": -1}, {"stability": np.nan}, {"stability": "1"}, {"focused": 2}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ArgumentError, match=next(iter(options))):
        average_classifiers("y ~ x", frame(), **options)


@pytest.mark.slow
def test_it_is_steadier_than_the_least_cv_error_on_the_breast_data():
    options = {"n_repetitions": 24, "disjoint": True, "n_resamples": 2}
    table = assess(
        "diagnosis ~ .", load_breast(), criteria=["cv", "average"], **options
    ).table
    assert table.loc["average", "disagreement"] < 0.85 * table.loc["cv", "disagreement"]
    assert table.loc["average", "error"] < table.loc["cv", "error"] + 0.005


def test_extreme_units_do_not_overflow():
    options = {"standardize": False, "losses": ["logistic"], "penalty": 1e-9}
    huge = average_classifiers("y ~ I(x * 1e30)", frame(), **options)
    plain = average_classifiers("y ~ x", frame(), **options)
    np.testing.assert_allclose(huge.bse * [1, 1e30], plain.bse, rtol=1e-3)


@pytest.mark.parametrize("width", [40, 70])
def test_a_focused_fit_to_wide_data_penalises_columns(width):
    raw, y = np.random.default_rng(0).normal(size=(30, width)), np.arange(30) % 2
    raw[:, 0] += y
    x = (raw - raw.mean(axis=0)) / raw.std(axis=0)
    data = pd.DataFrame(x).assign(y=y)
    result = average_classifiers(
        "y ~ .", data, ["squared"], focused=True, penalty=0.1, n_resamples=2
    )
    expected = by_hand(x, y, 0.1, True)
    np.testing.assert_allclose(result._record.pool.theta[1, 0], expected, atol=1e-3)


@pytest.mark.parametrize("width", [2, 200])
@pytest.mark.parametrize("factor", [1.0, 4.0])
def test_the_multinomial_candidates_are_scikit_learns(width, factor):
    data, rng = three_classes(90), np.random.default_rng(0)
    x = np.c_[data[["x1", "x2"]], rng.normal(size=(90, width - 2))]
    codes = np.arange(90) % 3
    x = x - x.mean(axis=0)
    weights = rng.exponential(size=(3, 90))
    factors = np.r_[factor, np.ones(width - 1)]
    fitter = Fitter(
        Problems.of(Task(x, codes, 3, np.ones(90), factors)),
        Learner(Logistic(), multinomial=True),
        "auto",
    )
    for penalty, found in zip(
        [1e-3, 0.3], fitter.fit(weights, np.array([1e-3, 0.3]), None), strict=True
    ):
        theirs = LogisticRegression(C=1 / (90 * penalty), tol=1e-12, max_iter=9999).fit(
            x / factors**0.5, codes, weights[2]
        )
        np.testing.assert_allclose(
            softmax(scores(found[2], x).T, axis=1),
            theirs.predict_proba(x / factors**0.5),
            atol=5e-4,
        )
    assert fitter.n_failed == 0


def ordered_classes(n, seed):
    """The middle class lies between the others, where no line sets it apart."""
    rng = np.random.default_rng(seed)
    codes = rng.choice(3, n, p=[0.15, 0.7, 0.15])
    return (
        pd.DataFrame(rng.normal(size=(n, 3)) + np.outer(codes, [3, 1, 0]))
        .add_prefix("x")
        .assign(y=codes)
    )


def test_several_classes_do_as_well_as_a_multinomial_ridge():
    data, new = ordered_classes(300, 0), ordered_classes(5000, 1)
    theirs = (
        LogisticRegression()
        .fit(data.drop(columns="y"), data["y"])
        .predict_proba(new.drop(columns="y"))
    )
    brier = ((theirs - np.eye(3)[new["y"]]) ** 2).sum(axis=1).mean()
    result = average_classifiers("y ~ .", data, n_resamples=5)
    found = result.metrics(new)["estimate"]
    assert (
        found["brier"] < 1.05 * brier
        and found["error"] < (theirs.argmax(axis=1) != new["y"]).mean() + 0.005
    )
    np.testing.assert_allclose(
        result.predict_proba(), softmax(result.decision_function(), axis=1)
    )
    np.testing.assert_allclose(
        result.predict_proba().mean(), np.bincount(data["y"]) / 300, atol=1e-5
    )
    assert "multinomial" in set(result.weights["loss"])


def test_a_selections_default_probabilities_are_calibrated_jointly():
    fit, new = quick_fit("kind ~ .", three_classes(), penalty=1), three_classes(3000, 1)
    default, link = (
        fit.metrics(new, method=m).loc["brier", "estimate"] for m in ("auto", "link")
    )
    assert default < 0.6 * link
