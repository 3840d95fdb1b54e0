"""The tables of a selection, with a row for each loss or candidate."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from largemargin.evaluation.measures import around, wilson
from largemargin.procedures.screening import error_differences
from largemargin.records.selection import Selection
from largemargin.runtime.arrays import Array, Vector
from largemargin.tables.fit_tables import interval_table


def candidate_table(selection: Selection) -> pd.DataFrame:
    entered, decision = selection.entered, selection.decision
    columns = {
        "loss": [each.loss.label for each in entered.candidates],
        "penalty": [each.penalty for each in entered.candidates],
        "cv_error": [each.cv_error for each in entered.candidates],
        "cv_se": [each.cv_se for each in entered.candidates],
        "diff": decision.differences.estimate,
        "diff_lower": decision.differences.lower,
        "diff_upper": decision.differences.upper,
        "kept": decision.differences.kept,
        "dbi": [each.dbi for each in entered.candidates],
        "dbi_se": [each.dbi_se for each in entered.candidates],
    }
    if selection.options.has_lasso:
        used = (each.theta[:, 1:].any(axis=0) for each in entered.candidates)
        columns["n_columns"] = [int(each.sum()) for each in used]
    if selection.options.rule.criterion.own_column:
        columns[selection.options.criterion] = decision.scores.values
    return pd.DataFrame(columns, copy=True)


def loss_table(selection: Selection) -> pd.DataFrame:
    table = candidate_table(selection).iloc[selection.decision.representatives]
    return table.set_index("loss").assign(p_selected=selection.decision.p_selected)


def tuning_table(selection: Selection) -> pd.DataFrame:
    paths = {label: fit.estimate.path for label, fit in selection.fits.items()}
    columns = ["loss", "penalty", "cv_error", "held_out_loss"]
    rows = [
        (label, *row)
        for label, path in paths.items()
        for row in zip(path.penalties, path.cv_error, path.held_out_loss, strict=True)
    ]
    return pd.DataFrame(rows, columns=columns)


def loss_intervals(
    selection: Selection, of: str, level: float | None = None
) -> pd.DataFrame:
    """Intervals `of` each loss's "diff", "error" or "dbi"."""
    entered, decision = selection.entered, selection.decision
    table = loss_table(selection)
    if of == "diff":
        differences = decision.differences
        if level is not None:
            differences = error_differences(
                entered, 1 - level, selection.options.rule.interval
            )
        bounds = np.array(differences)[:, decision.representatives]
    elif of == "error":
        error, se = table[["cv_error", "cv_se"]].to_numpy().T
        bounds = wilson(
            error, se, ndtri((1 + (level or 0.95)) / 2), entered.sizes.n_units
        )
    else:
        dbi, se = table[["dbi", "dbi_se"]].to_numpy().T
        bounds = for_dbi(dbi, se, level or 0.95, selection.options.n_resamples)
    return interval_table(bounds, table.index)


def for_dbi(dbi: Vector, se: Vector, level: float, n_draws: int) -> Array:
    """Symmetric on the log scale, since DBI is a variance."""
    usable = np.isfinite(dbi) & (dbi > 0)
    relative = np.where(usable, se / np.where(usable, dbi, 1), 0.0)
    return dbi * np.exp(around(np.zeros(len(dbi)), relative, level, n_draws - 1))
