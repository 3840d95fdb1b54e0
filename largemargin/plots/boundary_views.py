"""The geometry of boundary plots: a slice through two predictors, or a rotated view."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import with_fills
from largemargin.design.table.column_types import codes_in
from largemargin.design.table.reading import read_table
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.variables import Variable, variables_of
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.fitting.predictions import scores
from largemargin.records.samples.rows import Rows
from largemargin.records.samples.training import Training
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.runtime.limits import check_size
from largemargin.runtime.streams import Stream
from largemargin.tables.layout import readable

MOST_POINTS = 2000
MOST_DRAWS = 100
_GRID, _MOST_LEVELS = 70, 100


class Viewpoint(NamedTuple):
    """The arguments of `plot_boundaries` that say how to look at the rows."""

    x: str | None = None
    y: str | None = None
    view: str = "auto"
    focus: Label | None = None


class Boundary(NamedTuple):
    """A classifier to draw."""

    title: str
    theta: Matrix
    draws: Array
    # The dual coefficients by boundary and training row, if the margins are wanted.
    duals: Matrix | None = None


class Panel(NamedTuple):
    title: str
    points: Matrix
    fitted: list[Matrix]
    perturbed: list[Matrix]
    remark: str = ""
    # For each boundary in view, the lines on which its decision value is -1 or +1.
    margins: Sequence[list[Matrix]] = ()
    # Each point's weight times the size of its dual coefficient.
    weighted_duals: Vector | None = None


class View(NamedTuple):
    panels: list[Panel]
    # The class of each point.
    codes: Vector
    x_label: str
    y_label: str
    caption: str
    # For an axis that is a factor, its levels.
    levels: tuple[list[Label] | None, ...] = (None, None)
    are_dates: tuple[bool, ...] = (False, False)


def view_of(
    training: Training,
    boundaries: Sequence[Boundary],
    viewpoint: Viewpoint,
    joint: bool = False,
) -> View:
    """A panel for each boundary. `joint` says that the classes share one softmax."""
    x, y, view, focus = viewpoint
    check_choice("view", view, ("auto", "rotated"))
    encoder, task = training.coding.encoder, training.task
    shown = np.sort(Stream.PLOT.generator(0).permutation(task.n_rows)[:MOST_POINTS])
    predictors = encoder.formula.predictors
    plain = len(predictors) <= 2 and encoder.continuous == predictors
    if x is not None or y is not None:
        found = _slice_view(training, boundaries, _sliced(training, viewpoint), shown)
    elif plain and view == "auto" and focus is None and not encoder.unrepeatable:
        found = _slice_view(training, boundaries, predictors, shown)
    else:
        found = _rotated_view(training, boundaries, focus, shown, joint)
    if len(shown) < task.n_rows:
        sampled = f" A random {len(shown):,} of the {task.n_rows:,} rows are shown."
        found = found._replace(caption=(found.caption + sampled).strip())
    return found


def _sliced(training: Training, viewpoint: Viewpoint) -> list[str]:
    """The two predictors that the user named."""
    x, y, view, focus = viewpoint
    if view != "auto" or focus is not None:
        raise ArgumentError("x and y give a slice; leave out view and focus.")
    known = list(training.coding.encoder.types)
    for argument, name in [("x", x), ("y", y)]:
        if not isinstance(name, str) or name not in known or x == y:
            raise ArgumentError(
                "x and y must name two different predictors of the formula, "
                f"among {listing(known, 12)}; got {argument}={show(name)}."
            )
    return [str(x), str(y)]


def _with_draws(boundary: Boundary) -> Array:
    return np.concatenate([boundary.theta[None], boundary.draws[:MOST_DRAWS]])


class _Axis(NamedTuple):
    """One axis of a slice, in plotting coordinates."""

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
    training: Training, boundaries: Sequence[Boundary], names: list[str], shown: Vector
) -> View:
    frame, task, encoder = training.sample.frame, training.task, training.coding.encoder
    variables, rng = variables_of(training.sample), Stream.PLOT.generator(1)
    frame = with_fills(frame, encoder.special, encoder.imputation)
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
    for boundary in boundaries:
        values = (
            scores(theta, x).reshape(-1, *positions[0].shape)
            for theta in _with_draws(boundary)
        )
        own = next(values)
        fitted = _class_contours(ticks, own)
        perturbed = [line for draw in values for line in _class_contours(ticks, draw)]
        remark = "" if fitted else "the boundary is not in view"
        if not boundary.theta[:, 1:].any():
            remark = "no boundary: every coefficient is 0"
        panel = Panel(boundary.title, points, fitted, perturbed, remark)
        if boundary.duals is not None:
            panel = panel._replace(
                margins=[_contours(ticks, [each + 1, each - 1]) for each in own],
                weighted_duals=(task.weights * np.abs(boundary.duals).sum(axis=0))[
                    shown
                ],
            )
        panels.append(panel)
    caption = ""
    if held:
        settings = [
            f"{name} = {readable(value.iloc[0], 3)}" for name, value in held.items()
        ]
        where = ", ".join(settings[:12]) + (", ..." if settings[12:] else "")
        caption = (
            f"A slice at {where} (means and most common levels). The rows have other "
            "values of these predictors, so a point's side of a line need not match "
            "its prediction."
        )
    kinds = [frame[name].dtype.kind if is_time(frame[name]) else "f" for name in names]
    labels = [
        name + " (days)" * (kind == "m")
        for name, kind in zip(names, kinds, strict=True)
    ]
    are_dates = (*(kind not in "fm" for kind in kinds), False)[:2]
    levels = tuple(axis.levels for axis in axes)
    # With one predictor, the vertical axis separates the classes.
    x_label, y_label = [*labels, training.coding.response.name][:2]
    return View(panels, task.codes[shown], x_label, y_label, caption, levels, are_dates)


def _typical(column: pd.Series, variable: Variable) -> pd.Series:
    """The mean or mode. A median can lie deep in one class, far from the boundary."""
    if _is_quantity(variable):
        return variable.holding(variable.from_numbers([as_numbers(column).mean()]))
    return column.mode().iloc[:1]


def _class_contours(ticks: list[Vector], values: Array) -> list[Matrix]:
    """The lines on which the predicted class changes."""
    if len(values) == 1:
        return _contours(ticks, list(values))
    others = (np.delete(values, at, axis=0).max(axis=0) for at in range(len(values)))
    leads = [value - best for value, best in zip(values, others, strict=True)]
    return _contours(ticks, leads)


def _contours(ticks: list[Vector], surfaces: list[Matrix]) -> list[Matrix]:
    """The lines on which any of the surfaces is 0."""
    # matplotlib's own contouring engine, without the cost of an artist per draw.
    from contourpy import contour_generator

    found = (contour_generator(ticks[0], ticks[1], z).lines(0.0) for z in surfaces)
    return [np.asarray(line) for lines in found for line in lines]


def _rotated_view(
    training: Training,
    boundaries: Sequence[Boundary],
    focus: Label,
    shown: Vector,
    joint: bool,
) -> View:
    coding, task = training.coding, training.task
    at, which = coding.boundary_in_focus(focus)
    x, is_softmax = task.x[shown], joint and coding.multiclass
    panels: list[Panel] = []
    for boundary in boundaries:
        if is_softmax:
            panel = _softmax_panel(boundary.title, _with_draws(boundary), at, x)
        else:
            panel = _rotated_panel(boundary.title, _with_draws(boundary)[:, at], x)
        if boundary.duals is not None and panel.fitted:
            half_width = np.array([0, 1 / np.linalg.norm(boundary.theta[at, 1:])])
            panel = panel._replace(
                margins=[[panel.fitted[0] - half_width, panel.fitted[0] + half_width]],
                weighted_duals=(task.weights * np.abs(boundary.duals[at]))[shown],
            )
        if panels and len(panels[-1].points) and len(panel.points):
            panel = _facing_as(panels[-1], panel)
        panels.append(panel)
    units = "standard deviations" if training.options.standardize else "data units"
    if coding.features.kernel_map is not None:
        units = "kernel units"
    caption = (
        f"Rotated view{which and ' of ' + which}, in {units}: a row's height is its "
        "distance from the fitted boundary. The grey lines are where the perturbed "
        "boundaries cut this plane; DBI also counts the directions not shown."
    )
    if is_softmax:
        caption = (
            f"Rotated view of {which}, in {units}: a row's height is its distance from "
            "the boundary with its most probable other class. The grey lines are the "
            "perturbed boundaries with the most common such class."
        )
    labels = "main direction along the boundary", "distance from the boundary"
    return View(panels, task.codes[shown], *labels, caption)


def _facing_as(previous: Panel, panel: Panel) -> Panel:
    """Left and right are arbitrary, so keep the rows on the side where they were."""
    if previous.points[:, 0] @ panel.points[:, 0] >= 0:
        return panel

    def mirrored(lines: list[Matrix]) -> list[Matrix]:
        return [line * [-1, 1] for line in lines]

    return panel._replace(
        points=panel.points * [-1, 1],
        fitted=mirrored(panel.fitted),
        perturbed=mirrored(panel.perturbed),
        margins=[mirrored(lines) for lines in panel.margins],
    )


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
