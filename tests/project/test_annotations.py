"""The annotations of what users pass agree with what the package accepts."""

import ast
from pathlib import Path
from typing import get_args

import pytest

import largemargin
from largemargin.effects.contrasts import CONTRAST_SCALES, CURVE_SCALES
from largemargin.evaluation.calibration import METHODS_OF_PROBABILITY
from largemargin.export.sql.engines import ENGINES
from largemargin.fitting.perturbation import RESAMPLINGS
from largemargin.fitting.tuning import TUNINGS
from largemargin.procedures.criteria import CRITERIA
from largemargin.procedures.screening import INTERVALS
from largemargin.runtime import choices
from largemargin.solvers import SOLVERS
from largemargin.studies.scenarios import SCENARIOS

ACCEPTED = {
    "TuningName": TUNINGS,
    "CriterionName": CRITERIA,
    "IntervalName": INTERVALS,
    "ResamplingName": RESAMPLINGS,
    "SolverName": SOLVERS,
    "ProbabilityMethod": METHODS_OF_PROBABILITY,
    "CurveScale": CURVE_SCALES,
    "ContrastScale": CONTRAST_SCALES,
    "Dialect": ENGINES,
    "ScenarioName": SCENARIOS,
}


@pytest.mark.parametrize("name", ACCEPTED)
def test_a_literal_lists_the_accepted_values(name):
    assert set(get_args(getattr(choices, name))) == set(ACCEPTED[name])


def test_no_module_defines_an_alias_of_any():
    for path in Path(largemargin.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Assign | ast.AnnAssign):
                assert getattr(node.value, "id", None) != "Any", (path, node.lineno)
