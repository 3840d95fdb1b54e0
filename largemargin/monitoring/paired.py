"""Two classifiers on the same rows: how their measures and their decisions differ."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.design.table.per_row import per_row
from largemargin.evaluation.measures import (
    MEASURES,
    Scored,
    difference_interval,
    mean_of,
    share_interval,
)
from largemargin.exceptions import ArgumentError, DataError, listing, show
from largemargin.fitting.predictions import classify
from largemargin.records.fitted import Fitted
from largemargin.records.labelled import Labelled
from largemargin.records.rows import Rows
from largemargin.runtime.aliases import PerRow
from largemargin.tables.fit_tables import BOUNDS
from largemargin.tables.layout import noted
from largemargin.tables.measures import measure_notes


def comparison_table(
    fit: Fitted,
    other: Fitted | PerRow,
    rows: Labelled,
    threshold: float | None,
    level: float,
) -> pd.DataFrame:
    """`other` is a fit, or the probabilities that some model gives the rows."""
    first = _at_threshold(fit, rows.scored(fit, "auto"), threshold)
    if isinstance(other, Fitted):
        changes = _scored_by_fit(fit, other, rows, threshold)
    else:
        changes = _scored_by_probabilities(fit, other, rows, threshold)
    second = first._replace(**changes)
    both = ~np.isnan(second.probabilities).max(axis=1)
    if not both.any():
        raise DataError("No row has a prediction from both models.")
    first, second = first.take(both), second.take(both)
    bounds = {
        name: difference_interval(first, second, name, level) for name in MEASURES
    }
    changed = mean_of(first.predicted != second.predicted, first.weights)
    bounds["changed"] = share_interval(first, changed, level)
    notes = [
        "Each is this result's measure less the other's. changed is the share of the "
        "rows that get another class. The intervals are for these two fitted models, "
        "on rows that neither was fitted to.",
        *(note.text for note in rows.notes),
        *measure_notes(fit),
    ]
    if not both.all():
        notes.append(
            f"{(~both).sum():,} rows that the other does not predict were left out."
        )
    table = pd.DataFrame(
        list(bounds.values()), pd.Index(list(bounds), name="measure"), BOUNDS
    )
    return noted(table, notes)


def _at_threshold(fit: Fitted, scored: Scored, threshold: float | None) -> Scored:
    if threshold is None:
        return scored
    flagged = fit.probabilities(scored.values, "calibrated")[:, 1] > threshold
    return scored._replace(predicted=flagged.astype(int))


def _scored_by_fit(
    fit: Fitted, other: Fitted, rows: Labelled, threshold: float | None
) -> dict[str, Any]:
    """The other's predictions, with its classes in this fit's order."""
    classes, other_classes = fit.coding.response.classes, other.coding.response.classes
    order = codes_in(other_classes, pd.Series(classes))
    if len(classes) != len(other_classes) or (order < 0).any():
        raise ArgumentError(
            f"other has the classes {listing(other_classes)}, and this result has "
            f"{listing(classes)}. Compare models of the same response."
        )
    training = other.training
    values = other.values_on(
        Rows(rows.rows.table, training.coding.encoder, ranges=training.ranges)
    )
    values = values[:, rows.used]
    predicted = np.argsort(order)[classify(values)]
    if threshold is not None:
        predicted = 1 * (
            other.probabilities(values, "calibrated")[:, order[1]] > threshold
        )
    return {
        "values": values[order]
        if len(values) > 1
        else values * (1 if order[1] else -1),
        "predicted": predicted,
        "probabilities": other.probabilities(values, "auto")[:, order],
    }


def _scored_by_probabilities(
    fit: Fitted, given: PerRow, rows: Labelled, threshold: float | None
) -> dict[str, Any]:
    classes = fit.coding.response.classes
    if isinstance(given, pd.DataFrame) and set(given.columns) == set(classes):
        columns = [given[label] for label in classes]
    elif isinstance(given, np.ndarray) and given.shape[1:] == (len(classes),):
        columns = list(given.T)
    elif fit.coding.multiclass:
        raise ArgumentError(
            "With several classes, other must be a result, or a table of probabilities "
            f"with the columns {listing(classes)}."
        )
    else:
        columns = [given]
    series = [per_row("other", column, rows.rows.table) for column in columns]
    if any(column.dtype.kind not in "biuf" for column in series):
        raise ArgumentError(
            f"other must hold probabilities; got {show(series[0].iloc[0])}."
        )
    chances = np.column_stack([c.to_numpy(float, na_value=np.nan) for c in series])[
        rows.used
    ]
    if (outside := (chances < 0) | (chances > 1)).any():
        raise ArgumentError(
            "other must hold probabilities from 0 to 1; got "
            f"{show(chances[outside][0])}."
        )
    if len(columns) == 1:
        chances = np.c_[1 - chances, chances]
    if (np.abs(chances.sum(axis=1) - 1) > 0.01).any():
        raise ArgumentError("The probabilities in each row of other must sum to 1.")
    predicted = (
        chances.argmax(axis=1) if threshold is None else 1 * (chances[:, 1] > threshold)
    )
    values = chances.T if fit.coding.multiclass else chances.T[1:]
    return {"values": values, "predicted": predicted, "probabilities": chances}
