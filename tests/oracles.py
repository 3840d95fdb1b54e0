"""Answers worked out without the package: a convex solver, and plain algebra."""

import warnings

import cvxpy as cp
import numpy as np


def loss_values(label, u):
    """The losses as the paper writes them."""
    if label == "squared":
        return (1 - u) ** 2
    if label == "exponential":
        return np.exp(-u)
    if label == "logistic":
        return np.logaddexp(0, -u)
    gamma = gamma_of(label)
    tail = (1 - gamma) ** 2 / np.maximum(u - 2 * gamma + 1, 1e-300)
    return np.where(u < gamma, 1 - u, tail)


def gamma_of(label):
    return {"dwd": 0.5, "hinge": 1.0}.get(label) or float(label[4:-1])


def objective(label, theta, x, y, weights, penalty, l1_ratio=0, factors=1):
    used = weights > 0
    u = (y * (theta[0] + x @ theta[1:]))[used]
    fit = weights[used] @ loss_values(label, u) / len(y)
    w = theta[1:]
    return fit + penalty * np.sum(
        factors * (l1_ratio * abs(w) + (1 - l1_ratio) * w**2 / 2)
    )


def convex_optimum(label, x, y, weights, penalty, l1_ratio=0, factors=1):
    """The coefficients that cvxpy finds."""
    n, used = len(y), weights > 0
    x, y, weights = x[used], y[used], weights[used]
    theta = cp.Variable(x.shape[1] + 1)
    u = cp.multiply(y, theta[0] + x @ theta[1:])
    if label == "squared":
        values = cp.square(1 - u)
    elif label == "exponential":
        values = cp.exp(-u)
    elif label == "logistic":
        values = cp.logistic(-u)
    elif label == "hinge":
        values = cp.pos(1 - u)
    else:
        gamma, lift = gamma_of(label), cp.Variable(len(y), nonneg=True)
        values = lift + (1 - gamma) * cp.inv_pos((u + lift - gamma) / (1 - gamma) + 1)
    total = weights @ values / n + penalty * (1 - l1_ratio) / 2 * cp.sum_squares(
        cp.multiply(np.sqrt(factors), theta[1:])
    )
    if l1_ratio:
        total += penalty * l1_ratio * cp.norm1(cp.multiply(factors, theta[1:]))
    problem = cp.Problem(cp.Minimize(total))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(
                cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
            )
        except cp.SolverError:
            problem.solve(cp.SCS, eps=1e-10)
    return theta.value


def rotated_dbi(theta, draws, x, rotation):
    """Equations (10) and (11), literally, with Sigma = n times the covariance."""
    n, d = x.shape
    turn = np.eye(d + 1)
    turn[1:, 1:] = rotation
    sigma = turn @ (n * np.cov(draws.T)) @ turn.T
    rows = np.c_[np.ones(n), (x @ rotation.T)[:, :-1]]
    total = sum(row @ sigma[:-1, :-1] @ row for row in rows)
    return total / (n * (turn @ theta)[-1]) ** 2
