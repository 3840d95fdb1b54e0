"""Work out the points and lines of a boundary plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from largemargin.display.boundary_view import BoundaryView, Panel
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.model.training import Training
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.runtime.streams import Stream
from largemargin.selection.evidence import Candidate
from largemargin.selection.votes import scores

MOST_POINTS = 2000
MOST_DRAWS = 100
_GRID = 70


def boundary_view(
    training: Training,
    titled: Mapping[str, Candidate],
    x: str | None,
    y: str | None,
    view: str,
    focus: Any,
) -> BoundaryView:
    check_choice("view", view, ("auto", "rotated"))
    encoder, rng = training.coding.encoder, Stream.PLOT.generator(0)
    shown = np.sort(rng.permutation(training.task.n_rows)[:MOST_POINTS])
    if x is not None or y is not None:
        _check_slice(training, x, y, view, focus)
        return _slice_view(training, titled, [str(x), str(y)], shown)
    predictors = encoder.formula.predictors
    plain = len(predictors) <= 2 and encoder.continuous == predictors
    if plain and view == "auto" and focus is None and not encoder.unrepeatable:
        return _slice_view(training, titled, predictors, shown)
    return _rotated_view(training, titled, focus, shown)


def boundary_in_focus(training: Training, focus: Any) -> tuple[int, str]:
    """Which boundary to show, and words for it if there are several."""
    classes = training.coding.response.classes
    if len(classes) == 2:
        if focus is not None:
            raise ArgumentError("focus needs more than two classes; leave it out.")
        return 0, ""
    at = -1 if focus is None else training.coding.response.code_of(focus, "focus")
    return at, f"{classes[at]} against the rest"


def _check_slice(training: Training, x: Any, y: Any, view: str, focus: Any) -> None:
    if view != "auto" or focus is not None:
        raise ArgumentError("x and y give a slice; leave out view and focus.")
    numeric = training.coding.encoder.continuous
    for argument, name in [("x", x), ("y", y)]:
        if not isinstance(name, str) or name not in numeric or x == y:
            raise ArgumentError(
                "x and y must name two different numeric predictors of the formula, "
                f"among {listing(numeric, 12) or 'none'}; got {argument}={show(name)}."
            )


def _with_draws(candidate: Candidate) -> Array:
    return np.concatenate([candidate.theta[None], candidate.draws[:MOST_DRAWS]])


def _slice_view(
    training: Training,
    titled: Mapping[str, Candidate],
    names: list[str],
    shown: Vector,
) -> BoundaryView:
    frame, task = training.sample.frame, training.task
    if (filling := training.coding.encoder.filling) is not None:
        frame = filling.apply(frame)
    # The grid stays inside the data, since a spline is undefined beyond its knots.
    ticks = [np.linspace(frame[n].min(), frame[n].max(), _GRID) for n in names]
    points = frame[names].to_numpy(float)[shown]
    if len(names) == 1:
        ticks = [
            np.linspace(ticks[0][0], ticks[0][-1], 10 * _GRID),
            np.array([-0.5, 0]),
        ]
        ticks[1][1] = task.n_classes - 0.5
        jitter = Stream.PLOT.generator(1).uniform(-0.3, 0.3, len(shown))
        points = np.column_stack([points, task.codes[shown] + jitter])
    across, up = np.meshgrid(*ticks)
    others = [n for n in training.coding.encoder.formula.predictors if n not in names]
    numeric = set(training.coding.encoder.continuous)
    held = {name: _typical(frame[name], name in numeric) for name in others}
    varied = dict(zip(names, [across.ravel(), up.ravel()], strict=False))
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
        panels.append(Panel(title, points, fitted, lines, remark))
    caption = ""
    if held:
        values = [f"{name} = {_short(value)}" for name, value in held.items()]
        where = ", ".join(values[:12]) + (", ..." if values[12:] else "")
        caption = (
            f"A slice at {where} (means and most common levels). The points have "
            "their own values of these, so their side of the line is not their "
            "prediction."
        )
    y_label = names[1] if names[1:] else ""
    return _view(training, shown, panels, names[0], y_label, caption)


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
    titled: Mapping[str, Candidate],
    focus: Any,
    shown: Vector,
) -> BoundaryView:
    boundary, which = boundary_in_focus(training, focus)
    x = training.task.x[shown]
    panels = [
        _rotated_panel(title, _with_draws(candidate)[:, boundary], x)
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
    return _view(training, shown, panels, *labels, caption)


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


def _view(
    training: Training,
    shown: Vector,
    panels: list[Panel],
    x_label: str,
    y_label: str,
    caption: str,
) -> BoundaryView:
    task = training.task
    if len(shown) < task.n_rows:
        caption += f" A random {len(shown):,} of the {task.n_rows:,} rows are shown."
    classes = [str(label) for label in training.coding.response.classes]
    return BoundaryView(
        panels, task.codes[shown], classes, x_label, y_label, caption.strip()
    )
