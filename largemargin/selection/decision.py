"""Algorithm 2 over stored evidence, and how often its choice would repeat."""

from dataclasses import dataclass

import numpy as np

from largemargin.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.parallel import Workers
from largemargin.selection.criteria import Scores, score
from largemargin.selection.evidence import Evidence
from largemargin.selection.screening import Differences, error_differences
from largemargin.streams import Stream

N_BOOTSTRAP = 400


@dataclass(frozen=True)
class Rule:
    alpha: float
    criterion: str
    interval: str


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
    evidence: Evidence, rule: Rule, workers: Workers, scores: Scores | None = None
) -> Decision:
    """Run both stages. Pass `scores` if the rule's criterion is already known."""
    resamples, best = _resamples(evidence), evidence.best_cv
    scores = scores or score(evidence, rule.criterion, resamples, workers)
    differences = error_differences(evidence, rule.alpha, rule.interval)
    selected = int(least_among_kept(scores.values, differences.kept, best))
    guarded = error_differences(evidence, rule.alpha, "guarded").kept

    per_loss = evidence.plan.n_candidates
    n_losses = len(evidence.candidates) // per_loss
    representatives = np.arange(n_losses) * per_loss + least_among_kept(
        scores.values.reshape(n_losses, -1), differences.kept.reshape(n_losses, -1), 0
    )
    wins = np.zeros(n_losses)
    for block in memory_blocks(len(resamples), 4 * evidence.w_star.size):
        again = error_differences(evidence, rule.alpha, rule.interval, resamples[block])
        winners = least_among_kept(scores.resampled[block], again.kept, best)
        wins += np.bincount(winners // per_loss, minlength=n_losses)
    return Decision(
        rule,
        differences,
        scores,
        selected,
        representatives,
        p_selected=wins / len(resamples),
        selected_if_guarded=int(least_among_kept(scores.values, guarded, best)),
    )


def _resamples(evidence: Evidence) -> Matrix:
    count = evidence.plan.n_resamples
    rng = Stream.BOOTSTRAP.generator(evidence.plan.seed)
    return rng.integers(count, size=(N_BOOTSTRAP, count))
