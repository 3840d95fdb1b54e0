"""A panel for what each predictor does."""

import textwrap
from typing import Any

import numpy as np

from largemargin.exceptions import ArgumentError
from largemargin.plots.canvas import (
    DASHES,
    LITERAL,
    Axes,
    Canvas,
    Figure,
    add_legend,
    panel_shape,
    series_style,
)
from largemargin.records.counterfactual import Counterfactual
from largemargin.records.fitted import Fitted
from largemargin.tables.effects import contrasts, curve_of

_MOST_PANELS, _MOST_REFITS, _MOST_LEVELS = 12, 50, 30


def effects_figure(
    fit: Fitted,
    canvas: Canvas,
    variables: Any = None,
    by: str | None = None,
    scale: str = "probability",
) -> Figure:
    of, coding = Counterfactual(fit, scale), fit.coding
    if by is not None and coding.multiclass:
        raise ArgumentError(
            "With several classes each has a line, so by cannot be drawn. Use "
            "effect_curve."
        )
    names, remark = [variables] if isinstance(variables, str) else variables, ""
    if names is None:
        others = [name for name in coding.encoder.types if name != by]
        sizes = {
            name: max(
                (np.abs(each[0]).max() for each in contrasts(of, name).values()),
                default=0,
            )
            for name in others
        }
        names = sorted(sizes, key=lambda name: -sizes[name])[:_MOST_PANELS]
        remark = f" These are the {len(names)} largest of {len(sizes):,} effects." * (
            len(names) < len(sizes)
        )
    if not len(names):
        raise ArgumentError(
            "variables must name at least one predictor, other than by."
        )
    n_rows, columns = panel_shape(len(names))
    width = max(2.8 * columns, 5.6)
    figure, axes = canvas.grid(len(names), (width, 2.2 * n_rows + 1), columns)
    for ax, name in zip(axes, names, strict=True):
        handles, groups = _panel(ax, of, name, by)
    low, high = min(ax.dataLim.y0 for ax in axes), max(ax.dataLim.y1 for ax in axes)
    label = (
        f"mean {scale}"
        + " value" * (scale == "decision")
        + f" of {coding.boundaries[0]}" * (not coding.multiclass)
    )
    for at, ax in enumerate(axes):
        ax.set_ylim(low - 0.1 * (high - low or 1), high + 0.04 * (high - low or 1))
        if at % columns == 0 or not canvas.is_new:
            ax.set_ylabel(textwrap.fill(label, 24), **LITERAL)
        else:
            ax.tick_params(labelleft=False)
    if len(handles) > 1:
        labels = (
            [f"{by} = {group}" for group in groups]
            if by
            else list(map(str, coding.boundaries))
        )
        where = (
            {"loc": "outside upper center", "ncols": min(len(labels), 4)}
            if canvas.is_new
            else {"fontsize": "small"}
        )
        add_legend(figure if canvas.is_new else axes[0], handles, labels, **where)
    if canvas.is_new:
        rows = (
            f"a sample of {len(of.rows.x):,} rows"
            if len(of.rows.x) < fit.training.sizes.n_rows
            else "the rows"
        )
        caption = (
            f"Means over {rows}, with one predictor changed. Faint lines are "
            f"refits.{remark}"
        )
        figure.supxlabel(textwrap.fill(caption, int(14 * width)), fontsize=9)
    return figure


def _panel(
    ax: Axes, of: Counterfactual, name: str, by: str | None
) -> tuple[list[Any], list[Any]]:
    levels, handles = of.levels(name), []
    values, groups, means = curve_of(of, name, levels and levels[:_MOST_LEVELS], by)
    series = means.reshape(*means.shape[:2], -1)
    for at in range(series.shape[2]):
        style, refits = series_style(at), of.draws(series)[:_MOST_REFITS, :, at].T
        if levels is None:
            ax.plot(values, refits, color=style["color"], alpha=0.13, linewidth=0.7)
            handles += ax.plot(
                values,
                series[0, :, at],
                color=style["color"],
                linestyle=DASHES[at % len(DASHES)],
                linewidth=2,
                zorder=3,
            )
        else:
            x = np.arange(len(values)) + 0.7 * ((at + 0.5) / series.shape[2] - 0.5)
            ax.plot(x, refits, "_", color=style["color"], alpha=0.15, markersize=10)
            handles += ax.plot(
                x, series[0, :, at], linestyle="", markersize=5, zorder=3, **style
            )
    if levels is None:
        rug = of.rows.frame[name].dropna()
        rug = rug[rug.between(values[0], values[-1])].to_numpy()
        ax.plot(
            rug,
            np.full(len(rug), 0.025),
            "|",
            color="0.2",
            alpha=0.25,
            markersize=6,
            transform=ax.get_xaxis_transform(),
        )
        ax.tick_params("x", labelsize=8, rotation=30 * (rug.dtype.kind not in "iuf"))
    else:
        labels = [textwrap.shorten(str(value), 20, placeholder="…") for value in values]
        ax.set_xticks(
            range(len(values)),
            labels,
            fontsize=8,
            rotation=90 * (len(labels) * max(map(len, labels)) > 28),
            **LITERAL,
        )
        ax.set_xlim(-0.6, len(values) - 0.4)
    cut = (
        f" (first {len(values)} levels)" if levels and len(levels) > len(values) else ""
    )
    ax.set_xlabel(textwrap.fill(name + cut, 28), **LITERAL)
    return handles, groups
