"""Algorithm 1: make every fit once, and keep all that either stage can ask for."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from largemargin.fitting.fitter import Fitter, Learner
from largemargin.fitting.folds import n_splits
from largemargin.fitting.instability import stays_put
from largemargin.fitting.perturbation import held_out_w_star, perturb, solver_noise
from largemargin.fitting.resampled import Resampled, error_covariance
from largemargin.fitting.setup import Setup
from largemargin.fitting.task import SampleSizes
from largemargin.fitting.tuning import (
    OutOfFold,
    PenaltyPath,
    exact_ties,
    fit_path,
    score_folds,
)
from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.solvers.dispatch import uses_subgradients

N_BOOTSTRAP = 400
# A penalty is a runner-up if this share of the resamples of the repeats choose it.
_OFTEN, _MOST_RUNNERS_UP = 0.03, 3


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
    # Of the CV errors of the candidates, and then of the runners-up.
    cv_covariance: Matrix
    sizes: SampleSizes
    # With several repeats: the penalties that other folds would often have chosen, and
    # all CV errors in each resample of the repeats, or inf for a penalty not chosen.
    runners_up: tuple[Candidate, ...] | None = None
    resampled_errors: Matrix | None = None

    @property
    def everyone(self) -> tuple[Candidate, ...]:
        return self.candidates + (self.runners_up or ())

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

    @cached_property
    def w_star(self) -> Matrix:
        return np.array([candidate.refits.w_star for candidate in self.everyone])


class Fits(NamedTuple):
    """What has been fitted of one loss, for more repeats and draws to build on."""

    theta: Array | None
    fold_theta: list[Array]
    # By position on the grid: the refits, and their W*.
    draws: dict[int, tuple[Array, Vector]]
    n_fits: int = 0
    n_failed: int = 0


class _Entry(NamedTuple):
    candidate: Candidate
    mistakes: Vector
    resampled_errors: Vector


def fit_candidates(
    setup: Setup, workers: Workers, earlier: Sequence[Fits] = ()
) -> tuple[CandidateSet, Sequence[Fits]]:
    plan, count = setup.plan, setup.plan.n_candidates
    jobs = list(
        itertools.zip_longest(plan.learners, earlier, fillvalue=Fits(None, [], {}))
    )
    total = len(jobs) * plan.n_fits(n_splits(setup.folds))
    by_loss, fits = zip(
        *workers.map(partial(_evaluate_loss, setup), jobs, total, "fit"), strict=True
    )
    entries = [each for own in by_loss for each in own[:count]] + [
        each for own in by_loss for each in own[count:]
    ]
    everyone, mistakes, errors = zip(*entries, strict=True)
    covariance, first = error_covariance(setup.task, mistakes), len(jobs) * count
    resampled = np.transpose(errors) if len(setup.folds) > 1 else None
    return CandidateSet(
        everyone[:first], covariance, setup.task.sizes(), everyone[first:], resampled
    ), fits


def _evaluate_loss(
    setup: Setup, job: tuple[Any, Any], advance: Callable[[int], None]
) -> tuple[list[_Entry], Fits]:
    (learner, known), task = job, setup.task
    fitter, grid = setup.fitter(learner), setup.grid(learner)
    fitter.n_fits, fitter.n_failed = known.n_fits, known.n_failed
    # Step 1: cross-validate along the grid, and choose the penalty.
    done = sum(each.shape[1] for each in known.fold_theta) // n_splits(setup.folds[:1])
    theta, new = fit_path(fitter, grid, setup.folds[done:], advance, known.theta)
    fold_theta = np.concatenate([*known.fold_theta, new], axis=1)
    held_out = score_folds(fold_theta, task, setup.folds, learner.loss)
    path = PenaltyPath(grid, theta, task.error(theta), *np.mean(held_out[1:], axis=2))
    chosen, errors = _choose(setup, learner, path, held_out)
    # Step 2: refit under random weights, for the coefficients (5) and W* (6).
    draws = {
        at: perturb(
            fitter,
            grid[at],
            theta[at],
            setup.perturbations,
            advance,
            known.draws.get(at),
        )
        for at in chosen
    }
    entries = [
        _Entry(
            _candidate(
                setup,
                fitter,
                path,
                at,
                fold_theta[at].copy(),
                held_out.mistakes[at],
                *draws[at],
            ),
            held_out.mistakes[at].copy(),
            own,
        )
        for at, own in zip(chosen, errors.T, strict=True)
    ]
    return entries, Fits(
        theta, [fold_theta], known.draws | draws, fitter.n_fits, fitter.n_failed
    )


def _choose(
    setup: Setup, learner: Learner, path: PenaltyPath, held_out: OutOfFold
) -> tuple[list[int], Matrix]:
    """The penalties that enter, then any runners-up; and their resampled CV errors."""
    plan, repeats = setup.plan, len(setup.folds)
    chosen = _ranking(setup, learner, path)[: plan.n_candidates].tolist()
    shares = (
        Stream.REPEATS.generator(plan.seed).multinomial(
            repeats, [1 / repeats] * repeats, N_BOOTSTRAP
        )
        / repeats
    )
    errors = shares @ held_out.error.T
    if repeats == 1 or len(plan.learners) == 1 or len(chosen) == len(path.penalties):
        return chosen, errors[:, chosen]
    losses = shares @ np.fmin(held_out.loss, 1e300).T
    paths = (
        replace(path, cv_error=e, held_out_loss=h)
        for e, h in zip(errors, losses, strict=True)
    )
    places = np.argsort([_ranking(setup, learner, each) for each in paths])
    firsts = (places == 0).mean(axis=0)
    others = [
        at
        for at in np.argsort(-firsts, kind="stable").tolist()
        if at not in chosen and firsts[at] >= _OFTEN
    ]
    chosen += others[:_MOST_RUNNERS_UP]
    first = places[:, chosen] == places[:, chosen].min(axis=1, keepdims=True)
    return chosen, np.where(first, errors[:, chosen], np.inf)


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
    draws = setup.perturbations
    theta = path.theta[at]
    root = setup.moment_root
    noise = 0.0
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
