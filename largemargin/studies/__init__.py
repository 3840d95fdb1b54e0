"""The paper's scenarios, and repeated assessment of a whole selection."""

from largemargin.studies.assessment import Assessment
from largemargin.studies.repetition import assess
from largemargin.studies.scenarios import SCENARIOS, simulate

__all__ = ["SCENARIOS", "Assessment", "assess", "simulate"]
