"""Algorithm 2 over the stored candidates, and how often its choice would repeat."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from largemargin.fitting.setup import Setup
from largemargin.fitting.tuning import exact_ties
from largemargin.procedures.candidates import N_BOOTSTRAP, CandidateSet
from largemargin.procedures.criteria import Criterion, Scores
from largemargin.procedures.screening import (
    Differences,
    Interval,
    differences_from,
    error_differences,
    guarded,
)
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers


class Rule(NamedTuple):
    alpha: float
    criterion: Criterion
    interval: Interval

    def check_size(self, n_units: int, n_resamples: int) -> None:
        if self.criterion.check_size:
            self.criterion.check_size(n_units, n_resamples)


@dataclass(frozen=True, eq=False)
class Decision:
    """Positions and arrays refer to the candidates."""

    differences: Differences
    scores: Scores
    selected: int
    # The candidate that stands for each loss: its own winner, or its least error.
    representatives: Vector
    # Each loss's bootstrap selection probability.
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
    entered: CandidateSet,
    setup: Setup,
    rule: Rule,
    workers: Workers,
    scores: Scores | None = None,
) -> Decision:
    """Run both stages. Pass `scores` if the rule's criterion is already known."""
    count, best, of_each_loss = (
        setup.plan.n_resamples,
        entered.best_cv,
        entered.of_each_loss,
    )
    rule.check_size(setup.task.n_units, count)
    resamples = Stream.BOOTSTRAP.generator(setup.plan.seed).integers(
        count, size=(N_BOOTSTRAP, count)
    )
    # Stage 1: keep the candidates whose error is not significantly above the least.
    differences = error_differences(entered, rule.alpha, rule.interval)
    # Stage 2: of those, take the most stable.
    scores = scores or rule.criterion.scores(entered, setup, resamples, workers)
    selected = int(least_among_kept(scores.values, differences.kept, best))

    places = least_among_kept(
        scores.values[of_each_loss], differences.kept[of_each_loss], 0
    )
    cautious = error_differences(entered, rule.alpha, guarded).kept
    return Decision(
        differences,
        scores,
        selected,
        representatives=of_each_loss[np.arange(len(of_each_loss)), places],
        p_selected=_selection_probabilities(entered, rule, scores, resamples),
        selected_if_guarded=int(least_among_kept(scores.values, cautious, best)),
    )


def _selection_probabilities(
    entered: CandidateSet, rule: Rule, scores: Scores, resamples: Matrix
) -> Vector:
    """Both stages again, on each bootstrap resample of the draws and the repeats."""
    errors = entered.resampled_errors
    errors = (
        np.tile(entered.cv_errors, (len(resamples), 1))
        if errors is None
        else exact_ties(errors)
    )
    values = errors if rule.criterion.by_error else cast(Matrix, scores.resampled)
    winners = errors.argmin(axis=1)
    for best, rows in pd.Series(winners).groupby(winners).indices.items():
        for block in (
            rows[some] for some in memory_blocks(len(rows), 4 * entered.w_star.size)
        ):
            again = differences_from(
                entered,
                rule.alpha,
                rule.interval,
                best,
                errors[block],
                resamples[block],
            )
            winners[block] = least_among_kept(values[block], again.kept, best)
    labels = pd.factorize(np.array([each.loss.label for each in entered.everyone]))[0]
    return np.bincount(labels[winners], minlength=labels.max() + 1) / len(resamples)
