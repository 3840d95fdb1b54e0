"""A panel for what each predictor does, alone or with another."""

import textwrap
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin.design.matrix.special import code_label
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.contrasts import (
    CurveRequest,
    EffectCurve,
    chosen_variables,
    curve_request,
    curves_of,
)
from largemargin.effects.variables import Variable, value_labels
from largemargin.exceptions import ArgumentError, DataError, show
from largemargin.plots.canvas import (
    DASHES,
    LITERAL,
    Artist,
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
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Vector
from largemargin.runtime.checks import is_number
from largemargin.tables.effects import (
    importance_table,
    interaction_table,
    population_notes,
    quantity_label,
)
from largemargin.tables.layout import readable

_MOST_PANELS, _MOST_REFITS, _MOST_LEVELS, _MOST_RUG_MARKS = 12, 50, 30, 500
_MOST_PAIRS, _MOST_GROUPS = 6, 7
# The second of a pair of numbers is held at these quantiles.
_HELD_QUANTILES = (0.1, 0.5, 0.9)
# An axis is logarithmic if its median lies within this share of it from the left.
_SKEWED = 0.15


def effects_figure(
    fit: Fitted,
    canvas: Canvas,
    names: str | Iterable[str] | None = None,
    by: str | None = None,
    scale: str = "probability",
) -> Figure:
    if by is not None and fit.coding.multiclass:
        raise ArgumentError(
            "by cannot be drawn with several classes, since each class already has a "
            "line. Use effect_curve(by=) for the numbers."
        )
    remark = ""
    if names is None:
        ranked = [name for name in importance_table(fit, 0.95).index if name != by]
        names = ranked[:_MOST_PANELS]
        if len(names) < len(ranked):
            remark = f" These are the {len(names)} most important of {len(ranked):,}."
    requests = [
        CurveRequest(variable, _shown_values(variable))
        for variable in chosen_variables(fit, names)
    ]
    for request in requests:
        if request.variable.is_missing.any():
            request.values.append(None)
    if by is not None:
        for at, request in enumerate(requests):
            requests[at] = curve_request(fit, request.variable.name, request.values, by)
    figure, axes, handles = _panels(fit, canvas, requests, scale)
    if len(handles[0]) > 1:
        labels = [f"{by} = {group}" for group in requests[0].groups]
        if by is None:
            labels = [fit.coding.outcome(code) for code in range(len(handles[0]))]
        labels = shortened(labels, 40)
        if canvas.is_new:
            n_columns = int(11 * figure.get_figwidth() / (8 + max(map(len, labels))))
            where = {"loc": "outside upper center", "ncols": max(n_columns, 1)}
            add_legend(figure, handles[0], labels, **where)
        else:
            add_legend(axes[0], handles[0], labels, fontsize="small")
    if any(r.variable.codes and r.variable.levels is None for r in requests):
        remark += " Numbers beyond a dotted line are special codes."
    _add_caption(fit, canvas, figure, scale, "one predictor", remark)
    return figure


def interactions_figure(
    fit: Fitted,
    canvas: Canvas,
    pairs: Iterable[tuple[str, str]] | None = None,
    scale: str = "probability",
    focus: Label | None = None,
) -> Figure:
    """For each pair, the first's curve at a few values of the second."""
    boundary, _ = fit.coding.boundary_in_focus(focus)
    requests = []
    for pair in _checked_pairs(fit, pairs):
        # A number, or the factor with more levels, goes along the axis.
        along, held = sorted(
            chosen_variables(fit, pair), key=lambda v: -len(v.levels or range(10**6))
        )
        groups = held.levels or _held_values(held)
        groups = groups if groups[1:] else held.contrast_values()
        requests.append(
            CurveRequest(along, _shown_values(along), held, groups[:_MOST_GROUPS])
        )
    figure, axes, handles = _panels(fit, canvas, requests, scale, boundary, n_refits=15)
    for ax, lines, request in zip(axes, handles, requests, strict=True):
        labels = shortened([readable(group) for group in request.groups], 16)
        title = textwrap.fill(cast(Variable, request.by).name, 30)
        where = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": 8}
        n_columns = max(1, 40 // (7 + max(map(len, labels))))
        add_legend(
            ax,
            lines,
            labels,
            ncols=n_columns,
            columnspacing=0.8,
            handlelength=1.8,
            **where,
        )
        legend = cast(Any, ax.get_legend())
        legend.set_title(title, {"size": 9})
        legend.get_title().set(**LITERAL)
    _add_caption(fit, canvas, figure, scale, "two predictors", "")
    return figure


def _held_values(variable: Variable) -> list[Label]:
    """A low, a middle and a high value, rounded where any value will do."""
    values = variable.quantiles(_HELD_QUANTILES)
    if variable.is_smooth and is_number(values[0]) and values[-1] > values[0]:
        digits = 1 - int(np.floor(np.log10(values[-1] - values[0])))
        rounded = [round(value, digits) + 0.0 for value in values]
        if (
            variable.observed.min() <= rounded[0]
            and rounded[-1] <= variable.observed.max()
        ):
            values = rounded
    return list(dict.fromkeys(values))


def _checked_pairs(
    fit: Fitted, pairs: Iterable[tuple[str, str]] | None
) -> list[tuple[str, str]]:
    if pairs is None:
        table = interaction_table(fit)
        if table.empty:
            raise DataError(
                f"{table.attrs['notes'][0]} To draw any two predictors, pass "
                "pairs=[('a', 'b')]."
            )
        return list(table.index[:_MOST_PAIRS])
    listed: list[Any] = list(pairs) if pd.api.types.is_list_like(pairs) else []
    if len(listed) == 2 and all(isinstance(name, str) for name in listed):
        listed = [listed]
    if not listed or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 and pair[0] != pair[1]
        for pair in listed
    ):
        raise ArgumentError(
            "pairs must list pairs of predictors, as in [('a', 'b')]; got "
            f"{show(pairs)}."
        )
    return listed


def _shown_values(variable: Variable) -> list[Label]:
    return [*variable.grid()[:_MOST_LEVELS], *variable.codes]


def _add_caption(
    fit: Fitted, canvas: Canvas, figure: Figure, scale: str, changed: str, remark: str
) -> None:
    if canvas.is_new:
        source = "decision value" if scale == "decision" else fit.probability_name()
        caption = " ".join(
            [
                f"The mean {source} over the training rows, with {changed} changed. "
                f"Faint lines are refits.{remark}",
                *(population_notes(fit) if fit.is_class_weighted else []),
            ]
        )
        figure.supxlabel(
            textwrap.fill(caption, int(14 * figure.get_figwidth())), fontsize=9
        )


def _panels(
    fit: Fitted,
    canvas: Canvas,
    requests: list[CurveRequest],
    scale: str,
    boundary: int | None = None,
    n_refits: int = _MOST_REFITS,
) -> tuple[Figure, list[Axes], list[list[Artist]]]:
    """Panels with one vertical scale, and their lines. All boundaries by default."""
    curves, uncertainty = curves_of(fit, requests, scale)
    n_rows, n_columns = panel_shape(len(curves))
    height = 2.3 if boundary is None else 2.9
    size = max(2.8 * n_columns, 5.6), height * n_rows + 1
    figure, axes = canvas.grid(len(curves), size, n_columns)
    handles = []
    for ax, curve in zip(axes, curves, strict=True):
        means = curve.means if boundary is None else curve.means[..., boundary]
        means = means.reshape(*means.shape[:2], -1)
        refits = means[1 : 1 + min(len(uncertainty.draws), n_refits)]
        lines = np.concatenate([means[:1], means[0] + refits])
        draw = _draw_curves if curve.variable.levels is None else _draw_levels
        handles.append(
            draw(ax, curve, expit(lines) if scale == "probability" else lines)
        )
    low = min(ax.dataLim.y0 for ax in axes)
    high = max(ax.dataLim.y1 for ax in axes)
    low, high = (low, high) if np.isfinite(high - low) else (0.0, 1.0)
    # A line must not break inside "y = 1".
    label = f"mean {quantity_label(fit, scale, boundary)}".replace(" = ", "\xa0=\xa0")
    label = textwrap.fill(label, 26).replace("\xa0", " ")
    for at, ax in enumerate(axes):
        ax.set_ylim(low - 0.1 * (high - low or 1), high + 0.04 * (high - low or 1))
        if at % n_columns == 0 or not canvas.is_new:
            ax.set_ylabel(label, **LITERAL)
        else:
            ax.tick_params(labelleft=False)
    return figure, axes, handles


def _draw_curves(ax: Axes, curve: EffectCurve, lines: Array) -> list[Artist]:
    """`lines` is indexed by the fit and its refits, by value, and by series."""
    variable, handles = curve.variable, []
    apart = [*map(code_label, variable.codes), *_missing_labels(curve)]
    n_amounts = len(curve.values) - len(apart)
    x = _plottable(pd.Series(curve.values[:n_amounts]))
    rug = _plottable(variable.observed)
    for at, (fitted, *refits) in enumerate(np.moveaxis(lines[:, :n_amounts], 2, 0)):
        colour = series_style(at)["color"]
        ax.plot(x, np.transpose(refits), color=colour, alpha=0.13, linewidth=0.7)
        dashes = DASHES[at % len(DASHES)]
        handles += ax.plot(
            x, fitted, color=colour, linestyle=dashes, linewidth=2, zorder=3
        )
    rug = np.sort(rug[(x[0] <= rug) & (rug <= x[-1])])
    rug = rug[:: len(rug) // _MOST_RUG_MARKS + 1]
    style: dict[str, Any] = {"color": "0.2", "alpha": 0.25, "markersize": 6}
    ax.plot(
        rug, np.full(len(rug), 0.025), "|", transform=ax.get_xaxis_transform(), **style
    )
    name = variable.name + " (days)" * (variable.column.dtype.kind == "m")
    ax.tick_params("x", labelsize=8)
    if x.dtype.kind == "M":
        label_dates(ax.xaxis)
    else:
        _label_numbers(ax, x, float(np.median(rug)))
    if apart:
        _draw_apart(ax, x, apart, lines[:, n_amounts:])
    ax.set_xlabel(textwrap.fill(name, 28), **LITERAL)
    return list(handles)


def _missing_labels(curve: EffectCurve) -> list[str]:
    """A missing value is the last of the values, if it is among them."""
    return ["missing"] if curve.values[-1] is None else []


def _draw_apart(ax: Axes, x: Vector, labels: list[str], lines: Array) -> None:
    """Special codes and a missing value are points beyond a dotted line."""
    scale, left = ax.xaxis.get_transform(), ax.get_xlim()[0]
    start, end = scale.transform(ends := ax.convert_xunits(x[[0, -1]]))
    ticks = [tick for tick in ax.get_xticks() if left <= tick <= ends[1]]

    def beyond(steps: Vector | float) -> Vector:
        return scale.inverted().transform(end + 0.16 * (end - start) * np.ravel(steps))

    steps = 1.1 + np.arange(len(labels))
    _draw_points(ax, lambda shift: beyond(steps + shift), lines, refit_size=7)
    ax.axvline(beyond(0.5)[0], color="0.6", linestyle=":", linewidth=0.8)
    ax.set_xticks(ticks)
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    is_long = max(map(len, labels)) > 3
    ax.set_xticks(
        beyond(steps), labels, minor=True, fontsize=8, **(slant if is_long else {})
    )
    ax.tick_params("x", which="minor", length=3.5)
    ax.set_xlim(left, beyond(steps[-1] + 0.6)[0])


def _plottable(values: pd.Series) -> Vector:
    """Numbers, dates in UTC, or durations in days."""
    numbers = as_numbers(values)
    if is_time(values) and values.dtype.kind != "m":
        return (numbers * 86_400_000).astype("datetime64[ms]")
    return numbers


def _label_numbers(ax: Axes, x: Vector, median: float) -> None:
    """Few and short labels; on a skewed variable, at steps of a power of ten."""
    if x[0] >= 0 and median - x[0] < _SKEWED * np.ptp(x) and x[-1] > 30 * x[x > 0][0]:
        least = 10 ** np.floor(np.log10(x[x > 0][0]))
        if x[0] > 0:
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=least, linscale=0.7)
        powers = least * 10.0 ** np.arange(np.log10(x[-1] / least) + 1e-9)
        powers = powers[powers >= x[0]]
        if len(powers) < 3:
            powers = np.outer(least * 10.0 ** np.arange(4), [1, 3]).ravel()
            powers = powers[(x[0] <= powers) & (powers <= x[-1])]
        ax.set_xticks([*x[:1][x[:1] == 0], *powers[:: len(powers) // 6 + 1]])
        ax.minorticks_off()
        ax.set_xlim(x[0], x[-1] * 1.1)
    else:
        ax.locator_params("x", nbins=4)
    ax.xaxis.set_major_formatter(lambda value, _: tick_label(value))


def _draw_points(
    ax: Axes, positions: Callable[[float], Vector], lines: Array, refit_size: int = 10
) -> list[Artist]:
    """Each series is shifted a little from the `positions`, so that none is hidden."""
    n_series, handles = lines.shape[2], []
    for at, (fitted, *refits) in enumerate(np.moveaxis(lines, 2, 0)):
        style, x = series_style(at), positions(0.7 * ((at + 0.5) / n_series - 0.5))
        faint = {"color": style["color"], "alpha": 0.15, "markersize": refit_size}
        ax.plot(np.tile(x, len(refits)), np.ravel(refits), "_", **faint)
        handles += ax.plot(x, fitted, linestyle="", markersize=5, zorder=3, **style)
    return list(handles)


def _draw_levels(ax: Axes, curve: EffectCurve, lines: Array) -> list[Artist]:
    n_levels = lines.shape[1]
    handles = _draw_points(ax, lambda shift: np.arange(n_levels) + shift, lines)
    missing = _missing_labels(curve)
    levels = curve.values[: n_levels - len(missing)]
    labels = shortened(value_labels(levels, are_levels=True), 20)
    labels += [f"({label})" for label in missing]
    ax.set_xticks(
        range(n_levels), labels, fontsize=8 if n_levels < 18 else 6, **LITERAL
    )
    if n_levels * (max(map(len, labels)) + 1) > 32:
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        for label in ax.get_xticklabels():
            label.set(**(slant if n_levels < 9 else {"rotation": 90}))
    ax.set_xlim(-0.6, n_levels - 0.4)
    name = curve.variable.name
    if len(curve.variable.levels or ()) > _MOST_LEVELS:
        name += f" (first {_MOST_LEVELS} levels)"
    ax.set_xlabel(textwrap.fill(name, 28), **LITERAL)
    return list(handles)
