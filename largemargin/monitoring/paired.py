"""Two classifiers on the same rows: how their measures and their decisions differ."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.evaluation.measures import (
    MEASURES,
    Scored,
    difference_interval,
    mean_of,
    share_interval,
)
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    DataWarning,
    Note,
    listing,
    show,
    warn_of,
)
from largemargin.fitting.predictions import classify
from largemargin.monitoring.outside_model import read_probabilities
from largemargin.monitoring.overlap import n_training_rows, was_recalibrated_on
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled
from largemargin.runtime.aliases import Frame, PerRow
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.tables.fit_tables import BOUNDS
from largemargin.tables.layout import noted
from largemargin.tables.measures import measure_notes

DIFFERENCES = (
    "Each row is this result's measure minus the other model's, except 'changed', "
    "which is the share of rows that the two put in different classes."
)


def comparison_table(
    fit: Fitted,
    other: Fitted | PerRow | Frame,
    rows: Labelled,
    threshold: float | None,
    level: float,
) -> pd.DataFrame:
    """`other` is a fit, or the probabilities that some model gives the rows."""
    first = _at_threshold(fit, rows.scored(fit, "auto"), threshold)
    cautions = _overlap_notes(fit, rows, "This result")
    if isinstance(other, Fitted):
        changes = _scored_by_fit(fit, other, rows, threshold)
        cautions += _overlap_notes(other, rows, "The other result")
        cautions += _sampling_notes(other, rows)
    else:
        given, on_order = read_probabilities(other, fit.coding, rows, first)
        changes = _scored_by_probabilities(given, threshold)
        cautions += on_order
    second = first._replace(**changes)
    both = ~np.isnan(second.probabilities).max(axis=1)
    if not both.any():
        raise DataError("No row has a prediction from both models.")
    warn_of(cautions)
    notes = [
        f"{DIFFERENCES} The intervals are for these two fitted models, and assume that "
        "the rows are new to both.",
        *scale_notes(fit, other, threshold),
        *(note.text for note in [*cautions, *rows.notes]),
        *measure_notes(fit),
    ]
    if not both.all():
        notes.append(
            f"{(~both).sum():,} rows were left out because the other model has no "
            "prediction for them."
        )
    return noted(differences(first.take(both), second.take(both), level), notes)


def differences(first: Scored, second: Scored, level: float) -> pd.DataFrame:
    """Each measure of `first` minus that of `second`, and the share of changes."""
    bounds = {
        name: difference_interval(first, second, name, level) for name in MEASURES
    }
    changed = mean_of(first.predicted != second.predicted, first.weights)
    bounds["changed"] = share_interval(first, changed, level)
    return pd.DataFrame(
        list(bounds.values()), pd.Index(list(bounds), name="measure"), BOUNDS
    )


def scale_notes(
    fit: Fitted, other: Fitted | PerRow | Frame, threshold: float | None
) -> list[str]:
    """Which probabilities the measures judge, and which cut gives the classes."""
    own = f"{fit.probability_note()} {fit.cut_note(threshold)}"
    if isinstance(other, Fitted):
        cut = other.cut_note(threshold)
        if threshold is not None and class_order(fit, other)[1] == 0:
            # The threshold is for this result's positive class, not the other's.
            cut = (
                f"A row is classified as {fit.coding.outcome(-1)} if its calibrated "
                f"probability of that class is above {threshold:.3g}."
            )
        theirs = f"{other.probability_note()} {cut}"
    else:
        cut = "its most probable class"
        if threshold is not None:
            cut = f"{fit.coding.outcome(-1)} above {threshold:g}"
        theirs = f"The probabilities are used as given. A row is classified as {cut}."
    if own == theirs:
        return [f"Both results: {own}"]
    return [f"This result: {own}", f"The other model: {theirs}"]


def class_order(fit: Fitted, other: Fitted) -> Vector:
    """For each class of `fit`, its position among the classes of `other`."""
    classes, other_classes = fit.coding.response.classes, other.coding.response.classes
    order = codes_in(other_classes, pd.Series(classes))
    if len(classes) != len(other_classes) or (order < 0).any():
        raise ArgumentError(
            f"other has the classes {listing(other_classes)}, and this result has "
            f"{listing(classes)}. Compare models of the same response."
        )
    return order


def _overlap_notes(fit: Fitted, rows: Labelled, subject: str) -> list[Note]:
    if not (count := n_training_rows(fit, rows)):
        text = (
            f"{subject} appears to have been recalibrated on these rows, which favours "
            "its calibration, log loss and Brier score. Pass other rows."
        )
        seen = was_recalibrated_on(fit, rows)
        return [Note("recalibration_rows", text, DataWarning)] if seen else []
    text = (
        f"{subject} appears to have been fitted to {count:,} of these "
        f"{len(rows.codes):,} rows. Measures on training rows are optimistic, and "
        "favour the more flexible model. Pass new rows, or leave out data to compare "
        "two results out of fold."
    )
    return [Note("training_rows", text, DataWarning)]


def _sampling_notes(other: Fitted, rows: Labelled) -> list[Note]:
    """The rows are read as the first result reads them, whatever the other named."""
    options, table = other.training.options, rows.rows.table
    is_unused = {
        "counts": table.repeats is None,
        "weights": not np.ptp(rows.weights),
        "groups": rows.groups is None,
    }
    ignored = [
        f"{name}={show(column)}"
        for name, unused in is_unused.items()
        if unused
        and isinstance(column := getattr(options, name), str)
        and column in table.names
        and (name == "counts" or table.columns([column])[column].nunique() > 1)
    ]
    text = (
        f"Only the other result was fitted with {' and '.join(ignored)}, and the "
        "comparison ignores that. To use it, call compare on the other result."
    )
    return [Note("other_sampling", text, DataWarning)] if ignored else []


def _at_threshold(fit: Fitted, scored: Scored, threshold: float | None) -> Scored:
    if threshold is None:
        return scored
    flagged = fit.probabilities(scored.values, "calibrated")[:, 1] > threshold
    return scored._replace(predicted=flagged.astype(int))


def _scored_by_fit(
    fit: Fitted, other: Fitted, rows: Labelled, threshold: float | None
) -> dict[str, Any]:
    """The other's predictions, with its classes in this fit's order."""
    order, training = class_order(fit, other), other.training
    values = other.values_on(
        replace(rows.rows, encoder=training.coding.encoder, ranges=training.ranges)
    )
    values = values[:, rows.used]
    predicted = np.argsort(order)[classify(values)]
    if threshold is not None:
        predicted = 1 * (
            other.probabilities(values, "calibrated")[:, order[1]] > threshold
        )
    return {
        "values": values_in_order(values, order),
        "predicted": predicted,
        "probabilities": other.probabilities(values, "auto")[:, order],
    }


def values_in_order(values: Matrix, order: Vector) -> Matrix:
    """Decision values for the classes in another order. Two classes share one row."""
    return values[order] if len(values) > 1 else values * (1 if order[1] else -1)


def _scored_by_probabilities(given: Matrix, threshold: float | None) -> dict[str, Any]:
    predicted = (
        given.argmax(axis=1) if threshold is None else 1 * (given[:, 1] > threshold)
    )
    values = given.T if given.shape[1] > 2 else given.T[1:]
    return {"values": values, "predicted": predicted, "probabilities": given}
