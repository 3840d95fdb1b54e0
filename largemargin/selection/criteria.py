"""What Stage 2 can minimise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from largemargin.arrays import Array, Matrix, Vector, cache_blocks, memory_blocks
from largemargin.limits import MAX_CIS_RESAMPLES, MAX_LEAVE_ONE_OUT, check_size
from largemargin.parallel import Workers
from largemargin.selection.evidence import Candidate, Evidence
from largemargin.selection.instability import boundary_movements, total_variance
from largemargin.selection.task import Fitter, Task, predictions_in_blocks, scores
from largemargin.selection.tuning import exact_ties

CRITERIA = {
    "dbi": "DBI",
    "varcv": "variance of the CV error",
    "be": "leave-one-out change",
    "cis": "disagreement between perturbed fits",
    "cv": "CV error",
}


@dataclass(frozen=True, eq=False)
class Scores:
    """A criterion for each candidate, and again for each resample of the draws."""

    values: Vector
    resampled: Matrix
    # Leave-one-out fits that did not converge.
    n_failed: int = 0


def check_criterion_size(criterion: str, n_units: int, n_resamples: int) -> None:
    if criterion == "be":
        what = "The number of leave-one-out fits per loss for criterion='be'"
        check_size(n_units, MAX_LEAVE_ONE_OUT, what, "Use 'dbi' or 'cis'.")
    if criterion == "cis":
        what = "n_resamples for criterion='cis'"
        check_size(n_resamples, MAX_CIS_RESAMPLES, what, "Use fewer draws.")


def score(
    evidence: Evidence, criterion: str, resamples: Matrix, workers: Workers
) -> Scores:
    task, candidates = evidence.task, evidence.candidates
    check_criterion_size(criterion, task.n_units, evidence.plan.n_resamples)
    if criterion in ("cv", "be"):
        values, failed = exact_ties(evidence.cv_errors), 0
        if criterion == "be":
            job = partial(_leave_one_out_change, task, evidence.plan.solver)
            total = task.n_units * len(candidates)
            changes = np.array(workers.map(job, candidates, total=total, unit="fit"))
            values, failed = changes[:, 0], int(changes[:, 1].sum())
        return Scores(values, np.tile(values, (len(resamples), 1)), failed)

    # The other three are each the total variance of one point per draw.
    offsets = np.arange(len(resamples))[:, None] * resamples.shape[1]
    counts = np.bincount((resamples + offsets).ravel(), minlength=resamples.size)
    counts = counts.reshape(resamples.shape).astype(float)
    values = np.empty(len(candidates))
    resampled = np.empty((len(resamples), len(candidates)))
    for at, candidate in enumerate(candidates):
        points = _points(evidence, candidate, criterion)
        values[at] = total_variance(points)[0]
        resampled[:, at] = _resampled_variance(points, counts)
    return Scores(values, resampled)


def _points(evidence: Evidence, candidate: Candidate, criterion: str) -> Matrix:
    if criterion == "dbi":
        return boundary_movements(
            candidate.theta, candidate.draws, evidence.moment_root
        )
    if criterion == "varcv":
        return candidate.w_star[:, None]
    return _prediction_points(candidate.draws, evidence.task)


def _resampled_variance(points: Matrix, counts: Matrix) -> Vector:
    if not np.isfinite(points).all():
        return np.full(len(counts), np.inf)
    centred, size = points - points.mean(axis=0), len(points)
    squares = counts @ (centred**2).sum(axis=1)
    return (squares - ((counts @ centred) ** 2).sum(axis=1) / size) / (size - 1)


def _prediction_points(draws: Array, task: Task) -> Matrix:
    """Points whose inner products are the shares of rows on which two draws agree."""
    agreement = np.zeros((len(draws), len(draws)))
    share = task.weights / task.weights.sum()
    for rows, predicted in predictions_in_blocks(draws, task.x):
        for code in range(task.n_classes):
            votes = (predicted == code) * np.sqrt(share[rows])
            agreement += votes @ votes.T
    values, vectors = np.linalg.eigh(agreement)
    return vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0.0))


def vote_shares(draws: Array, x: Matrix, n_classes: int) -> Matrix:
    """For each row, the share of the draws that predict each class."""
    shares = np.empty((len(x), n_classes))
    for rows, predicted in predictions_in_blocks(draws, x):
        for code in range(n_classes):
            shares[rows, code] = (predicted == code).mean(axis=0)
    return shares


def disagreement(draws: Array, x: Matrix, weights: Vector, n_classes: int) -> float:
    """The probability that two different draws predict differently on a row."""
    split = 1.0 - (vote_shares(draws, x, n_classes) ** 2).sum(axis=1)
    return float(np.average(split, weights=weights) * len(draws) / (len(draws) - 1))


def _leave_one_out_change(
    task: Task, solver: str, candidate: Candidate, advance: Callable[[int], None]
) -> tuple[float, int]:
    """The largest change of any decision value when one row or cluster is left out."""
    fitter = Fitter(task, task.problems(), candidate.loss, solver)
    unit_of = np.arange(task.n_rows) if task.groups is None else task.groups
    penalty, theta = np.array([candidate.penalty]), candidate.theta[None]
    largest = np.zeros(theta.shape[1])
    for block in memory_blocks(task.n_units, 4 * task.n_rows):
        left_out = unit_of == np.arange(block.start, block.stop)[:, None]
        change = fitter.fit_without(left_out, penalty, theta)[0] - theta
        for rows in cache_blocks(task.n_rows, change[..., 0].size, 256):
            moved = np.abs(scores(change, task.x[rows])).max(axis=(0, 2))
            largest = np.maximum(largest, moved)
        advance(len(left_out))
    return float(largest.mean()), fitter.n_failed
