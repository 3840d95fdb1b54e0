"""Effects, curves, contributions and importance are changes in the predictions."""

import numpy as np
import pandas as pd
from scipy.special import logit

from contract.oracles import assert_nested, close, mean_prediction
from contract.registry import check


def assert_intervals(case, wide, narrow):
    if case.has("lasso"):
        assert wide[["lower", "upper"]].isna().all(axis=None)
    else:
        assert_nested(wide, narrow)


@check(
    "effect_curve",
    "variable at by scale level",
    refused="no_rows",
)
def test_a_curve_is_the_mean_prediction(case, result):
    wide, narrow = (result.effect_curve("x", at=[1.0], level=p) for p in (0.95, 0.5))
    close(wide["estimate"], mean_prediction(case, result, x=1.0))
    assert_intervals(case, wide, narrow)
    table = result.effect_curve("z", at=[2.0], by="g", scale="decision")
    expected = mean_prediction(case, result, "decision", z=2.0, g="c")
    close(table.xs("c", level="g")["estimate"], expected)


@check("effects", "scale level variables", refused="no_rows")
def test_an_effect_compares_two_mean_predictions(case, result):
    def b_against_a(scale, level=0.95):
        table = result.effects(scale=scale, level=level, variables="g")
        return table.iloc[::2]

    a, b = (mean_prediction(case, result, g=level) for level in "ab")
    close(b_against_a("probability")["estimate"], b - a)
    close(b_against_a("risk_ratio")["estimate"], b / a)
    close(b_against_a("odds_ratio")["estimate"], np.exp(logit(b) - logit(a)))
    assert_intervals(case, b_against_a("probability"), b_against_a("probability", 0.5))


@check("effects", "contrasts", refused="no_rows")
def test_a_chosen_contrast_compares_two_mean_predictions(case, result):
    table = result.effects(variables="z", contrasts={"z": (1.5, 2.5)})
    low, high = (mean_prediction(case, result, z=value) for value in (1.5, 2.5))
    close(table.xs("1.5 to 2.5", level="contrast")["estimate"], high - low)


@check(
    "effects",
    "debias",
    refused="several_classes or kernel or no_rows or recalibrated",
)
def test_a_debiased_effect_has_an_interval(result):
    wide, narrow = (result.effects("decision", p, debias=True) for p in (0.95, 0.5))
    assert_nested(wide, narrow)


@check("contributions", "data", refused="kernel")
def test_the_contributions_sum_to_the_decision_value(case, result):
    parts = result.contributions(case.new)
    if case.has("several_classes"):
        total = parts.T.groupby(level=0).sum().T
    else:
        total = parts.sum(axis=1)
    close(total, result.decision_function(case.new))


@check("importance", "level", refused="no_rows")
def test_importance_is_the_spread_of_a_variables_part(case, result):
    wide, narrow = result.importance(), result.importance(level=0.5)
    assert set(wide.index) == {"x", "z", "g"} and wide.index[0] == "x"
    assert wide["estimate"].is_monotonic_decreasing
    assert_intervals(case, wide, narrow)
    if case.has("kernel or pairs"):
        return
    data = case.data
    part = result.decision_function(data) - result.decision_function(data.assign(z=0.0))
    weights = case.weights(data, by_class=not case.has("recalibrated"))
    variances = np.cov(pd.DataFrame(part).T, aweights=weights, ddof=0)
    close(
        wide.loc["z", "uncorrected"],
        np.sqrt(np.atleast_2d(variances).diagonal().mean()),
    )
