import numpy as np
import pytest
from samples import quick_fit, quick_selection
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from largemargin import ArgumentError, PolynomialKernel, RBFKernel
from largemargin.studies import simulate

DATA, NEW = simulate("nonlinear", 80), simulate("nonlinear", 30, random_state=1)
X = DATA[["x1", "x2"]]


@pytest.mark.parametrize(
    ("kernel", "same"),
    [
        ("rbf", {"gamma": 0.5}),
        (RBFKernel(bandwidth=0.5), {"gamma": 2}),
        ("poly", {"kernel": "poly", "degree": 2, "gamma": 0.5, "coef0": 1}),
        (PolynomialKernel(3, 2, 0.1), {"kernel": "poly", "gamma": 0.1, "coef0": 2}),
    ],
)
def test_the_exact_map_gives_libsvms_function(kernel, same):
    def scaled(data):
        return (data[X.columns] - X.mean()) / X.std(ddof=0)

    svm = SVC(C=1 / 0.8, tol=1e-10, **same).fit(scaled(DATA), DATA["y"])
    fit = quick_fit("y ~ .", DATA, "hinge", kernel=kernel)
    expected = svm.decision_function(scaled(NEW))
    # libsvm keeps its kernel in single precision.
    np.testing.assert_allclose(fit.decision_function(NEW), expected, 1e-4, 1e-4)


def test_dbi_is_measured_in_the_feature_space():
    gram = rbf_kernel(X, gamma=0.5)
    values, vectors = np.linalg.eigh(gram)
    features = {f"f{j}": f for j, f in enumerate((vectors * np.sqrt(values.clip(0))).T)}
    by_hand = quick_fit("y ~ .", features | {"y": DATA["y"]}, standardize=False)
    fit = quick_fit("y ~ .", DATA, kernel=RBFKernel(1.0), standardize=False)
    assert fit.dbi == pytest.approx(by_hand.dbi, rel=1e-5)


def test_nystrom_is_close_to_the_exact_map():
    data = simulate("nonlinear", 400)
    exact = quick_fit("y ~ .", data, kernel=RBFKernel(n_components=400))
    rough = quick_fit("y ~ .", data, kernel="rbf")
    assert "exact" in str(exact) and "Nystrom, 200 landmarks" in str(rough)
    np.testing.assert_allclose(
        rough.decision_function(), exact.decision_function(), atol=0.05
    )
    assert rough.dbi == pytest.approx(exact.dbi, rel=0.01)


def test_no_meaningless_coefficients_are_shown():
    result = quick_selection("y ~ .", DATA, kernel="rbf")
    assert "Intercept" not in result.summary().as_text()
    for ask in (result.coef, result.tidy, result.plot_coefficients, result.model.vcov):
        with pytest.raises(ArgumentError, match="no coefficients"):
            ask()
    assert result.glance()["nobs"].item() == len(result.augment()) == 80
