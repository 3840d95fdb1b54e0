"""monotone= holds with every other option."""

import numpy as np

from contract.registry import option


@option("monotone", on="average", refused="kernel or several_classes")
def test_the_prediction_is_monotone_against_the_data(case):
    direction, sign = ("increasing", 1) if case.has("positive") else ("decreasing", -1)
    result = case.refit(monotone={"x": direction})
    rows = case.new.iloc[np.repeat([0, 1], 41)].assign(x=[*np.linspace(-5, 5, 41)] * 2)
    values = result.decision_function(rows).to_numpy().reshape(2, -1)
    # On a flat stretch, a matrix product can round equal rows differently.
    assert (sign * np.diff(values) >= -4 * np.spacing(np.abs(values).max())).all()
