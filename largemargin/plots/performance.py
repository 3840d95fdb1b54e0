"""Plots of discrimination, calibration and thresholds."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from largemargin.evaluation import measures
from largemargin.evaluation.measures import Scored, smooth_calibration
from largemargin.evaluation.thresholds import Cuts, Goal, roc_band
from largemargin.exceptions import ArgumentError, DataError
from largemargin.plots.canvas import (
    LITERAL,
    Artist,
    Axes,
    Canvas,
    Curve,
    add_legend,
    draw_curves,
    draw_lines,
    label_axes,
    panel_shape,
)
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled, judged
from largemargin.runtime.arrays import Vector
from largemargin.tables.measures import check_thresholds, net_benefit_table

_CURVE, _BAND = "largemargin curve: ", "largemargin band"


def _highest_of_use(probabilities: Vector) -> float:
    """Where an axis of probabilities ends: at 1, unless the outcome is rare."""
    highest = np.quantile(probabilities, 0.999)
    return 1.0 if highest > 0.6 else float(max(1.25 * highest, 1e-3))


def _title(fit: Fitted, rows: Labelled | None, scored: Scored) -> str:
    if len(np.unique(scored.codes)) < scored.n_classes:
        raise DataError("This plot needs rows of every class.")
    where = "out of fold" if rows is None else "on new rows"
    return f"The {fit.label} fit, {where}"


def _by_class(
    fit: Fitted,
    canvas: Canvas,
    rows: Labelled | None,
    scored: Scored,
    labels: tuple[str, str],
    draw: Callable[[Axes, int, str], None],
    top: float = 1.0,
) -> Axes:
    """A square up to `top` for each class, or all in the one Axes given."""
    title, codes = _title(fit, rows, scored), list(scored.rankings())
    is_single = np.asarray(canvas.axes).size == 1 and not canvas.is_new
    count = 1 if is_single else len(codes)
    n_rows, columns = panel_shape(count)
    size = (5.0, 5.0) if count == 1 else (3.0 * columns, 3.0 * n_rows + 0.4)
    figure, axes = canvas.grid(count, size, columns)
    for ax, code in zip(itertools.cycle(axes), codes):
        draw(ax, code, fit.coding.outcome(code))
    title += "; pointwise 95% bands" * bool(_marked(axes[0].collections, _BAND))
    for ax in axes:
        # Curves that are already there keep their room.
        end = (
            max(top, ax.get_xlim()[1] / 1.02) if _marked(ax.lines, _CURVE)[1:] else top
        )
        limits = -0.02 * min(end, 1), 1.02 * min(end, 1)
        ax.set(xlim=limits, ylim=limits, aspect="equal")
        label_axes(ax, *labels, title * (count == 1))
        lines = _marked(ax.lines, _CURVE)
        names = [line.get_gid().removeprefix(_CURVE) for line in lines]
        add_legend(ax, lines, names, loc="best", fontsize=9)
    if count > 1 and canvas.is_new:
        figure.suptitle(title, fontsize=10, **LITERAL)
    return axes[0]


def _marked(artists: Iterable[Artist], mark: str) -> list[Any]:
    """Those that a plot of this module drew, as against the user's own."""
    return [artist for artist in artists if (artist.get_gid() or "").startswith(mark)]


def _add(ax: Axes, curve: Curve, baseline: Sequence[float]) -> None:
    """Bands that overlap cannot be read, so only a curve that is alone has one."""
    n_earlier = len(_marked(ax.lines, _CURVE))
    for band in _marked(ax.collections, _BAND):
        band.remove()
    ax.plot([0, 1], baseline, color="0.6", linewidth=0.8, zorder=0)
    if n_earlier:
        curve = curve._replace(band=None)
    draw_curves(ax, [curve], first=n_earlier)[0].set_gid(_CURVE + curve.label)
    if curve.band is not None:
        ax.collections[-1].set_gid(_BAND)


def roc_figure(fit: Fitted, canvas: Canvas, rows: Labelled | None = None) -> Axes:
    scored = judged(fit, rows)

    def draw(ax: Axes, code: int, label: str) -> None:
        ranking, positive = scored.rankings()[code], scored.codes == code
        cuts = Cuts(ranking, positive)
        area = measures.auc(ranking, positive, scored.weights, scored.ties).value
        sensitivity, specificity = cuts.rates(scored.weights)
        band = roc_band(scored, cuts, fit.training.options.plan.seed)
        _add(
            ax,
            Curve(f"{label}: AUC {area:.3f}", 1 - specificity, sensitivity, band),
            [0, 1],
        )

    return _by_class(
        fit, canvas, rows, scored, ("1 − specificity", "sensitivity"), draw
    )


def precision_recall_figure(
    fit: Fitted, canvas: Canvas, rows: Labelled | None = None
) -> Axes:
    scored = judged(fit, rows, to_cut=True)

    def draw(ax: Axes, code: int, label: str) -> None:
        missed, alarms = Cuts(scored.rankings()[code], scored.codes == code).mistakes(
            scored.weights
        )
        hits = missed[-1] - missed
        recall, precision = hits / hits[0], hits[:-1] / (hits + alarms)[:-1]
        steps = Curve(
            f"{label}: average precision {-np.diff(recall) @ precision:.3f}",
            recall.repeat(2)[1:-1],
            precision.repeat(2),
        )
        _add(ax, steps, precision[[0, 0]].tolist())

    return _by_class(
        fit, canvas, rows, scored, ("recall (sensitivity)", "precision"), draw
    )


def calibration_figure(
    fit: Fitted, canvas: Canvas, rows: Labelled | None = None, method: str = "auto"
) -> Axes:
    scored, up = judged(fit, rows, method), "observed proportion"
    if method != "calibrated" and fit.is_class_weighted:
        # These probabilities are for a population with the classes so weighted.
        sample = fit.training.sample if fit.training.has_rows else scored
        by_class = fit.training.sizes.class_shares / np.maximum(
            np.bincount(sample.codes, sample.weights, scored.n_classes), 1e-300
        )
        scored = scored._replace(weights=scored.weights * by_class[scored.codes])
        up = up + ", with the class weights"

    top = 1.0 if fit.coding.multiclass else _highest_of_use(scored.probabilities[:, 1])

    def draw(ax: Axes, code: int, label: str) -> None:
        p = scored.probabilities[:, code]
        x, (y, *limits) = smooth_calibration(scored, code)
        label += _calibration_line(scored)
        _add(ax, Curve(label, x, y, np.array([x, *limits])), [0, 1])
        counts, edges = np.histogram(p, 50, (0, top), weights=scored.weights)
        heights = top * (0.1 * np.sqrt(counts / counts.max()) - 0.02)
        ax.stairs(
            heights,
            edges,
            baseline=-0.02 * top,
            fill=True,
            color="0.45",
            alpha=0.6,
            zorder=0,
        )

    labels = f"{fit.probability_label(method)} (with histogram)", up
    return _by_class(fit, canvas, rows, scored, labels, draw, top)


def _calibration_line(scored: Scored) -> str:
    """For a legend: the calibration slope and intercept, where they are defined."""
    found = {
        name: measures.estimate(scored, f"calibration_{name}").value
        for name in ("slope", "intercept")
    }
    parts = [f"{name} {v:z.2f}" for name, v in found.items() if np.isfinite(v)]
    return f": {', '.join(parts)}".replace("-", "−") if parts else ""


def _threshold_grid(thresholds: ArrayLike | None, probabilities: Vector) -> Vector:
    """Two thresholds are the ends of a range."""
    if thresholds is None:
        return _highest_of_use(probabilities) * np.arange(1, 100) / 100
    cuts = np.unique(check_thresholds(thresholds))
    if len(cuts) < 2:
        raise ArgumentError(
            "thresholds must be a range, such as (0.05, 0.3), or a longer list of "
            "probabilities. For a single threshold, use net_benefit()."
        )
    return np.linspace(cuts[0], cuts[1], 100) if len(cuts) == 2 else cuts


def net_benefit_figure(
    fit: Fitted,
    canvas: Canvas,
    rows: Labelled | None = None,
    thresholds: ArrayLike | None = None,
    method: str = "calibrated",
) -> Axes:
    fit.coding.need_two_classes("Net benefit")
    scored = judged(fit, rows, method, to_cut=True)
    x = _threshold_grid(thresholds, scored.probabilities[:, 1])
    table = net_benefit_table(fit, rows, x, 0.95, method)
    band = np.vstack([x, table["lower"], table["upper"]])
    curves = [
        Curve(f"the {fit.label} fit", x, table["model"].to_numpy(), band),
        Curve("flag all rows", x, table["all"].to_numpy()),
        Curve("flag none", x, table["none"].to_numpy()),
    ]
    ax, labels = canvas.single((5.6, 4.2)), [curve.label for curve in curves]
    add_legend(ax, draw_curves(ax, curves), labels, loc="upper right", fontsize=9)
    best = max(table[["upper", "all"]].to_numpy().max(), 1e-4)
    ends = (0, x[-1] + x[0]) if thresholds is None else (x[0], x[-1])
    ax.set(xlim=ends, ylim=(-0.15 * best, 1.3 * best))
    where = "out of fold" if rows is None else "on new rows"
    label_axes(
        ax,
        f"threshold on the {fit.probability_label(method)}",
        "net benefit per row",
        f"Decision curve, {where}; pointwise 95% band",
    )
    return ax


def _share(scored: Scored, hits: Vector, among: Vector) -> Vector:
    found = measures.mean_of(hits, scored.weights * among)
    return measures.share_interval(scored, found, 0.95)


def threshold_figure(
    fit: Fitted,
    canvas: Canvas,
    rows: Labelled | None = None,
    method: str = "calibrated",
    chosen: float | None = None,
) -> Axes:
    """It marks the `chosen` threshold, on the scale of `method`, or else Youden's."""
    fit.coding.need_two_classes("plot_threshold")
    scored = judged(fit, rows, method, to_cut=True)
    x = _highest_of_use(scored.probabilities[:, 1]) * np.linspace(0.005, 0.995, 100)
    title, p, curves = _title(fit, rows, scored), scored.probabilities[:, 1], []
    for code, name in [(1, "sensitivity"), (0, "specificity")]:
        shares = [_share(scored, (p > cut) == code, scored.codes == code) for cut in x]
        y, *limits = np.transpose(shares)
        curves.append(Curve(name, x, y, np.array([x, *limits])))
    cuts = Cuts(p, scored.codes == 1)
    youden = cuts.thresholds[Goal().best(cuts, scored.weights)]
    across = f"threshold on the {fit.probability_label(method)}"
    mark = youden, f"Youden's threshold, {youden:.2g}"
    if chosen is not None:
        mark = chosen, f"chosen threshold, {chosen:.2g}"
    return draw_lines(
        curves,
        (across, "proportion classified correctly", title + "; pointwise 95% bands"),
        mark,
        canvas,
    )
