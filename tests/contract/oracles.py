"""Figures to compare with, worked out from `predict_proba` and the data."""

import numpy as np
import pandas as pd

BOUNDS = ["estimate", "lower", "upper"]


def close(found, expected, tolerance=1e-7):
    """Equal up to rounding. NaN equals nothing, so it cannot hide a missing figure."""
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    np.testing.assert_allclose(found, expected, tolerance, tolerance, equal_nan=False)


def model(result):
    """The one classifier that predicts: of a selection, the selected fit."""
    return getattr(result, "model", result)


def assert_nested(wide, narrow):
    """The same estimates, with strictly narrower intervals around them."""
    close(narrow["estimate"], wide["estimate"])
    assert (wide["lower"] <= narrow["lower"]).all()
    assert (narrow["lower"] <= narrow["estimate"]).all()
    assert (narrow["estimate"] <= narrow["upper"]).all()
    assert (narrow["upper"] <= wide["upper"]).all()
    assert (narrow["upper"] - narrow["lower"] < wide["upper"] - wide["lower"]).any()


def auc(event, score, weights):
    """From every pair of a row with the event and a row without it."""
    wins = np.sign(np.subtract.outer(score[event], score[~event])) / 2 + 0.5
    return np.average(wins, weights=np.outer(weights[event], weights[~event]))


def measures(case, labels, probabilities, predicted, weights, scores=None):
    """The main measures. The AUC ranks by `scores`, or else by the probabilities."""
    labels, probabilities, weights = map(np.asarray, (labels, probabilities, weights))
    truth = labels[:, None] == np.array(case.classes)
    scores = probabilities if scores is None else np.asarray(scores)
    wrong, squares = np.asarray(predicted) != labels, (probabilities - truth) ** 2
    found = {
        "error": np.average(wrong, weights=weights),
        "log_loss": -np.average(np.log(probabilities[truth]), weights=weights),
    }
    if case.has("several_classes"):
        found["brier"] = np.average(squares.sum(axis=1), weights=weights)
        found["auc"] = np.mean(
            [auc(truth[:, k], scores[:, k], weights) for k in range(3)]
        )
    else:
        event = truth[:, 1]
        found["brier"] = np.average(squares[:, 1], weights=weights)
        found["auc"] = auc(event, scores[:, -1], weights)
        found["sensitivity"] = np.average(~wrong, weights=weights * event)
        found["specificity"] = np.average(~wrong, weights=weights * ~event)
    return pd.Series(found)


def measures_on(case, result, rows, method="auto", weights=None):
    weights = case.weights(rows) if weights is None else weights
    probabilities, predicted = result.predict_proba(rows, method), result.predict(rows)
    scores = None
    if not case.has("several_classes"):
        scores = result.decision_function(rows).to_frame()
    return measures(case, rows["y"], probabilities, predicted, weights, scores)


def mean_prediction(case, result, scale="probability", method="auto", **settings):
    """The mean over the training rows with some columns set, for each boundary.

    Class weights count as long as the probabilities are those of the weighted classes.
    """
    rows = case.data.assign(**settings)
    if scale == "decision":
        values = pd.DataFrame(result.decision_function(rows))
    else:
        values = result.predict_proba(rows, method)
        values = values if case.has("several_classes") else values.iloc[:, 1:]
    by_class = method == "auto" and not case.has("recalibrated")
    return np.average(values, axis=0, weights=case.weights(rows, by_class))
