"""Time the elastic net beside its peers, for docs/speed.md.

Run by `make bench`, in an environment of its own, since adelie needs NumPy 1.
"""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import adelie
import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor
from pages import logged_colon, write_table
from skglm import datafits, penalties, solvers
from threadpoolctl import threadpool_limits
from timing import paired, peak_memory, spread

from largemargin import fit_classifier, select_classifier
from largemargin.datasets import load_credit
from largemargin.fitting.perturbation import Perturbations

Array = np.ndarray
RATIO = 0.5
# From x, y, weights, falling penalties, a start and a tolerance to the last fit.
Peer = Callable[[Array, Array, Array, Array, Array, float], Array]


def by_adelie(x: Array, y: Array, g: Array, grid: Array, _: Array, tol: float) -> Array:
    state = adelie.grpnet(
        x,
        adelie.glm.binomial(y, weights=g / g.sum()),
        lmda_path=grid,
        alpha=RATIO,
        tol=tol,
        irls_tol=tol,
        early_exit=False,
        progress_bar=False,
    )
    return np.r_[state.intercepts[-1], state.betas[-1].toarray()[0]]


def by_glum(
    x: Array, y: Array, g: Array, grid: Array, start: Array, tol: float
) -> Array:
    for penalty in grid:
        model = GeneralizedLinearRegressor(
            family="binomial",
            alpha=penalty,
            l1_ratio=RATIO,
            start_params=start,
            gradient_tol=tol,
        ).fit(x, y, sample_weight=g)
        start = np.r_[model.intercept_, model.coef_]
    return start


def by_skglm(
    x: Array, y: Array, g: Array, grid: Array, start: Array, tol: float
) -> Array:
    """Its logistic loss takes no weights, so it can only leave rows out."""
    x, y, w = np.asfortranarray(x[g > 0]), 2 * y[g > 0] - 1, np.roll(start, -1)
    solver, loss = solvers.ProxNewton(tol=tol, fit_intercept=True), datafits.Logistic()
    for penalty in grid:
        net = penalties.L1_plus_L2(penalty, RATIO)
        w = solver.solve(x, y, loss, net, w.copy(), x @ w[:-1] + w[-1])[0]
    return np.roll(w, 1)


def objectives(
    x: Array, y: Array, weights: Array, penalty: float, thetas: Array
) -> Array:
    margins, w = (2 * y - 1) * (thetas[:, :1] + thetas[:, 1:] @ x.T), thetas[:, 1:]
    net = RATIO * np.abs(w).sum(axis=1) + (1 - RATIO) * (w**2).sum(axis=1) / 2
    return (weights * np.logaddexp(0, -margins)).mean(axis=1) + penalty * net


def against_peers(name: str, formula: str, data: pd.DataFrame) -> list[str]:
    ours = partial(fit_classifier, formula, data, l1_ratio=RATIO, progress=False)
    fit = ours()._fit
    task, own = fit.training.task, fit.estimate
    x, y, grid = np.asfortranarray(task.x), 1.0 * task.codes, own.path.penalties[::-1]
    ((_, draws),) = Perturbations(task, fit.training.resampling, 100, 0)
    folds = task.weights_without(fit.training.folds == np.arange(5)[:, None])
    best = objectives(x, y, draws, own.penalty, own.refits.theta[:, 0])
    # The peers' weights have a mean of 1, which their penalty makes up for.
    means = draws.mean(axis=1)

    def job(peer: Peer, tol: float) -> Array:
        for g in [task.weights, *folds]:
            peer(x, y, g, grid, np.zeros(x.shape[1] + 1), tol)
        refit = zip(draws / means[:, None], own.penalty / means[:, None], strict=True)
        return np.array([peer(x, y, *each, own.theta[0], tol) for each in refit])

    peers = {"adelie": by_adelie, "glum": by_glum}
    peers |= {"skglm": by_skglm} if fit.training.resampling.leaves_out else {}
    timed = []
    for label, peer in peers.items():
        peer(x, y, task.weights, grid[:2], own.theta[0], 1e-4)
        # The loosest tolerance that brings every draw within 1e-7 of the optimum.
        for tol in 10.0 ** -np.arange(4, 15):
            start = time.perf_counter()
            excess = objectives(x, y, draws, own.penalty, job(peer, tol)) / best - 1
            seconds = time.perf_counter() - start
            if excess.min() < -1e-7:
                sys.exit(f"{label} beats our objective by {-excess.min():.0e}.")
            if excess.max() < 1e-7:
                timed.append((seconds, label, partial(job, peer, tol)))
                print(f"{name}: {label} takes {seconds:.2f} s at {tol:g}", flush=True)
            if excess.max() < 1e-7 or seconds > 3 * min(timed, default=[np.inf])[0]:
                break
    _, label, fastest = min(timed)
    theirs, mine = paired(fastest, ours)
    return [
        f"{name}, logistic",
        f"{spread(theirs / mine)} the speed of {label}",
        f"{np.median(mine):.2f} s",
    ]


def all_losses() -> float:
    with threadpool_limits(1):
        select_classifier("tissue ~ .", logged_colon(), l1_ratio=RATIO, progress=False)
    return peak_memory()


def main() -> None:
    colon, run = logged_colon(), {"l1_ratio": RATIO, "progress": False}
    rows = [
        against_peers("colon", "tissue ~ .", colon),
        against_peers("credit", "approved ~ .", load_credit()),
    ]
    one = partial(fit_classifier, "tissue ~ .", colon, **run)
    six, alone = paired(partial(select_classifier, "tissue ~ .", colon, **run), one)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        memory = pool.submit(all_losses).result()
    measured = f"{spread(six / alone)} the time of the logistic; peak {memory:.2f} GB"
    rows.append(["colon, six losses", measured, f"{np.median(six):.1f} s"])
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(62, 18_000)))
    wider = pd.concat([colon, noise.add_prefix("noise")], axis=1)
    long, alone = paired(partial(fit_classifier, "tissue ~ .", wider, **run), one)
    measured = f"{spread(long / alone)} the time of 2,000 columns"
    rows.append(
        ["colon with 18,000 columns of noise", measured, f"{np.median(long):.1f} s"]
    )
    write_table("sparse", ["Work", "Ratio", "Time"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
