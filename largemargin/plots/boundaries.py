"""Boundary plots, after the paper's Figures 1, 4 and A1, with optional margins."""

import textwrap
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from largemargin.exceptions import ArgumentError, show
from largemargin.fitting.instability import boundary_movements, total_variance
from largemargin.plots.boundary_views import Boundary, Panel, View, Viewpoint, view_of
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
from largemargin.records.margins import need_one_loss, rules_of, training_duals
from largemargin.records.samples.coding import Coding
from largemargin.records.selection import Selection
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.checks import check_choice, check_flag

_DEFAULT_VIEWPOINT = Viewpoint()
_MARGIN_STYLE: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1, "zorder": 3}


def selection_boundaries(
    selection: Selection,
    canvas: Canvas,
    losses: Sequence[str] | None = None,
    viewpoint: Viewpoint = _DEFAULT_VIEWPOINT,
    margins: bool = False,
) -> Figure:
    if losses is not None and not (isinstance(losses, list | tuple) and losses):
        raise ArgumentError(f"losses must be a list of labels; got {show(losses)}.")
    fits, boundaries, criterion = selection.fits, [], selection.options.criterion
    for label in dict.fromkeys(check_choice("losses", n, fits) for n in losses or fits):
        status = selection.statuses[label]
        if status == "selected" and criterion != "dbi":
            status += f" by {criterion!r}"
        if label == selection.best_cv:
            status += ", lowest CV error"
        title = f"{label}: DBI {fits[label].estimate.dbi:.3g}\n{status}"
        boundaries.append(_boundary(fits[label], title, margins))
    training = selection.training
    view = view_of(training, boundaries, viewpoint)
    return boundary_figure(view, training.coding, canvas)


def fit_boundaries(
    fit: Fitted,
    canvas: Canvas,
    viewpoint: Viewpoint = _DEFAULT_VIEWPOINT,
    margins: bool = False,
) -> Figure:
    training, estimate = fit.training, fit.estimate
    # A recalibrated fit stores no DBI of its own.
    root = training.moment_root
    dbi = total_variance(boundary_movements(estimate.theta, estimate.draws, root))[0]
    boundary = _boundary(fit, f"{fit.label}\nDBI {dbi:.3g}", margins)
    view = view_of(training, [boundary], viewpoint, fit.joint)
    return boundary_figure(view, training.coding, canvas)


def _boundary(fit: Fitted, title: str, margins: bool) -> Boundary:
    duals = None
    if check_flag("margins", margins):
        rules = rules_of(need_one_loss(fit, "margins=True"))
        duals = training_duals(fit.training.task, rules)
    return Boundary(title, fit.estimate.theta, fit.estimate.draws, duals)


def boundary_figure(view: View, coding: Coding, canvas: Canvas) -> Figure:
    count = len(view.panels)
    n_rows, columns = panel_shape(count, 3 if count < 10 else 4)
    width = max(3.2 * columns, 5.6)
    # A narrow figure needs more lines for its legend and caption.
    height = 2.9 * n_rows + (1.9 if columns == 1 else 1.3)
    figure, axes = canvas.grid(count, (width, height), columns)
    for at, (ax, panel) in enumerate(zip(axes, view.panels, strict=True)):
        scale_axes(ax, view)
        draw_panel(ax, panel, view.codes)
        if at + columns >= count or not canvas.is_new:
            ax.set_xlabel(view.x_label, **LITERAL)
        if at % columns == 0 or not canvas.is_new:
            ax.set_ylabel(view.y_label, **LITERAL)
    if canvas.is_new:
        explain_figure(figure, view, coding, width)
    else:
        _explain_axes(axes[0], view, coding)
    return figure


def scale_axes(ax: Axes, view: View) -> None:
    """All panels get the same limits, so that their spreads can be compared."""
    limits = _limits(np.concatenate([panel.points for panel in view.panels]))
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


def explain_figure(figure: Figure, view: View, coding: Coding, width: float) -> None:
    """The legend above the panels, and the caption below them."""
    handles, labels = _legend(view, coding)
    # About 13 characters fit in an inch, and a symbol takes 8.
    lengths = [8 + len(label) for label in labels]
    fits_in_one_row = sum(lengths) <= 13 * width
    per_row = len(labels) if fits_in_one_row else max(1, int(13 * width / max(lengths)))
    add_legend(figure, handles, labels, loc="outside upper center", ncols=per_row)
    if caption := _caption(view, coding):
        figure.supxlabel(textwrap.fill(caption, int(14 * width)), fontsize=9, **LITERAL)


def _explain_axes(ax: Axes, view: View, coding: Coding) -> None:
    """The same, within axes of the user's own figure."""
    add_legend(ax, *_legend(view, coding), fontsize="x-small", frameon=True)
    if caption := _caption(view, coding):
        ax.annotate(
            textwrap.fill(caption, 70),
            (0.5, 0),
            xycoords=ax.xaxis.label,
            xytext=(0, -4),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=6,
            **LITERAL,
        )


def _has_margins(view: View) -> bool:
    return any(panel.weighted_duals is not None for panel in view.panels)


def _legend(view: View, coding: Coding) -> tuple[list[Any], list[str]]:
    from matplotlib.lines import Line2D

    outcomes = map(coding.outcome, range(len(coding.response.classes)))
    labels = shortened(list(outcomes), 50)
    handles = [
        Line2D([], [], linestyle="", markerfacecolor="none", **series_style(at))
        for at in range(len(labels))
    ]
    lines = {
        "fitted": Line2D([], [], color="black"),
        "perturbed": Line2D([], [], color="0.6", linewidth=1),
    }
    if _has_margins(view):
        lines["margins, f = ±1"] = Line2D([], [], color="black", **_MARGIN_STYLE)
    return [*handles, *lines.values()], [*labels, *lines]


def _caption(view: View, coding: Coding) -> str:
    sentences = [view.caption]
    if coding.multiclass:
        sentences.append("DBI is the mean over the boundaries of all classes.")
    if any(len(panel.margins) > 1 for panel in view.panels):
        sentences.append("Each class has margins against the rest, in its own colour.")
    if any(_stack_sizes(panel, view.codes) is not None for panel in view.panels):
        sentences.append("Larger points stand for more rows.")
    if _has_margins(view):
        sentences.append("Larger points have larger dual coefficients.")
    if any(
        p.weighted_duals is not None and not p.weighted_duals.all() for p in view.panels
    ):
        sentences.append("Faint points are not support vectors.")
    return " ".join(filter(None, sentences))


def draw_panel(ax: Axes, panel: Panel, codes: Vector) -> None:
    from matplotlib.collections import LineCollection

    grey = LineCollection(panel.perturbed, colors="0.55", linewidths=0.6, alpha=0.45)
    ax.add_collection(grey, autolim=False)
    if len(panel.points):
        _draw_points(ax, panel, codes)
    for line in panel.fitted:
        ax.plot(*line.T, color="black", linewidth=1.6, zorder=3)
    for at, lines in enumerate(panel.margins):
        colour = series_style(at)["color"] if len(panel.margins) > 1 else "black"
        for line in lines:
            ax.plot(*line.T, color=colour, **_MARGIN_STYLE)
    weight = "bold" if "\nselected" in panel.title else "normal"
    ax.set_title(panel.title, fontsize=10, fontweight=weight, **LITERAL)
    box = {"facecolor": "white", "edgecolor": "0.7"}
    where: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "zorder": 4}
    if panel.remark:
        ax.text(0.5, 0.5, panel.remark, bbox=box, **where)
    elif panel.margins and not _has_margin_in_view(ax, panel):
        ax.text(0.5, 0.04, "the margins are not in view", fontsize=8, bbox=box, **where)


def _has_margin_in_view(ax: Axes, panel: Panel) -> bool:
    low, high = ax.get_ylim()
    heights = (line[:, 1] for lines in panel.margins for line in lines)
    return any(each.min() <= high and each.max() >= low for each in heights)


def _stack_sizes(panel: Panel, codes: Vector) -> Vector | None:
    """How many rows of its class lie at each row's place, if most are hidden so."""
    if not len(panel.points) or panel.weighted_duals is not None:
        return None
    places = np.c_[panel.points.round(9), codes]
    _, stack, sizes = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    return sizes[stack.ravel()] if len(sizes) < len(codes) / 5 else None


def _draw_points(ax: Axes, panel: Panel, codes: Vector) -> None:
    from matplotlib.colors import to_rgba_array
    from matplotlib.markers import MarkerStyle

    usual = 14.0 if len(codes) < 400 else 9.0
    areas, alphas = np.full(len(codes), usual), np.full(len(codes), 0.8)
    if panel.weighted_duals is not None:
        # The least area keeps every row visible, and a weak support vector distinct.
        relative = panel.weighted_duals / (panel.weighted_duals.max() or 1.0)
        areas = usual * np.where(panel.weighted_duals > 0, 0.5 + 4.5 * relative, 0.45)
        alphas[panel.weighted_duals == 0] = 0.35
    elif (stacks := _stack_sizes(panel, codes)) is not None:
        areas = usual * (0.5 + 30 * stacks / stacks.max())
    for code in np.unique(codes):
        style, rows = series_style(code), codes == code
        colours = to_rgba_array(style["color"], alphas[rows])
        paint: dict[str, Any] = {"color": colours}
        if MarkerStyle(style["marker"]).is_filled():
            paint = {"facecolors": "none", "edgecolors": colours}
        x, y = panel.points[rows].T
        ax.scatter(
            x,
            y,
            areas[rows],
            marker=style["marker"],
            linewidths=0.7,
            zorder=2.5,
            **paint,
        )


def _limits(points: Matrix) -> Matrix:
    if not len(points):
        return np.array([[-1.0, 1.0], [-1.0, 1.0]])
    low, high = points.min(axis=0), points.max(axis=0)
    padding = np.where(high > low, 0.04 * (high - low), 1.0)
    return np.column_stack([low - padding, high + padding])
