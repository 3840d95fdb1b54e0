import numpy as np
import pandas as pd
import pytest
from oracles import rotated_dbi
from samples import frame, quick_fit, quick_selection
from scipy.stats import special_ortho_group

from largemargin import (
    ArgumentError,
    DataWarning,
    decision_boundary_instability,
    fit_classifier,
    rotation_matrix,
    select_classifier,
)
from largemargin.studies import simulate


def cloud(d=4):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(90, d)) @ rng.normal(size=(d, d))
    y = rng.logistic(size=90) < x.sum(axis=1)
    return x - x.mean(axis=0), y


def table_of(x, y, **options):
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    return select_classifier("y ~ .", data, **options).table


@pytest.mark.parametrize(
    "w", [[1, 2], [3, 0], [0, -1], [1, -2, 0], [0, 0, 5], [0, 0, -5], [1e-200, 1e-200]]
)
def test_the_rotation_is_proper_and_turns_w_onto_the_last_axis(w):
    turn, unit = rotation_matrix(w), w / np.abs(w).max()
    np.testing.assert_allclose(turn @ turn.T, np.eye(len(w)), atol=1e-14)
    assert np.linalg.det(turn) == pytest.approx(1)
    expected = np.linalg.norm(unit) * np.eye(len(w))[-1]
    np.testing.assert_allclose(turn @ unit, expected, atol=1e-14)


@pytest.mark.parametrize("w", [[0, 0], [[1, 2]], [1, np.nan], "w", []])
def test_the_rotation_needs_a_direction(w):
    with pytest.raises(ArgumentError, match=r"^w "):
        rotation_matrix(w)


@pytest.mark.parametrize("theta", [[0.3, 1, -2, 0.5, 1], [0.3, 1, -2, 0.5, 0]])
def test_the_rotated_and_rotation_free_forms_agree(theta):
    x, theta = cloud()[0], np.array(theta)
    draws = theta + 0.1 * np.random.default_rng(1).normal(size=(40, 5))
    turn = rotation_matrix(theta[1:])
    plug_in = decision_boundary_instability(theta, draws, x)
    assert plug_in == pytest.approx(rotated_dbi(theta, draws, x, turn))

    slopes, along = draws[:, 1:] @ turn.T, (x @ turn.T)[:, :-1]
    heights = -(draws[:, 0] + along @ slopes[:, :-1].T) / slopes[:, -1]
    direct = decision_boundary_instability(theta, draws, x, "direct")
    assert direct == pytest.approx(heights.var(axis=1, ddof=1).mean())


def test_a_fits_dbi_is_that_of_its_draws():
    data = frame()
    fit = quick_fit("y ~ x + z", data, "dwd", standardize=False)
    for method in ("plugin", "direct"):
        expected = decision_boundary_instability(
            fit.params, fit.draws, data[["x", "z"]], method
        )
        assert fit.instability(method=method) == pytest.approx(expected)
    assert fit.dbi == pytest.approx(fit.instability(data))


def test_dbi_on_new_data_is_the_variance_of_the_height_there():
    fit = quick_fit("y ~ x + z", frame(), standardize=False)
    new = np.array([[4.0, -3.0], [0.5, 9.0]])
    u = fit.params.to_numpy()[1:] / np.linalg.norm(fit.params[1:])
    draws = fit.draws.to_numpy()
    heights = -(draws[:, 0] + new @ draws[:, 1:].T) / (draws[:, 1:] @ u)
    with pytest.warns(DataWarning, match="far outside the training range"):
        found = fit.instability(pd.DataFrame(new, columns=["x", "z"]), "direct")
    assert found == pytest.approx(heights.var(axis=1, ddof=1).mean())


@pytest.mark.slow
def test_section_5_1_gives_the_value_known_by_algebra():
    options = {"penalty": 1e-8, "standardize": False, "folds": 2}
    fits = [
        fit_classifier(
            "y ~ .",
            simulate("gaussian", 1000, seed),
            "ls",
            random_state=seed,
            **options,
        )
        for seed in range(100)
    ]
    assert 1000 * np.mean([fit.dbi for fit in fits]) == pytest.approx(3.563, rel=0.05)
    mean = np.mean([fit.params for fit in fits], axis=0)
    np.testing.assert_allclose(mean, [0, 0.351, 0.351], atol=0.006)


def test_rotating_or_shifting_the_predictors_changes_nothing():
    x, y = cloud()
    usual = table_of(x, y, standardize=False)
    for moved in (
        x @ special_ortho_group.rvs(4, random_state=0),
        x + np.arange(4) * 1e3,
    ):
        found = table_of(moved, y, standardize=False)
        pd.testing.assert_frame_equal(found, usual, rtol=1e-4)


def test_swapping_the_labels_changes_nothing():
    x, y = cloud()
    pd.testing.assert_frame_equal(table_of(x, ~y), table_of(x, y), rtol=1e-4)


def test_units_matter_only_on_raw_columns():
    x, y = cloud()
    stretched = x * [1, 100, 1, 0.01]
    pd.testing.assert_frame_equal(table_of(stretched, y), table_of(x, y), rtol=1e-4)
    raw = [table_of(each, y, standardize=False)["dbi"] for each in (x, stretched)]
    assert not np.isclose(*raw, rtol=0.1).all()


@pytest.mark.slow
def test_dbi_se_is_the_spread_over_seeds():
    data = frame()
    tables = [
        quick_selection("y ~ .", data, ["dwd"], random_state=s).table
        for s in range(100)
    ]
    runs = pd.concat(tables)
    assert runs["dbi_se"].mean() == pytest.approx(runs["dbi"].std(), rel=0.2)


def test_no_boundary_has_infinite_dbi():
    draws = np.random.default_rng(0).normal(size=(5, 5))
    assert decision_boundary_instability([1, 0, 0, 0, 0], draws, cloud()[0]) == np.inf
