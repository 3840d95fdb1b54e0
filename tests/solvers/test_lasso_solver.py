import numpy as np
import pytest
from oracles import convex_optimum, objective
from test_solvers import LABELS, rows, three_weightings

from largemargin.fitting.fitter import Problems
from largemargin.fitting.task import Task
from largemargin.options.loss_input import DEFAULT_LOSSES, as_loss
from largemargin.solvers import Problem, solve

PENALTIES = np.array([2e-3, 0.05, 0.4])


def check(label, x, y, ratio, solver="auto"):
    signed, loss = Problem.from_rows(x, y > 0), as_loss(label)
    weights = three_weightings(len(y))
    full = solve(signed, loss, weights[:1], PENALTIES, None, solver, l1_ratio=ratio)
    found = solve(
        signed, loss, weights, PENALTIES, full.theta[:, 0], solver, l1_ratio=ratio
    )
    assert full.converged.all() and found.converged.all()
    above = []
    for penalty, g, theta in zip(
        PENALTIES, weights[::-1], found.theta[[0, 1, 2], [2, 1, 0]], strict=True
    ):
        setting = x, y, g, penalty, ratio
        best = convex_optimum(label, *setting)
        above.append(
            objective(label, theta, *setting) / objective(label, best, *setting) - 1
        )
        assert not ((theta[1:] != 0) & (np.abs(theta[1:]) < 1e-10)).any()
    assert max(above) < 1e-7 and np.median(above) > -1e-5


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("ratio", [pytest.param(0.5, marks=pytest.mark.slow), 1.0])
@pytest.mark.parametrize(
    "kind",
    ["overlap", "separable", "collinear", "outliers", "rare", "dummies", "wider"],
)
def test_reaches_the_convex_solvers_optimum(label, kind, ratio):
    check(label, *rows(kind, n=60), ratio)


@pytest.mark.parametrize("label", DEFAULT_LOSSES)
def test_a_small_ratio_keeps_more_columns_than_rows(label):
    check(label, *rows("wider", n=25), 0.02)


@pytest.mark.parametrize("label", ["logistic", "hinge"])
def test_the_subgradient_solver_gets_there_too(label):
    check(label, *rows("collinear"), 0.8, "subgradient")


@pytest.mark.parametrize("label", DEFAULT_LOSSES)
@pytest.mark.parametrize("kind", ["overlap", "wider"])
def test_lambda_max_is_the_least_penalty_that_leaves_no_column(label, kind):
    x, y = rows(kind, n=61)
    task = Task(x, 1 * (y > 0), 2, np.ones(61), np.ones(x.shape[1]))
    top = Problems.of(task).lambda_max(as_loss(label), "auto")
    above, below = (
        np.abs(convex_optimum(label, x, y, np.ones(61), top * share, 1)[1:]).max()
        for share in (1.01, 0.99)
    )
    assert above < 1e-5 and below > 1e-4
