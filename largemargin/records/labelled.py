"""New rows that have a response, ready to judge a fit by."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.per_row import as_weights, per_row
from largemargin.design.table.reading import missing_columns
from largemargin.evaluation.measures import Scored
from largemargin.exceptions import DataError, DataWarning, Note, listing
from largemargin.fitting.predictions import classify
from largemargin.records.fitted import Fitted
from largemargin.records.training import Training
from largemargin.runtime.arrays import Matrix, Vector


class Labelled(NamedTuple):
    x: Matrix
    codes: Vector
    weights: Vector
    groups: Vector | None
    notes: list[Note]

    def scored(self, fit: Fitted, method: str) -> Scored:
        values = fit.values(self.x)
        chances = fit.probabilities(values, method)
        return Scored(
            self.codes, values, classify(values), chances, self.weights, self.groups
        )


def read_labelled(training: Training, data: Any, given: Mapping[str, Any]) -> Labelled:
    """Weights and groups not `given` come from the columns that the fit named."""
    coding, notes = training.coding, []
    rows = coding.rows(data)
    table, needed = rows.table, coding.response.formula.response_columns
    if absent := [name for name in needed if name not in table.names]:
        raise DataError(missing_columns(absent, table.names, " (for the response)"))
    codes, extras = coding.response.codes(table, rows.complete), {}
    for name, value in given.items():
        trained = getattr(training.options, name)
        if value is not None or (isinstance(trained, str) and trained in table.names):
            extras[name] = per_row(name, trained if value is None else value, table)[
                rows.complete
            ]
        elif trained is not None:
            text = f"The fit had {name}, but these rows have none. Pass {name}= too."
            notes.append(Note(text, DataWarning))
    weights = (
        as_weights(extras["weights"]) if "weights" in extras else np.ones(len(codes))
    )
    groups = pd.factorize(extras["groups"])[0] if "groups" in extras else None
    used = (codes >= 0) & (weights > 0) & (True if groups is None else groups >= 0)
    if not used.any():
        raise DataError(
            "The data have no row with a response and without missing values."
        )
    if left_out := len(table) - used.sum():
        text = (
            f"{left_out:,} of {len(table):,} rows were left out, for a missing value "
            "or a weight of 0."
        )
        notes.append(Note(text))
    classes = coding.response.classes
    if absent := list(classes[np.bincount(codes[used], minlength=len(classes)) == 0]):
        text = (
            f"No row has the class {listing(absent)}, so measures that need it are NaN."
        )
        notes.append(Note(text, DataWarning))
    groups = None if groups is None else pd.factorize(groups[used])[0]
    return Labelled(rows.x[used], codes[used], weights[used], groups, notes)


def judged(
    fit: Fitted, rows: Labelled | None, method: str = "auto", to_cut: bool = False
) -> Scored:
    """The fit on new rows; or with None, out of fold on its own."""
    return fit.held_out(method, to_cut) if rows is None else rows.scored(fit, method)
