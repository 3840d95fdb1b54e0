import numpy as np
import pytest
from oracles import convex_optimum, objective
from sklearn.svm import SVC

from largemargin import fit_classifier
from largemargin.datasets import load_breast
from largemargin.options.loss_input import DEFAULT_LOSSES, as_loss
from largemargin.runtime import arrays
from largemargin.solvers import Problem, problem, solve
from largemargin.solvers.smooth import irls, quasi_newton
from largemargin.solvers.svm import hinge_near, interior_point
from largemargin.solvers.svm.hinge_dual import hinge_dual

LABELS = [*DEFAULT_LOSSES, "lum(0.9)", "lum(0.9999)"]
PENALTIES = np.array([1e-4, 1e-2, 1.0, 10.0])


def rows(kind, n=80, seed=0):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(n) < (0.08 if kind == "rare" else 0.5), 1.0, -1.0)
    y[:2] = 1, -1
    x = rng.normal(size=(n, {"wide": 70, "wider": 130}.get(kind, 4)))
    x += y[:, None] * {"separable": 3.0, "rare": 0.0}.get(kind, 0.4)
    if kind == "collinear":
        x = np.c_[x, x[:, 0], x[:, 1] - x[:, 2], np.zeros(n)]
    if kind == "outliers":
        x[:4] *= np.array([[300.0], [-300.0], [-1000.0], [50.0]])
    if kind == "dummies":
        x = np.c_[x.round(), 10.0 * (rng.random((n, 5)) < 0.01)]
    return x, y


def three_weightings(n):
    plain, fold = np.ones(n), 1.25 * (np.arange(n) % 5 != 2)
    return np.array([plain, fold, np.random.default_rng(1).exponential(size=n)])


def fit(label, x, y, weights, penalties=PENALTIES, solver="auto"):
    """Fit as a selection does: all rows first, then the rest from there."""
    problem, loss = Problem.from_rows(x, y > 0), as_loss(label)
    full = solve(problem, loss, np.ones((1, len(y))), penalties, None, solver)
    found = solve(problem, loss, weights, penalties, full.theta[:, 0], solver)
    assert full.converged.all() and found.converged.all()
    return found.theta


def excess(label, x, y, weights, thetas, references):
    """Relative excess of each fit's objective over that of its reference."""
    return np.array(
        [
            objective(label, thetas[i, j], x, y, g, penalty)
            / objective(label, references[i][j], x, y, g, penalty)
            - 1
            for i, penalty in enumerate(PENALTIES)
            for j, g in enumerate(weights)
        ]
    )


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize(
    "kind", ["overlap", "separable", "collinear", "outliers", "rare", "dummies", "wide"]
)
def test_reaches_the_convex_solvers_optimum(label, kind):
    x, y = rows(kind)
    weights = three_weightings(len(y))
    best = [[convex_optimum(label, x, y, g, lam) for g in weights] for lam in PENALTIES]
    above = excess(label, x, y, weights, fit(label, x, y, weights), best)
    assert above.max() < 1e-7
    # A poor reference would make the line above easy to pass.
    assert np.median(above) > -1e-6


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize(
    "kind", ["overlap", "separable", "outliers", "rare", "dummies"]
)
def test_shortcuts_for_many_rows_agree_with_the_plain_method(label, kind, monkeypatch):
    x, y = rows(kind, n=3000)
    weights = three_weightings(len(y))
    quick = fit(label, x, y, weights)
    monkeypatch.setattr(problem, "MANY_ROWS", 10**9)
    monkeypatch.setattr(hinge_near, "_WORTH_SHRINKING", 10**9)
    monkeypatch.setattr(quasi_newton, "MAX_PASSES", 0)
    above = excess(label, x, y, weights, quick, fit(label, x, y, weights))
    assert np.abs(above).max() < 1e-7


@pytest.mark.parametrize("label", DEFAULT_LOSSES)
@pytest.mark.parametrize("kind", ["overlap", "separable", "collinear", "outliers"])
def test_subgradient_solver_agrees_with_the_exact_ones(label, kind):
    x, y = rows(kind)
    weights = three_weightings(len(y))
    rough = fit(label, x, y, weights, solver="subgradient")
    assert excess(label, x, y, weights, rough, fit(label, x, y, weights)).max() < 1e-7


@pytest.mark.parametrize("label", DEFAULT_LOSSES)
@pytest.mark.parametrize("n", [80, 2500])
def test_block_size_does_not_matter(label, n, monkeypatch):
    x, y = rows("overlap", n=n)
    weights = three_weightings(n)
    usual = fit(label, x, y, weights)
    monkeypatch.setattr(arrays, "CACHE_CELLS", 50)
    monkeypatch.setattr(arrays, "MEMORY_CELLS", 50)
    above = excess(label, x, y, weights, fit(label, x, y, weights), usual)
    assert np.abs(above).max() < 1e-8


@pytest.mark.parametrize("label", ["logistic", "hinge"])
def test_many_columns_reach_the_optimum_too(label):
    x, y = rows("wider", n=150)
    g = three_weightings(150)[2]
    found = fit(label, x, y, g[None], np.array([0.01]))[0, 0]
    best = objective(label, convex_optimum(label, x, y, g, 0.01), x, y, g, 0.01)
    assert objective(label, found, x, y, g, 0.01) == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("kind", ["overlap", "collinear", "outliers"])
def test_what_the_hinges_shortcut_accepts_is_exact(kind):
    x, y = rows(kind, n=1500)
    signed, loss = Problem.from_rows(x, y > 0), as_loss("hinge")
    weights = np.random.default_rng(2).exponential(size=(30, 1500))
    anchor = solve(signed, loss, np.ones((1, 1500)), np.array([0.01])).theta[0]
    with np.errstate(all="ignore"):
        near = hinge_near.hinge_near(
            signed,
            loss,
            weights,
            signed.strengths([15.0], np.ones((30, x.shape[1]))),
            anchor,
        )
    accepted = np.flatnonzero(near.converged[0])
    assert len(accepted) >= 10
    for at in accepted[:4]:
        setting = x, y, weights[at], 0.01
        best = objective("hinge", convex_optimum("hinge", *setting), *setting)
        assert objective("hinge", near.theta[0, at], *setting) < best * (1 + 1e-7)


def test_sparse_and_dense_outer_products_give_the_plain_hessian():
    rng = np.random.default_rng(0)
    x = np.c_[rng.normal(size=(200, 3)), rng.random((200, 25)) < 0.1]
    rows, weights = Problem.from_rows(x, x[:, 0] > 0), rng.random((4, 200))
    expected = np.einsum("fi,ij,ik->fjk", weights, rows.z, rows.z)
    np.testing.assert_allclose(rows.hessians(weights, np.zeros((4, 29))), expected)
    assert rows._outer_products._sparse.nnz


def test_hinge_coefficients_match_libsvm():
    x, y = rows("overlap")
    g = three_weightings(len(y))[2]
    svm = SVC(kernel="linear", C=1 / (0.01 * len(y)), tol=1e-10).fit(x, y, g)
    theta = fit("hinge", x, y, g[None], np.array([0.01]))[0, 0]
    np.testing.assert_allclose(theta, np.r_[svm.intercept_, svm.coef_[0]], atol=1e-5)


@pytest.mark.parametrize("label", ["hinge", "dwd"])
def test_a_free_intercept_is_the_midpoint_of_its_interval(label):
    # Every row is on the straight part, so w = mean(y x) / penalty, and b is free
    # until the outermost row of either class leaves it.
    x, y = np.array([[-1.0], [0.0], [1.0], [5.0]]), np.array([-1, -1, 1, 1.0])
    theta = fit(label, x, y, np.ones((1, 4)), np.array([100.0]))[0, 0]
    w = 7 / 4 / 100
    np.testing.assert_allclose(theta, [-w * (5 - 1) / 2, w], atol=1e-7)


def test_hinge_returns_exactly_zero_when_no_boundary_helps():
    x, y = rows("rare", n=300)
    assert (
        fit("hinge", x, y, np.ones((1, 300)))[:, 0].tolist() == [[-1, 0, 0, 0, 0]] * 4
    )


@pytest.mark.parametrize("label", ["logistic", "hinge"])
def test_stopping_early_is_reported(label, monkeypatch):
    monkeypatch.setattr(irls, "MAX_ITERATIONS", 2)
    monkeypatch.setattr(interior_point, "MAX_ITERATIONS", 2)
    x, y = rows("overlap")
    found = solve(
        Problem.from_rows(x, y > 0), as_loss(label), np.ones((1, 80)), PENALTIES[:1]
    )
    assert not found.converged.any()


@pytest.mark.parametrize("seed", [26, 76, 112])
def test_a_separable_hinge_with_fewer_support_vectors_than_columns_converges(seed):
    sample = load_breast().dropna().sample(150, random_state=seed)
    assert fit_classifier("diagnosis ~ .", sample, "hinge", penalty=1e-7).converged


def test_the_hinges_shortcut_is_exact_when_most_rows_are_tied_on_the_margin():
    rng = np.random.default_rng(0)
    rule = rng.choice([-1.0, 1.0], 2000)
    x = np.c_[rule, rng.normal(size=(2000, 4))]
    y = rule * np.sign(rng.random(2000) - 0.2)
    signed, loss = Problem.from_rows(x, y > 0), as_loss("hinge")
    weights, anchor = rng.exponential(size=(20, 2000)), np.eye(6)[[1]]
    with np.errstate(all="ignore"):
        near = hinge_near.hinge_near(
            signed, loss, weights, signed.strengths([2.0], np.ones((20, 5))), anchor
        )
    assert near.converged.mean() > 0.8
    best = convex_optimum("hinge", x, y, weights[near.converged.argmax()], 1e-3)
    np.testing.assert_allclose(near.theta[near.converged][0], best, atol=1e-6)


def test_what_the_hinges_dual_accepts_is_exact():
    x, y = rows("wider", n=100)
    signed, weights = Problem.from_rows(x, y > 0), three_weightings(100)
    with np.errstate(all="ignore"):
        found = hinge_dual(
            signed,
            None,
            weights,
            signed.strengths([200.0], np.ones((3, 130))),
            np.zeros((1, 131)),
        )
    accepted = found.converged[0]
    assert accepted.sum() >= 2
    for g, theta in zip(weights[accepted], found.theta[0, accepted], strict=True):
        np.testing.assert_allclose(
            theta, convex_optimum("hinge", x, y, g, 2), atol=1e-6
        )


@pytest.mark.parametrize("label", ["logistic", "dwd", "hinge"])
@pytest.mark.parametrize(
    ("kind", "n"), [("overlap", 2500), ("dummies", 80), ("wider", 60)]
)
@pytest.mark.parametrize(
    ("ratio", "n_sets", "n_free"),
    [(0, 3, 0), (0, 1, 0), (0, 1, 2), (0.5, 3, 1), (1, 1, 2)],
)
def test_each_fit_and_column_has_its_own_penalty_factor(
    label, kind, n, ratio, n_sets, n_free
):
    (x, y), weights, penalties = rows(kind, n), three_weightings(n), np.array([0.02])
    factors = np.random.default_rng(1).uniform(0.1, 10, (n_sets, x.shape[1]))
    factors[:, :n_free] = 0
    signed, loss = Problem.from_rows(x, y > 0), as_loss(label)
    near = solve(signed, loss, weights[:1], penalties, None, "auto", factors[:1], ratio)
    found = solve(
        signed, loss, weights, penalties, near.theta[:, 0], "auto", factors, ratio
    )
    assert near.converged.all() and found.converged.all()
    setting = x, y, weights[2], 0.02, ratio, factors[-1]
    best = objective(label, convex_optimum(label, *setting), *setting)
    assert -1e-5 < objective(label, found.theta[0, 2], *setting) / best - 1 < 1e-7
