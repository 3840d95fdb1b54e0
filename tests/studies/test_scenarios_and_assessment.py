import numpy as np
import pandas as pd
import pytest
from samples import frame, three_classes
from scipy.special import ndtr

from largemargin import ArgumentError, fit_classifier
from largemargin.studies import SCENARIOS, assess, simulate
from largemargin.studies.comparison import random_pair

QUICK = {"losses": ["squared", "dwd"], "penalty": 0.01, "n_resamples": 20}


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenarios_are_seeded_frames(name):
    data = simulate(name, 50, random_state=3)
    assert data.columns.tolist() == ["x1", "x2", "y"] and set(data["y"]) == {-1, 1}
    assert data.equals(simulate(name, 50, 3)) and not data.equals(simulate(name, 50, 4))


@pytest.mark.parametrize(
    ("name", "inner", "outer"),
    [("sim1", 0.15, 0.15), ("sim2", 0.25, 0.25), ("sim3", 0, 0.8)],
)
def test_the_disc_scenarios_flip_the_stated_shares(name, inner, outer):
    data = simulate(name, 50_000)
    flipped = (data["y"] * data["x2"] < 0).groupby(data["x2"].abs() >= 0.7).mean()
    np.testing.assert_allclose(flipped, [inner, outer], atol=0.01)
    assert data.eval("x1**2 + x2**2").mean() == pytest.approx(0.5, abs=0.005)


def test_sim4_is_logistic_on_the_diamond():
    data = simulate("sim4", 50_000)
    assert 1.99 < data.eval("abs(x1) + abs(x2)").max() <= 2
    fit = fit_classifier("y ~ .", data, penalty=1e-9, n_resamples=2, folds=2)
    np.testing.assert_allclose(fit.params, [0, 3, 3], atol=0.08)


@pytest.mark.parametrize(
    ("name", "mean", "variance"),
    [("toy", 0.5, 1), ("gaussian", 0.8, 1), ("nonlinear", 1, 2)],
)
def test_the_normal_scenarios_have_the_stated_moments(name, mean, variance):
    classes = simulate(name, 50_000).groupby("y")
    np.testing.assert_allclose(classes.mean(), [[-mean] * 2, [mean] * 2], atol=0.03)
    np.testing.assert_allclose(classes.var(), [[1, 1], [variance] * 2], rtol=0.03)


@pytest.mark.slow
def test_error_dbi_and_disagreement_match_theory_for_normal_classes():
    options = QUICK | {"losses": ["squared"], "penalty": 1e-6, "standardize": False}
    row = assess(
        "y ~ .", "gaussian", n_repetitions=200, n_train=400, **options
    ).table.loc["dbi"]
    distance = 0.8 * np.sqrt(2)
    assert row["error"] == pytest.approx(ndtr(-distance), abs=0.004)
    assert 400 * row["dbi"] == pytest.approx(3.563, rel=0.1)
    # The density at the boundary, times the mean gap between two boundaries. Half of
    # the DBI is shift and half is tilt, and E sqrt(1 + Z**2) = 1.3545.
    density = np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi)
    expected = density * np.sqrt(3.563 / 400) * np.sqrt(2 / np.pi) * 1.3545
    assert abs(row["disagreement"] - expected) < 3 * row["disagreement_se"] < 0.005


def test_the_test_error_is_honest_where_the_winners_cv_error_is_not():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(3000, 5))).assign(y=np.arange(3000) % 2)
    study = assess(
        "y ~ .", noise, n_repetitions=20, train_fraction=0.02, n_resamples=10
    )
    assert study.table.loc["cv", "error"] == pytest.approx(0.5, abs=0.01)
    assert study.table.loc["cv", "cv_error"] < 0.47


def test_tables_summarise_the_runs():
    study = assess("y ~ .", frame(), criteria=["be", "dbi"], n_repetitions=5, **QUICK)
    runs = study.runs.query("criterion == 'dbi'")
    assert study.table.loc["dbi", "error_se"] == pytest.approx(
        runs["error"].std() / 5**0.5
    )
    assert study.choices.loc["dbi", "dwd"] == (runs["selected"] == "dwd").mean()
    assert runs["disagreement"].notna().tolist() == [False, True, False, True, False]
    assert max(map(len, str(study).splitlines())) <= 80


def test_any_options_and_several_classes_are_passed_on():
    options = {"groups": np.arange(150) // 2, "weights": 1 + np.arange(150) % 2}
    study = assess(
        "kind ~ .", three_classes(), n_repetitions=2, kernel="poly", **options, **QUICK
    )
    assert study.table["error"].between(0.05, 0.35).all()


@pytest.mark.parametrize("disjoint", [False, True])
def test_splits_are_stratified_and_keep_groups_whole(disjoint):
    rng = np.random.default_rng(0)
    codes, groups = (rng.random(300) < 0.2).astype(int), np.arange(300) // 3
    pair = random_pair(codes, None, 2, 1 / 3, disjoint, 0, rng)
    first, second = (set(split.train) for split in pair.splits)
    assert len(first) == 100 and first.isdisjoint(second) == disjoint
    assert set(pair.unseen) == set(range(300)) - first - second
    assert codes[list(first)].sum() == pytest.approx(codes.sum() / 3, abs=2)
    for split in random_pair(codes, groups, 2, 1 / 3, disjoint, 0, rng).splits:
        assert set(groups[split.train]).isdisjoint(groups[split.test])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("sim9", {}, "scenario"),
        ("sim1", {"disjoint": True}, "for a table"),
        ("sim1", {"criterion": "be"}, "criteria="),
        ("sim1", {"repetitions": 3}, "Did you mean 'n_repetitions'"),
        (frame(), {"n_train": 50}, "for a scenario"),
        (frame(), {"disjoint": True, "train_fraction": 0.5}, "under 0.5"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(ArgumentError, match=message):
        assess("y ~ .", data, **options)
