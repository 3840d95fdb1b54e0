"""Algorithm 1: make every fit once, and keep all that either stage can ask for.

For each loss, cross-validation along the grid chooses a penalty. The fit there is a
*candidate*, and is refitted under each draw of random weights. With several repeats of
the folds, the repeats are resampled too. A penalty that those resamples often choose is
a *runner-up*, and is refitted as well, so that `wins` can allow for the randomness of
the folds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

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

# How often the repeats, and the draws, are resampled.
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

    # By penalty. None before the first fit.
    theta: Array | None
    # An array by penalty and fold, for each batch of repeats so far.
    fold_theta: list[Array]
    # By position on the grid: the refits, and their W*.
    draws: dict[int, tuple[Array, Vector]]
    n_fits: int = 0
    n_failed: int = 0


class _Entry(NamedTuple):
    """A candidate or a runner-up, with what is needed to compare it with others."""

    candidate: Candidate
    # For each row, the share of the repeats that misclassify it.
    mistakes: Vector
    # Its CV error in each resample of the repeats, or inf where it is not chosen.
    resampled_errors: Vector


def fit_candidates(
    setup: Setup, workers: Workers, earlier: Sequence[Fits] = ()
) -> tuple[CandidateSet, Sequence[Fits]]:
    """The candidates of all losses, and the fits to pass as `earlier` next time."""
    plan, per_loss = setup.plan, setup.plan.n_candidates
    earlier = earlier or [Fits(None, [], {})] * len(plan.learners)
    jobs = list(zip(plan.learners, earlier, strict=True))
    n_fits = len(jobs) * plan.n_fits(n_splits(setup.folds))
    evaluated = workers.map(partial(_evaluate_loss, setup), jobs, n_fits, "fit")
    entered = [entry for entries, _ in evaluated for entry in entries[:per_loss]]
    runners_up = [entry for entries, _ in evaluated for entry in entries[per_loss:]]
    everyone = entered + runners_up
    errors = np.transpose([entry.resampled_errors for entry in everyone])
    candidates = CandidateSet(
        tuple(entry.candidate for entry in entered),
        error_covariance(setup.task, [entry.mistakes for entry in everyone]),
        setup.task.sizes(),
        tuple(entry.candidate for entry in runners_up),
        errors if len(setup.folds) > 1 else None,
    )
    return candidates, [fits for _, fits in evaluated]


def _evaluate_loss(
    setup: Setup, job: tuple[Learner, Fits], advance: Callable[[int], None]
) -> tuple[list[_Entry], Fits]:
    """One loss's candidates and then its runners-up. Earlier fits are not repeated."""
    (learner, earlier), task = job, setup.task
    fitter, grid = setup.fitter(learner), setup.grid(learner)
    fitter.n_fits, fitter.n_failed = earlier.n_fits, earlier.n_failed

    # Step 1: cross-validate along the grid, and choose the penalty.
    n_folds_done = sum(batch.shape[1] for batch in earlier.fold_theta)
    new_repeats = setup.folds[n_folds_done // n_splits(setup.folds[:1]) :]
    theta, new_fits = fit_path(fitter, grid, new_repeats, advance, earlier.theta)
    fold_theta = np.concatenate([*earlier.fold_theta, new_fits], axis=1)
    held_out = score_folds(fold_theta, task, setup.folds, learner.loss)
    path = PenaltyPath(grid, theta, task.error(theta), *np.mean(held_out[1:], axis=2))
    chosen, resampled_errors = _choose_penalties(setup, learner, path, held_out)

    # Step 2: refit under random weights, for the coefficients (5) and W* (6).
    draws = dict(earlier.draws)
    for at in chosen:
        draws[at] = perturb(
            fitter, grid[at], theta[at], setup.perturbations, advance, draws.get(at)
        )
    entries = []
    for at, errors in zip(chosen, resampled_errors.T, strict=True):
        # Copies, so that a result does not keep the arrays of the whole grid alive.
        fold_fits, mistakes = fold_theta[at].copy(), held_out.mistakes[at].copy()
        candidate = _candidate(setup, fitter, path, at, fold_fits, mistakes, *draws[at])
        entries.append(_Entry(candidate, mistakes, errors))
    return entries, Fits(theta, [fold_theta], draws, fitter.n_fits, fitter.n_failed)


def _choose_penalties(
    setup: Setup, learner: Learner, path: PenaltyPath, held_out: OutOfFold
) -> tuple[list[int], Matrix]:
    """The positions on the grid that enter, and then those of any runners-up.

    The matrix has their CV errors in each resample of the repeats. With runners-up,
    only the penalty that a resample prefers has an error there, and the others have
    inf.
    """
    plan, n_repeats = setup.plan, len(setup.folds)
    chosen = _ranking(setup, learner, path)[: plan.n_candidates].tolist()
    rng, equally = Stream.REPEATS.generator(plan.seed), [1 / n_repeats] * n_repeats
    repeat_weights = rng.multinomial(n_repeats, equally, N_BOOTSTRAP) / n_repeats
    errors = repeat_weights @ held_out.error.T
    if n_repeats == 1 or len(plan.learners) == 1 or len(chosen) == len(path.penalties):
        return chosen, errors[:, chosen]

    # An infinite loss times a weight of 0 would be NaN.
    losses = repeat_weights @ np.fmin(held_out.loss, 1e300).T
    rankings = [
        _ranking(setup, learner, replace(path, cv_error=error, held_out_loss=loss))
        for error, loss in zip(errors, losses, strict=True)
    ]
    # By resample and penalty: its place in the ranking, from 0 for the best.
    places = np.argsort(rankings)
    share_first = (places == 0).mean(axis=0)
    runners_up = [
        at
        for at in np.argsort(-share_first, kind="stable").tolist()
        if at not in chosen and share_first[at] >= _OFTEN
    ]
    chosen += runners_up[:_MOST_RUNNERS_UP]
    preferred = places[:, chosen] == places[:, chosen].min(axis=1, keepdims=True)
    return chosen, np.where(preferred, errors[:, chosen], np.inf)


def _ranking(setup: Setup, learner: Learner, path: PenaltyPath) -> Vector:
    """Positions on the grid, best first."""
    ranking = setup.plan.tuning.ranking(path)
    if not learner.l1_ratio:
        return ranking
    # A boundary with no column left is none at all, so such fits come last.
    assert path.theta is not None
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
    """The fit at position `at` of the path, with its folds' fits and its refits."""
    assert path.theta is not None
    theta, learner = path.theta[at], fitter.learner
    draws, root = setup.perturbations, setup.moment_root
    if draws.resampling.leaves_out:
        w_star = held_out_w_star(mistakes, draws)
    noise = 0.0
    inexact = uses_subgradients(learner.loss, fitter.solver)
    if inexact and not stays_put(theta, refits, root).all():
        noise = solver_noise(
            setup.fitter(learner), path.penalties[at], theta, refits, root, draws
        )
    return Candidate.of(
        setup,
        theta,
        fold_theta,
        mistakes,
        refits,
        w_star,
        n_fits=fitter.n_fits,
        n_failed=fitter.n_failed,
        learner=learner,
        path=path,
        position=at,
        solver_noise=noise,
    )
