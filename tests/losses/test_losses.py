"""One suite over every loss, and losses of a user's own."""

import numpy as np
import pytest
from oracles import loss_values
from samples import frame, notes_of, quick_fit, quick_selection
from sklearn.svm import LinearSVC

from largemargin import LUM, ArgumentError, ConvergenceWarning, Loss, lum_family
from largemargin.options.loss_input import DEFAULT_LOSSES, as_loss
from largemargin.solvers import subgradient

LABELS = [*DEFAULT_LOSSES, "lum(0.3)", "lum(0.99)"]
MARGINS = np.linspace(-5, 5, 41) + 0.0123


class SquaredHinge(Loss):
    def value(self, u):
        return np.maximum(1 - u, 0) ** 2

    def slope(self, u):
        return -2 * np.maximum(1 - u, 0)

    def curvature(self, u):
        return 2.0 * (u < 1)


class OwnHinge(Loss):
    label = "own hinge"

    def value(self, u):
        return np.maximum(1 - u, 0)

    def slope(self, u):
        return np.where(u < 1, -1, 0)


def derivative(function):
    return (function(MARGINS + 1e-6) - function(MARGINS - 1e-6)) / 2e-6


@pytest.mark.parametrize("label", LABELS)
def test_value_slope_and_curvature_agree_with_the_formula(label):
    loss = as_loss(label)
    np.testing.assert_allclose(loss.value(MARGINS), loss_values(label, MARGINS))
    np.testing.assert_allclose(loss.slope(MARGINS), derivative(loss.value), 1e-6, 1e-8)
    if label != "hinge":
        found = loss.curvature(MARGINS)
        np.testing.assert_allclose(found, derivative(loss.slope), 1e-6, 1e-8)


@pytest.mark.parametrize("label", LABELS)
def test_extreme_margins_do_not_overflow(label):
    loss, far = as_loss(label), np.array([-1e6, 1e6])
    assert np.isfinite([loss.value(far), loss.slope(far)]).all()
    if loss.has_probability:
        np.testing.assert_allclose(loss.probability(far), [0, 1], atol=1e-9)


def test_every_spelling_has_one_label():
    spellings = ["LS", "Exp", "logit", "LUM0", "LUM0.5", "LUM1", "svm", "lum( .3 )"]
    labels = [*DEFAULT_LOSSES, "hinge", "lum(0.3)"]
    assert [as_loss(each).label for each in spellings] == labels


def test_selection_over_the_lum_family():
    table = quick_selection("y ~ .", frame(), lum_family(11)).table
    usual = quick_selection("y ~ .", frame()).table
    assert table.index[[0, 3, 5, 10]].tolist() == ["lum(0)", "lum(0.3)", "dwd", "hinge"]
    assert table["dbi"].iloc[::5].tolist() == usual["dbi"].iloc[3:].tolist()


def test_an_own_loss_with_curvature_matches_liblinear():
    data = frame()
    fit = quick_fit("y ~ x + z", data, SquaredHinge(), standardize=False)
    # A large intercept_scaling takes liblinear's penalty off the intercept.
    svm = LinearSVC(C=1 / 1.2, dual=False, tol=1e-14, intercept_scaling=1e3)
    svm.fit(data[["x", "z"]], data["y"])
    np.testing.assert_allclose(fit.params, np.r_[svm.intercept_, svm.coef_[0]], 1e-4)
    assert fit.loss == "SquaredHinge" and fit.predict_proba().shape == (120, 2)


def test_an_own_loss_with_only_a_subgradient_matches_the_exact_solver():
    result = quick_selection("y ~ .", frame(), ["hinge", OwnHinge()])
    exact, own = result.fits.values()
    # An objective within 1e-9 fixes the coefficients to sqrt(2e-9 / penalty).
    np.testing.assert_allclose(own.draws, exact.draws, atol=(2e-9 / 0.01) ** 0.5)
    assert own.dbi == pytest.approx(exact.dbi, rel=1e-4)
    assert own.converged and not own.loss.has_probability


def test_subgradient_error_that_distorts_dbi_is_warned_of(monkeypatch):
    monkeypatch.setattr(subgradient, "TOLERANCE", 0.03)
    with pytest.warns(ConvergenceWarning, match="enough to distort"):
        fit = quick_fit("y ~ .", frame(), "hinge", solver="subgradient")
    assert "enough to distort" in notes_of(fit)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"slope": lambda self, u: -np.maximum(1 - u, 0)}, "slope.. of the loss"),
        ({"curvature": lambda self, u: 1.0 * (u < 1)}, "curvature.. of the loss"),
        ({"value": lambda self, u: 1 - np.tanh(u)}, "not convex"),
        ({"value": lambda self, u: max(1 - u, 0) ** 2}, "elementwise"),
        ({"curvature": lambda self, u: 2.0}, "one finite number per margin"),
    ],
)
def test_an_inconsistent_loss_is_refused(parts, message):
    with pytest.raises(ArgumentError, match=message):
        quick_fit("y ~ x", frame(), type("Wrong", (SquaredHinge,), parts)())


@pytest.mark.parametrize("gamma", [-0.1, 1.5, np.nan, "0.5", True])
def test_gamma_is_checked(gamma):
    with pytest.raises(ArgumentError, match="gamma"):
        LUM(gamma)
