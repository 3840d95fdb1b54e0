"""What Stage 2 can minimise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from largemargin.fitting.instability import boundary_movements
from largemargin.fitting.predictions import disagreement, scores
from largemargin.fitting.setup import Setup
from largemargin.procedures.candidates import Candidate, CandidateSet
from largemargin.runtime.arrays import Matrix, Vector, cache_blocks, memory_blocks
from largemargin.runtime.limits import MAX_CIS_RESAMPLES, MAX_LEAVE_ONE_OUT, check_size
from largemargin.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Scores:
    """Each candidate's criterion; and, with the runners-up, that in each resample."""

    values: Vector
    resampled: Matrix | None
    # Leave-one-out fits that did not converge.
    n_failed: int = 0


# From a candidate, and rows of counts of its draws: a value for each, and failed fits.
_Score = Callable[[Setup, Matrix, Candidate, Callable[[int], None]], tuple[Any, int]]


class Criterion(NamedTuple):
    description: str
    score: _Score
    # Refuses a number of units and of draws that would be too much work.
    check_size: Callable[[int, int], None] | None = None
    # Whether its values need a column of their own in the table of losses.
    own_column: bool = True
    # Whether it is the CV error itself, so that there is no second stage.
    by_error: bool = False
    # Whether a longer w lowers it, even where the predictions stay the same.
    favours_long_w: bool = False

    # Whether it makes a fit for each row or cluster.
    refits: bool = False

    def scores(
        self,
        entered: CandidateSet,
        setup: Setup,
        resamples: Matrix,
        workers: Workers,
    ) -> Scores:
        n_draws, candidates = resamples.shape[1], entered.everyone
        counts = [
            np.ones(n_draws),
            *(np.bincount(r, minlength=n_draws) for r in resamples),
        ]
        job = partial(self.score, setup, np.array(counts))
        total = setup.task.n_units * len(candidates)
        found = (workers if self.refits else Workers()).map(
            job, candidates, total, "fit"
        )
        table = np.transpose([np.broadcast_to(each, len(counts)) for each, _ in found])
        return Scores(
            table[0, : len(entered.candidates)],
            table[1:],
            sum(failed for _, failed in found),
        )


def _variance(points: Matrix, counts: Matrix) -> tuple[Any, int]:
    """The summed variance of the columns of `points`, which has a row per draw."""
    if not np.isfinite(points).all():
        return np.inf, 0
    centred, size = points - points[0], len(points)
    squares = counts @ (centred**2).sum(axis=1)
    return (squares - ((counts @ centred) ** 2).sum(axis=1) / size) / (size - 1), 0


def _dbi(setup: Setup, counts: Matrix, fit: Candidate, _: object) -> tuple[Any, int]:
    return _variance(
        boundary_movements(fit.theta, fit.draws, setup.moment_root), counts
    )


def _cis(setup: Setup, counts: Matrix, fit: Candidate, _: object) -> tuple[Any, int]:
    task = setup.task
    return disagreement(fit.draws, task.x, task.weights, task.n_classes, counts), 0


def _leave_one_out_change(
    setup: Setup, _: Matrix, fit: Candidate, advance: Callable[[int], None]
) -> tuple[float, int]:
    """The largest change of any decision value when one row or cluster is left out."""
    task, fitter = setup.task, setup.fitter(fit.learner)
    unit_of = np.arange(task.n_rows) if task.groups is None else task.groups
    penalty, theta = np.array([fit.penalty]), fit.theta[None]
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
    "dbi": Criterion("DBI", _dbi, own_column=False, favours_long_w=True),
    "varcv": Criterion(
        "variance of the CV error",
        lambda _, counts, fit, __: _variance(fit.refits.w_star[:, None], counts),
    ),
    "be": Criterion(
        "leave-one-out change", _leave_one_out_change, _limit_units, refits=True
    ),
    "cis": Criterion("disagreement between perturbed fits", _cis, _limit_draws),
    "cv": Criterion(
        "CV error",
        lambda _, __, fit, ___: (round(fit.cv_error, 12), 0),
        own_column=False,
        by_error=True,
    ),
}
