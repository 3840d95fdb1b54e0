import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from samples import frame, three_classes
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from largemargin import ArgumentError, average_classifiers
from largemargin.datasets import load_breast
from largemargin.studies import assess

FOLDS = np.arange(120) % 4


def platt_line(x, y, direction):
    """Platt's scaling of one direction, by statsmodels."""
    targets = np.where(y, (y.sum() + 1) / (y.sum() + 2), 1 / ((1 - y).sum() + 2))
    model = sm.GLM(targets, sm.add_constant(x @ direction), sm.families.Binomial())
    offset, slope = model.fit().params
    return np.r_[offset, slope * direction]


def by_hand(x, y, penalty, focused, closeness):
    weights, scale = np.ones(len(y)), np.ones(x.shape[1])
    if focused:
        weights = closeness
        strength = ((weights * (y - np.average(y, weights=weights))) @ x) ** 2
        scale = np.sqrt(strength / strength.mean() + 0.02)
    model = LogisticRegression(C=1 / (len(y) * penalty), tol=1e-12, max_iter=5000)
    return platt_line(x, y, model.fit(x * scale, y, weights).coef_[0] * scale)


@pytest.mark.parametrize("stability", [0, 2])
def test_the_rule_equals_one_made_with_scikit_learn_and_statsmodels(stability):
    data, grid = frame(), [0.01, 1.0]
    raw, y = data[["x", "z"]].to_numpy(), data["y"].to_numpy()
    x = (raw - raw.mean(axis=0)) / raw.std(axis=0)
    distance = (x**2).sum(axis=1)
    close = np.minimum(1, np.median(distance) / distance)
    close /= close.mean()
    thetas, score, held_out = [], [], []
    for focused, penalty in [(f, p) for f in (False, True) for p in grid]:
        thetas.append(by_hand(x, y, penalty, focused, close))
        rests = [fold != FOLDS for fold in range(4)]
        fits = [by_hand(x[r], y[r], penalty, focused, close[r]) for r in rests]
        p = expit(np.array(fits) @ sm.add_constant(x).T)
        own = p[FOLDS, np.arange(120)]
        held_out.append(fits)
        log_loss = -np.log(np.where(y, own, 1 - own)).mean()
        score.append(log_loss + 6 * stability * 3 * p.var(axis=0, ddof=1).mean())
    weights = softmax(-120 * np.array(score) / 2)
    options = {"penalty": grid, "folds": FOLDS, "focused": True, "stability": stability}
    result = average_classifiers("y ~ x + z", data, ["logistic"], **options)
    np.testing.assert_allclose(result.candidates["weight"], weights, atol=1e-3)
    np.testing.assert_allclose(
        result.weights["weight"], weights[:2] + weights[2:], atol=1e-3
    )
    # The last step: a slope from the aligned folds' fits, and then the intercept.
    mean, folds = (
        x @ (weights @ thetas)[1:],
        np.tensordot(weights, held_out, 1)[:, 1:] @ x.T,
    )
    aligned = (folds / folds.std(axis=1, keepdims=True))[
        FOLDS, np.arange(120)
    ] * mean.std()
    expected = mean * platt_line(aligned[:, None], y, np.ones(1))[1]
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


def test_standard_errors_match_the_spread_over_samples():
    options = {"losses": ["squared"], "focused": True, "n_resamples": 30, "repeats": 1}
    fits = [
        average_classifiers("y ~ x + z", frame(200, s), **options) for s in range(150)
    ]
    spread = np.std([fit.params for fit in fits], axis=0, ddof=1)
    np.testing.assert_allclose(
        np.mean([f.bse for f in fits], axis=0), spread, rtol=0.25
    )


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
    close = np.minimum(1, np.median((x**2).sum(axis=1)) / (x**2).sum(axis=1))
    expected = by_hand(x, y, 0.1, True, close / close.mean())
    np.testing.assert_allclose(result._record.pool.theta[1, 0], expected, atol=1e-3)
