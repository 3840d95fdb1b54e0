"""Classes, decision values and probabilities describe one classifier."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from contract.oracles import BOUNDS, assert_nested, close, measures, model
from contract.registry import check

LINKS = {
    "squared": lambda f: np.clip((1 + f) / 2, 0, 1),
    "exponential": lambda f: expit(2 * f),
    "logistic": expit,
    # Both are LUM losses, whose slope is -1 up to a margin of gamma.
    "lum(0)": lambda f: expit(2 * np.sign(f) * np.log1p(np.abs(f))),
    "dwd": lambda f: expit(2 * np.sign(f) * np.log(np.maximum(2 * np.abs(f), 1))),
}


@check("predict", "data")
def test_the_predicted_class_is_the_likeliest(case, result):
    found = result.predict(case.new)
    assert found.index.equals(case.new.index) and found.nunique() > 1
    assert (found == result.predict_proba(case.new).idxmax(axis=1)).all()
    assert (found == case.new["y"]).mean() > 1 / len(case.classes)


@check("predict", "threshold", refused="several_classes")
def test_a_threshold_cuts_the_calibrated_probability(case, result):
    found = result.predict(case.new, threshold=0.3)
    above = result.predict_proba(case.new, "calibrated").iloc[:, 1] > 0.3
    assert (found == np.where(above, *case.classes[::-1])).all()


@check("predict predict_proba decision_function", refused="no_rows")
def test_the_default_rows_are_the_training_rows(case, result, name):
    method = getattr(result, name)
    pd.testing.assert_frame_equal(
        pd.DataFrame(method()), pd.DataFrame(method(case.data))
    )


@check("predict_proba", "data method")
def test_probabilities_rise_with_the_decision_value(case, result):
    values = pd.DataFrame(result.decision_function(case.new)).iloc[:, -1]
    for method in ("auto", "calibrated"):
        found = result.predict_proba(case.new, method=method)
        assert list(found) == case.classes and found.index.equals(case.new.index)
        assert ((found > 0) & (found < 1)).all(axis=None)
        close(found.sum(axis=1), 1)
        # One row alone gets what it gets among the others.
        close(result.predict_proba(case.new[5:6], method), found[5:6])
        if not case.has("several_classes"):
            assert (np.diff(found.iloc[np.argsort(values), 1]) >= 0).all()
    if not case.has("several_classes"):
        close(np.corrcoef(logit(found.iloc[:, 1]), values)[0, 1], 1)


@check(
    "predict_proba",
    on="not several_classes",
    refused="hinge and not average and not recalibrated",
    says="hinge",
)
def test_the_link_is_that_of_the_loss(case, result):
    found = result.predict_proba(case.new, "link").iloc[:, 1]
    link = expit if case.has("average or recalibrated") else LINKS[case.loss]
    close(found, link(result.decision_function(case.new)))


@check("decision_function", "data")
def test_the_decision_value_gives_the_class(case, result):
    values = result.decision_function(case.new)
    if case.has("several_classes"):
        expected = values.idxmax(axis=1)
    else:
        expected = np.where(values > 0, *case.classes[::-1])
    assert (result.predict(case.new) == expected).all()


def by_boundary(case, table):
    return table.stack(0, future_stack=True) if case.has("several_classes") else table


@check("decision_function", "interval level", refused="lasso")
def test_the_band_surrounds_the_decision_value(case, result):
    wide, narrow = (
        by_boundary(
            case, result.decision_function(case.new, interval=True, level=level)
        )
        for level in (0.95, 0.5)
    )
    assert_nested(wide, narrow)
    close(wide["estimate"], np.ravel(result.decision_function(case.new)))


@check("predict_interval", "data level", refused="lasso")
def test_the_interval_surrounds_the_default_probability(case, result):
    wide, narrow = (
        by_boundary(case, result.predict_interval(case.new, level=level))
        for level in (0.95, 0.5)
    )
    assert_nested(wide, narrow)
    assert ((wide[BOUNDS] >= 0) & (wide[BOUNDS] <= 1)).all(axis=None)
    expected = result.predict_proba(case.new).to_numpy()
    close(wide["estimate"], expected[:, 0 if len(case.classes) > 2 else 1 :].ravel())


@check("augment", "data", refused="no_rows")
def test_augment_adds_the_predictions(case, result):
    table = result.augment(case.new)
    pd.testing.assert_frame_equal(table[list(case.new)], case.new)
    assert (table[".pred_class"] == result.predict(case.new)).all()
    values = pd.DataFrame(result.decision_function(case.new))
    close(table[".fitted"], values.max(axis=1))
    assert ((table[".margin"] < 0) == (table[".pred_class"] != table["y"])).all()
    assert table[".disagreement"].between(0, 1).all() and table[".disagreement"].any()


@check("cv_predictions", refused="no_rows or recalibrated")
def test_the_out_of_fold_predictions_give_the_out_of_fold_measures(case, result):
    table = result.cv_predictions
    labels, predicted = np.ravel(table["class"]), np.ravel(table["prediction"])
    assert table.index.equals(case.data.index) and (labels == case.data["y"]).all()
    for method, column in [("auto", "probability"), ("calibrated", "calibrated")]:
        p = table.filter(like=column).to_numpy()
        p = p if case.has("several_classes") else np.c_[1 - p, p]
        expected = measures(case, labels, p, predicted, case.weights(case.data))
        found = model(result).metrics(method=method)["estimate"]
        close(found[["brier", "log_loss"]], expected[["brier", "log_loss"]])
