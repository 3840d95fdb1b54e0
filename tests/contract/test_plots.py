"""Each plot draws on the axes that it is given, and shows the figures of its table."""

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from contract.oracles import close, mean_prediction, measures_on, model
from contract.registry import check

NEW_ROWS = {"weights": "w", "groups": "site"}


def panels(count=1):
    return Figure().subplots(1, count)


def lines_of(ax):
    return [np.asarray(line.get_xydata(), float) for line in ax.lines]


def shows(ax, values, axis=1):
    """Whether a line or a set of points has all of these among its coordinates."""
    drawn = lines_of(ax) + [np.asarray(each.get_offsets()) for each in ax.collections]
    return any(
        np.isclose(points[:, axis, None], np.ravel(values)).any(axis=0).all()
        for points in drawn
    )


def labels_of(ax):
    texts = [
        *ax.texts,
        *ax.get_yticklabels(),
        *(ax.legend_.texts if ax.legend_ else []),
    ]
    return " ".join(text.get_text() for text in texts)


def last_class(case):
    return "yes" if case.has("several_classes") else None


@check("plot_roc", "data ax weights groups")
def test_the_area_under_the_roc_curve_is_the_auc(case, result):
    ax = result.plot_roc(case.new, ax=panels(), **NEW_ROWS)
    curves = [points for points in lines_of(ax) if len(points) > 2]
    areas = [
        abs(np.diff(x) @ (y[1:] + y[:-1]) / 2) for x, y in map(np.transpose, curves)
    ]
    expected = measures_on(case, result, case.new, weights=case.new["w"])["auc"]
    close(np.mean(areas), expected)


@check("plot_precision_recall", "data ax weights groups")
def test_precision_ends_at_the_share_of_the_class(case, result):
    ax = result.plot_precision_recall(case.new, ax=panels(), **NEW_ROWS)
    share = np.average(case.new["y"] == case.classes[-1], weights=case.new["w"])
    curve = [points for points in lines_of(ax) if len(points) > 2][-1]
    assert np.isclose(curve, [1, share]).all(axis=1).any()


@check("plot_calibration", "data method ax weights groups")
def test_the_calibration_curve_spans_the_probabilities(case, result):
    ax = result.plot_calibration(case.new, method="calibrated", ax=panels(), **NEW_ROWS)
    p = result.predict_proba(case.new, "calibrated").iloc[:, -1]
    x = [points for points in lines_of(ax) if len(points) > 2][-1][:, 0]
    assert p.min() - 1e-9 <= np.nanmin(x) < p.median() < np.nanmax(x) <= p.max() + 1e-9


@check("plot_threshold", "data ax weights groups", refused="several_classes")
def test_the_threshold_plot_has_the_rates_of_predict(case, result):
    ax = result.plot_threshold(case.new, ax=panels(), **NEW_ROWS)
    cut = lines_of(ax)[0][40, 0]
    counts = result.confusion_matrix(case.new, cut, weights="w").to_numpy()
    assert all(shows(ax, rate) for rate in np.diag(counts) / counts.sum(axis=1))


@check("plot_net_benefit", "data ax weights groups", refused="several_classes")
def test_the_decision_curve_is_net_benefit(case, result):
    ax = result.plot_net_benefit(case.new, ax=panels(), **NEW_ROWS)
    cuts = max(lines_of(ax), key=len)[5:10, 0]
    assert shows(ax, result.net_benefit(case.new, thresholds=cuts, **NEW_ROWS)["model"])


@check("plot_effects", "variables by scale axes", refused="no_rows")
def test_the_plot_of_an_effect_is_the_mean_prediction(case, result):
    ax = panels()
    by = None if case.has("several_classes") else "g"
    result.plot_effects("z", by=by, scale="probability", axes=[ax])
    z = lines_of(ax)[0][3, 0]
    settings = {"z": z, "g": "b"} if by else {"z": z}
    assert shows(ax, mean_prediction(case, result, **settings)[-1])


@check("plot_interactions", "pairs scale focus axes", refused="no_rows")
def test_the_plot_of_a_pair_has_the_effect_curves(case, result):
    ax, focus = panels(), last_class(case)
    result.plot_interactions([("z", "g")], scale="decision", focus=focus, axes=[ax])
    z = lines_of(ax)[0][3, 0]
    table = result.effect_curve("z", at=[z], by="g", scale="decision")
    assert all(shows(ax, value) for value in table["estimate"].iloc[-3:])


@check(
    "plot_nomogram",
    "variables ax",
    refused="several_classes or kernel or pairs or no_rows",
)
def test_the_nomogram_has_the_variables_that_were_asked_for(result):
    words = labels_of(result.plot_nomogram(["x", "g"], ax=panels())).split()
    assert "x" in words and "g" in words and "z" not in words


@check("plot_path", "focus ax", refused="kernel or recalibrated")
def test_the_plot_of_the_path_has_its_penalties(case, result):
    ax = result.plot_path(focus=last_class(case), ax=panels())
    assert shows(ax, result.coef_path().index, axis=0)


@check("plot_frequencies", "max_terms ax", refused="kernel or (no_rows and not lasso)")
def test_the_plot_of_frequencies_has_the_leading_terms(result):
    ax = result.plot_frequencies(max_terms=2, ax=panels())
    assert len(ax.get_yticklabels()) == 2 and ax.has_data()


@check(
    "plot_boundaries",
    "x y ax axes losses",
    refused="no_rows or (selection and recalibrated)",
)
def test_the_boundary_is_drawn_among_the_rows(case, result):
    ax = panels()
    where = (
        {"losses": [case.loss], "axes": [ax]} if case.has("selection") else {"ax": ax}
    )
    result.plot_boundaries("x", "z", **where)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z")
    rows = case.data.dropna()
    assert all(shows(ax, rows["z"][rows["y"] == label]) for label in case.classes)


@check("plot_boundaries", "view focus", on="plain")
def test_the_rotated_view_parts_the_rows_as_predict_does(case, result):
    ax = result.plot_boundaries(view="rotated", focus=None).axes[0]
    points = [each for each in ax.collections if isinstance(each, PathCollection)]
    heights = np.concatenate([each.get_offsets()[:, 1] for each in points])
    assert (heights > 0).sum() == (result.predict() == "yes").sum()


@check("plot_tuning", "ax")
def test_the_tuning_plot_has_the_cv_error(case, result):
    assert shows(result.plot_tuning(ax=panels()), model(case.original).cv_error)


@check("plot", "axes", on="selection")
def test_the_plot_of_both_stages_has_the_table(result):
    left, right = axes = panels(2)
    result.plot(axes=axes)
    assert all(shows(left, value, axis=0) for value in result.table["diff"])
    assert shows(right, result.table.loc[result.selected, "dbi"], axis=0)


@check("plot_alpha", "ax", refused="no_rows")
def test_the_plot_of_alpha_has_a_row_for_each_loss(result):
    labels = labels_of(result.plot_alpha(ax=panels()))
    assert all(loss in labels for loss in result.fits)


@check("plot_coefficients", "max_terms focus ax", refused="kernel")
def test_the_plot_of_coefficients_has_every_loss(case, result):
    ax = result.plot_coefficients(max_terms=2, focus=last_class(case), ax=panels())
    assert len(ax.get_yticklabels()) == 2
    assert all(loss in labels_of(ax) for loss in result.fits)


@check("plot_gamma", "axes", refused="not (lum0 or dwd or hinge)", says="LUM")
def test_the_plot_of_gamma_has_the_lum_losses(case, result):
    left, right = axes = panels(2)
    result.plot_gamma(axes=axes)
    row = result.table.loc[case.loss]
    assert shows(left, row["cv_error"]) and shows(right, row["dbi"])


@check("plot_stability", "axes", refused="no_rows or recalibrated")
def test_the_plot_of_stability_passes_through_the_result(result):
    axes = panels(2)
    result.plot_stability(axes=axes)
    assert shows(axes[0], result.cv_error)
