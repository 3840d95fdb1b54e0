"""What a user would write today: the same fits, one at a time."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.svm import SVC

from largemargin import Loss

Array = np.ndarray
# From weights, a penalty and a warm start to coefficients, intercept first.
Fit = Callable[[Array, float, Array], Array]


def peer_for(loss: Loss, x: Array, y: Array) -> Fit:
    """Every solver runs at its default tolerance, which favours the peer's time."""
    n = len(y)
    z = y[:, None] * np.c_[np.ones(n), x]

    def fitted(model: Ridge | SVC | LogisticRegression, weights: Array) -> Array:
        rows = slice(None) if weights.all() else weights > 0
        model.fit(x[rows], y[rows], sample_weight=weights[rows])
        return np.r_[model.intercept_, np.ravel(model.coef_)]

    def ridge(weights: Array, penalty: float, _: Array) -> Array:
        return fitted(Ridge(alpha=n * penalty / 2), weights)

    def logistic(weights: Array, penalty: float, start: Array) -> Array:
        model = LogisticRegression(
            C=1 / (n * penalty), solver="newton-cholesky", warm_start=True
        )
        model.intercept_, model.coef_ = start[:1].copy(), start[None, 1:].copy()
        return fitted(model, weights)

    def svm(weights: Array, penalty: float, _: Array) -> Array:
        return fitted(SVC(kernel="linear", C=1 / (n * penalty)), weights)

    def lbfgs(weights: Array, penalty: float, start: Array) -> Array:
        def value_and_gradient(theta: Array) -> tuple[float, Array]:
            margin, w = z @ theta, np.r_[0, theta[1:]]
            return (
                weights @ loss.value(margin) / n + penalty / 2 * w @ w,
                (weights * loss.slope(margin)) @ z / n + penalty * w,
            )

        return minimize(value_and_gradient, start, jac=True, method="L-BFGS-B").x

    return {"squared": ridge, "logistic": logistic, "hinge": svm}.get(loss.label, lbfgs)


def run_peer(
    fit: Fit,
    x: Array,
    y: Array,
    grid: Array,
    folds: Array,
    penalty: float,
    draws: Array,
) -> Array:
    """Cross-validate, then refit under each row of `draws`; return those fits."""
    start, errors = np.zeros(x.shape[1] + 1), []
    for fold in np.unique(folds):
        train = folds != fold
        theta = start
        for each in grid[::-1]:
            theta = fit(train / train.mean(), each, theta)
            errors.append(np.mean(y[~train] * (theta[0] + x[~train] @ theta[1:]) <= 0))
    full = fit(np.ones(len(y)), penalty, theta)
    thetas = np.array([fit(weights, penalty, full) for weights in draws])
    for theta, weights in zip(thetas, draws, strict=True):
        errors.append(weights @ (y * (theta[0] + x @ theta[1:]) <= 0))
    return thetas
