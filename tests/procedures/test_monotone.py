"""monotone=: its guarantee, its refusals, and the projection against cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from samples import notes_of, three_classes
from scipy.linalg import block_diag, null_space
from scipy.special import expit

from largemargin import ArgumentError, average_classifiers, load
from largemargin.estimator import AveragedClassifier
from largemargin.fitting import monotone

GRADES = pd.CategoricalDtype(["low", "mid", "high", "top"], ordered=True)
UP = {"x": "increasing"}


def rows(n=400, seed=0):
    """The effects of x and grade rise and then fall, and that of flag falls."""
    rng = np.random.default_rng(seed)
    x, z, grade = rng.uniform(0.1, 4, n), rng.normal(size=n), rng.integers(4, size=n)
    flag = rng.random(n) < 0.4
    log_odds = (
        2 * np.sin(x) + z + x * z / 2 + np.array([0, 1.5, 0, 1])[grade] - flag - 1
    )
    columns = {"x": x, "z": z, "flag": flag, "u": rng.normal(size=n)}
    columns["grade"] = pd.Categorical.from_codes(grade, dtype=GRADES)
    columns["word"] = np.where(flag, "yes", "no")
    return pd.DataFrame(columns).assign(y=1 * (rng.random(n) < expit(log_odds)))


DATA = rows()
FAR_AND_NEAR = np.r_[1e-6, np.linspace(0.01, 4.5, 300), 50, 1e6]


def average(formula, data=DATA, **options):
    return average_classifiers(formula, data, n_resamples=10, repeats=1, **options)


def steps(result, name, values):
    """The change in three rows' decision values, from each value to the next."""
    grid = DATA.iloc[np.repeat([0, 1, 2], len(values))].assign(**{name: [*values] * 3})
    return np.diff(result.decision_function(grid).to_numpy().reshape(3, -1))


@pytest.mark.filterwarnings("ignore::largemargin.DataWarning")
@pytest.mark.parametrize(
    ("term", "name", "values", "options"),
    [
        ("s(x)", "x", FAR_AND_NEAR, {"interactions": True}),
        ("s(log(x))", "x", FAR_AND_NEAR, {"standardize": False}),
        ("s(x)", "x", FAR_AND_NEAR, {"l1_ratio": 1}),
        ("x", "x", FAR_AND_NEAR, {"class_weight": "balanced"}),
        ("pd.cut(x, [0, 1, 2, 3, 4])", "x", [0.5, 1.5, 2.5, 3.5], {}),
        ("grade", "grade", GRADES.categories, {}),
        ("C(grade, contr.treatment('high'))", "grade", GRADES.categories, {}),
        ("flag", "flag", [False, True], {}),
        ("word", "word", ["no", "yes"], {}),
    ],
)
def test_every_row_is_monotone(term, name, values, options):
    formula = f"y ~ {term} + z + u"
    assert steps(average(formula, **options), name, values).min() < -0.01
    result = average(formula, monotone={name: "increasing"}, **options)
    for each in (result, result.reweight(8), load(result.save("r.zip", rows=False))):
        assert steps(each, name, values).min() >= 0
    assert f"increasing in {name}" in str(result)


def test_the_folds_the_draws_and_the_validation_are_monotone():
    result = average("y ~ s(x)", monotone={"x": "decreasing"})
    fit, order = result._fit, np.argsort(DATA["x"].to_numpy())
    features = fit.training.task.x[order]
    for fits in (fit.estimate.fold_theta, fit.estimate.draws):
        changes = np.diff(fits[:, 0, 1:] @ features.T)
        assert changes.max() <= 0 and changes.sum(axis=1).max() < -0.5
    repeated = result.validate(3)._repetitions.probabilities(order)
    assert np.diff(repeated).max() <= 0


def test_the_projection_is_that_of_a_convex_solver():
    directions = UP | {"grade": "increasing"}
    average_fit = average("y ~ s(x) + grade + z", monotone=directions)._fit
    task, theta = average_fit.training.task, average_fit.pool.theta[0]
    p = expit(theta[0, 0] + task.x @ theta[0, 1:])
    slopes, intercept = cp.Variable(task.x.shape[1]), cp.Variable()
    move = slopes - theta[0, 1:]
    distance = (p * (1 - p)) @ cp.square(task.x @ move + intercept)
    distance += cp.sum_squares(move) / monotone._PRIOR_VARIANCE
    holds = [c.changes @ slopes[c.columns] >= 0 for c in task.monotone.values()]
    cp.Problem(cp.Minimize(distance), holds).solve(cp.CLARABEL)
    ours = monotone.made_monotone(task, theta[None], theta, task.weights)[0, 0, 1:]
    assert np.abs(ours - theta[0, 1:]).max() > 0.1
    np.testing.assert_allclose(ours, slopes.value, atol=1e-4)


def test_a_note_says_when_the_data_go_the_other_way():
    directions = {"z": "decreasing", "flag": "decreasing", "u": "increasing"}
    notes = notes_of(average("y ~ s(x) + s(z) + flag + u", monotone=directions))
    assert "creasing in 'z'" in notes and "'flag'" not in notes and "'u'" not in notes


def test_a_lone_predictor_that_goes_the_other_way_has_no_effect():
    result = average("y ~ z", monotone={"z": "decreasing"})
    np.testing.assert_allclose(result.predict_proba()[1], DATA["y"].mean(), atol=1e-4)


def test_the_direction_is_that_of_the_positive_class():
    result = average("y ~ s(x) + z", monotone=UP, positive=0)
    assert result.effect_curve("x")["estimate"].is_monotonic_increasing
    estimator = AveragedClassifier(formula="s(x) + z", monotone={"x": -1}, repeats=1)
    estimator.fit(DATA[["x", "z"]], DATA["y"])
    grid = pd.DataFrame({"x": np.linspace(0.1, 4, 50), "z": 0.0})
    assert np.diff(estimator.predict_proba(grid)[:, 1]).max() <= 0


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x * z", {}, "the term x:z is an interaction"),
        ("y ~ I(x / z)", {}, "is an interaction"),
        ("y ~ x + I(x**2)", {}, "several terms"),
        ("y ~ poly(x, 2)", {}, r"poly\(x, 2\) is not known to be monotone"),
        ("y ~ s(I(-x))", {}, "not known to be monotone"),
        ("y ~ z", {}, "not a predictor"),
        ("y ~ x", {"kernel": "rbf"}, "kernel"),
        ("y ~ x", {"monotone": {"x": "up"}}, "'increasing'"),
        ("y ~ x", {"monotone": ["x"]}, "must be a dict"),
        ("y ~ text", {"monotone": {"text": 1}}, "levels have no order"),
    ],
)
def test_what_cannot_be_guaranteed_is_refused(formula, options, message):
    data = DATA.assign(text=DATA["grade"].astype(str))
    with pytest.raises(ArgumentError, match=message):
        average(formula, data, **{"monotone": UP} | options)


def test_several_classes_are_refused():
    with pytest.raises(ArgumentError, match="two classes"):
        average("kind ~ .", three_classes(), monotone={"x1": "increasing"})


@pytest.mark.parametrize("n_rows", [400, 14])
def test_a_flat_stretch_has_no_degrees_of_freedom(n_rows):
    data = rows(n_rows)
    options = {"losses": ["logistic"], "penalty": 0.01, "learn_variances": False}
    directions = {"x": "increasing", "z": "decreasing"}
    formula = "y ~ s(x) + s(z) + s(u) + grade"
    record = average(formula, data, monotone=directions, folds=3, **options)._record
    task, theta = record.training.task, record.theta
    fixed = monotone.active_constraints(task, theta)
    assert 0 < len(fixed) < task.x.shape[1]
    np.testing.assert_allclose(fixed @ theta[0, 1:], 0, atol=1e-6)
    # The trace of the hat matrix, for a fit within the constraints' null space.
    free, x = block_diag(1, null_space(fixed)), np.c_[np.ones(n_rows), task.x]
    (fit,) = record.components()
    p = expit(x @ fit.theta[0])
    hessian = x.T * (p * (1 - p)) @ x / n_rows
    penalised = hessian + np.diag(0.01 * (np.arange(len(hessian)) > 0))
    hat = free @ np.linalg.solve(free.T @ penalised @ free, free.T @ hessian)
    terms = np.array(record.coding.encoder.column_terms)[record.coding.features.origins]
    for term, df in record.curve_df.items():
        expected = np.diag(hat)[1:][terms == term].sum()
        assert df.item() == pytest.approx(expected, abs=1e-6)
    assert len(record.curve_df) == 3
