"""The tables of a selection, with a row for each loss or candidate."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from largemargin.evaluation.measures import wilson
from largemargin.model.selection import Selection
from largemargin.reporting import intervals
from largemargin.selection.screening import error_differences, error_standard_errors


def candidate_table(selection: Selection) -> pd.DataFrame:
    evidence, decision = selection.evidence, selection.decision
    columns = {
        "loss": [each.loss.label for each in evidence.candidates],
        "penalty": [each.penalty for each in evidence.candidates],
        "cv_error": evidence.cv_errors,
        "cv_se": error_standard_errors(evidence),
        "diff": decision.differences.estimate,
        "diff_lower": decision.differences.lower,
        "diff_upper": decision.differences.upper,
        "kept": decision.differences.kept,
        "dbi": [each.dbi for each in evidence.candidates],
        "dbi_se": [each.dbi_se for each in evidence.candidates],
    }
    if selection.options.has_lasso:
        used = (each.theta[:, 1:].any(axis=0) for each in evidence.candidates)
        columns["n_columns"] = [int(each.sum()) for each in used]
    if decision.rule.criterion.own_column:
        columns[selection.options.criterion] = decision.scores.values
    return pd.DataFrame(columns, copy=True)


def loss_table(selection: Selection) -> pd.DataFrame:
    table = candidate_table(selection).iloc[selection.decision.representatives]
    return table.set_index("loss").assign(p_selected=selection.decision.p_selected)


def tuning_table(selection: Selection) -> pd.DataFrame:
    paths = {label: fit.candidate.path for label, fit in selection.fits.items()}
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
    evidence, decision = selection.evidence, selection.decision
    table = loss_table(selection)
    if of == "diff":
        alpha = decision.rule.alpha if level is None else 1 - level
        differences = error_differences(evidence, alpha, decision.rule.interval)
        bounds = np.array(differences)[:, decision.representatives]
    elif of == "error":
        error, se = table[["cv_error", "cv_se"]].to_numpy().T
        bounds = wilson(
            error, se, ndtri((1 + (level or 0.95)) / 2), evidence.census.n_units
        )
    else:
        dbi, se = table[["dbi", "dbi_se"]].to_numpy().T
        bounds = intervals.for_dbi(dbi, se, level or 0.95, evidence.plan.n_resamples)
    return intervals.interval_table(bounds, table.index)
