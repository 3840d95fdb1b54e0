"""Plots of discrimination, calibration and thresholds."""

import numpy as np

from largemargin.evaluation import measures
from largemargin.evaluation.measures import Scored
from largemargin.evaluation.thresholds import Cuts, Goal, roc_band
from largemargin.exceptions import DataError
from largemargin.model.fitted import Fitted
from largemargin.model.labelled import Labelled, judged
from largemargin.plots.canvas import Axes, Canvas, Curve, draw_lines, draw_unit_square
from largemargin.runtime.arrays import Vector


def _title(fit: Fitted, rows: Labelled | None, scored: Scored) -> str:
    if len(np.unique(scored.codes)) < scored.n_classes:
        raise DataError("This plot needs rows of every class.")
    where = "out of fold" if rows is None else "on new rows"
    return f"The {fit.label} fit, {where}; pointwise 95% bands"


def roc_figure(fit: Fitted, canvas: Canvas, rows: Labelled | None = None) -> Axes:
    scored, curves = judged(fit, rows), []
    title = _title(fit, rows, scored)
    for code, ranking in scored.rankings().items():
        positive = scored.codes == code
        cuts = Cuts(ranking, positive)
        sensitivity, specificity = cuts.rates(scored.weights)
        area = measures.auc(ranking, positive, scored.weights, scored.ties).value
        label = f"{fit.coding.response.classes[code]}: AUC {area:.3f}"
        band = roc_band(scored, cuts, fit.training.options.plan.seed)
        curves.append(Curve(label, 1 - specificity, sensitivity, band))
    return draw_unit_square(curves, ("1 − specificity", "sensitivity", title), canvas)


def _share(scored: Scored, hits: Vector, among: Vector) -> Vector:
    found = measures.mean_of(hits, scored.weights * among)
    return measures.share_interval(scored, found, 0.95)


def calibration_figure(
    fit: Fitted, canvas: Canvas, rows: Labelled | None = None, method: str = "auto"
) -> Axes:
    scored, curves = judged(fit, rows, method), []
    title, n_bins = _title(fit, rows, scored), np.clip(len(scored.codes) // 30, 3, 10)
    for code in scored.rankings():
        p = scored.probabilities[:, code]
        bin_of = np.searchsorted(np.quantile(p, np.arange(1, n_bins) / n_bins), p)
        bins = [bin_of == each for each in np.unique(bin_of)]
        x = np.array([np.average(p[b], weights=scored.weights[b]) for b in bins])
        y, *limits = np.transpose(
            [_share(scored, scored.codes == code, b) for b in bins]
        )
        curves.append(
            Curve(str(fit.coding.response.classes[code]), x, y, np.array([x, *limits]))
        )
    labels = "predicted probability, in bins of equal size", "observed share", title
    return draw_unit_square(curves, labels, canvas, marked=True)


def threshold_figure(fit: Fitted, canvas: Canvas, rows: Labelled | None = None) -> Axes:
    fit.coding.need_two_classes("plot_threshold")
    scored, x = (
        judged(fit, rows, "calibrated", to_cut=True),
        np.linspace(0.005, 0.995, 100),
    )
    title, p, curves = _title(fit, rows, scored), scored.probabilities[:, 1], []
    for code, name in [(1, "sensitivity"), (0, "specificity")]:
        shares = [_share(scored, (p > cut) == code, scored.codes == code) for cut in x]
        y, *limits = np.transpose(shares)
        curves.append(Curve(name, x, y, np.array([x, *limits])))
    cuts = Cuts(p, scored.codes == 1)
    youden = cuts.thresholds[Goal().best(cuts, scored.weights)]
    across = f"threshold on the calibrated probability of {fit.coding.boundaries[0]}"
    mark = youden, f"Youden's cut, {youden:.2f}"
    return draw_lines(
        curves, (across, "share of the class predicted right", title), mark, canvas
    )
