"""Hold new rows to the types and levels of the training rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.text_checks import reads_as_number
from largemargin.design.table.column_types import (
    ColumnType,
    as_text,
    codes_in,
    dtypes_of,
    is_plain_number,
    kind_of,
    plain_column,
    take_complete,
)
from largemargin.exceptions import DataError, listing, show
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector


def column_types(frame: pd.DataFrame) -> dict[str, ColumnType]:
    """The type of each column of the training rows, which new rows must match."""
    types = {}
    for name, dtype in dtypes_of(frame).items():
        if dtype == np.dtype(object) and kind_of(frame[name]) == "text":
            has_numbers = any(map(reads_as_number, frame[name].unique()))
            types[name] = ColumnType.of_text(accepts_numbers=has_numbers)
        else:
            types[name] = ColumnType.of_dtype(dtype)
    return types


def new_rows(
    frame: pd.DataFrame, types: dict[str, ColumnType]
) -> tuple[pd.DataFrame, Vector]:
    """The complete rows, with columns of their training kinds, and which they are."""
    complete = frame.notna().all(axis=1).to_numpy()
    frame = take_complete(frame, complete)
    for name, dtype in frame.dtypes.items() if complete.any() else ():
        if not (is_plain_number(dtype) and types[name].is_numeric):
            frame[name] = _conformed(name, frame[name], types[name])
    return frame, complete


def _conformed(name: str, column: pd.Series, trained: ColumnType) -> Any:
    if trained.kind == "categories":
        codes = codes_in(trained.categories, column)
        if (codes < 0).any():
            refuse_unseen(name, trained.categories, column)
        return pd.Categorical.from_codes(codes, dtype=trained.dtype)
    if kind_of(column) == "categories":
        values = plain_column(column.astype(object), name).to_frame(name)
        column = take_complete(values, slice(None))[name]
    was = {"text": "text", "number": "numbers", "flag": "numbers"}.get(
        trained.kind, "dates"
    )
    if kind_of(column) == "numbers" and trained.accepts_numbers:
        return column.map(as_text).astype(object)
    if kind_of(column) != was:
        holds = "booleans" if column.dtype.kind == "b" else kind_of(column)
        raise DataError(
            f"The column {show(name)} held {was} in the training data, but now holds "
            f"{holds}, such as {show(column.iloc[0])}. Convert it back."
        )
    if was != "dates":
        return column
    try:
        return column.astype(trained.dtype)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"The column {show(name)} was of type {trained.dtype} in the training "
            f"data, but is now {column.dtype}. Convert it back."
        ) from error


class UnseenLevels(NamedTuple):
    """The values of a factor that training did not have. `rows` marks them."""

    factor: str
    levels: list[Label]
    rows: Vector


class UnseenLevelError(DataError):
    """It carries the rows, so that a caller can set them aside."""

    def __init__(self, message: str, unseen: UnseenLevels | None = None) -> None:
        super().__init__(message)
        self.unseen = unseen


def refuse_unseen(name: str, levels: pd.Index, values: pd.Series) -> None:
    rows = codes_in(levels, values) < 0
    if rows.any():
        unseen = UnseenLevels(name, list(values[rows].unique()), rows)
        raise UnseenLevelError(
            f"{show(name)} has levels that the training rows did not: "
            f"{listing(unseen.levels)}. The known levels are {listing(levels)}. Recode "
            "those rows, or set them to missing.",
            unseen,
        )
