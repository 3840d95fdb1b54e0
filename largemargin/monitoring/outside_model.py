"""Read the probabilities that a model from another package gives some rows."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from largemargin.design.table.per_row import per_row
from largemargin.design.table.reading import read_table
from largemargin.evaluation.measures import Scored
from largemargin.exceptions import ArgumentError, DataWarning, Note, listing, show
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.labelled import Labelled
from largemargin.runtime.aliases import PerRow
from largemargin.runtime.arrays import Matrix

# One order of an array's columns must correlate with the result by this much more
# than the other does, or the array is refused.
_CLEAR_LEAD = 0.4
_LABEL_IT = (
    "To name the columns, pass pd.DataFrame(other, index=data.index, "
    "columns=model.classes_)."
)


def read_probabilities(
    given: Any, coding: Coding, rows: Labelled, own: Scored
) -> tuple[Matrix, list[Note]]:
    """A row for each row used, and a column for each class, in the result's order.

    `own` is the result on the same rows. Only its predictions are used, to tell which
    way round unlabelled probabilities are. The true classes have no say in that.
    """
    classes = coding.response.classes
    is_array = isinstance(given, np.ndarray) and given.shape[1:] == (len(classes),)
    columns = list(given.T) if is_array else _columns_by_class(given, classes)
    if columns is None:
        if coding.multiclass:
            raise ArgumentError(
                "With several classes, other must be a result, or a table of "
                f"probabilities with the columns {listing(classes)}."
            )
        columns = [given]
    probabilities = _checked(columns, rows)
    if is_array:
        return _in_class_order(probabilities, classes, own)
    if columns[1:] or _agreement(probabilities, own) > -_CLEAR_LEAD:
        return probabilities, []
    text = (
        f"other was read as the probability of {show(classes[1])}, but it is "
        "negatively associated with this result's probability. If it is the "
        f"probability of {show(classes[0])}, pass 1 - other."
    )
    return probabilities, [Note("reversed_probabilities", text, DataWarning)]


def _columns_by_class(given: PerRow, classes: pd.Index) -> list[PerRow] | None:
    """None if `given` is no table. Outside pandas, a column's name is always text."""
    frame = nw.from_native(given, eager_only=True, pass_through=True)
    if isinstance(given, pd.DataFrame) and set(given.columns) == set(classes):
        return [given[label] for label in classes]
    if not isinstance(frame, nw.DataFrame | dict):
        return None
    table, names = read_table(given), [str(label) for label in classes]
    if sorted(table.names) != sorted(names):
        raise ArgumentError(
            f"A table of probabilities needs one column for each class, "
            f"{listing(classes)}; other has {listing(table.names)}. Rename them."
        )
    if isinstance(given, pd.DataFrame):
        return [table.column(name) for name in names]
    return [table.column(name).to_numpy() for name in names]


def _checked(columns: list[PerRow], rows: Labelled) -> Matrix:
    series = [per_row("other", column, rows.rows.table) for column in columns]
    if any(column.dtype.kind not in "biuf" for column in series):
        raise ArgumentError(
            f"other must hold probabilities; got {show(series[0].iloc[0])}."
        )
    found = np.column_stack([c.to_numpy(float, na_value=np.nan) for c in series])
    found = found[rows.used]
    if (outside := (found < 0) | (found > 1)).any():
        raise ArgumentError(
            f"other must hold probabilities from 0 to 1; got {show(found[outside][0])}."
        )
    if len(columns) == 1:
        found = np.c_[1 - found, found]
    if (np.abs(found.sum(axis=1) - 1) > 0.01).any():
        raise ArgumentError("The probabilities in each row of other must sum to 1.")
    return found


def _in_class_order(
    array: Matrix, classes: pd.Index, own: Scored
) -> tuple[Matrix, list[Note]]:
    """scikit-learn sorts the classes. `positive=` or a categorical response may not."""
    labels = classes.tolist()
    try:
        in_sorted = sorted(labels)
    except TypeError:
        in_sorted = labels
    if in_sorted == labels:
        return array, []
    from_sorted = array[:, [in_sorted.index(label) for label in labels]]
    lead = _agreement(from_sorted, own) - _agreement(array, own)
    if abs(lead) < _CLEAR_LEAD:
        raise ArgumentError(
            f"The columns of other could be {listing(labels)}, as in this result, or "
            f"{listing(in_sorted)}, as in scikit-learn. {_LABEL_IT}"
        )
    text = (
        f"The columns of other have no names. They were read as "
        f"{listing(in_sorted if lead > 0 else labels)}, the order in which they agree "
        f"with this result's predictions. {_LABEL_IT}"
    )
    return from_sorted if lead > 0 else array, [Note("column_order", text, DataWarning)]


def _agreement(probabilities: Matrix, own: Scored) -> float:
    """The correlation with the result's probabilities, or 0 if either is constant."""
    known = ~np.isnan(probabilities).any(axis=1)
    if not known.any():
        return 0.0
    a, b = (
        p[known] - p[known].mean(axis=0) for p in (probabilities, own.probabilities)
    )
    size = np.linalg.norm(a) * np.linalg.norm(b)
    return float((a * b).sum() / size) if size > 1e-12 else 0.0
