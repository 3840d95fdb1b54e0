"""update, drop1, comparison without data, and tables of counts."""

import numpy as np
import pandas as pd

from contract.oracles import close
from contract.registry import check, option


@check("update", "formula data", refused="recalibrated")
def test_an_update_is_the_call_with_that_change(case, result):
    found = result.update(". ~ . - g", case.later)
    expected = case.refit(case.formula.replace(" + g", ""), case.later)
    assert type(found) is type(result)
    close(found.predict_proba(case.new), expected.predict_proba(case.new))


@check("update", on="loaded or no_rows", refused="recalibrated or no_rows")
def test_an_update_without_changes_is_the_same_result(case, result):
    close(result.update().predict_proba(case.new), result.predict_proba(case.new))


@check("drop1", "terms level n_jobs progress", refused="recalibrated or no_rows")
def test_dropping_a_term_is_an_update_and_a_comparison(case, result):
    found = result.drop1("g", level=0.9, n_jobs=1, progress=False).loc["g"]
    assert found["lower"] < found["estimate"] < found["upper"]
    if case.has("class_weighted"):
        # drop1 judges the calibrated probabilities then, and compare the default ones.
        return
    full = result
    if not case.has("average"):
        full = getattr(result, "model", result).update(tune="loss")
    close(found, full.update(". ~ . - g").compare(full, level=0.9).loc["log_loss"])


@check("compare", refused="recalibrated or no_rows")
def test_a_comparison_without_data_is_out_of_fold(case, result):
    other = case.refit("y ~ z", penalty=0.1, positive=None)
    found = result.compare(other).loc["changed", "estimate"]
    ours, theirs = (each.cv_predictions["prediction"] for each in (result, other))
    changed = np.average(ours != theirs, weights=case.weights(case.data))
    close(found, changed)


@option("counts", on="plain or imputed and curves")
def test_counts_repeat_the_rows(case):
    data = case.data.assign(times=np.arange(150) % 3)
    found = case.refit(data=data, counts="times")
    expected = case.refit(data=data.loc[data.index.repeat(data["times"])])
    pd.testing.assert_frame_equal(found.cv_predictions, expected.cv_predictions)
