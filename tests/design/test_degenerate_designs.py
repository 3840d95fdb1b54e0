"""Designs that can be fitted, but only with care and a note."""

import numpy as np
import pandas as pd
import pytest
from oracles import convex_optimum
from samples import assert_same, frame, notes_of, quick_fit, quick_selection

from largemargin import DataError, select_classifier
from largemargin.datasets import load_credit


def test_a_constant_column_changes_nothing_and_is_named():
    fit = quick_fit("y ~ x + k + h", frame().assign(k=0.1, h="same"))
    clean = quick_fit("y ~ x", frame())
    np.testing.assert_allclose(fit.params, [*clean.params, 0], atol=1e-9)
    assert fit.dbi == pytest.approx(clean.dbi)
    assert "coefficient of 0: 'k'" in notes_of(fit) and "'h' is constant" in notes_of(
        fit
    )


def test_only_constant_columns_are_refused():
    with pytest.raises(DataError, match="Every predictor is constant"):
        quick_fit("y ~ k", frame().assign(k=1))
    with pytest.raises(DataError, match="Every predictor is constant"):
        quick_fit("y ~ k", frame().assign(k="same"))


def test_duplicated_and_aliased_columns_are_named():
    data = frame().assign(copy=lambda d: d["x"], total=lambda d: d["x"] + 2 * d["z"])
    result = quick_selection("y ~ .", data)
    assert "'copy' (with 'x'); 'total' (with 'x', 'z')" in notes_of(result)
    for fit in result.fits.values():
        assert fit.params["copy"] == pytest.approx(fit.params["x"], rel=1e-5)


def test_a_dbi_shrunk_by_nearly_collinear_columns_is_noted():
    # Without A5, the two rows of A4's reference level get a huge coefficient.
    logged = "approved ~ . - A11 - A15 + log1p(A11) + log1p(A15)"
    options = {"losses": ["squared"], "penalty": [3e-4, 1], "tune": "stability"}
    thin, sound = (
        select_classifier(f"{logged} - {twin}", load_credit(), **options)
        for twin in ("A5", "A4")
    )
    assert thin.model.dbi < sound.model.dbi / 1.5
    assert "DBI of squared may be optimistic" in notes_of(
        thin
    ) and "optimistic" not in notes_of(sound)


def test_unused_levels_are_left_out_and_named():
    data = frame().astype({"g": pd.CategoricalDtype(["never", "a", "b", "c"])})
    fit = quick_fit("y ~ .", data)
    assert_same(fit, quick_fit("y ~ .", frame()))
    assert "unused levels, left out: 'never'" in notes_of(fit)


def test_a_level_in_one_fold_only_is_named():
    data = frame()
    data.loc[5, "g"] = "rare"
    assert "one fold only: 'rare' of 'g'" in notes_of(quick_selection("y ~ .", data))


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_extreme_units_only_rescale_the_coefficient(unit):
    data = frame()
    clean = select_classifier("y ~ .", data)
    result = select_classifier("y ~ .", data.assign(z=data["z"] * unit))
    pd.testing.assert_frame_equal(result.table, clean.table, rtol=1e-5)
    assert result.params["z"] * unit == pytest.approx(clean.params["z"])


def test_huge_raw_units_leave_a_column_unpenalised():
    data = frame()
    huge, large = (
        quick_selection("y ~ x + z", data.assign(z=data["z"] * unit), standardize=False)
        for unit in (1e12, 1e5)
    )
    for label, fit in huge.fits.items():
        np.testing.assert_allclose(
            fit.decision_function(), large.fits[label].decision_function(), atol=1e-4
        )


def test_perfect_separation_is_finite_and_noted():
    data = frame().assign(x=lambda d: d["z"] + 10 * d["y"])
    result = select_classifier("y ~ x + z", data)
    assert np.isfinite(result.table.to_numpy(float)).all()
    assert (result.confint("error")["upper"] > 0).all()
    assert "perfect separation" in notes_of(result)
    assert "separation" not in notes_of(quick_selection("y ~ x + z", frame()))


def test_with_one_predictor_dbi_is_the_variance_of_the_threshold():
    data = frame()
    fit = quick_fit("y ~ x", data, standardize=False)
    thresholds = -fit.draws["Intercept"] / fit.draws["x"]
    assert fit.instability(method="direct") == pytest.approx(thresholds.var())


@pytest.mark.parametrize("label", ["logistic", "hinge"])
def test_more_columns_than_rows(label):
    rng = np.random.default_rng(0)
    y = np.tile([-1, 1], 15)
    x = rng.normal(size=(30, 90)) + 0.3 * y[:, None]
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    fit = quick_fit("y ~ .", data, label, standardize=False)
    best = convex_optimum(label, x, y, np.ones(30), 0.01)
    np.testing.assert_allclose(fit.params, best, atol=1e-5)

    u = best[1:] / np.linalg.norm(best[1:])
    centred = x - x.mean(axis=0)
    on_boundary = np.c_[np.ones(30), x - np.outer(centred @ u, u)]
    spread = (on_boundary @ fit.draws.to_numpy().T).var(axis=1, ddof=1).mean()
    assert fit.dbi == pytest.approx(spread / (best[1:] @ best[1:]), rel=1e-3)
    assert "90 columns for 30 rows" in notes_of(fit)


def test_a_fit_that_predicts_one_class_says_so():
    data = frame(300).assign(y=np.arange(300) % 20 == 0)
    result = select_classifier("y ~ x + z", data)
    for part in ("predicts one class only", "against 0.050", "no signal"):
        assert part in notes_of(result)
    assert result.fits["hinge"].dbi == np.inf and result.selected != "hinge"
    balanced = select_classifier("y ~ x + z", data, class_weight="balanced")
    assert balanced.predict().nunique() == 2
