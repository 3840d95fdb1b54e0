"""The scorecard gives the default probability, within the error that it states."""

import numpy as np
import pandas as pd

from contract.oracles import close
from contract.registry import check

NO_CARD = "several_classes or kernel or pairs or no_rows"


def total_points(card, rows):
    """As a reader adds them: look up a level, and interpolate a number."""
    total = card.loc["g", "points"][rows["g"]].to_numpy()
    for name in ("x", "z"):
        points = card.loc[name, "points"]
        values = pd.to_numeric(points.index, errors="coerce")
        listed = points[values.notna()]
        found = np.interp(rows[name], values.dropna(), listed)
        total = total + np.where(rows[name].isna(), points.iloc[-1], found)
    return total


@check("scorecard", "points", refused=NO_CARD)
def test_the_points_add_up_to_the_decision_value(case, result):
    card = result.scorecard(points=50)
    close(card["points"].max(), 50)
    values = card.attrs["offset"] + card.attrs["scale"] * total_points(card, case.data)
    expected = result.decision_function(case.data)
    assert np.abs(values - expected).max() < 0.02 * np.ptp(expected)


@check(
    "scorecard",
    on="not average",
    refused=NO_CARD,
    fails={
        f"not ({NO_CARD})": "the stated error leaves out the table of probabilities"
    },
)
def test_the_table_of_probabilities_is_within_the_stated_error(case, result):
    card = result.scorecard()
    table = card.probabilities
    found = np.interp(total_points(card, case.data), table.index, table)
    error = np.abs(found - result.predict_proba(case.data).iloc[:, 1]).max()
    assert error <= card.attrs["max_error"] + 1e-9 < 0.05
