"""The tables of one fit: its coefficients, and what it makes of rows."""

from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import around
from largemargin.exceptions import ArgumentError
from largemargin.fitting.predictions import classify, predicted_shares, scores
from largemargin.losses import Logistic
from largemargin.records.average import Average
from largemargin.records.coding import Rows
from largemargin.records.fitted import Fitted
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Vector, memory_blocks
from largemargin.tables.layout import noted

BOUNDS = ["estimate", "lower", "upper"]


def _widened_errors(fit: Fitted) -> Vector:
    return (
        fit.standard_errors * fit.widening(fit.coding.features.in_data_units)
    ).ravel()


def coefficient_intervals(fit: Fitted, level: float) -> pd.DataFrame:
    bounds = around(
        fit.coefficients.ravel(), _widened_errors(fit), level, fit.degrees_of_freedom
    )
    return interval_table(bounds, fit.coding.flat_index)


def tidy(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    bounds = coefficient_intervals(fit, level)
    table = bounds[["estimate"]].copy()
    table["std.error"] = _widened_errors(fit)
    table["statistic"] = table["estimate"] / table["std.error"]
    table["conf.low"], table["conf.high"] = bounds["lower"], bounds["upper"]
    if fit.training.sizes.n_clusters:
        table["df"] = fit.degrees_of_freedom
    if fit.is_sparse and fit.usage:
        table["frequency"] = np.tile(
            np.r_[1.0, fit.usage.frequencies], len(fit.coding.boundaries)
        )
    names = ["class", "term"] if fit.coding.multiclass else "term"
    return table.rename_axis(names).reset_index()


def as_odds_ratios(fit: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(fit.link, Logistic):
        raise ArgumentError(
            "exponentiate=True gives odds ratios, but the coefficients of the "
            f"{fit.label} loss are not log odds. Use the logistic fit: "
            "result.fits['logistic'], or fit_classifier(..., loss='logistic')."
        )
    with np.errstate(over="ignore"):
        return table.assign(**np.exp(table[["estimate", "conf.low", "conf.high"]]))


def decision_bands(
    fit: Fitted, rows: Rows, level: float, slope_error: float = 0.0
) -> pd.DataFrame:
    fit.refuse_if_sparse("Intervals")
    values, index = fit.values(rows.x), rows.table.index
    se = np.empty_like(values)
    width = 4 * (fit.n_draws * len(values) + 2 * fit.estimate.theta.size)
    for block in memory_blocks(len(rows.x), width):
        on_rows = partial(scores, x=rows.x[block])
        se[:, block] = fit.spread(on_rows) * fit.widening(on_rows)
    se = np.hypot(se, slope_error * values)
    bounds = rows.padded(around(values, se, level, fit.degrees_of_freedom).T)
    columns = pd.MultiIndex.from_product([fit.coding.boundaries, BOUNDS])
    table = pd.DataFrame(bounds.reshape(len(index), len(columns)), index, columns)
    return table if fit.coding.multiclass else table.droplevel(0, axis=1)


def augmented(fit: Fitted, rows: Rows, truth: Vector) -> pd.DataFrame:
    values, n_classes = fit.values(rows.x), len(fit.coding.response.classes)
    predicted, each = classify(values), np.arange(len(rows.x))
    shares = predicted_shares(fit.estimate.draws, rows.x, n_classes)
    if fit.coding.multiclass:
        rivals = np.where(np.arange(len(values))[:, None] == truth, -np.inf, values)
        margin = values[truth, each] - rivals.max(axis=0)
    else:
        margin = (2 * truth - 1) * values[0]
    added = {
        ".pred_class": fit.coding.labels(predicted, rows).array,
        ".fitted": rows.padded(values.max(axis=0)),
        ".margin": rows.padded(np.where(truth < 0, np.nan, margin)),
        ".disagreement": rows.padded(1 - shares[each, predicted]),
    }
    return rows.table.whole().assign(**added)


def interval_table(bounds: Array, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.transpose(bounds), index=index, columns=BOUNDS)


def frequency_table(fit: Fitted) -> pd.DataFrame:
    encoder, kept = fit.coding.encoder, fit.columns_used(fit.estimate.theta)
    usage = cast(Usage, fit.usage)
    columns = {
        "frequency": usage.frequencies,
        "kept": kept,
        "term": encoder.column_terms,
        "term_frequency": usage.term_frequencies,
    }
    table = pd.DataFrame(
        columns, pd.Index(encoder.column_names, name="column"), copy=True
    )
    return noted(table, [frequency_caveat(fit)])


def frequency_caveat(fit: Fitted) -> str:
    if not fit.training.options.has_lasso:
        return "A ridge keeps every column. To choose among them, set l1_ratio above 0."
    text = "The refits share this sample and penalty"
    if isinstance(fit, Average) or fit.training.resampling.leaves_out:
        text = "The refits share most of their rows"
    return text + ", so new samples would agree less on the columns than they do."


def path_table(fit: Fitted) -> pd.DataFrame:
    _, penalties, theta, *_ = fit.path
    values = fit.coding.features.in_data_units(theta).reshape(len(theta), -1)
    index = pd.Index(penalties, name="penalty", copy=True)
    return pd.DataFrame(values, index, fit.coding.flat_index)
