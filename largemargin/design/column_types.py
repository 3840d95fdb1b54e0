"""Bring any column to a few plain pandas types."""

import datetime
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from largemargin.exceptions import DataError, show

Kind = Literal["numbers", "text", "categories", "dates"]

_DATES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


def is_plain_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def plain_column(column: pd.Series, name: str) -> pd.Series:
    """Convert one column. Booleans and integers with gaps become nullable ones."""
    dtype = column.dtype
    if is_plain_number(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return column
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return column
    if dtype.kind == "f":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    if dtype.kind in "biu":
        return column.astype("boolean" if dtype.kind == "b" else "Int64")
    # The order of an unordered Arrow dictionary is an accident, so it counts as text.
    if str(dtype).startswith("dictionary") and dtype.pyarrow_dtype.ordered:
        return pd.Series(column.array.__arrow_array__().to_pandas().array, column.index)

    values = column.to_numpy(object, copy=True)
    present = ~pd.isna(values)
    values[~present] = None
    types = set(map(type, values[present]))
    if types and all(issubclass(each, bool | np.bool_) for each in types):
        return pd.Series(values, column.index, dtype="boolean")
    if types and all(issubclass(each, int | np.signedinteger) for each in types):
        if max(map(abs, values[present])) < 2**63:
            values[present] = [int(value) for value in values[present]]
            return pd.Series(values, column.index, dtype="Int64")
    if all(issubclass(each, Real | Decimal) for each in types):
        return pd.Series(values.astype(float), column.index)
    if types - {str}:
        allowed = (str, Real, Decimal, np.bool_, *_DATES)
        for value in values[present]:
            if not isinstance(value, allowed):
                raise DataError(
                    f"The column {show(name)} holds {type(value).__name__} values, "
                    f"such as {show(value)}. Convert them to numbers or text, or "
                    "leave the column out."
                )
        if not all(issubclass(each, _DATES) for each in types):
            values[present] = [str(value) for value in values[present]]
    return pd.Series(values, column.index, dtype=object)


def kind_of(column: pd.Series) -> Kind:
    """The kind of a converted column that has no gaps."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories"
    if column.dtype.kind in "biuf":
        return "numbers"
    return "text" if isinstance(column.iloc[0], str) else "dates"


def take_complete(frame: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Copy rows that have no gaps, and so need no nullable types."""
    taken = frame.loc[rows].reset_index(drop=True)
    for name, dtype in taken.dtypes.items():
        if isinstance(dtype, pd.BooleanDtype | pd.Int64Dtype):
            taken[name] = taken[name].astype(dtype.numpy_dtype)
    return taken


def codes_in(levels: pd.Index, values: pd.Series) -> Any:
    """Each value's position among `levels`, or -1. Here 1, 1.0 and True agree."""
    codes, distinct = pd.factorize(values)
    position = {level: at for at, level in enumerate(levels)}
    return np.array([*(position.get(value, -1) for value in distinct), -1])[codes]
