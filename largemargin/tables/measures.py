"""The tables of how well a fit predicts."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from largemargin.design.terms.curves import is_time
from largemargin.evaluation import measures
from largemargin.evaluation.measures import MEASURES, Scored
from largemargin.exceptions import percent
from largemargin.records.fitted import Fitted
from largemargin.records.labelled import Labelled, judged
from largemargin.runtime.checks import check_share
from largemargin.tables.fit_tables import interval_table
from largemargin.tables.layout import Table, noted, readable

_MOST_PREDICTORS = 40
AS_SAMPLED = (
    "The rows count as sampled, without the class weights. Pass method='calibrated' to "
    "metrics() to judge probabilities that are meant for such rows."
)
OPTIMISM = (
    "These are out-of-fold figures. They are optimistic, since the same folds chose "
    "or weighed the penalties and losses; validate() allows for that."
)


def measure_notes(fit: Fitted) -> list[str]:
    """What holds of this fit's measures on any rows."""
    notes = []
    if fit.coding.multiclass:
        notes.append(
            "Sensitivity, specificity, precision and the calibration line need two "
            "classes, so they are NaN. The AUC is the mean over the classes, each "
            "against the rest."
        )
    if fit.method_as_sampled != "auto":
        notes.append(AS_SAMPLED)
    return notes


def _notes(fit: Fitted, rows: Labelled | None, estimates: pd.Series) -> list[str]:
    notes = [OPTIMISM] if rows is None else [note.text for note in rows.notes]
    if not fit.coding.multiclass:
        if np.isnan(estimates["precision"]):
            notes.append("Precision is NaN where no row is predicted positive.")
        if np.isnan(estimates["calibration_slope"]):
            notes.append(
                "The calibration slope is NaN where the classes do not overlap."
            )
    if rows is None and not fit.out_of_fold.keeps_classes:
        notes.append(
            "The folds' intercepts differ. The error allows for that; "
            "the other measures use one common intercept."
        )
    if rows is None and fit.scaled_on_folds:
        notes.append(
            "The probabilities were scaled on these same folds, so the calibration "
            "slope is near 1 by construction."
        )
    return notes + measure_notes(fit)


def _names(rows: Labelled | None) -> list[str]:
    """Out of fold, the calibration intercept is about 0 by construction."""
    return [
        name for name in MEASURES if rows is not None or name != "calibration_intercept"
    ]


def held_out_widening(fit: Fitted, scored: Scored) -> float:
    """Held-out rows share their training rows, which cv_se allows for."""
    as_fitted = scored._replace(weights=fit.training.task.weights)
    plain = measures.standard_error(as_fitted, measures.estimate(as_fitted, "error"))
    return max(fit.estimate.cv_se / plain, 1.0) if plain > 0 else 1.0


def measure_intervals(
    fit: Fitted, rows: Labelled | None, method: str, level: float
) -> pd.DataFrame:
    scored, names = judged(fit, rows, method), _names(rows)
    widen = held_out_widening(fit, scored) if rows is None else 1.0
    bounds = [measures.interval(scored, name, level, widen) for name in names]
    table = interval_table(np.transpose(bounds), pd.Index(names, name="measure"))
    return noted(table, _notes(fit, rows, table["estimate"]))


def measures_by_loss(
    fits: Mapping[str, Fitted], selected: Fitted, rows: Labelled | None, method: str
) -> pd.DataFrame:
    names, values = _names(rows), []
    for fit in fits.values():
        scored = judged(fit, rows, method)
        values.append([measures.estimate(scored, name).value for name in names])
    table = pd.DataFrame(values, pd.Index(list(fits), name="loss"), names)
    notes = _notes(selected, rows, table.sum(skipna=False))
    if selected.original is not selected:
        notes.append("Only the selected loss is recalibrated.")
    return noted(table, notes)


def confusion(
    fit: Fitted, rows: Labelled | None, threshold: float | None
) -> pd.DataFrame:
    scored = judged(
        fit,
        rows,
        "auto" if threshold is None else "calibrated",
        to_cut=threshold is not None,
    )
    predicted = (
        scored.predicted
        if threshold is None
        else scored.probabilities[:, 1] > threshold
    )
    counts = np.zeros((scored.n_classes, scored.n_classes))
    np.add.at(counts, (scored.codes, predicted.astype(int)), scored.weights)
    classes = pd.Index(fit.coding.response.classes.tolist())
    table = pd.DataFrame(counts, classes.rename("true"), classes.rename("predicted"))
    return table.astype(int) if (scored.weights == 1).all() else table


def held_out_table(fit: Fitted) -> pd.DataFrame:
    scored, coding = fit.held_out(), fit.coding
    index = fit.training.sample.frame.index
    count = len(coding.boundaries)
    by_boundary = {
        "decision": scored.values,
        "probability": scored.probabilities.T[-count:],
        "calibrated": fit.held_out("calibrated").probabilities.T[-count:],
    }
    numbers = {
        f"{name}_{label}" if coding.multiclass else name: column.copy()
        for name, columns in by_boundary.items()
        for label, column in zip(coding.boundaries, columns, strict=True)
    }
    truth, predicted = (
        coding.response.labels(codes, index).array
        for codes in (scored.codes, scored.predicted)
    )
    return pd.DataFrame({"class": truth, **numbers, "prediction": predicted}, index)


def net_benefit_table(
    fit: Fitted, rows: Labelled | None, thresholds: ArrayLike | None = None
) -> pd.DataFrame:
    fit.coding.need_two_classes("Net benefit")
    cuts = np.arange(1, 100) / 100
    if thresholds is not None:
        is_list = pd.api.types.is_list_like(thresholds)
        listed = cast(Iterable[float], thresholds if is_list else [thresholds])
        if isinstance(listed, np.ndarray):
            listed = listed.ravel()
        cuts = np.array([check_share("thresholds", cut) for cut in listed])
    scored = judged(fit, rows, "calibrated", to_cut=True)
    share = scored.weights / scored.weights.sum()
    positive = scored.codes == 1
    odds = cuts / (1 - cuts)
    flagged = (share * (scored.probabilities[:, 1] > cut) for cut in cuts)
    hits, alarms = np.reshape(
        [(each @ positive, each @ ~positive) for each in flagged], (-1, 2)
    ).T
    columns = {
        "model": hits - odds * alarms,
        "all": share @ positive - odds * (share @ ~positive),
        "none": 0.0,
    }
    table = pd.DataFrame(columns, pd.Index(cuts, name="threshold"))
    return noted(
        table, [OPTIMISM] if rows is None else [note.text for note in rows.notes]
    )


def predictor_table(fit: Fitted) -> Table:
    """For a report: what each predictor holds, and how many values it misses."""
    training, rows = fit.training, []
    frame, names = training.sample.frame, list(fit.coding.encoder.types)
    for name in names[:_MOST_PREDICTORS]:
        column = frame[name].dropna()
        if column.dtype.kind in "iuf" and column.nunique() > 2:
            quartiles = np.quantile(column.to_numpy(float), [0.25, 0.5, 0.75])
            held = "{1} ({0} to {2})".format(*map(readable, quartiles))
        elif is_time(column):
            held = f"{readable(column.min())} to {readable(column.max())}"
        else:
            shares = column.astype(str).value_counts(normalize=True)
            held = (
                f"{len(shares)} values; {shares.index[0][:40]} "
                f"{percent(shares.iloc[0])}"
            )
        missing = frame[name].isna().sum() + training.sample.dropped_for.get(name, 0)
        rows.append([name, held, f"{missing:,}"])
    fate = (
        "were imputed"
        if training.options.missing == "impute"
        else "made their rows be dropped"
    )
    key = (
        "The median with its quartiles, or the commonest value, in the rows used. "
        f"Missing values {fate}."
    )
    if len(rows) < len(names):
        key += f" These are the first {len(rows)} of {len(names):,} predictors."
    return Table("Predictors", ["predictor", "typical value", "missing"], rows, key)
