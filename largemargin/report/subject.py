"""What a report is about: one classifier, with one probability and one cut."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError
from largemargin.fitting.predictions import classify
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import Fitted
from largemargin.records.recalibrated import Recalibrated, recalibration_out_of_fold
from largemargin.records.samples.labelled import Labelled
from largemargin.studies.by_group import GroupValidation
from largemargin.studies.validation import Validation
from largemargin.tables.measures import measure_intervals


@dataclass(frozen=True, eq=False)
class Subject:
    fit: Fitted
    # As in predict: a cut for the calibrated probability.
    threshold: float | None
    new_rows: Labelled | None
    validation: Validation | None
    by_group: GroupValidation | None

    def __post_init__(self) -> None:
        self.fit.training.need_rows("A report")
        if self.validation is not None and not self._is_own(self.validation):
            raise ArgumentError("validation must come from this result's validate().")
        if self.by_group is not None and not (
            isinstance(self.by_group, GroupValidation)
            and self.by_group._describes(self.fit)
        ):
            raise ArgumentError("by_group must come from this result's validate_by().")

    def _is_own(self, validation: object) -> bool:
        fit = self.fit
        if not isinstance(validation, Validation):
            return False
        values = fit.values(fit.training.task.x)
        own = fit.probabilities(values, self.method)
        classes = classify(values) if fit.coding.multiclass else 1
        followed = own[np.arange(len(own)), classes]
        theirs = validation.rows["probability"]
        return len(theirs) == len(followed) and np.allclose(theirs, followed)

    @property
    def method(self) -> str:
        """The method of ``predict_proba`` that the whole page uses."""
        return self.fit.method_as_sampled

    @cached_property
    def explained(self) -> Fitted:
        """For effects and the scorecard, which show a fit's default probabilities.

        With several classes and class weights, no fit has `method` as its default.
        """
        fit = self.fit
        if fit.is_class_weighted and not fit.coding.multiclass:
            assert isinstance(fit, CrossValidated)
            return Recalibrated.of(fit, recalibration_out_of_fold(fit))
        return fit

    @property
    def cut(self) -> float | None:
        """The threshold, on the scale of the page's probabilities."""
        if self.threshold is None:
            return None
        decision = self.fit.decision_at(self.threshold)
        return float(
            np.clip(self.fit.probability_at(decision, self.method), 1e-12, 1 - 1e-12)
        )

    @cached_property
    def out_of_fold(self) -> pd.DataFrame:
        return measure_intervals(self.fit, None, self.method, 0.95, self.threshold)

    @cached_property
    def external(self) -> pd.DataFrame:
        assert self.new_rows is not None
        return measure_intervals(
            self.fit, self.new_rows, self.method, 0.95, self.threshold
        )
