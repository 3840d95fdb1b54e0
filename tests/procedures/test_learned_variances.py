"""Learned prior variances, against the algebra, other libraries and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit
from scipy.special import expit, softmax
from scipy.stats import multivariate_normal, norm

from largemargin import ArgumentError, average_classifiers, fit_classifier, load
from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.priors.blocks import Blocks
from largemargin.fitting.priors.evidence import Directions, best_variances
from largemargin.fitting.priors.kinds import LearnedPrior
from largemargin.fitting.priors.posterior import Posterior, information_of
from largemargin.fitting.problems import Problems
from largemargin.fitting.task import Task
from largemargin.losses import Logistic

QUICK = {"n_resamples": 2, "repeats": 1, "progress": False}


def task_of(x, codes, **more):
    n, d = x.shape
    return Task(
        x - x.mean(axis=0), codes, codes.max() + 1, np.ones(n), np.ones(d), **more
    )


def fitter_of(task):
    learner = Learner(Logistic(), 0.0, LearnedPrior(), task.n_classes > 2)
    return Fitter(Problems.of(task), learner, "auto")


def u_shaped(n, width, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    return data.assign(y=rng.random(n) < expit(0.5 * data.x0**2 - 2 + 0.7 * data.x1))


@pytest.mark.parametrize("n_rows", [40, 5])
def test_one_update_equals_sums_of_normal_densities(n_rows):
    """For a linear model, whose marginal likelihood is a plain normal density."""
    rng, labels = np.random.default_rng(0), np.array([0, 0, 0, 1, 2, 2])
    x, y = rng.normal(size=(n_rows, 6)), rng.normal(size=n_rows)
    x, y = x - x.mean(axis=0), y + x[:, 3]
    present, grid = np.array([0.3, 0.05, 0.1]), np.arange(-14, 6, 0.75)

    likelihoods, precisions = np.empty((3, len(grid))), np.empty(3)
    for k in range(3):
        own, others = x[:, labels == k], x * (labels != k)
        noise = np.eye(n_rows) + others * present[labels] @ others.T
        precisions[k] = np.linalg.eigvalsh(own.T @ np.linalg.solve(noise, own))[-1]
        likelihoods[k] = [
            multivariate_normal.pdf(y, cov=noise + np.exp(g) * own @ own.T)
            for g in grid
        ]
    likelihoods /= likelihoods.max(axis=1, keepdims=True)
    expected = np.zeros_like(likelihoods)
    for level in -3.5 + np.arange(-9, 9.1, 0.75):
        for spread in (0.75, 1.5, 2.25, 3):
            joint = likelihoods * softmax(norm.logpdf(grid, level, spread))
            marginals = joint.sum(axis=1, keepdims=True)
            expected += norm.pdf(level, -3.5, 3) * marginals.prod() * joint / marginals
    shrinkage = np.average(1 / (1 + np.outer(precisions, np.exp(grid))), 1, expected)

    blocks = Blocks.of(task_of(x, np.arange(n_rows) % 2, blocks=labels))
    information = information_of(x, np.ones((1, 1, n_rows)))
    posterior = Posterior(*information, present[None, labels])
    means = posterior.times(posterior.scale * (y @ x))
    directions = [Directions.of(posterior, means, at) for _, at in blocks.by_size]
    found = best_variances(blocks, directions, present[None], np.ones((1, 3)))[0]
    np.testing.assert_allclose(found, (1 / shrinkage - 1) / precisions, rtol=1e-6)


@pytest.mark.parametrize(
    ("width", "n_classes", "groups"),
    [(4, 2, None), (4, 2, np.arange(60) // 3), (4, 3, None), (150, 2, None)],
)
def test_a_fold_learns_nothing_from_its_held_out_labels(width, n_classes, groups):
    x = np.random.default_rng(0).normal(size=(60, width))
    codes, held_out = np.arange(60) % n_classes, np.arange(60) < 15
    x[:, 0] += 1.5 * codes
    changed = np.where(held_out, x[:, 1] > 0, codes)
    found = []
    for labels in (codes, changed):
        task = task_of(x, labels, groups=groups)
        variances = fitter_of(task).variances
        fold = variances.precisions(task.weights_without(held_out[None]))
        found.append(np.log([fold, variances.precisions(task.weights[None])]))
    in_fold, in_whole = np.abs(found[0] - found[1]).max(axis=(1, 2))
    assert in_fold < 0.01 and in_whole > 0.3


def test_copies_of_a_row_in_one_cluster_count_once():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 6))
    task = task_of(x, 1 * (rng.random(150) < expit(x[:, 0])))
    groups = np.repeat(np.arange(150), 6)
    copied = task_of(x[groups], task.codes[groups], groups=groups)
    once, clustered, ignored = (
        fitter_of(each).variances.theta
        for each in (task, copied, replace(copied, groups=None))
    )
    np.testing.assert_allclose(clustered, once, atol=1e-3)
    assert np.abs(ignored - once).max() > 0.05


def test_case_control_weights_have_the_design_effect_of_their_scores():
    """Kish's formula gives 1.8 here, which would shrink the curves too much."""
    rng, codes = np.random.default_rng(0), np.arange(400) % 2
    weights = np.where(codes, 0.1, 1.9)
    task = replace(task_of(rng.normal(size=(400, 2)), codes), weights=weights)
    rate = np.average(codes, weights=weights)
    scores = rng.normal(size=(4000, 400)) @ (weights * (codes - rate))
    expected = scores.var() / (weights.sum() * rate * (1 - rate))
    found = fitter_of(task).variances.whole.inflation
    np.testing.assert_allclose(found, expected, rtol=0.07)


def test_a_draw_changes_the_variances_as_learning_them_anew_would():
    data = u_shaped(400, 4)
    task = task_of(data.drop(columns="y").to_numpy(), 1 * data.y.to_numpy())
    variances = fitter_of(task).variances
    weights = np.random.default_rng(0).gamma(8, 1 / 8, size=(20, 400))
    quick, anew = (
        np.log(way(weights))
        for way in (variances.precisions_of_draws, variances.precisions)
    )
    quick, anew = quick - quick.mean(axis=0), anew - anew.mean(axis=0)
    assert np.corrcoef(quick.ravel(), anew.ravel())[0, 1] > 0.9
    assert quick.std() / anew.std() == pytest.approx(1, abs=0.3)


def test_idle_curves_do_not_flatten_a_real_one():
    data, at = u_shaped(1000, 8), pd.DataFrame({"x0": [-2.5, 0, 2.5]})
    at = at.reindex(columns=data.columns[:-1], fill_value=0)
    learned, shared = (
        average_classifiers("y ~ s(.)", data, learn_variances=flag, **QUICK)
        for flag in (True, False)
    )
    errors = [
        np.abs(each.predict_proba(at)[True] - expit(0.5 * at.x0**2 - 2)).mean()
        for each in (learned, shared)
    ]
    assert errors[0] < 0.6 * errors[1]
    df = {term: each.item() for term, each in learned._record.curve_df.items()}
    # A parabola needs two, a line one, and the other columns none.
    assert df.pop("s(x0)") > 2 > df.pop("s(x1)") > 0.9 > max(df.values())
    summary = str(learned.summary())
    assert "edf" in summary
    assert str(load(learned.save("r.zip", rows=False)).summary()).count("edf") == 2


@pytest.mark.parametrize("n_rows", [200, 10])
def test_effective_degrees_of_freedom_are_the_trace_of_the_hat_matrix(n_rows):
    data = u_shaped(n_rows, 3).assign(y=np.arange(n_rows) % 2)
    fit = fit_classifier("y ~ s(.)", data, "logistic", penalty=0.02, n_resamples=2)
    record, p = fit._record, fit.predict_proba(method="link")[1].to_numpy()
    z = np.c_[
        np.ones(n_rows), record.coding.features.scaled_columns(record.training.sample.x)
    ]
    hessian = z.T * (p * (1 - p)) @ z / n_rows
    ridge = np.diag(0.02 * (np.arange(z.shape[1]) > 0))
    by_column = pd.Series(
        np.diag(np.linalg.solve(hessian + ridge, hessian)), fit.params.index
    )
    for term, df in record.curve_df.items():
        assert df.item() == pytest.approx(by_column.filter(like=term).sum())
    assert len(record.curve_df) == 3


def test_learning_does_not_undo_a_penalty_factor():
    data = u_shaped(300, 3)
    plain, heavy, free = (
        average_classifiers("y ~ s(x0) + x1 + x2", data, penalty_factor=given, **QUICK)
        for given in (None, {"x1": 1e4}, {"x2": 0})
    )
    assert abs(heavy.params["x1"]) < 0.02 * plain.params["x1"]
    assert abs(free.params["x2"]) > abs(plain.params["x2"])


def test_an_unpenalised_curve_gets_no_further_bends():
    result = average_classifiers(
        "y ~ s(x) + z", frame(), penalty_factor={"x": 0}, **QUICK
    )
    assert result.params.index.equals(quick_fit("y ~ s(x) + z", frame()).params.index)


@pytest.mark.parametrize("n_bends", [4, 5, 8])
def test_a_list_of_penalty_factors_may_count_the_bends_of_any_release(n_bends):
    """On 700 rows, 0.3.0 made 4 bends and 0.4.0 made 5."""
    data, formula = u_shaped(700, 2), "y ~ s(x0) + x1"
    listed, named = (
        average_classifiers(formula, data, penalty_factor=given, **QUICK)
        for given in ([2, *[3] * n_bends, 9], {"x0": 3, "s(x0)[line]": 2, "x1": 9})
    )
    pd.testing.assert_series_equal(listed.params, named.params)


def test_what_cannot_learn_variances_says_so():
    with pytest.raises(ArgumentError, match="8 values for 10 design columns"):
        average_classifiers("y ~ s(x0) + x1", u_shaped(700, 2), penalty_factor=[1] * 8)
    for options in [{"kernel": "rbf"}, {"l1_ratio": 1}, {"learn_variances": "yes"}]:
        with pytest.raises(ArgumentError, match="learn_variances"):
            average_classifiers("y ~ x", frame(), **{"learn_variances": True} | options)
