"""The tables of one fit: its coefficients, and what it makes of rows."""

from functools import partial

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError
from largemargin.losses import Logistic
from largemargin.model.fitted import Fitted
from largemargin.model.predictor import Rows
from largemargin.reporting import intervals
from largemargin.reporting.sparsity import Usage
from largemargin.runtime.arrays import Vector, memory_blocks
from largemargin.selection.votes import classify, scores, vote_shares


def coefficient_intervals(fit: Fitted, level: float) -> pd.DataFrame:
    se = fit.standard_errors * fit.widening(fit.coding.features.in_data_units)
    bounds = intervals.around(
        fit.coefficients.ravel(), se.ravel(), level, fit.degrees_of_freedom
    )
    return intervals.interval_table(bounds, fit.coding.flat_index)


def tidy(fit: Fitted, level: float = 0.95) -> pd.DataFrame:
    bounds = coefficient_intervals(fit, level)
    table = bounds[["estimate"]].copy()
    table["std.error"] = fit.standard_errors.ravel()
    table["statistic"] = table["estimate"] / table["std.error"]
    table["conf.low"], table["conf.high"] = bounds["lower"], bounds["upper"]
    if fit.is_sparse:
        by_column = np.r_[1.0, Usage.of(fit).frequencies]
        table["frequency"] = np.tile(by_column, len(fit.coding.boundaries))
    names = ["class", "term"] if fit.coding.multiclass else "term"
    return table.rename_axis(names).reset_index()


def as_odds_ratios(fit: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(fit.candidate.loss, Logistic):
        raise ArgumentError(
            "exponentiate=True gives odds ratios, but the coefficients of the "
            f"{fit.label} loss are not log odds. Use the logistic fit: "
            "result.fits['logistic'], or fit_classifier(..., loss='logistic')."
        )
    with np.errstate(over="ignore"):
        return table.assign(**np.exp(table[["estimate", "conf.low", "conf.high"]]))


def decision_bands(fit: Fitted, rows: Rows, level: float) -> pd.DataFrame:
    fit.refuse_if_sparse("Intervals")
    values, index = fit.predictor.values(rows), rows.table.index
    draws, se = fit.candidate.draws, np.empty_like(values)
    width = 4 * (draws[..., 0].size + 2 * draws[0].size)
    for block in memory_blocks(len(rows.x), width):
        on_rows = partial(scores, x=rows.x[block])
        se[:, block] = fit.spread(on_rows(draws)) * fit.widening(on_rows)
    bounds = rows.padded(intervals.around(values, se, level, fit.degrees_of_freedom).T)
    columns = pd.MultiIndex.from_product([fit.coding.boundaries, intervals.COLUMNS])
    table = pd.DataFrame(bounds.reshape(len(index), len(columns)), index, columns)
    return table if fit.coding.multiclass else table.droplevel(0, axis=1)


def augmented(fit: Fitted, rows: Rows, truth: Vector) -> pd.DataFrame:
    values, n_classes = fit.predictor.values(rows), len(fit.coding.response.classes)
    predicted, each = classify(values), np.arange(len(rows.x))
    votes = vote_shares(fit.candidate.draws, rows.x, n_classes)
    if fit.coding.multiclass:
        rivals = np.where(np.arange(len(values))[:, None] == truth, -np.inf, values)
        margin = values[truth, each] - rivals.max(axis=0)
    else:
        margin = (2 * truth - 1) * values[0]
    added = {
        ".pred_class": fit.predictor.labels(rows).array,
        ".fitted": rows.padded(values.max(axis=0)),
        ".margin": rows.padded(np.where(truth < 0, np.nan, margin)),
        ".disagreement": rows.padded(1 - votes[each, predicted]),
    }
    return rows.table.whole().assign(**added)
