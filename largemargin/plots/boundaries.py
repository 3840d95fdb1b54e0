"""Boundary plots, after the paper's Figures 1, 4 and A1."""

import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.design.table.reading import read_table
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.variables import Variable, variables_of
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
    label_dates,
    panel_shape,
    series_style,
    shortened,
    tick_label,
)
from largemargin.records.fitted import Fitted
from largemargin.records.rows import Rows
from largemargin.records.selection import Selection
from largemargin.records.training import Training
from largemargin.runtime.aliases import Label, Unchecked
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.runtime.limits import check_size
from largemargin.runtime.streams import Stream
from largemargin.tables.layout import readable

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
    levels: tuple[list[Label] | None, ...] = (None, None)
    are_dates: tuple[bool, ...] = (False, False)


def selection_boundaries(
    selection: Selection, canvas: Canvas, losses: Unchecked = None, *view: Unchecked
) -> Figure:
    fits, titled = selection.fits, {}
    if losses is not None and not (isinstance(losses, list | tuple) and losses):
        raise ArgumentError(f"losses must be a list of labels; got {show(losses)}.")
    for label in losses or fits:
        estimate = fits[check_choice("losses", label, fits)].estimate
        status = selection.statuses[label]
        status += ", least CV error" if label == selection.best_cv else ""
        titled[f"{label}: \0\n{status}"] = estimate
    return _plot(selection.training, titled, canvas, *view)


def fit_boundaries(fit: Fitted, canvas: Canvas, *view: Unchecked) -> Figure:
    return _plot(
        fit.training,
        {f"{fit.label}\n\0": fit.estimate},
        canvas,
        *view,
        joint=fit.joint,
    )


def _plot(
    training: Training,
    titled: Mapping[str, Resampled],
    canvas: Canvas,
    x: Unchecked = None,
    y: Unchecked = None,
    view: str = "auto",
    focus: Label = None,
    *,
    joint: bool = False,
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
        found = _rotated_view(training, titled, focus, shown, joint)
    if len(shown) < task.n_rows:
        sampled = f" A random {len(shown):,} of the {task.n_rows:,} rows are shown."
        found = found._replace(caption=(found.caption + sampled).strip())
    return _draw(
        found,
        task.codes[shown],
        list(map(str, training.coding.response.classes)),
        canvas,
    )


def _check_slice(
    training: Training, x: Unchecked, y: Unchecked, view: str, focus: Label
) -> None:
    if view != "auto" or focus is not None:
        raise ArgumentError("x and y give a slice; leave out view and focus.")
    known = list(training.coding.encoder.types)
    for argument, name in [("x", x), ("y", y)]:
        if not isinstance(name, str) or name not in known or x == y:
            raise ArgumentError(
                "x and y must name two different predictors of the formula, "
                f"among {listing(known, 12)}; got {argument}={show(name)}."
            )


def _with_dbi(
    title: str, training: Training, estimate: Resampled, shown: Any = None
) -> str:
    """Put in the DBI of the boundaries that are shown. A flat one is not."""
    shown = estimate.theta[:, 1:].any(axis=1) if shown is None else shown
    dbi = np.inf
    if len(estimate.theta[shown]):
        dbi = total_variance(
            boundary_movements(
                estimate.theta[shown], estimate.draws[:, shown], training.moment_root
            )
        )[0]
    return title.replace("\0", f"DBI {dbi:.3g}")


def _with_draws(candidate: Resampled) -> Array:
    return np.concatenate([candidate.theta[None], candidate.draws[:MOST_DRAWS]])


class _Axis(NamedTuple):
    """One side of a slice, in the numbers that it is drawn in."""

    # Where the model is evaluated, and the variable's value at each such place.
    ticks: Vector
    values: pd.Series
    # Where each row that is shown goes.
    places: Vector
    levels: list[Label] | None = None


def _axis(
    column: pd.Series,
    variable: Variable | None,
    size: int,
    shown: Vector,
    rng: np.random.Generator,
) -> _Axis:
    """`variable` is None for the classes, which stand in for a second predictor."""
    if variable is not None and _is_quantity(variable):
        numbers = as_numbers(column)
        # The grid stays inside the data, since a spline is undefined beyond its knots.
        ticks = np.linspace(numbers.min(), numbers.max(), size)
        return _Axis(
            ticks, variable.holding(variable.from_numbers(ticks)), numbers[shown]
        )
    levels = column.drop_duplicates().sort_values()
    check_size(
        len(levels),
        _MOST_LEVELS,
        f"The levels on the axis {show(column.name)}",
        "Merge some.",
    )
    # Each level has a band, across which the model is constant.
    ticks = np.add.outer(range(len(levels)), [-0.499, 0.499]).ravel()
    places = codes_in(pd.Index(levels), column)[shown] + rng.uniform(
        -0.3, 0.3, len(shown)
    )
    return _Axis(ticks, levels.repeat(2), places, levels.tolist())


def _is_quantity(variable: Variable) -> bool:
    if is_time(variable.column):
        return variable.levels is None
    return variable.column.dtype.kind in "iuf" and not (
        variable.is_in_factor or variable.is_looked_up
    )


def _slice_view(
    training: Training, titled: Mapping[str, Resampled], names: list[str], shown: Vector
) -> _View:
    frame, task, encoder = training.sample.frame, training.task, training.coding.encoder
    variables, rng = variables_of(training.sample), Stream.PLOT.generator(1)
    if encoder.imputation is not None:
        frame = encoder.imputation.apply(frame)
    size = _GRID if names[1:] else 10 * _GRID
    axes = [_axis(frame[name], variables[name], size, shown, rng) for name in names]
    if len(names) == 1:
        classes = _axis(pd.Series(task.codes), None, size, shown, rng)
        axes.append(classes._replace(levels=list(training.coding.response.classes)))
    ticks = [axis.ticks for axis in axes]
    positions = np.meshgrid(*(range(len(along)) for along in ticks))
    held = {
        name: _typical(frame[name], variable)
        for name, variable in variables.items()
        if name not in names
    }
    x = np.empty((positions[0].size, task.x.shape[1]))
    for block in memory_blocks(len(x), len(encoder.column_names)):
        varied = {
            name: axis.values.iloc[at.ravel()[block]].array
            for name, axis, at in zip(names, axes, positions, strict=False)
        }
        fixed = {
            name: value.array.repeat(len(x[block])) for name, value in held.items()
        }
        rows = Rows(read_table(pd.DataFrame(varied | fixed)), encoder, strict=False)
        x[block] = rows.map(training.coding.features)
    x[~np.isfinite(x).all(axis=1)] = np.nan
    panels, points = [], np.column_stack([axis.places for axis in axes])
    for title, candidate in titled.items():
        fitted, *perturbed = (
            _contours(ticks, scores(theta, x).reshape(-1, *positions[0].shape))
            for theta in _with_draws(candidate)
        )
        remark = "" if fitted else "the boundary is not in view"
        lines = [line for draw in perturbed for line in draw]
        panels.append(
            Panel(_with_dbi(title, training, candidate), points, fitted, lines, remark)
        )
    caption = ""
    if held:
        values = [
            f"{name} = {readable(value.iloc[0], 3)}" for name, value in held.items()
        ]
        where = ", ".join(values[:12]) + (", ..." if values[12:] else "")
        caption = (
            f"A slice at {where} (means and most common levels). The points have "
            "their own values of these, so their side of the line is not their "
            "prediction."
        )
    kinds = [frame[name].dtype.kind if is_time(frame[name]) else "f" for name in names]
    labels = [
        name + " (days)" * (kind == "m")
        for name, kind in zip(names, kinds, strict=True)
    ]
    are_dates = (*(kind not in "fm" for kind in kinds), False)[:2]
    levels = tuple(axis.levels for axis in axes)
    return _View(panels, labels[0], "".join(labels[1:]), caption, levels, are_dates)


def _typical(column: pd.Series, variable: Variable) -> pd.Series:
    """One value. A median can lie deep in one class, far from the boundary."""
    if _is_quantity(variable):
        return variable.holding(variable.from_numbers([as_numbers(column).mean()]))
    return column.mode().iloc[:1]


def _contours(ticks: list[Vector], values: Array) -> list[Matrix]:
    """The lines on which the predicted class changes."""
    # matplotlib's own contouring engine, without the cost of an artist per draw.
    from contourpy import contour_generator

    leads = list(values)
    if len(values) > 1:
        others = (
            np.delete(values, at, axis=0).max(axis=0) for at in range(len(values))
        )
        leads = [value - best for value, best in zip(values, others, strict=True)]
    found = (contour_generator(ticks[0], ticks[1], lead).lines(0.0) for lead in leads)
    return [np.asarray(line) for lines in found for line in lines]


def _rotated_view(
    training: Training,
    titled: Mapping[str, Resampled],
    focus: Label,
    shown: Vector,
    joint: bool,
) -> _View:
    boundary, which = training.coding.boundary_in_focus(focus)
    x = training.task.x[shown]
    panels = []
    for title, candidate in titled.items():
        title, thetas = (
            _with_dbi(title, training, candidate, [boundary]),
            _with_draws(candidate),
        )
        if joint and training.coding.multiclass:
            panels.append(_softmax_panel(title, thetas, boundary, x))
        else:
            panels.append(_rotated_panel(title, thetas[:, boundary], x))
    units = "standard deviations" if training.options.standardize else "data units"
    if training.coding.features.kernel_map is not None:
        units = "kernel units"
    caption = (
        f"Rotated view{which and ' of ' + which}, in {units}: a row's height is its "
        "distance from the fitted boundary. The grey lines are where the perturbed "
        "boundaries cut this plane; DBI also counts the directions not shown."
    )
    if joint and training.coding.multiclass:
        caption = (
            f"Rotated view of {which}, in {units}: a row's height is its distance from "
            "the boundary with its likeliest other class. The grey lines are the "
            "perturbed boundaries with the commonest such class."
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


def _softmax_panel(title: str, thetas: Array, focus: int, x: Matrix) -> Panel:
    """A softmax predicts a class where it leads all others, not where it exceeds 0."""
    leads = np.delete(thetas[:, [focus]] - thetas, focus, axis=1)
    values = scores(leads[0], x)
    rivals = values.argmin(axis=0)
    panel = _rotated_panel(title, leads[:, np.bincount(rivals).argmax()], x)
    lengths = np.linalg.norm(leads[0, :, 1:], axis=1)[rivals]
    if len(panel.points):
        panel.points[:, 1] = values.min(axis=0) / np.where(lengths > 0, lengths, np.nan)
    return panel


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
        for axis, name, levels, is_date in zip(
            (ax.xaxis, ax.yaxis),
            ("xlim", "ylim"),
            view.levels,
            view.are_dates,
            strict=True,
        ):
            if levels is not None:
                labels = shortened(list(map(str, levels)), 20)
                is_crowded = name == "xlim" and sum(map(len, labels)) + len(labels) > 36
                axis.set_ticks(
                    range(len(levels)), labels, rotation=90 * is_crowded, **LITERAL
                )
                ax.set(**{name: (-0.5, len(levels) - 0.5)})
            elif is_date:
                label_dates(axis)
            else:
                ax.locator_params(cast(Any, name[0]), nbins=5)
                axis.set_major_formatter(lambda value, _: tick_label(value))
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
