"""Algorithm 2, and the record that it leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from largemargin.design.sample import Sample
from largemargin.model.fitted import Fitted
from largemargin.model.training import Training, set_up
from largemargin.options.settings import Options
from largemargin.runtime.workers import Workers
from largemargin.selection.decision import Decision, decide
from largemargin.selection.evidence import Evidence, gather_evidence
from largemargin.selection.screening import error_standard_errors


@dataclass(frozen=True, eq=False)
class Selection:
    # The training's, but for any change by `under`.
    options: Options
    training: Training
    evidence: Evidence
    decision: Decision

    @cached_property
    def fits(self) -> dict[str, Fitted]:
        """The candidate that stands for each loss, by label."""
        evidence, se = self.evidence, error_standard_errors(self.evidence)
        shown = (
            (evidence.candidates[at], se[at]) for at in self.decision.representatives
        )
        return {
            each.loss.label: Fitted(self.training, evidence, each, float(own_se))
            for each, own_se in shown
        }

    @property
    def selected(self) -> str:
        return self.evidence.candidates[self.decision.selected].loss.label

    @property
    def best_cv(self) -> str:
        return self.evidence.candidates[self.evidence.best_cv].loss.label

    @property
    def winner(self) -> Fitted:
        return self.fits[self.selected]

    @property
    def statuses(self) -> dict[str, str]:
        kept = self.decision.differences.kept[self.decision.representatives]
        names = ("kept" if each else "eliminated" for each in kept)
        return dict(zip(self.fits, names, strict=True)) | {self.selected: "selected"}

    def under(self, workers: Workers, **changes: Any) -> "Selection":
        """Both stages again, with another alpha, criterion or interval."""
        options = replace(self.options, **changes)
        same = options.criterion == self.options.criterion
        known, task = self.decision.scores if same else None, self.training.task
        decision = decide(self.evidence, task, options.rule, workers, known)
        return replace(self, options=options, decision=decision)


def select(sample: Sample, options: Options, workers: Workers) -> Selection:
    training = set_up(sample, options)
    # Algorithm 1: tune each loss on shared folds, and refit it under shared weights.
    evidence = gather_evidence(training.task, options.plan, training.folds, workers)
    # Stage 1 keeps the accurate ones, and Stage 2 takes the most stable of those.
    decision = decide(evidence, training.task, options.rule, workers)
    return Selection(training.options, training, evidence, decision)
