"""Plots of discrimination, calibration and thresholds."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from largemargin.evaluation import measures
from largemargin.evaluation.measures import Scored, smooth_calibration
from largemargin.evaluation.thresholds import Cuts, Goal, roc_band
from largemargin.exceptions import DataError
from largemargin.plots.canvas import (
    LITERAL,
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
from largemargin.records.labelled import Labelled, judged
from largemargin.runtime.arrays import Vector
from largemargin.tables.measures import net_benefit_table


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
) -> Axes:
    """A unit square for each class, or all in one if the user gives a single Axes."""
    title, codes = _title(fit, rows, scored), list(scored.rankings())
    count = 1 if np.size(canvas.axes) == 1 and not canvas.is_new else len(codes)
    n_rows, columns = panel_shape(count)
    size = (5.0, 5.0) if count == 1 else (3.0 * columns, 3.0 * n_rows + 0.4)
    figure, axes = canvas.grid(count, size, columns)
    for ax, code in zip(itertools.cycle(axes), codes):
        draw(ax, code, str(fit.coding.response.classes[code]))
    title += "; pointwise 95% bands" * bool(axes[0].collections)
    for ax in axes:
        ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
        label_axes(ax, *labels, title * (count == 1))
        lines = [line for line in ax.lines if line.get_gid()]
        add_legend(
            ax, lines, [str(line.get_gid()) for line in lines], loc="best", fontsize=9
        )
    if count > 1 and canvas.is_new:
        figure.suptitle(title, fontsize=10, **LITERAL)
    return axes[0]


def _add(ax: Axes, curve: Curve, baseline: Sequence[float]) -> None:
    """Bands that overlap cannot be read, so only a curve that is alone has one."""
    count = sum(bool(line.get_gid()) for line in ax.lines)
    if count:
        for band in list(ax.collections):
            band.remove()
    ax.plot([0, 1], baseline, color="0.6", linewidth=0.8, zorder=0)
    draw_curves(ax, [curve._replace(band=None) if count else curve], first=count)[
        0
    ].set_gid(curve.label)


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
    scored, up = judged(fit, rows, method), "observed share"
    if method != "calibrated" and fit.training.options.class_weight is not None:
        # These probabilities are for a population with the classes so weighted.
        sample = fit.training.sample if fit.training.kept else scored
        by_class = fit.training.sizes.class_shares / np.maximum(
            np.bincount(sample.codes, sample.weights, scored.n_classes), 1e-300
        )
        scored = scored._replace(weights=scored.weights * by_class[scored.codes])
        up = up + ", with the class weights"

    def draw(ax: Axes, code: int, label: str) -> None:
        p = scored.probabilities[:, code]
        x, (y, *limits) = smooth_calibration(scored, code)
        _add(ax, Curve(label, x, y, np.array([x, *limits])), [0, 1])
        counts, edges = np.histogram(p, 50, (0, 1), weights=scored.weights)
        ax.bar(
            edges[:-1],
            0.1 * np.sqrt(counts / counts.max()),
            0.018,
            -0.02,
            align="edge",
            color="0.45",
            alpha=0.6,
            zorder=0,
        )

    return _by_class(
        fit,
        canvas,
        rows,
        scored,
        ("predicted probability (and histogram)", up),
        draw,
    )


def net_benefit_figure(
    fit: Fitted, canvas: Canvas, rows: Labelled | None = None
) -> Axes:
    table, ax = net_benefit_table(fit, rows), canvas.single((5.6, 4.2))
    names = {
        "model": f"the {fit.label} fit",
        "all": "flag all rows",
        "none": "flag none",
    }
    curves = [
        Curve(label, table.index.to_numpy(), table[name].to_numpy())
        for name, label in names.items()
    ]
    add_legend(
        ax, draw_curves(ax, curves), list(names.values()), loc="upper right", fontsize=9
    )
    top = max(table.to_numpy().max(), 0.01)
    ax.set(xlim=(0, 1), ylim=(-0.15 * top, 1.3 * top))
    where = "out of fold" if rows is None else "on new rows"
    label_axes(
        ax,
        f"threshold probability of {fit.coding.boundaries[0]}",
        "net benefit per row",
        f"Decision curve, {where}",
    )
    return ax


def _share(scored: Scored, hits: Vector, among: Vector) -> Vector:
    found = measures.mean_of(hits, scored.weights * among)
    return measures.share_interval(scored, found, 0.95)


def threshold_figure(fit: Fitted, canvas: Canvas, rows: Labelled | None = None) -> Axes:
    fit.coding.need_two_classes("plot_threshold")
    scored = judged(fit, rows, "calibrated", to_cut=True)
    x = np.linspace(0.005, 0.995, 100)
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
        curves,
        (across, "share of the class predicted right", title + "; pointwise 95% bands"),
        mark,
        canvas,
    )
