"""Make every fit once, and keep all that either stage can ask for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from largemargin.losses import Loss
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.workers import Workers
from largemargin.selection.fitter import Family, Fitter, Problems
from largemargin.selection.folds import n_splits
from largemargin.selection.instability import (
    boundary_movements,
    moment_root,
    stays_put,
    stretched,
    total_variance,
)
from largemargin.selection.perturbation import (
    EXPONENTIAL,
    JACKKNIFE,
    Perturbations,
    Resampling,
    follows_its_rows,
    held_out_w_star,
    perturb,
    solver_noise,
)
from largemargin.selection.task import Census, Task
from largemargin.selection.tuning import Path, Tuning, cross_validate, exact_ties
from largemargin.solvers import uses_subgradients


@dataclass(frozen=True, eq=False)
class Plan:
    families: tuple[Family, ...]
    penalties: Vector
    # If not 0, a family with a lasso gets a grid of its own, of this many values.
    n_lasso_penalties: int
    tuning: Tuning
    n_resamples: int
    # None to choose by the design.
    resampling: Resampling | None
    solver: str
    seed: int

    @property
    def losses(self) -> list[Loss]:
        return list(dict.fromkeys(family.loss for family in self.families))

    @property
    def n_penalties(self) -> int:
        return self.n_lasso_penalties or len(self.penalties)

    def grid(self, problems: Problems, family: Family) -> Vector:
        if not (family.l1_ratio and self.n_lasso_penalties):
            return self.penalties
        top, (n, d) = problems.emptying_penalty(family.loss), problems.task.x.shape
        least = top * (0.01 if d >= n else 0.001)
        return np.geomspace(least, top / family.l1_ratio, self.n_lasso_penalties)

    @property
    def n_candidates(self) -> int:
        """How many penalties of each loss go on to the two stages."""
        return self.n_penalties if self.tuning.enters_all else 1

    def resampling_for(self, root: Matrix, n_rows: int) -> tuple[Resampling, bool]:
        """The draws to make, and whether the design is too wide for Exp(1) ones."""
        wide = follows_its_rows(root, float(np.median(self.penalties)), n_rows)
        return self.resampling or (JACKKNIFE if wide else EXPONENTIAL), wide

    def n_fits(self, splits: int) -> int:
        """Fits per loss and boundary."""
        tuning = self.n_penalties * (1 + splits)
        return tuning + self.n_candidates * self.n_resamples


@dataclass(frozen=True, eq=False)
class Candidate:
    """One loss at one penalty, with its perturbed fits."""

    family: Family
    path: Path
    position: int
    # The fit without each fold, repeat by repeat.
    fold_theta: Array
    # The fits under the random weights, and the resampling's `stretch`.
    refits: Array
    stretch: float
    # For each draw and boundary, whether the refit is the fit itself.
    unmoved: Matrix
    w_star: Vector
    dbi: float
    dbi_se: float
    # Over the loss's whole path, since a failed fit may have misled the tuning.
    n_fits: int
    n_failed: int
    solver_noise: float

    @cached_property
    def draws(self) -> Array:
        return stretched(self.theta, self.refits, self.stretch)

    @property
    def loss(self) -> Loss:
        return self.family.loss

    @property
    def penalty(self) -> float:
        return float(self.path.penalties[self.position])

    @property
    def theta(self) -> Matrix:
        return self.path.theta[self.position]

    @property
    def training_error(self) -> float:
        return float(self.path.training_error[self.position])

    @property
    def cv_error(self) -> float:
        return float(self.path.cv_error[self.position])


@dataclass(frozen=True, eq=False)
class Evidence:
    """The candidates, loss by loss in the order given, each loss's best first."""

    census: Census
    plan: Plan
    candidates: tuple[Candidate, ...]
    # Of the candidates' CV errors, from their out-of-fold mistakes row by row.
    cv_covariance: Matrix
    moment_root: Matrix
    resampling: Resampling
    # Whether Exp(1) weights understate the spread of fits to this design.
    wide: bool

    @property
    def of_each_loss(self) -> Matrix:
        """The positions of the candidates: a row for each loss."""
        losses = [candidate.loss for candidate in self.candidates]
        return np.array(
            [
                np.flatnonzero([own == loss for own in losses])
                for loss in self.plan.losses
            ]
        )

    @property
    def cv_errors(self) -> Vector:
        return np.array([candidate.cv_error for candidate in self.candidates])

    @property
    def best_cv(self) -> int:
        return int(exact_ties(self.cv_errors).argmin())

    @property
    def w_star(self) -> Matrix:
        return np.array([candidate.w_star for candidate in self.candidates])


def gather_evidence(
    task: Task, plan: Plan, folds: Matrix, workers: Workers
) -> Evidence:
    root = moment_root(task.x, task.weights)
    n_fits = len(plan.losses) * plan.n_fits(n_splits(folds))
    resampling, wide = plan.resampling_for(root, task.n_rows)
    perturbations = Perturbations(task, resampling, plan.n_resamples, plan.seed)
    job = partial(_evaluate_loss, Problems.of(task), plan, folds, perturbations, root)
    by_loss = workers.map(job, plan.families, total=n_fits, unit="fit")
    candidates = tuple(each for found, _ in by_loss for each in found)
    shares = (row / len(folds) for _, rows in by_loss for row in rows)
    covariance = error_covariance(task, candidates, shares)
    return Evidence(task.census(), plan, candidates, covariance, root, resampling, wide)


def error_covariance(
    task: Task, candidates: Sequence[Candidate], mistakes: Iterable[Vector]
) -> Matrix:
    """From the share of the repeats in which each candidate got each row wrong."""
    influence = np.empty((len(candidates), task.n_units))
    for row, candidate, share in zip(influence, candidates, mistakes, strict=True):
        surprise = task.weights * (share - candidate.cv_error)
        row[:] = task.sum_by_unit(surprise) / task.n_rows
    return influence @ influence.T * task.n_units / (task.n_units - 1)


def _evaluate_loss(
    problems: Problems,
    plan: Plan,
    folds: Matrix,
    perturbations: Perturbations,
    root: Matrix,
    family: Family,
    advance: Callable[[int], None],
) -> tuple[list[Candidate], Matrix]:
    fitter, grid = Fitter(problems, family, plan.solver), plan.grid(problems, family)
    path, mistakes, fold_theta = cross_validate(fitter, grid, folds, advance)
    ranking = plan.tuning.ranking(path)
    if family.l1_ratio:
        # A boundary with no column left is none at all, so such fits come last.
        empty = (~path.theta[ranking, :, 1:].any(axis=2)).sum(axis=1)
        ranking = ranking[np.argsort(empty, kind="stable")]
    chosen = ranking[: plan.n_candidates]
    penalties, thetas = path.penalties[chosen], path.theta[chosen]
    draws, w_star = perturb(
        fitter, penalties, thetas, path.training_error[chosen], perturbations, advance
    )
    task, resampling = problems.task, perturbations.resampling
    if resampling.leaves_out:
        surprise = mistakes[chosen] / len(folds) - path.cv_error[chosen, None]
        w_star = held_out_w_star(task, surprise, plan.n_resamples, plan.seed)
    counts, stretch = (fitter.n_fits, fitter.n_failed), resampling.stretch(task.n_units)
    candidates = []
    for position, theta, refits, own_w_star in zip(
        chosen, thetas, draws, w_star, strict=True
    ):
        noise, penalty = 0.0, path.penalties[position]
        unmoved = stays_put(theta, refits, root)
        # What is left of a boundary that no draw moves is the solver's rounding.
        refits[:, unmoved.all(axis=0)] = theta[unmoved.all(axis=0)]
        if uses_subgradients(family.loss, plan.solver) and not unmoved.all():
            noise = solver_noise(fitter, penalty, theta, refits, root, perturbations)
        moves = stretched(theta, refits, stretch)
        dbi = total_variance(boundary_movements(theta, moves, root))
        candidates.append(
            Candidate(
                family,
                path,
                position,
                fold_theta[position].copy(),
                refits,
                stretch,
                unmoved,
                own_w_star,
                *dbi,
                *counts,
                noise,
            )
        )
    return candidates, mistakes[chosen]
