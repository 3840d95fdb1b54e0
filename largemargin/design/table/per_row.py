"""Arguments that give one value per row: weights, groups and fold labels."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import plain_column
from largemargin.design.table.reading import Table, missing_columns
from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.arrays import Vector


def per_row(argument: str, value: Any, data: Table) -> pd.Series:
    """The values in the order of the rows. A Series is matched by its index."""
    if isinstance(value, str):
        if value not in data.names:
            raise ArgumentError(
                missing_columns([value], data.names, f" (for {argument})")
            )
        return data.columns([value])[value]
    if data.repeats is not None:
        by_count = per_row(argument, value, data.repeats.table)
        return by_count.take(data.repeats.positions).reset_index(drop=True)
    if isinstance(value, pd.Series):
        value = _aligned(argument, value, data.index)
    else:
        try:
            flat = not isinstance(value, Mapping) and np.ndim(value) == 1
        except ValueError:
            flat = False
        if not flat:
            raise ArgumentError(
                f"{argument} must be a column name or one value per row; got "
                f"{show(value)}."
            )
        _check_length(argument, value, data.index)
        if exact := isinstance(value, np.ndarray):
            value = value.astype(value.dtype.newbyteorder("="), copy=False)
        value = pd.Series(value) if exact else pd.Series(list(value), dtype=object)
    return plain_column(value.reset_index(drop=True), argument)


def _check_length(argument: str, value: Sized, index: pd.Index) -> None:
    if len(value) != len(index):
        raise ArgumentError(
            f"{argument} has {len(value):,} values, but the data have {len(index):,} "
            "rows. Give one per row, rows with missing values included."
        )


def _aligned(argument: str, values: pd.Series, index: pd.Index) -> pd.Series:
    _check_length(argument, values, index)
    if values.index.equals(index):
        return values
    same_depth = values.index.nlevels == index.nlevels
    if same_depth and values.index.is_unique and index.is_unique:
        if index.isin(values.index).all():
            return values.reindex(index)
    raise ArgumentError(
        f"The index of {argument} does not match the index of the data. To match "
        f"them by position, pass {argument}.to_numpy()."
    )


def as_weights(values: pd.Series) -> Vector:
    """Sampling weights as floats, with NaN where they are missing."""
    if values.dtype.kind not in "biuf":
        raise ArgumentError(
            f"weights must be numbers; got values such as {show(values.iloc[0])}."
        )
    weights = values.to_numpy(float, na_value=np.nan)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise ArgumentError(
            f"weights must be finite and not negative; got {show(weights[bad][0])}."
        )
    return weights
