"""Algorithm 1: make every fit once, and keep all that either stage can ask for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.folds import n_splits
from largemargin.fitting.instability import stays_put
from largemargin.fitting.perturbation import held_out_w_star, perturb, solver_noise
from largemargin.fitting.resampled import Resampled, error_covariance
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import SampleSizes
from largemargin.fitting.tuning import PenaltyPath, exact_ties, fit_path, score_folds
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.workers import Workers
from largemargin.solvers.dispatch import uses_subgradients


@dataclass(frozen=True, eq=False)
class Candidate(Resampled):
    """One loss at one penalty of its path."""

    learner: Learner
    path: PenaltyPath
    position: int
    # The share of DBI that is the subgradient solver's error.
    solver_noise: float

    @property
    def loss(self) -> Loss:
        return self.learner.loss

    @property
    def penalty(self) -> float:
        return float(self.path.penalties[self.position])


@dataclass(frozen=True, eq=False)
class CandidateSet:
    """The candidates, loss by loss in the order given, each loss's best first."""

    candidates: tuple[Candidate, ...]
    # Of the candidates' CV errors.
    cv_covariance: Matrix
    sizes: SampleSizes

    @property
    def of_each_loss(self) -> Matrix:
        """The positions of the candidates: a row for each loss."""
        n_losses = len({candidate.loss.label for candidate in self.candidates})
        return np.arange(len(self.candidates)).reshape(n_losses, -1)

    @property
    def cv_errors(self) -> Vector:
        return exact_ties(np.array([each.cv_error for each in self.candidates]))

    @property
    def best_cv(self) -> int:
        return int(self.cv_errors.argmin())

    @property
    def w_star(self) -> Matrix:
        return np.array([candidate.refits.w_star for candidate in self.candidates])


def fit_candidates(setup: Setup, workers: Workers) -> CandidateSet:
    learners = setup.plan.learners
    total = len(learners) * setup.plan.n_fits(n_splits(setup.folds))
    by_loss = workers.map(partial(_evaluate_loss, setup), learners, total, "fit")
    candidates, mistakes = zip(*chain(*by_loss), strict=True)
    return CandidateSet(
        candidates, error_covariance(setup.task, mistakes), setup.task.sizes()
    )


def _evaluate_loss(
    setup: Setup, learner: Learner, advance: Callable[[int], None]
) -> list[tuple[Candidate, Vector]]:
    """The loss's candidates, each with its out-of-fold mistakes."""
    task, fitter, grid = setup.task, setup.fitter(learner), setup.grid(learner)
    # Step 1: cross-validate along the grid, and choose the penalty.
    theta, fold_theta = fit_path(fitter, grid, setup.folds, advance)
    held_out = score_folds(fold_theta, task, setup.folds, learner.loss)
    path = PenaltyPath(grid, theta, task.error(theta), *np.mean(held_out[1:], axis=2))
    chosen = _ranking(setup, learner, path)[: setup.plan.n_candidates]
    # Step 2: refit under random weights, for the coefficients (5) and W* (6).
    perturbed = [
        perturb(fitter, grid[at], theta[at], setup.perturbations, advance)
        for at in chosen
    ]
    return [
        (
            _candidate(
                setup,
                fitter,
                path,
                at,
                fold_theta[at].copy(),
                held_out.mistakes[at],
                *draws,
            ),
            held_out.mistakes[at].copy(),
        )
        for at, draws in zip(chosen.tolist(), perturbed, strict=True)
    ]


def _ranking(setup: Setup, learner: Learner, path: PenaltyPath) -> Vector:
    ranking = setup.plan.tuning.ranking(path)
    if not learner.l1_ratio:
        return ranking
    # A boundary with no column left is none at all, so such fits come last.
    empty = (~path.theta[ranking, :, 1:].any(axis=2)).sum(axis=1)
    return ranking[np.argsort(empty, kind="stable")]


def _candidate(
    setup: Setup,
    fitter: Fitter,
    path: PenaltyPath,
    at: int,
    fold_theta: Array,
    mistakes: Vector,
    refits: Array,
    w_star: Vector,
) -> Candidate:
    draws, theta, root, noise = (
        setup.perturbations,
        path.theta[at],
        setup.moment_root,
        0.0,
    )
    if draws.resampling.leaves_out:
        w_star = held_out_w_star(mistakes, draws)
    if (
        uses_subgradients(fitter.learner.loss, fitter.solver)
        and not stays_put(theta, refits, root).all()
    ):
        noise = solver_noise(
            setup.fitter(fitter.learner), path.penalties[at], theta, refits, root, draws
        )
    counts = {"n_fits": fitter.n_fits, "n_failed": fitter.n_failed}
    own = {
        "learner": fitter.learner,
        "path": path,
        "position": at,
        "solver_noise": noise,
    }
    return Candidate.of(
        setup, theta, fold_theta, mistakes, refits, w_star, **counts, **own
    )
