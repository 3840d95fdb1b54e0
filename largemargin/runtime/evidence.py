"""The one place that refuses a method whose evidence a result lacks.

Every result can predict. Its training rows, the fits to its folds and its draws are
evidence about that predictor, and each may be absent.
"""

from enum import Enum
from typing import TypeVar

from largemargin.exceptions import DataError

Evidence = TypeVar("Evidence")


class Absent(Enum):
    """Why some evidence is missing. In each message, {} is what was asked for."""

    ROWS = (
        "{} needs the training rows, and the result was saved without them "
        "(rows=False). Pass data, if the method takes it, or use a result that was "
        "saved with its rows."
    )
    DRAWS = (
        "{} needs the individual draws, and the result was saved without them "
        "(rows=False). Use a result that was saved with its rows."
    )
    WIDE = (
        "{} is not in this result. It was left out of the file (rows=False), because "
        "with more columns than rows it would reveal who was in the sample. Use a "
        "result that was saved with its rows."
    )
    HISTOGRAMS = (
        "{} needs the training rows or their histograms, and a release before 0.5.0 "
        "saved this result without either (rows=False). Fit it again, or use a file "
        "that was saved with its rows."
    )
    FITTING = (
        "{} describes the classifier as it was first fitted, and this result has been "
        "recalibrated. Call this on the original result, before recalibrate()."
    )
    FOLDS = (
        "{} is not available, because this result was recalibrated on other rows. Pass "
        "data to evaluate it on new rows, or call this on the original result, before "
        "recalibrate()."
    )

    def error(self, what: str = "This") -> DataError:
        return DataError(self.value.format(what))


def need(evidence: Evidence | None, reason: Absent, what: str = "This") -> Evidence:
    """The evidence if it is there, and otherwise an error that gives the `reason`."""
    if evidence is None:
        raise reason.error(what)
    return evidence
