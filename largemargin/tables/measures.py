"""The tables of how well a fit predicts."""

from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from largemargin.evaluation import measures
from largemargin.evaluation.measures import MEASURES
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled, judged
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import check_share
from largemargin.tables.fit_tables import interval_table
from largemargin.tables.layout import noted

AS_SAMPLED = "The measures describe the sampled population, without the class weights."


def was_tuned(fit: Fitted) -> bool:
    """With one loss at one penalty, the folds chose nothing."""
    plan = fit.training.options.plan
    return len(plan.learners) * plan.n_penalties > 1 or fit.scaled_on_folds


def source_notes(fit: Fitted, rows: Labelled | None) -> list[str]:
    """What to know of the rows that a table judges: new ones, or else the folds."""
    if rows is not None:
        return [note.text for note in rows.notes]
    text = "These are out-of-fold figures."
    if was_tuned(fit):
        text += (
            " They are optimistic, because the same folds were used to choose or "
            "weight the penalties and losses. validate() corrects for that."
        )
    return [text]


def basis_note(fit: Fitted, method: str, threshold: float | None = None) -> str:
    """Which probabilities, and which cut, a table describes."""
    text = f"{fit.probability_note(method)} {fit.cut_note(threshold, method)}"
    if fit.is_class_weighted and method != "calibrated":
        text += " For probabilities that suit these rows, pass method='calibrated'."
    return text


def measure_notes(fit: Fitted) -> list[str]:
    """What holds of this fit's measures on any rows."""
    notes = []
    if fit.coding.multiclass:
        notes.append(
            "Sensitivity, specificity, precision and the calibration line need two "
            "classes, so they are NaN. The AUC is the mean over the classes, each "
            "against the rest."
        )
    if fit.is_class_weighted:
        notes.append(AS_SAMPLED)
    return notes


def _notes(fit: Fitted, rows: Labelled | None, estimates: pd.Series) -> list[str]:
    notes = source_notes(fit, rows)
    if not fit.coding.multiclass:
        if np.isnan(estimates["precision"]):
            notes.append("Precision is NaN where no row is predicted positive.")
        if np.isnan(estimates["calibration_slope"]):
            notes.append(
                "The calibration slope is NaN where the classes do not overlap."
            )
    if rows is None and not fit.out_of_fold.keeps_classes:
        notes.append(
            "The folds' intercepts differ. The error rate accounts for that; the "
            "other measures use one common intercept."
        )
    if rows is None and fit.scaled_on_folds:
        notes.append(
            "The probabilities were calibrated on these same folds, so the "
            "calibration slope is near 1 by construction."
        )
    # Only the rows that set an intercept give it as 0, to rounding.
    if abs(estimates.get("calibration_intercept", 1.0)) < 1e-7:
        notes.append(
            "The calibration intercept is exactly 0, as it is on the rows that fitted "
            "or recalibrated a model. Only other rows can test the calibration."
        )
    return notes + measure_notes(fit)


def _names(rows: Labelled | None) -> list[str]:
    """Out of fold, the calibration intercept is about 0 by construction."""
    return [
        name for name in MEASURES if rows is not None or name != "calibration_intercept"
    ]


def held_out_widening(fit: Fitted) -> float:
    """Held-out rows share their training rows, which cv_se allows for."""
    fit = fit.original
    as_fitted = fit.held_out()._replace(weights=fit.training.task.weights)
    plain = measures.standard_error(as_fitted, measures.estimate(as_fitted, "error"))
    return max(fit.estimate.cv_se / plain, 1.0) if plain > 0 else 1.0


def measure_intervals(
    fit: Fitted,
    rows: Labelled | None,
    method: str,
    level: float,
    threshold: float | None = None,
) -> pd.DataFrame:
    scored, names = judged(fit, rows, method, threshold=threshold), _names(rows)
    widen = held_out_widening(fit) if rows is None else 1.0
    bounds = [measures.interval(scored, name, level, widen) for name in names]
    table = interval_table(np.transpose(bounds), pd.Index(names, name="measure"))
    notes = _notes(fit, rows, table["estimate"])
    return noted(table, [*notes, basis_note(fit, method, threshold)])


def measures_by_loss(
    fits: Mapping[str, Fitted],
    selected: Fitted,
    rows: Labelled | None,
    method: str,
    threshold: float | None,
) -> pd.DataFrame:
    names, values = _names(rows), []
    for fit in fits.values():
        scored = judged(fit, rows, method, threshold=threshold)
        values.append([measures.estimate(scored, name).value for name in names])
    table = pd.DataFrame(values, pd.Index(list(fits), name="loss"), names)
    notes = _notes(selected, rows, table.sum(skipna=False))
    if selected.original is not selected:
        notes.append("Only the selected loss is recalibrated.")
    cut = "" if threshold is None else f"threshold={threshold:g}"
    basis = (
        f"{selected.original.probability_note(method)} Each loss classifies the rows "
        f"as its own predict({cut}) does."
    )
    return noted(table, [*notes, basis])


def confusion(
    fit: Fitted, rows: Labelled | None, threshold: float | None
) -> pd.DataFrame:
    scored = judged(fit, rows, threshold=threshold)
    counts = np.zeros((scored.n_classes, scored.n_classes))
    np.add.at(counts, (scored.codes, scored.predicted), scored.weights)
    classes = pd.Index(fit.coding.response.classes.tolist())
    table = pd.DataFrame(counts, classes.rename("true"), classes.rename("predicted"))
    table = table.astype(int) if (scored.weights == 1).all() else table
    where = ["These are out-of-fold predictions."]
    if rows is not None:
        where = [note.text for note in rows.notes]
    method = "auto" if threshold is None else "calibrated"
    return noted(table, [*where, fit.cut_note(threshold, method)])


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


def check_thresholds(thresholds: ArrayLike) -> Vector:
    is_list = pd.api.types.is_list_like(thresholds)
    listed = cast(Iterable[float], thresholds if is_list else [thresholds])
    if isinstance(listed, np.ndarray):
        listed = listed.ravel()
    return np.array([check_share("thresholds", cut) for cut in listed])


def net_benefit_table(
    fit: Fitted,
    rows: Labelled | None,
    thresholds: ArrayLike | None = None,
    level: float | None = None,
    method: str = "calibrated",
) -> pd.DataFrame:
    """With a `level`, the model's net benefit gets pointwise limits."""
    fit.coding.need_two_classes("Net benefit")
    cuts = np.arange(1, 100) / 100
    if thresholds is not None:
        cuts = check_thresholds(thresholds)
    scored = judged(fit, rows, method, to_cut=True)
    positive, odds = scored.codes == 1, cuts / (1 - cuts)
    widen = held_out_widening(fit) if rows is None else 1.0
    model, lower, upper = np.transpose(
        [measures.net_benefit_interval(scored, t, level or 0.95, widen) for t in cuts]
    )
    prevalence = np.average(positive, weights=scored.weights)
    columns = {"model": model, "all": prevalence - odds * (1 - prevalence), "none": 0.0}
    if level is not None:
        columns |= {"lower": lower, "upper": upper}
    table = pd.DataFrame(columns, pd.Index(cuts, name="threshold"))
    notes = source_notes(fit, rows)
    flagged = (
        f"A row is flagged if its {fit.probability_label(method)} is above the "
        "threshold."
    )
    return noted(table, [*notes, f"{fit.probability_note(method)} {flagged}"])
