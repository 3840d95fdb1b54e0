"""Plots of the design's columns: coefficients, their paths, and frequencies."""

import textwrap

import numpy as np
import pandas as pd

from largemargin.plots.canvas import (
    BESIDE,
    LITERAL,
    STATUS_STYLES,
    Axes,
    Canvas,
    Curve,
    add_legend,
    draw_curves,
    label_axes,
    label_rows,
    series_style,
    shortened,
)
from largemargin.records.fitted import Fitted
from largemargin.records.selection import Selection
from largemargin.runtime.aliases import Label
from largemargin.runtime.checks import check_count
from largemargin.tables.fit_tables import coefficient_intervals, frequency_table

_MOST_NAMED, _MOST_DRAWN = 7, 300


def path_figure(fit: Fitted, canvas: Canvas, focus: Label | None = None) -> Axes:
    """The columns that are largest at the penalty used are named."""
    fit.refuse_if_unpenalised("plot_path()")
    title, penalties, used = fit.path.title, fit.path.penalties, fit.path.penalty_used
    theta, features = fit.path.coefficients(), fit.coding.features
    boundary, which = fit.coding.boundary_in_focus(focus)
    slopes = features.in_data_units(theta[:, boundary])[:, 1:] * features.spread
    table = pd.DataFrame(slopes, penalties, fit.coding.terms[1:])
    title = ": ".join(filter(None, [title, which]))
    ax, size = canvas.single((7.8, 4.4)), table.abs()
    order = np.lexsort((-size.max(), -size.loc[used]))[:_MOST_DRAWN]
    table = table.iloc[:, order[size.max().to_numpy()[order] > 0]]
    others, named = table.iloc[:, _MOST_NAMED:], table.iloc[:, :_MOST_NAMED]
    grey = (
        ax.plot(table.index, others, color="0.75", linewidth=0.6) if others.size else []
    )
    curves = [
        Curve(textwrap.fill(name, 24), column.index.to_numpy(), column.to_numpy())
        for name, column in named.items()
    ]
    handles = [*draw_curves(ax, curves, marked=len(table) == 1), *grey[:1]]
    handles.append(ax.axvline(used, color="black", linewidth=0.8, linestyle=":"))
    ax.set_xscale("log")
    label_axes(ax, "penalty λ", "coefficient per standard deviation", title)
    rest = "other columns" if len(table.columns) < _MOST_DRAWN else "the next largest"
    labels = [*(curve.label for curve in curves), *[rest] * bool(grey), "penalty used"]
    add_legend(ax, handles, labels, **BESIDE)
    return ax


def frequency_figure(fit: Fitted, canvas: Canvas, max_terms: int = 20) -> Axes:
    check_count("max_terms", max_terms, 1, 200)
    table = frequency_table(fit)
    if not fit.training.options.has_lasso:
        # A ridge uses every column in every refit, so show how often each keeps its
        # sign.
        estimate, units = fit.estimate, fit.coding.features.in_data_units
        same = np.sign(units(estimate.draws)) == np.sign(fit.coefficients)
        table = table.assign(frequency=same.mean(axis=(0, 1))[1:])
    elif table["term"].duplicated().any():
        several = table["term"].isin(
            fit.coding.encoder.curve_terms
        ) | table.index.str.contains(r"\[\d+\]")
        terms = (
            table[several]
            .groupby("term", sort=False)
            .agg(frequency=("term_frequency", "max"), kept=("kept", "any"))
        )
        table = pd.concat([table[~several], terms])
    table = table.sort_values("frequency", ascending=False, kind="stable")
    title = f"The {fit.label} fit"
    if len(table) > max_terms:
        title += f": the {max_terms} most frequent of {len(table):,} columns"
    table = table.head(max_terms)
    ax, rows = canvas.single((7.8, 1.4 + 0.22 * len(table))), np.arange(len(table))
    ax.hlines(rows, 0, table["frequency"], color="0.8", linewidth=1, zorder=1)
    handles = [
        ax.scatter(table["frequency"][part], rows[part], **STATUS_STYLES[status])
        for part, status in [(table["kept"], "kept"), (~table["kept"], "eliminated")]
    ]
    label_rows(
        ax,
        shortened(list(table.index), 44),
    )
    ax.set_xlim(0, 1.03)
    what = (
        "use the column"
        if fit.training.options.has_lasso
        else "agree on the coefficient's sign"
    )
    label_axes(ax, f"share of the refits that {what}", "", title)
    if fit.training.options.has_lasso:
        add_legend(ax, handles, ["in the fit", "not in the fit"], **BESIDE)
    return ax


def coefficient_figure(
    selection: Selection, canvas: Canvas, max_terms: int, focus: Label | None = None
) -> Axes:
    check_count("max_terms", max_terms, 1, 200)
    coding, tables = selection.training.coding, {}
    boundary, which = coding.boundary_in_focus(focus)
    for label, fit in selection.fits.items():
        table = coefficient_intervals(fit, 0.95)
        if coding.multiclass:
            table = table.loc[coding.boundaries[boundary]]
        slopes = table.iloc[1:].mul(coding.features.spread, axis=0)
        tables[label] = slopes / (np.linalg.norm(slopes["estimate"]) or np.nan)
    size = tables[selection.selected]["estimate"].abs()
    terms = size.sort_values(ascending=False, kind="stable").index[:max_terms]
    cut = f"the {len(terms)} largest of {len(size):,} terms" * (len(terms) < len(size))
    tables = {label: table.loc[terms] for label, table in tables.items()}
    height = 1.3 + len(terms) * (0.12 + 0.055 * len(tables))
    ax, handles = canvas.single((7.8, max(height, 0.8 + 0.25 * len(tables)))), []
    offsets = (np.arange(len(tables)) + 0.5) * 0.8 / len(tables) - 0.4
    for at, table in enumerate(tables.values()):
        rows, style = np.arange(len(terms)) + offsets[at], series_style(at)
        ax.hlines(rows, table["lower"], table["upper"], style["color"], linewidth=0.9)
        handles += ax.plot(table["estimate"], rows, linestyle="", markersize=4, **style)
    for row in range(0, len(terms), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    ax.axvline(0, color="black", linewidth=0.8)
    label_rows(ax, [textwrap.fill(term, 32) for term in terms])
    bounded = any(table["lower"].notna().any() for table in tables.values())
    across = "coefficient per standard deviation, with |w| = 1"
    ax.set_xlabel(across + " (95% interval)" * bounded)
    ax.set_title("; ".join(filter(None, [which, cut])), fontsize=10, **LITERAL)
    add_legend(ax, handles, list(tables), **BESIDE)
    return ax
