"""Recalibration, comparison and drift, against statsmodels and against the data."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import logit

from contract.oracles import assert_nested, close, measures_on
from contract.registry import check
from largemargin import DataWarning


@check("recalibrate", "data weights groups", refused="several_classes")
def test_recalibration_is_a_logistic_regression_on_the_decision_value(case, result):
    new = case.new
    after = result.recalibrate(new, weights="w", groups="site")
    x = sm.add_constant(result.decision_function(new))
    event, family = 1 * (new["y"] == case.classes[1]), sm.families.Binomial()
    expected = sm.GLM(event, x, family, var_weights=new["w"]).fit().fittedvalues
    assert type(after) is type(result)
    for method in ("auto", "link", "calibrated"):
        close(after.predict_proba(new, method).iloc[:, 1], expected, 1e-4)


NOT_LOGISTIC = "lum0 and not (average or recalibrated or several_classes)"


@check("recalibrate", "slope", on=NOT_LOGISTIC)
def test_recalibrating_the_intercept_of_another_link_warns(case, result):
    with pytest.warns(DataWarning, match="not linear in its decision value"):
        result.recalibrate(case.new, slope=False)


@check("recalibrate", refused="several_classes or no_rows or recalibrated")
def test_recalibration_without_data_gives_the_calibrated_probability(case, result):
    after, new = result.recalibrate(), case.new
    close(after.predict_proba(new), result.predict_proba(new, "calibrated"))
    close(after.confusion_matrix(threshold=0.3), result.confusion_matrix(threshold=0.3))


@check("recalibrate", "slope", on=f"not ({NOT_LOGISTIC})", refused="several_classes")
def test_recalibrating_the_intercept_shifts_every_log_odds_alike(case, result):
    new = case.new
    after = result.recalibrate(new, slope=False).predict_proba(new).iloc[:, 1]
    assert np.ptp(logit(after) - logit(result.predict_proba(new).iloc[:, 1])) < 1e-6
    surplus = after - (new["y"] == case.classes[1])
    close(np.average(surplus, weights=case.weights(new)), 0, 1e-5)


@check("compare", "other data weights groups")
def test_a_comparison_is_the_difference_of_the_measures(case, result):
    new, other = case.new, case.rival
    found = result.compare(other, new, weights="w", groups="site")["estimate"]
    ours, theirs = (
        measures_on(case, r, new, weights=new["w"]) for r in (result, other)
    )
    close(found[ours.index], ours - theirs)
    changed = np.average(result.predict(new) != other.predict(new), weights=new["w"])
    close(found["changed"], changed)


@check("compare", "level", on="plain")
def test_a_lower_level_narrows_a_comparison(case, result):
    wide, narrow = (result.compare(case.rival, case.new, level=p) for p in (0.95, 0.5))
    assert_nested(wide.dropna(), narrow.dropna())


@check("compare", "threshold", refused="several_classes")
def test_a_comparison_at_a_threshold_cuts_both_models_there(case, result):
    new, other = case.new, case.rival
    found = result.compare(other, new, threshold=0.3).loc["changed", "estimate"]
    changed = result.predict(new, 0.3) != other.predict(new, 0.3)
    close(found, np.average(changed, weights=case.weights(new)))


@check("compare", on="plain or positive or several_classes")
def test_a_result_does_not_differ_from_its_own_probabilities(case, result):
    table = result.compare(result.predict_proba(case.new), case.new)
    close(table.loc[["auc", "brier", "error", "changed"], "estimate"], 0)


@check("drift", "data weights groups")
def test_drift_finds_the_column_that_moved(case, result):
    moved = case.new.assign(z=case.new["z"] + 2).drop(columns="y")
    table = result.drift(moved, weights="w", groups="site")
    assert table["psi"][["x", "z", "g"]].idxmax() == "z" and "'z'" in repr(table)
    outside = ~moved["z"].between(case.data["z"].min(), case.data["z"].max())
    # A file without rows may round the range.
    tolerance = 0.1 if case.has("no_rows") else 1e-7
    close(table.loc["z", "outside"], np.average(outside, weights=moved["w"]), tolerance)
