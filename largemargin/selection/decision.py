"""Algorithm 2 over stored evidence, and how often its choice would repeat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.selection.criteria import Criterion, Scores
from largemargin.selection.evidence import Evidence
from largemargin.selection.screening import (
    Differences,
    Interval,
    error_differences,
    guarded,
)
from largemargin.selection.task import Task

N_BOOTSTRAP = 400


class Rule(NamedTuple):
    alpha: float
    criterion: Criterion
    interval: Interval

    def check_size(self, n_units: int, n_resamples: int) -> None:
        if self.criterion.check_size:
            self.criterion.check_size(n_units, n_resamples)


@dataclass(frozen=True, eq=False)
class Decision:
    """Positions and arrays refer to the evidence's candidates."""

    rule: Rule
    differences: Differences
    scores: Scores
    selected: int
    # The candidate that stands for each loss: its own winner, or its least error.
    representatives: Vector
    # For each loss, the share of resamples of the draws in which it wins.
    p_selected: Vector
    selected_if_guarded: int


def least_among_kept(values: Array, kept: Array, fallback: int) -> Array:
    """Stage 2, along the last axis. With no finite value, `fallback` stands."""
    eligible = np.where(kept, values, np.inf)
    # Values that agree to ten digits are tied, and go to the first listed.
    least = eligible.min(axis=-1, keepdims=True)
    winner = (eligible <= least * (1 + 1e-10) + 1e-25).argmax(axis=-1)
    return np.where(np.isfinite(least[..., 0]), winner, fallback)


def decide(
    evidence: Evidence,
    task: Task,
    rule: Rule,
    workers: Workers,
    scores: Scores | None = None,
) -> Decision:
    """Run both stages. Pass `scores` if the rule's criterion is already known."""
    rule.check_size(evidence.census.n_units, evidence.plan.n_resamples)
    resamples, best = _resamples(evidence), evidence.best_cv
    differences = error_differences(evidence, rule.alpha, rule.interval)
    scores = scores or rule.criterion.score(evidence, task, resamples, workers)
    selected = int(least_among_kept(scores.values, differences.kept, best))

    own = evidence.of_each_loss
    places = least_among_kept(scores.values[own], differences.kept[own], 0)
    wins = np.zeros(len(evidence.candidates))
    for block in memory_blocks(len(resamples), 4 * evidence.w_star.size):
        again = error_differences(evidence, rule.alpha, rule.interval, resamples[block])
        winners = least_among_kept(scores.resampled[block], again.kept, best)
        wins += np.bincount(winners, minlength=len(wins))
    cautious = error_differences(evidence, rule.alpha, guarded).kept
    return Decision(
        rule,
        differences,
        scores,
        selected,
        representatives=own[np.arange(len(own)), places],
        p_selected=wins[own].sum(axis=1) / len(resamples),
        selected_if_guarded=int(least_among_kept(scores.values, cautious, best)),
    )


def _resamples(evidence: Evidence) -> Matrix:
    count = evidence.plan.n_resamples
    rng = Stream.BOOTSTRAP.generator(evidence.plan.seed)
    return rng.integers(count, size=(N_BOOTSTRAP, count))
