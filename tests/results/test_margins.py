"""Dual coefficients and support vectors, against SVC and the KKT conditions."""

import numpy as np
import pandas as pd
import pytest
from samples import Steep, frame, quick_fit, quick_selection, three_classes
from sklearn.svm import SVC

from largemargin import InputError, Loss, RBFKernel, average_classifiers

DATA = frame(150).rename(index="row {}".format)
X = DATA[["x", "z"]]


class Absolute(Loss):
    """A kink that only the subgradient solver can fit."""

    def value(self, u):
        return np.abs(1 - u)

    def slope(self, u):
        return np.sign(u - 1)


def svc_duals(svc, n):
    duals = np.zeros(n)
    duals[svc.support_] = np.abs(svc.dual_coef_[0]) / svc.C
    return duals


@pytest.mark.parametrize("penalty", [1e-3, 0.05, 2])
@pytest.mark.parametrize("weights", [None, "z"])
def test_support_vectors_and_duals_are_those_of_svc(penalty, weights):
    options = {"penalty": penalty, "weights": weights, "standardize": False}
    fit = quick_fit("y ~ x + z", DATA, "hinge", **options)
    shares = np.ones(len(X)) if weights is None else DATA["z"] / DATA["z"].mean()
    svc = SVC(kernel="linear", C=1 / len(X) / penalty, tol=1e-8)
    svc.fit(X, DATA["y"], shares)
    assert fit.support_vectors.equals(DATA.index[np.sort(svc.support_)])
    duals = fit.augment()[".dual"]
    np.testing.assert_allclose(duals * shares, svc_duals(svc, len(X)), atol=1e-3)


def test_so_are_those_of_a_kernel():
    options = {"kernel": RBFKernel(bandwidth=1), "standardize": False}
    fit = quick_fit("y ~ x + z", DATA, "hinge", n_resamples=2, **options)
    svc = SVC(gamma=0.5, C=1 / len(X) / fit.penalty, tol=1e-8).fit(X, DATA["y"])
    assert fit.support_vectors.equals(DATA.index[np.sort(svc.support_)])


@pytest.mark.parametrize(
    "loss", ["squared", "exponential", "logistic", "dwd", "hinge", Steep(), Absolute()]
)
@pytest.mark.parametrize("l1_ratio", [0, 0.5])
def test_the_duals_rebuild_the_coefficients(loss, l1_ratio):
    options = {"l1_ratio": l1_ratio, "standardize": False, "n_resamples": 2}
    fit = quick_fit("y ~ x + z", DATA, loss, penalty=0.1, positive=0, **options)
    rows, w = fit.augment(), fit.params[1:]
    signed = rows[".dual"] * np.where(DATA["y"] == 0, 1, -1)
    slope_of_penalty = 0.1 * ((1 - l1_ratio) * w + l1_ratio * np.sign(w))
    np.testing.assert_allclose(signed @ X / len(X), slope_of_penalty, atol=1e-4)
    assert abs(signed.mean()) < 1e-4
    np.testing.assert_allclose(rows[".loss"], fit.loss.value(rows[".margin"]))


def test_tied_rows_share_their_pull_and_a_lasso_keeps_its_bounds():
    data = DATA.assign(flag=1.0 * (DATA["y"] ^ (np.arange(150) % 8 == 0)))
    options = {"l1_ratio": 1, "penalty": 0.1, "standardize": False, "n_resamples": 2}
    fit = quick_fit("y ~ flag + x + z", data, "hinge", **options)
    duals, w = fit.augment()[".dual"], fit.params[1:]
    gradient = (duals * (2 * data["y"] - 1)) @ data[w.index] / len(data)
    assert (w == 0).any() and duals.between(0, 1).all()
    assert (gradient.abs() <= 0.1 + 1e-5).all()
    np.testing.assert_allclose(gradient[w != 0], 0.1 * np.sign(w[w != 0]), atol=1e-5)
    tied = quick_fit("y ~ flag", data, "hinge").augment()
    assert (tied.groupby(["flag", "y"])[".dual"].std() < 1e-9).all()


def test_rows_passed_again_get_the_same_values_and_unknown_classes_none():
    fit = quick_fit("y ~ x + z", DATA, "hinge")
    columns = [".loss", ".dual"]
    again = fit.augment(DATA[::-1])[columns][::-1]
    pd.testing.assert_frame_equal(again, fit.augment()[columns])
    gaps = DATA[:3].assign(x=[np.nan, 0, 0], y=[1, np.nan, 1])
    assert fit.augment(gaps)[columns].isna().sum(axis=1).tolist() == [2, 2, 0]


def test_several_classes_add_up_their_boundaries():
    data = three_classes()
    result = quick_selection("kind ~ .", data, ["hinge"])
    each = [quick_fit(f"I(kind == '{k}') ~ .", data, "hinge") for k in result.classes]
    expected = sum(fit.augment()[[".loss", ".dual"]] for fit in each)
    np.testing.assert_allclose(result.augment()[expected.columns], expected, atol=1e-5)
    union = set().union(*(fit.support_vectors for fit in each))
    assert set(result.support_vectors) == union


def test_results_in_log_odds_have_a_log_loss_and_no_margins():
    data = three_classes()
    average = average_classifiers("kind ~ .", data, n_resamples=2, repeats=1)
    own = average.predict_proba().to_numpy()[range(150), np.arange(150) % 3]
    rows = average.augment()
    np.testing.assert_allclose(rows[[".loss", ".dual"]], np.c_[-np.log(own), 1 - own])
    with pytest.raises(InputError, match="single loss"):
        average.plot_boundaries(margins=True)
    recalibrated = quick_fit("y ~ x", DATA, "hinge").recalibrate(frame(seed=1))
    with pytest.raises(InputError, match="original result"):
        _ = recalibrated.support_vectors
