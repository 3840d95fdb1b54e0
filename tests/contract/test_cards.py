"""The scorecard gives the default probability, within the error that it states."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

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


@check("scorecard", refused=NO_CARD)
def test_the_table_of_probabilities_is_within_the_stated_error(case, result):
    card = result.scorecard()
    table = card.probabilities
    found = np.interp(total_points(card, case.data), table.index, table)
    error = np.abs(found - result.predict_proba(case.data).iloc[:, 1]).max()
    assert error <= card.attrs["max_error"] + 1e-9 < 0.05


@check("scorecard", "bins", refused=NO_CARD)
def test_a_binned_card_describes_the_sample_and_follows_the_model(case, result):
    card, rows = result.scorecard(bins={"x": 8, "z": [2, 3, 4]}), case.data
    weights, is_event = case.weights(rows), rows["y"] == case.classes[-1]
    in_b = weights * (rows["g"] == "b")
    close(card.loc[("g", "b"), "share"], in_b.sum() / weights.sum())
    close(card.loc[("g", "b"), "event_rate"], np.average(is_event, weights=in_b))
    scored = card.score(rows)
    assert scored.index.equals(rows.index)
    errors = np.abs(scored["probability"] - result.predict_proba(rows).iloc[:, 1])
    assert errors.max() <= card.attrs["max_error"] and errors.mean() < 0.05
    auc = roc_auc_score(is_event, scored["points"], sample_weight=weights)
    close(card.attrs["auc"], auc)


@check("scorecard", "pdo base", on="not lum0 or recalibrated", refused=NO_CARD)
def test_points_double_the_odds_against_the_positive_class(case, result):
    card = result.scorecard(pdo=40, base=(500, 10))
    odds = 10 * 2 ** ((total_points(card, case.data) - 500) / 40)
    errors = np.abs(1 / (1 + odds) - result.predict_proba(case.data).iloc[:, 1])
    assert errors.max() <= card.attrs["max_error"] <= 0.01
