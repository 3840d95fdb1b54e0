"""A whole procedure, from rows to a classifier, to be run again on other rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from largemargin.design.sample import Sample
from largemargin.exceptions import ConvergenceWarning, Note
from largemargin.model.average import average
from largemargin.model.fitted import Fitted
from largemargin.model.selection import Selection, select
from largemargin.options.settings import AverageOptions, Options
from largemargin.reporting.average_tables import weight_table
from largemargin.reporting.notes import TOLERABLE_NOISE
from largemargin.runtime.workers import Workers


class Outcome(NamedTuple):
    fit: Fitted
    # Each loss's part in the classifier: 1 for a selected one, or else its weight.
    shares: dict[str, float]
    converged: bool

    @classmethod
    def of_selection(cls, selection: Selection) -> "Outcome":
        failed = selection.decision.scores.n_failed or any(
            fit.candidate.n_failed or fit.candidate.solver_noise > TOLERABLE_NOISE
            for fit in selection.fits.values()
        )
        return cls(selection.winner, {selection.selected: 1.0}, not failed)


class Procedure(NamedTuple):
    options: Options
    # Whether it is one loss of a selection, and so leaves out the choice.
    partial: bool = False

    @classmethod
    def of_fit(cls, fit: Fitted) -> "Procedure":
        options = fit.training.options
        alone = replace(options, losses=[fit.candidate.loss])
        return cls(alone, len(options.plan.losses) > 1)

    def run(self, sample: Sample, **changes: Any) -> Outcome:
        options = replace(self.options, **changes)
        if not isinstance(options, AverageOptions):
            return Outcome.of_selection(select(sample, options, Workers()))
        averaged = average(sample, options, Workers())
        shares = weight_table(averaged).groupby("loss")["weight"].sum().to_dict()
        return Outcome(averaged.fit, shares, not averaged.fit.candidate.n_failed)

    @property
    def needs_draws(self) -> bool:
        """Whether the draws have a say in the classifier."""
        plan = self.options.plan
        choice = len(plan.losses) * plan.n_candidates > 1
        return choice and not isinstance(self.options, AverageOptions)


def convergence_notes(converged: Sequence[bool]) -> list[Note]:
    if all(converged):
        return []
    failed, count = len(converged) - sum(converged), len(converged)
    text = f"Some fits did not converge in {failed} of {count} repetitions."
    return [Note(text, ConvergenceWarning)]
