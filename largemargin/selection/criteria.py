"""What Stage 2 can minimise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import (
    Matrix,
    Vector,
    cache_blocks,
    memory_blocks,
)
from largemargin.runtime.limits import MAX_CIS_RESAMPLES, MAX_LEAVE_ONE_OUT, check_size
from largemargin.runtime.workers import Workers
from largemargin.selection.evidence import Candidate, Evidence
from largemargin.selection.fitter import Fitter, Problems
from largemargin.selection.instability import boundary_movements, total_variance
from largemargin.selection.task import Task
from largemargin.selection.tuning import exact_ties
from largemargin.selection.votes import predictions_in_blocks, scores


@dataclass(frozen=True, eq=False)
class Scores:
    """A criterion for each candidate, and again for each resample of the draws."""

    values: Vector
    resampled: Matrix
    # Leave-one-out fits that did not converge.
    n_failed: int = 0


class Criterion(NamedTuple):
    description: str
    score: Callable[[Evidence, Task, Matrix, Workers], Scores]
    # Refuses a number of units and of draws that would be too much work.
    check_size: Callable[[int, int], None] | None = None
    # Whether its values need a column of their own in the table of losses.
    own_column: bool = True
    # A reason that a winner needs no more than, if the criterion gives one.
    verdict: str = ""
    # Whether a longer w lowers it, even where the predictions stay the same.
    favours_long_w: bool = False


def _by_error(evidence: Evidence, _: Task, resamples: Matrix, __: Workers) -> Scores:
    values = exact_ties(evidence.cv_errors)
    return Scores(values, np.tile(values, (len(resamples), 1)))


def _by_leaving_out(
    evidence: Evidence, task: Task, resamples: Matrix, workers: Workers
) -> Scores:
    job = partial(_leave_one_out_change, task, evidence.plan.solver)
    total = task.n_units * len(evidence.candidates)
    values, failed = np.array(workers.map(job, evidence.candidates, total, "fit")).T
    return Scores(values, np.tile(values, (len(resamples), 1)), int(failed.sum()))


def _by_variance(
    points_of: Callable[[Evidence, Task, Candidate], Matrix],
    evidence: Evidence,
    task: Task,
    resamples: Matrix,
    _: Workers,
) -> Scores:
    """A criterion that is the total variance of one point per draw."""
    offsets = np.arange(len(resamples))[:, None] * resamples.shape[1]
    counts = np.bincount((resamples + offsets).ravel(), minlength=resamples.size)
    counts = counts.reshape(resamples.shape).astype(float)
    values, resampled = [], []
    for candidate in evidence.candidates:
        points = points_of(evidence, task, candidate)
        values.append(total_variance(points)[0])
        resampled.append(_resampled_variance(points, counts))
    return Scores(np.array(values), np.transpose(resampled))


def _boundary_points(evidence: Evidence, _: Task, candidate: Candidate) -> Matrix:
    return boundary_movements(candidate.theta, candidate.draws, evidence.moment_root)


def _error_points(_: Evidence, __: Task, candidate: Candidate) -> Matrix:
    return candidate.w_star[:, None]


def _resampled_variance(points: Matrix, counts: Matrix) -> Vector:
    if not np.isfinite(points).all():
        return np.full(len(counts), np.inf)
    centred, size = points - points[0], len(points)
    squares = counts @ (centred**2).sum(axis=1)
    return (squares - ((counts @ centred) ** 2).sum(axis=1) / size) / (size - 1)


def _prediction_points(_: Evidence, task: Task, candidate: Candidate) -> Matrix:
    """Points whose inner products are the shares of rows on which two draws agree."""
    draws = candidate.draws
    agreement = np.zeros((len(draws), len(draws)))
    share = task.weights / task.weights.sum()
    for rows, predicted in predictions_in_blocks(draws, task.x):
        for code in range(task.n_classes):
            votes = (predicted == code) * np.sqrt(share[rows])
            agreement += votes @ votes.T
    values, vectors = np.linalg.eigh(agreement)
    return vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0.0))


def _leave_one_out_change(
    task: Task, solver: str, candidate: Candidate, advance: Callable[[int], None]
) -> tuple[float, int]:
    """The largest change of any decision value when one row or cluster is left out."""
    fitter = Fitter(Problems.of(task), candidate.family, solver)
    unit_of = np.arange(task.n_rows) if task.groups is None else task.groups
    penalty, theta = np.array([candidate.penalty]), candidate.theta[None]
    largest = np.zeros(theta.shape[1])
    for block in memory_blocks(task.n_units, 4 * task.n_rows):
        left_out = unit_of == np.arange(block.start, block.stop)[:, None]
        change = fitter.fit(task.weights_without(left_out), penalty, theta)[0] - theta
        for rows in cache_blocks(task.n_rows, change[..., 0].size, 256):
            moved = np.abs(scores(change, task.x[rows])).max(axis=(0, 2))
            largest = np.maximum(largest, moved)
        advance(len(left_out))
    return float(largest.mean()), fitter.n_failed


def _limit_units(n_units: int, _: int) -> None:
    what = "The number of leave-one-out fits per loss for criterion='be'"
    check_size(n_units, MAX_LEAVE_ONE_OUT, what, "Use 'dbi' or 'cis'.")


def _limit_draws(_: int, n_resamples: int) -> None:
    what = "n_resamples for criterion='cis'"
    check_size(n_resamples, MAX_CIS_RESAMPLES, what, "Use fewer draws.")


CRITERIA = {
    "dbi": Criterion(
        "DBI",
        partial(_by_variance, _boundary_points),
        own_column=False,
        favours_long_w=True,
    ),
    "varcv": Criterion(
        "variance of the CV error", partial(_by_variance, _error_points)
    ),
    "be": Criterion("leave-one-out change", _by_leaving_out, _limit_units),
    "cis": Criterion(
        "disagreement between perturbed fits",
        partial(_by_variance, _prediction_points),
        _limit_draws,
    ),
    "cv": Criterion(
        "CV error",
        _by_error,
        own_column=False,
        verdict="it has the least CV error, and criterion='cv' ignores stability",
    ),
}
