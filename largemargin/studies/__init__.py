"""The paper's scenarios, and repeated assessment of a whole selection."""

from largemargin.studies.assessment import Assessment, assess
from largemargin.studies.by_group import GroupValidation
from largemargin.studies.diagnostics.extrapolation import LearningCurve
from largemargin.studies.scenarios import SCENARIOS, simulate
from largemargin.studies.validation import Validation

__all__ = [
    "SCENARIOS",
    "Assessment",
    "GroupValidation",
    "LearningCurve",
    "Validation",
    "assess",
    "simulate",
]
