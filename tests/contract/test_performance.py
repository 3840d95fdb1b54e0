"""The measures are those of the predictions, worked out by hand."""

import numpy as np
import pandas as pd

from contract.oracles import assert_nested, close, measures_on, model
from contract.registry import check


def estimates(case, table):
    """A selection's table has a row for each loss, and the others one per measure."""
    return table.loc[case.loss] if case.has("selection") else table["estimate"]


@check("metrics", "data method")
def test_the_measures_of_new_rows_are_those_of_predict_proba(case, result):
    for method in ("auto", "calibrated"):
        found = estimates(case, result.metrics(case.new, method=method))
        expected = measures_on(case, result, case.new, method)
        close(found[expected.index], expected)


@check("metrics", "by weights groups")
def test_each_group_has_the_measures_of_its_own_rows(case, result):
    new, half = case.new, case.new["site"] % 2
    found = result.metrics(new, by=half, weights="z", groups="site").loc[1]
    expected = measures_on(case, result, new[half == 1], weights=new["z"][half == 1])
    close(found["estimate"][expected.index], expected)


@check("metrics", "level", on="plain")
def test_a_lower_level_narrows_the_intervals_of_the_measures(case, result):
    half = case.new["site"] % 2
    wide, narrow = (result.metrics(case.new, by=half, level=p) for p in (0.95, 0.5))
    assert_nested(wide.dropna(), narrow.dropna())


@check("metrics", refused="no_rows or recalibrated")
def test_the_out_of_fold_groups_add_up_to_the_whole(case, result):
    whole, data = estimates(case, result.metrics()), case.data
    half = data["site"] % 2
    parts = result.metrics(by=half)["estimate"].unstack()
    shares = case.weights(data).groupby(half).sum()
    names = ["error", "brier", "log_loss"]
    close(np.average(parts[names], axis=0, weights=shares), whole[names])


def as_sampled(case):
    """A validation judges the probabilities that ignore the class weights."""
    return "calibrated" if case.has("class_weighted") else "auto"


def crossed(case, predicted, weights):
    table = pd.crosstab(case.new["y"], predicted, weights, aggfunc="sum")
    return table.reindex(index=case.classes, columns=case.classes).fillna(0)


@check("confusion_matrix", "data weights")
def test_the_confusion_matrix_counts_the_predictions(case, result):
    new, predicted = case.new, result.predict(case.new)
    close(result.confusion_matrix(new), crossed(case, predicted, case.weights(new)))
    found = result.confusion_matrix(new, weights=new["z"])
    close(found, crossed(case, predicted, new["z"]))


@check("confusion_matrix", "threshold", refused="several_classes")
def test_the_confusion_matrix_at_a_threshold(case, result):
    found = result.confusion_matrix(case.new, threshold=0.3)
    close(found, crossed(case, result.predict(case.new, 0.3), case.weights(case.new)))


@check("net_benefit", "data thresholds weights groups", refused="several_classes")
def test_the_net_benefit_is_that_of_predict_at_each_threshold(case, result):
    new, positive = case.new, case.classes[1]
    table = result.net_benefit(new, thresholds=[0.2, 0.6], weights="w", groups="site")
    for cut in (0.2, 0.6):
        gain = np.where(new["y"] == positive, 1, -cut / (1 - cut))
        flagged = result.predict(new, cut) == positive
        expected = np.average([gain * flagged, gain], axis=1, weights=new["w"])
        close(table.loc[cut, ["model", "all"]], expected)


@check(
    "choose_threshold",
    "cost_ratio sensitivity specificity",
    refused="several_classes or no_rows or recalibrated",
)
def test_a_chosen_threshold_has_the_rates_that_it_states(case, result):
    sensitive = result.choose_threshold(sensitivity=0.9)
    specific = result.choose_threshold(specificity=0.9)
    assert min(sensitive.sensitivity, specific.specificity) >= 0.9
    assert sensitive.threshold < specific.threshold
    costly = result.choose_threshold(cost_ratio=4)
    for cut in (sensitive, specific, costly):
        counts = result.confusion_matrix(threshold=cut).to_numpy()
        close(np.diag(counts) / counts.sum(axis=1), [cut.specificity, cut.sensitivity])
        above = result.predict_proba(case.new).iloc[:, 1] > cut.default_threshold
        assert (above == (result.predict(case.new, cut) == case.classes[1])).all()


@check("validate", "n_repetitions n_jobs progress", refused="no_rows or recalibrated")
def test_a_validation_follows_the_result(case, result):
    validation = result.validate(n_repetitions=2, n_jobs=1, progress=False)
    assert validation.rows.index.equals(case.data.index)
    assert validation.table.loc["auc", "honest"] > 0.5

    p = result.predict_proba(method=as_sampled(case))
    followed = p.iloc[:, 1]
    if case.has("several_classes"):
        followed = [p.loc[row, label] for row, label in result.predict().items()]
    close(validation.rows["probability"], followed)


@check("validate_by", "column level n_jobs progress", refused="no_rows or recalibrated")
def test_a_group_is_judged_by_the_same_call_without_it(case, result):
    data = case.data
    half = data["site"] % 2
    table = result.validate_by(half, level=0.8, n_jobs=1, progress=False).table.loc[1]
    assert table.loc["rows", "estimate"] == half.sum()
    if case.has("imputed or (average and pairs)"):
        # The medians are learned once, from all rows, so a fresh call is not the same.
        assert table.loc["auc", "estimate"] > 0.5
        return
    without = model(case.refit(data=data[half == 0]))
    expected = without.metrics(data[half == 1], method=as_sampled(case), level=0.8)
    names = ["auc", "error", "brier"]
    close(table.loc[names], expected.loc[names], 1e-4)
