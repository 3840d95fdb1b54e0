"""What every result holds, and the helpers that its methods share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar, get_args

import pandas as pd

from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import ArgumentError, Note, warn_of
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.samples.labelled import Labelled, read_labelled
from largemargin.records.samples.rows import Unseen
from largemargin.report.fitting import Fitting, recalibrated_fitting
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.checks import check_choice
from largemargin.runtime.evidence import Absent, need
from largemargin.runtime.keywords import explain_methods, unknown_member
from largemargin.runtime.version import Versioned
from largemargin.tables.layout import Printable, Summary, noted
from largemargin.tables.notes import all_notes, recalibration_notes
from largemargin.tables.summaries import recalibrated_summary

Evidence = TypeVar("Evidence")


@dataclass(frozen=True, eq=False, repr=False)
class Core(Versioned, Printable, ABC):
    _record: Record
    _recalibration: Recalibration | None = None

    def __init_subclass__(cls) -> None:
        explain_methods(cls)

    # A type checker would take this to mean that a result has every attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if hasattr(type(self), name):
                # A property raised AttributeError itself. Let that error through.
                return object.__getattribute__(self, name)
            raise unknown_member(
                f"'{type(self).__name__}' object", name, dir(type(self))
            )

    @cached_property
    def _fit(self) -> Fitted:
        """The classifier that predicts. A selection answers for its selected fit."""
        return classifier_of(self._record, self._recalibration)

    def _labelled(
        self,
        data: TableLike | None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Labelled | None:
        """New rows with their classes; or None, which stands for the training rows."""
        check_choice("unseen", unseen, get_args(Unseen))
        if data is None:
            if weights is not None or groups is not None:
                raise ArgumentError(
                    "weights and groups describe new rows: pass data too."
                )
            return None
        return self._new_labelled(data, weights, groups, unseen)

    def _new_labelled(
        self,
        data: TableLike,
        weights: PerRow | None,
        groups: PerRow | None,
        unseen: Unseen = "raise",
    ) -> Labelled:
        if data is None:
            raise ArgumentError("data must be rows that the result was not fitted to.")
        rows = read_labelled(self._fit.training, data, weights, groups, unseen)
        warn_of(rows.notes)
        return rows

    @abstractmethod
    def _own_summary(self) -> Summary:
        """The summary of this kind of result, as it was first fitted."""

    @abstractmethod
    def _own_fitting(self) -> Fitting:
        """What a report shows of how this kind of result was fitted."""

    def _summary(self) -> Summary:
        if isinstance(self._fit, Recalibrated):
            return recalibrated_summary(self._fit)
        return self._own_summary()

    def _fitting(self) -> Fitting:
        if isinstance(self._fit, Recalibrated):
            return recalibrated_fitting(self._fit, self._own_fitting())
        return self._own_fitting()

    def _notes(self) -> list[Note]:
        if isinstance(self._fit, Recalibrated):
            return recalibration_notes(self._fit)
        return all_notes(self._record)

    def _as_fitted(self, evidence: Evidence, what: str) -> Evidence:
        """`evidence` about the fitting, provided that it still describes the result."""
        applies = self._recalibration is None
        return need(evidence if applies else None, Absent.FITTING, what)

    def _of_first_fit(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table about the fitting, labelled so if the result was recalibrated."""
        if self._recalibration is None:
            return table
        return noted(
            table, ["These figures describe the model before it was recalibrated."]
        )

    def _with(self, record: Record) -> Self:
        """The same kind of result, with a warning of any note that is new."""
        known = all_notes(self._record)
        warn_of(note for note in all_notes(record) if note not in known)
        return type(self)(record)
