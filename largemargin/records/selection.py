"""The two-stage selection, and the records that it leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from largemargin.design.sample import Sample
from largemargin.fitting.fitter import Learner
from largemargin.fitting.predictions import classify
from largemargin.fitting.priors.effective_df import Component
from largemargin.fitting.tuning import penalty_shares
from largemargin.losses import Loss
from largemargin.options.settings import Options
from largemargin.procedures.candidates import (
    Candidate,
    CandidateSet,
    Fits,
    fit_candidates,
)
from largemargin.procedures.decision import Decision, decide
from largemargin.records.cross_validated import CrossValidated, FitSummaries
from largemargin.records.fitted import CoefficientPath
from largemargin.records.samples.training import Training, set_up
from largemargin.runtime.arrays import Array, Vector
from largemargin.runtime.derived import NOT_STORED, NotStored, derived
from largemargin.runtime.workers import Workers

# A winner gets a note if the rows' variance across it is under this share of a rival's.
_THIN_SPREAD = 0.2
# A loss with this bootstrap selection probability cannot be told from the winner.
TIED = 0.05
# The repeats and draws that repeats="auto" goes through, until no loss is tied.
AUTO_STEPS = ((8, 200), (16, 400), (32, 800))


@dataclass(frozen=True, eq=False)
class LossFit(CrossValidated):
    """One loss at its chosen penalty."""

    estimate: Candidate

    @property
    def label(self) -> str:
        return self.link.label

    @property
    def learners(self) -> Sequence[Learner]:
        return [self.estimate.learner]

    @property
    def link(self) -> Loss:
        return self.estimate.loss

    @property
    def typical_penalty(self) -> float:
        return self.estimate.penalty

    @property
    def penalty_path(self) -> CoefficientPath:
        candidate, title = self.estimate, f"The {self.label} fit"
        return CoefficientPath(
            title,
            candidate.path.penalties,
            candidate.path.theta,
            candidate.penalty,
            candidate.path.held_out_loss,
        )

    @property
    def penalty_choice(self) -> tuple[Vector, str]:
        rule = self.training.options.plan.tuning.description
        return self.estimate.path.penalties, f"by {rule}, among"

    @derived
    def tuning_root(self) -> Array | None:
        candidate, training = self.estimate, self.training
        if (
            len(candidate.path.penalties) == 1
            or self.is_sparse
            or not training.has_rows
        ):
            return None
        plan, fitter = training.options.plan, training.setup().fitter(candidate.learner)
        shares = penalty_shares(
            fitter, candidate.path, training.folds, plan.tuning, plan.seed
        )
        return np.sqrt(shares)[:, None, None] * (
            self.path.coefficients() - candidate.theta
        )

    def components(self) -> list[Component]:
        fit = self.estimate
        return [Component(fit.learner, fit.penalty, fit.theta, 1.0)]

    def weighted_refits(self) -> tuple[Array, Vector]:
        return self.estimate.refits.theta, np.ones(self.n_draws)


@dataclass(frozen=True, eq=False)
class SelectionSummaries:
    """The values of a `Selection` that a file can hold in place of its rows."""

    has_thin_winner: bool | NotStored = NOT_STORED
    tied_disagreement: float | NotStored | None = NOT_STORED


@dataclass(frozen=True, eq=False)
class Selection:
    # The training's, but for any change by `reselected`.
    options: Options
    training: Training
    entered: CandidateSet
    decision: Decision
    # Whether repeats="auto" chose the repeats and draws that the options now hold.
    automatic: bool = False
    stored: SelectionSummaries = field(default=SelectionSummaries(), kw_only=True)
    # What a file holds for each of `fits`, in their order.
    stored_of_fits: tuple[FitSummaries, ...] = field(default=(), kw_only=True)

    @cached_property
    def fits(self) -> dict[str, LossFit]:
        """The candidate that stands for each loss, by label."""
        shown = [self.entered.candidates[at] for at in self.decision.representatives]
        summaries = self.stored_of_fits or [FitSummaries()] * len(shown)
        return {
            each.loss.label: LossFit(self.training, each, stored=stored)
            for each, stored in zip(shown, summaries, strict=True)
        }

    @property
    def selected(self) -> str:
        return self.entered.candidates[self.decision.selected].loss.label

    @property
    def best_cv(self) -> str:
        return self.entered.candidates[self.entered.best_cv].loss.label

    @property
    def winner(self) -> LossFit:
        return self.fits[self.selected]

    @property
    def statuses(self) -> dict[str, str]:
        kept = self.decision.differences.kept[self.decision.representatives]
        names = ("kept" if each else "eliminated" for each in kept)
        return dict(zip(self.fits, names, strict=True)) | {self.selected: "selected"}

    @property
    def tied(self) -> list[str]:
        shares = dict(zip(self.fits, self.decision.p_selected, strict=True))
        rivals = [
            label
            for label in shares
            if shares[label] >= TIED and label != self.selected
        ]
        return [self.selected, *sorted(rivals, key=lambda label: -shares[label])]

    @derived
    def tied_disagreement(self) -> float | None:
        """The largest share of the rows that a tied fit puts in another class."""
        if not self.training.has_rows:
            return None
        task = self.training.task
        classes = [classify(self.fits[label].values(task.x)) for label in self.tied]
        return float(
            max(
                np.average(each != classes[0], weights=task.weights) for each in classes
            )
        )

    @derived
    def has_thin_winner(self) -> bool:
        """Coefficients that cancel on the rows lengthen w, and so shrink DBI."""

        def spread_across_boundary(at: int) -> float:
            w = self.entered.candidates[at].theta[:, 1:]
            variances = ((w @ self.training.moment_root[1:]) ** 2).sum(axis=1)
            return float(np.mean(variances / np.maximum((w**2).sum(axis=1), 1e-300)))

        kept = np.flatnonzero(self.decision.differences.kept).tolist()
        widest = max(map(spread_across_boundary, kept))
        return spread_across_boundary(self.decision.selected) < _THIN_SPREAD * widest

    def reselected(self, workers: Workers, **changes: Any) -> "Selection":
        """Both stages again, with another alpha, criterion or interval."""
        options = self.options.changed(**changes)
        known = (
            self.decision.scores
            if options.criterion == self.options.criterion
            else None
        )
        decision = decide(
            self.entered, self.training.setup(), options.rule, workers, known
        )
        return Selection(options, self.training, self.entered, decision, self.automatic)


def select(sample: Sample, options: Options, workers: Workers) -> Selection:
    automatic, steps = options.repeats == "auto", [options]
    if automatic:
        steps = [
            options.changed(repeats=r, n_resamples=max(b, options.n_resamples))
            for r, b in AUTO_STEPS
        ]
    fits: Sequence[Fits] = ()
    for step in steps:
        training = set_up(sample, step)
        setup = training.setup()
        # Algorithm 1: tune each loss on shared folds, and refit it under shared
        # weights.
        entered, fits = fit_candidates(setup, workers, fits)
        # Stage 1 keeps the accurate ones, and Stage 2 takes the most stable of those.
        decision = decide(entered, setup, step.rule, workers)
        selection = Selection(training.options, training, entered, decision, automatic)
        if len(selection.tied) == 1:
            break
    return selection
