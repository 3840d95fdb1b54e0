"""Margins, influence and the learning curve agree with the result's other methods."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from contract.oracles import close, model
from contract.registry import check
from largemargin.fitting.instability import boundary_movements

NOT_AS_FITTED = "no_rows or recalibrated"


@check("support_vectors", refused=NOT_AS_FITTED)
def test_support_vectors_are_the_rows_with_a_dual(case, result):
    found, rows = result.support_vectors, result.augment()
    assert found.equals(rows.index[rows[".dual"] != 0])
    if case.has("hinge and not several_classes"):
        assert rows.loc[found, ".margin"].max() < 1 + 1e-4
        assert rows.drop(found)[".margin"].min() > 1 - 1e-4


@check("augment", on="not (no_rows or average or recalibrated or several_classes)")
def test_the_duals_of_the_two_classes_balance(case, result):
    rows = result.augment()
    signs = np.where(rows["y"] == case.classes[-1], 1, -1)
    weights = case.weights(case.data, by_class=True)
    close(np.average(signs * rows[".dual"], weights=weights), 0, 1e-4)
    close(rows[".loss"], result.loss.value(rows[".margin"]))


@check(
    "plot_boundaries",
    "margins",
    on="not no_rows",
    refused="average or recalibrated",
    says="single loss",
)
def test_a_point_is_sized_by_its_weight_times_its_dual(case, result):
    ax = Figure().subplots()
    where = {"ax": ax}
    if case.has("selection"):
        where = {"losses": [case.loss], "axes": [ax]}
    result.plot_boundaries("x", "z", margins=True, **where)
    duals = result.augment()[".dual"].abs() * case.weights(case.data, by_class=True)
    duals = duals[case.data["y"] == case.classes[0]]
    # Of several classes, negative duals of the squared loss can cancel in the sum.
    least = 0.5 if case.has("several_classes and squared") else 0.999
    assert np.corrcoef(duals, ax.collections[1].get_sizes())[0, 1] > least


@check("animate", "over values x y view focus", refused=NOT_AS_FITTED)
def test_one_frame_is_the_fit_itself(case, result):
    penalty = model(case.original).penalty
    view = {"x": None, "y": None, "view": "rotated", "focus": None}
    row = result.animate("penalty", values=[penalty, 1], **view).table.loc[penalty]
    close(row["dbi"], result.dbi, 1e-3)
    assert row["support_vectors"] == len(result.support_vectors)


@check("influence", "by n_jobs progress", refused=NOT_AS_FITTED)
def test_the_influences_add_up_to_about_the_boundarys_variance(case, result):
    """Their sum of squares is the jackknife's estimate; twelve draws give another."""
    table = result.influence(by=None, n_jobs=1, progress=False)
    assert table.index.equals(case.data.index) and table["changed"].between(0, 1).all()
    units = case.data["site"] if case.has("clustered") else case.data.index
    squares = (table["boundary"].groupby(units).first() ** 2).sum()
    if case.has("hinge and several_classes"):
        # The middle class's w is nearly 0, so a deletion can make its boundary vanish.
        assert squares > 0
        return
    # By the delta method, since a draw that turns the boundary has no upper limit.
    fit, step = result._fit, 1e-4
    near = fit.theta + step * (fit.estimate.draws - fit.theta)
    heights = boundary_movements(fit.theta, near, fit.training.moment_root, True)
    assert 0.25 < squares / (heights / step).var(axis=0, ddof=1).sum() < 4


@check(
    "learning_curve",
    "rows n_repetitions threshold n_jobs progress",
    refused=NOT_AS_FITTED,
)
def test_smaller_samples_rank_better_than_chance_and_differ(case, result):
    cut = None if case.has("several_classes") else 0.5
    options = {"n_repetitions": 2, "threshold": cut, "n_jobs": 1, "progress": False}
    curve = result.learning_curve([60], **options)
    assert curve.index.equals(pd.Index([60])) and curve.index.name == "rows"
    assert 0.55 < curve.loc[60, "auc"] < 1
    assert 0 < curve.loc[60, "changed"] <= 2 * curve.loc[60, "error"]
