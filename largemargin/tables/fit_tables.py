"""The tables of one fit: its coefficients, and what it makes of rows."""

from typing import cast

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import around
from largemargin.exceptions import ArgumentError
from largemargin.fitting.predictions import classify, predicted_shares
from largemargin.losses import Logistic
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.margins import losses_and_duals
from largemargin.records.samples.rows import Rows
from largemargin.records.usage import Usage
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.tables.layout import noted

BOUNDS = ["estimate", "lower", "upper"]


def _widened_errors(fit: Fitted) -> Vector:
    return fit.coefficient_errors[1].ravel()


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


def decision_bands(fit: Fitted, rows: Rows, level: float) -> pd.DataFrame:
    """Each row's decision values, with pointwise intervals."""
    fit.refuse_if_sparse("Intervals")

    def bounds_of(design: Matrix) -> Array:
        features = fit.coding.features(design)
        se = fit.row_errors(features)
        return around(fit.values(features), se, level, fit.degrees_of_freedom).T

    return band_table(fit, rows.map(bounds_of), rows.table.index)


def band_table(fit: Fitted, bounds: Array, index: pd.Index) -> pd.DataFrame:
    """From an array of shape (rows, boundaries, 3). One boundary needs no label."""
    columns = pd.MultiIndex.from_product([fit.coding.boundaries, BOUNDS])
    table = pd.DataFrame(bounds.reshape(len(index), len(columns)), index, columns)
    return table if fit.coding.multiclass else table.droplevel(0, axis=1)


def augmented(fit: Fitted, rows: Rows) -> pd.DataFrame:
    """The table, with the columns that ``augment`` adds to each row."""
    coding, draws, values = fit.coding, fit.estimate.draws, fit.values_on(rows)
    complete, n_classes = ~np.isnan(values[0]), len(coding.response.classes)
    truth = np.full(len(complete), -1)
    if rows.known_design is None:
        truth[complete] = coding.response.codes(rows.table, complete)
    else:
        truth = fit.training.sample.codes
    shares = rows.map(lambda x: predicted_shares(draws, coding.features(x), n_classes))
    positions = np.arange(len(truth))
    if coding.multiclass:
        rivals = np.where(np.arange(len(values))[:, None] == truth, -np.inf, values)
        margin = values[truth, positions] - rivals.max(axis=0)
    else:
        margin = (2 * truth - 1) * values[0]
    added = {
        ".pred_class": coding.predicted_labels(values, rows.table.index).array,
        ".fitted": values.max(axis=0),
        ".margin": np.where(truth < 0, np.nan, margin),
        ".disagreement": 1 - shares[positions, classify(values)],
    }
    added[".loss"], added[".dual"] = losses_and_duals(fit, rows, truth)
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
    return (
        text + ", so fits to new samples would agree less on which columns to select."
    )


def path_table(fit: Fitted) -> pd.DataFrame:
    path = fit.path
    values = fit.coding.features.in_data_units(path.coefficients())
    index = pd.Index(path.penalties, name="penalty", copy=True)
    return pd.DataFrame(values.reshape(len(index), -1), index, fit.coding.flat_index)
