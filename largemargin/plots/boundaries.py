"""Boundary plots, after the paper's Figures 1, 4 and A1."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.fitting.instability import boundary_movements, total_variance
from largemargin.fitting.predictions import scores
from largemargin.fitting.resampled import Resampled
from largemargin.plots.canvas import (
    LITERAL,
    Axes,
    Canvas,
    Figure,
    add_legend,
    panel_shape,
    series_style,
)
from largemargin.records.fitted import Fitted
from largemargin.records.selection import Selection
from largemargin.records.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.runtime.limits import check_size
from largemargin.runtime.streams import Stream

MOST_POINTS = 2000

MOST_DRAWS = 100

_GRID, _MOST_LEVELS = 70, 100


class Panel(NamedTuple):
    title: str
    points: Matrix
    fitted: list[Matrix]
    perturbed: list[Matrix]
    remark: str = ""


class _View(NamedTuple):
    panels: list[Panel]
    x_label: str
    # Empty when the vertical axis only separates the classes.
    y_label: str
    caption: str
    # For an axis that is a factor, its levels.
    levels: tuple[list[Any] | None, ...] = (None, None)


def selection_boundaries(
    selection: Selection, canvas: Canvas, losses: Any = None, *view: Any
) -> Figure:
    fits, titled = selection.fits, {}
    if losses is not None and not (isinstance(losses, list | tuple) and losses):
        raise ArgumentError(f"losses must be a list of labels; got {show(losses)}.")
    for label in losses or fits:
        own = fits[check_choice("losses", label, fits)].estimate
        status = selection.statuses[label]
        status += ", least CV error" if label == selection.best_cv else ""
        titled[f"{label}: \0\n{status}"] = own
    return _plot(selection.training, titled, canvas, *view)


def fit_boundaries(fit: Fitted, canvas: Canvas, *view: Any) -> Figure:
    return _plot(
        fit.training,
        {f"{fit.label}\n\0": fit.estimate},
        canvas,
        *view,
    )


def _plot(
    training: Training,
    titled: Mapping[str, Resampled],
    canvas: Canvas,
    x: Any = None,
    y: Any = None,
    view: str = "auto",
    focus: Any = None,
) -> Figure:
    check_choice("view", view, ("auto", "rotated"))
    encoder, task = training.coding.encoder, training.task
    shown = np.sort(Stream.PLOT.generator(0).permutation(task.n_rows)[:MOST_POINTS])
    predictors = encoder.formula.predictors
    plain = len(predictors) <= 2 and encoder.continuous == predictors
    if x is not None or y is not None:
        _check_slice(training, x, y, view, focus)
        found = _slice_view(training, titled, [x, y], shown)
    elif plain and view == "auto" and focus is None and not encoder.unrepeatable:
        found = _slice_view(training, titled, predictors, shown)
    else:
        found = _rotated_view(training, titled, focus, shown)
    if len(shown) < task.n_rows:
        sampled = f" A random {len(shown):,} of the {task.n_rows:,} rows are shown."
        found = found._replace(caption=(found.caption + sampled).strip())
    return _draw(
        found,
        task.codes[shown],
        list(map(str, training.coding.response.classes)),
        canvas,
    )


def _check_slice(training: Training, x: Any, y: Any, view: str, focus: Any) -> None:
    if view != "auto" or focus is not None:
        raise ArgumentError("x and y give a slice; leave out view and focus.")
    known = list(training.coding.encoder.types)
    for argument, name in [("x", x), ("y", y)]:
        if not isinstance(name, str) or name not in known or x == y:
            raise ArgumentError(
                "x and y must name two different predictors of the formula, "
                f"among {listing(known, 12)}; got {argument}={show(name)}."
            )


def _with_dbi(title: str, training: Training, own: Resampled, shown: Any = None) -> str:
    """Put in the DBI of the boundaries that are shown. A flat one is not."""
    shown = own.theta[:, 1:].any(axis=1) if shown is None else shown
    dbi = np.inf
    if len(own.theta[shown]):
        dbi = total_variance(
            boundary_movements(
                own.theta[shown], own.draws[:, shown], training.moment_root
            )
        )[0]
    return title.replace("\0", f"DBI {dbi:.3g}")


def _with_draws(candidate: Resampled) -> Array:
    return np.concatenate([candidate.theta[None], candidate.draws[:MOST_DRAWS]])


def _slice_view(
    training: Training,
    titled: Mapping[str, Resampled],
    names: list[str],
    shown: Vector,
) -> _View:
    frame, task = training.sample.frame, training.task
    if (imputation := training.coding.encoder.imputation) is not None:
        frame = imputation.apply(frame)
    numeric, rng = set(training.coding.encoder.continuous), Stream.PLOT.generator(1)
    columns = [frame[name] for name in names] + [pd.Series(task.codes)] * (
        len(names) == 1
    )
    levels = [
        None if each.name in numeric else each.drop_duplicates().sort_values().tolist()
        for each in columns
    ]
    ticks, places, size = [], [], _GRID * 10 ** (len(names) == 1)
    for column, own in zip(columns, levels, strict=True):
        if own is None:
            # The grid stays inside the data, since a spline is undefined beyond its
            # knots.
            ticks.append(np.linspace(column.min(), column.max(), size))
            places.append(column.to_numpy(float)[shown])
        else:
            check_size(
                len(own),
                _MOST_LEVELS,
                f"The levels on the axis {show(column.name)}",
                "Merge some.",
            )
            ticks.append(np.add.outer(range(len(own)), [-0.499, 0.499]).ravel())
            places.append(
                codes_in(pd.Index(own), column)[shown]
                + rng.uniform(-0.3, 0.3, len(shown))
            )
    points = np.column_stack(places)
    across, up = np.meshgrid(*ticks)
    others = [n for n in training.coding.encoder.formula.predictors if n not in names]
    held = {name: _typical(frame[name], name in numeric) for name in others}
    varied = {
        name: at.ravel()
        if own is None
        else pd.Series(own).to_numpy()[at.ravel().round().astype(int)]
        for name, at, own in zip(names, [across, up], levels, strict=False)
    }
    x = np.empty((across.size, task.x.shape[1]))
    for block in memory_blocks(across.size, len(training.coding.features.spread)):
        grid = pd.DataFrame({name: v[block] for name, v in varied.items()} | held)
        x[block] = training.coding.rows(grid, strict=False).x
    x[~np.isfinite(x).all(axis=1)] = np.nan

    panels = []
    for title, candidate in titled.items():
        fitted, *perturbed = (
            _contours(ticks, scores(theta, x).reshape(-1, *across.shape))
            for theta in _with_draws(candidate)
        )
        remark = "" if fitted else "the boundary is not in view"
        lines = [line for draw in perturbed for line in draw]
        panels.append(
            Panel(_with_dbi(title, training, candidate), points, fitted, lines, remark)
        )
    caption = ""
    if held:
        values = [f"{name} = {_short(value)}" for name, value in held.items()]
        where = ", ".join(values[:12]) + (", ..." if values[12:] else "")
        caption = (
            f"A slice at {where} (means and most common levels). The points have "
            "their own values of these, so their side of the line is not their "
            "prediction."
        )
    if len(names) == 1:
        levels[1] = list(training.coding.response.classes)
    return _View(
        panels, names[0], names[1] if names[1:] else "", caption, tuple(levels)
    )


def _typical(column: pd.Series, numeric: bool) -> Any:
    # A median can lie deep inside one class, with the boundary out of view.
    return float(column.mean()) if numeric else column.mode().iloc[0]


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _contours(ticks: list[Vector], values: Array) -> list[Matrix]:
    """The lines on which the predicted class changes."""
    # matplotlib's own contouring engine, without the cost of an artist per draw.
    from contourpy import contour_generator

    leads = list(values)
    if len(values) > 1:
        others = (
            np.delete(values, at, axis=0).max(axis=0) for at in range(len(values))
        )
        leads = [own - best for own, best in zip(values, others, strict=True)]
    found = (contour_generator(ticks[0], ticks[1], lead).lines(0.0) for lead in leads)
    return [np.asarray(line) for lines in found for line in lines]


def _rotated_view(
    training: Training,
    titled: Mapping[str, Resampled],
    focus: Any,
    shown: Vector,
) -> _View:
    boundary, which = training.coding.boundary_in_focus(focus)
    x = training.task.x[shown]
    panels = [
        _rotated_panel(
            _with_dbi(title, training, candidate, [boundary]),
            _with_draws(candidate)[:, boundary],
            x,
        )
        for title, candidate in titled.items()
    ]
    units = "standard deviations" if training.options.standardize else "data units"
    if training.coding.features.kernel_map is not None:
        units = "kernel units"
    caption = (
        f"Rotated view{which and ' of ' + which}, in {units}: a row's height is its "
        "distance from the fitted boundary. The grey lines are where the perturbed "
        "boundaries cut this plane; DBI also counts the directions not shown."
    )
    labels = "widest direction along the boundary", "distance from the boundary"
    return _View(panels, *labels, caption)


def _rotated_panel(title: str, thetas: Matrix, x: Matrix) -> Panel:
    length = np.linalg.norm(thetas[0, 1:])
    if length == 0:
        return Panel(title, np.empty((0, 2)), [], [], "no boundary: w = 0")
    normal = thetas[0, 1:] / length
    along = np.linalg.svd(x - np.outer(x @ normal, normal), full_matrices=False)[2][0]
    along -= (along @ normal) * normal
    along *= np.sign(along[np.abs(along).argmax()])
    offset = thetas[0, 0] / length
    points = np.column_stack([x @ along, x @ normal + offset])
    ends = np.array([points[:, 0].min(), points[:, 0].max()])
    # Long enough to cross the limits that all panels share.
    ends += np.array([-3, 3]) * (np.ptp(ends) or 1.0)
    lines = [
        np.column_stack([ends, offset - (b + (w @ along) * ends) / (w @ normal)])
        for b, w in zip(thetas[:, 0], thetas[:, 1:], strict=True)
        if w @ normal != 0
    ]
    return Panel(title, points, lines[:1], lines[1:])


def _draw(view: _View, codes: Vector, classes: list[str], canvas: Canvas) -> Figure:
    from matplotlib.lines import Line2D

    count = len(view.panels)
    n_rows, columns = panel_shape(count, 3 if count < 10 else 4)
    width = max(3.2 * columns, 5.6)
    size = (width, 2.9 * n_rows + 1.3)
    figure, axes = canvas.grid(count, size, columns)
    limits = _limits(np.concatenate([panel.points for panel in view.panels]))

    for at, (ax, panel) in enumerate(zip(axes, view.panels, strict=True)):
        _draw_panel(ax, panel, codes, classes)
        ax.set(xlim=limits[0], ylim=limits[1])
        for axis, name, own in zip(
            (ax.xaxis, ax.yaxis), ("xlim", "ylim"), view.levels, strict=True
        ):
            if own is not None:
                axis.set_ticks(range(len(own)), list(map(str, own)), **LITERAL)
                ax.set(**{name: (-0.5, len(own) - 0.5)})
        if at + columns >= count or not canvas.is_new:
            ax.set_xlabel(view.x_label, **LITERAL)
        if at % columns == 0 or not canvas.is_new:
            ax.set_ylabel(view.y_label, **LITERAL)

    handles = [
        *(
            Line2D([], [], linestyle="", markerfacecolor="none", **series_style(at))
            for at in range(len(classes))
        ),
        Line2D([], [], color="black"),
        Line2D([], [], color="0.6", linewidth=1),
    ]
    labels = [*classes, "fitted", "perturbed"]
    if canvas.is_new:
        per_row = max(
            1, min(len(labels), int(13 * width / (8 + max(map(len, labels)))))
        )
        add_legend(figure, handles, labels, loc="outside upper center", ncols=per_row)
        if view.caption:
            caption = textwrap.fill(view.caption, int(14 * width))
            figure.supxlabel(caption, fontsize=9, **LITERAL)
    else:
        add_legend(axes[0], handles, labels, fontsize="x-small", frameon=True)
        if view.caption:
            caption = textwrap.fill(view.caption, 70)
            axes[0].annotate(
                caption,
                (0.5, 0),
                xycoords=axes[0].xaxis.label,
                xytext=(0, -4),
                textcoords="offset points",
                ha="center",
                va="top",
                fontsize=6,
                **LITERAL,
            )
    return figure


def _draw_panel(ax: Axes, panel: Panel, codes: Vector, classes: list[str]) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.markers import MarkerStyle

    grey = LineCollection(panel.perturbed, colors="0.55", linewidths=0.6, alpha=0.45)
    ax.add_collection(grey, autolim=False)
    for code in range(len(classes) if len(panel.points) else 0):
        style = series_style(code)
        hollow = MarkerStyle(style["marker"]).is_filled()
        colours = {"facecolors": "none", "edgecolors": style["color"]} if hollow else {}
        ax.scatter(
            panel.points[codes == code, 0],
            panel.points[codes == code, 1],
            s=14 if len(panel.points) < 400 else 9,
            linewidths=0.7,
            alpha=0.8,
            zorder=2.5,
            **(colours | {"marker": style["marker"]} if hollow else style),
        )
    for line in panel.fitted:
        ax.plot(*line.T, color="black", linewidth=1.6, zorder=3)
    weight = "bold" if "\nselected" in panel.title else "normal"
    ax.set_title(panel.title, fontsize=10, fontweight=weight, **LITERAL)
    if panel.remark:
        box = {"facecolor": "white", "edgecolor": "0.7"}
        ax.text(0.5, 0.5, panel.remark, transform=ax.transAxes, ha="center", bbox=box)


def _limits(points: Matrix) -> Matrix:
    """The same limits for all panels, so that their bundles can be compared."""
    if not len(points):
        return np.array([[-1.0, 1.0], [-1.0, 1.0]])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high > low, 0.04 * (high - low), 1.0)
    return np.column_stack([low - margin, high + margin])
