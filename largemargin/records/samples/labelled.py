"""New rows that have a response, ready to judge a fit by."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.per_row import as_weights, per_row
from largemargin.design.table.reading import Table, missing_columns
from largemargin.evaluation.measures import Scored
from largemargin.exceptions import DataError, DataWarning, Note, listing
from largemargin.records.fitted import Fitted
from largemargin.records.samples.rows import Rows, Unseen
from largemargin.records.samples.training import Training
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.arrays import Vector


class Labelled(NamedTuple):
    """`used` marks rows of the table. The other arrays have an entry for each such."""

    rows: Rows
    used: Vector
    codes: Vector
    weights: Vector
    groups: Vector | None
    notes: list[Note]

    def scored(self, fit: Fitted, method: str) -> Scored:
        values = fit.values_on(self.rows)[:, self.used]
        return fit.scored(values, method, self.codes, self.weights, self.groups)


def read_labelled(
    training: Training,
    data: TableLike,
    weights: PerRow | None = None,
    groups: PerRow | None = None,
    unseen: Unseen = "raise",
) -> Labelled:
    """Weights and groups default to the columns that the fit named."""
    response, rows = (
        training.coding.response,
        training.rows(training.counted(data), unseen),
    )
    table, needed = rows.table, response.formula.response_columns
    complete = np.concatenate([block.complete for block in rows.blocks()])
    if absent := [name for name in needed if name not in table.names]:
        raise DataError(missing_columns(absent, table.names, " (for the response)"))
    codes = np.full(len(table), -1)
    codes[complete] = response.codes(table, complete)
    notes: list[Note] = []
    if training.options.counts is not None and table.repeats is None:
        text = (
            "The fit had counts, but these rows have no column of that name, so each "
            "counts once."
        )
        notes.append(Note("no_counts", text, DataWarning))
    used, row_weights, clusters = weights_and_groups(
        training, table, codes >= 0, weights, groups, notes
    )
    if not used.any():
        raise DataError(
            "The data have no row with a response, and with neither missing values "
            "nor unseen levels."
        )
    if rows.n_unseen:
        text = (
            f"{rows.n_unseen:,} of {len(table):,} rows were left out, for a level that "
            "the training rows did not have."
        )
        notes.append(Note("unseen_left_out", text))
    if left_out := len(table) - used.sum() - rows.n_unseen:
        text = (
            f"{left_out:,} of {len(table):,} rows were left out, for a missing value "
            "or a weight of 0."
        )
        notes.append(Note("rows_left_out", text))
    class_sizes = np.bincount(codes[used], minlength=len(response.classes))
    if absent := list(response.classes[class_sizes == 0]):
        text = (
            f"No row has the class {listing(absent)}, so measures that need it are NaN."
        )
        notes.append(Note("absent_class", text, DataWarning))
    return Labelled(rows, used, codes[used], row_weights, clusters, notes)


def weights_and_groups(
    training: Training,
    table: Table,
    usable: Vector,
    weights: PerRow | None,
    groups: PerRow | None,
    notes: list[Note],
) -> tuple[Vector, Vector, Vector | None]:
    """The `usable` rows that have a weight and a cluster, and those two of each.

    This adds to `notes` what a reader should know of them.
    """
    weight_column = _per_row_option(training, table, "weights", weights, notes)
    group_column = _per_row_option(training, table, "groups", groups, notes)
    row_weights = np.ones(len(table))
    if weight_column is not None:
        row_weights[usable] = as_weights(weight_column[usable])
    used = usable & (row_weights > 0)
    if group_column is None:
        return used, row_weights[used], None
    used &= group_column.notna().to_numpy()
    clusters = pd.factorize(group_column[used])[0]
    if clusters.any():
        return used, row_weights[used], clusters
    text = (
        "These rows are all of one cluster, so the intervals treat them as "
        "independent. They describe this cluster, and do not generalise to other "
        "clusters."
    )
    notes.append(Note("one_cluster", text))
    return used, row_weights[used], None


def _per_row_option(
    training: Training, table: Table, name: str, given: PerRow | None, notes: list[Note]
) -> pd.Series | None:
    """The "weights" or "groups" of new rows. Adds to `notes` if they are lacking."""
    at_fit = getattr(training.options, name)
    if given is not None:
        return per_row(name, given, table)
    if isinstance(at_fit, str) and at_fit in table.names:
        return per_row(name, at_fit, table)
    if at_fit is not None:
        text = f"The fit had {name}, but these rows have none. Pass {name}= too."
        notes.append(Note(f"no_{name}", text, DataWarning))
    return None


def judged(
    fit: Fitted,
    rows: Labelled | None,
    method: str = "auto",
    to_cut: bool = False,
    threshold: float | None = None,
) -> Scored:
    """The fit on new rows; or with None, out of fold on its own.

    With a `threshold`, the classes are those of ``predict(threshold=)``.
    """
    scored = fit.held_out(method, to_cut) if rows is None else rows.scored(fit, method)
    if threshold is None:
        return scored
    calibrated = judged(fit, rows, "calibrated", to_cut=True).probabilities[:, 1]
    predicted = (calibrated > threshold).astype(int)
    return scored._replace(predicted=predicted, repeats=None, mistakes=None)
