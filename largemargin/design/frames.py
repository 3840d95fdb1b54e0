"""Bring any table, and any column of it, to a few plain pandas types."""

import datetime
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from largemargin.exceptions import DataError, listing, show, suggestion

Kind = Literal["numbers", "text", "categories", "dates"]

_DATES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


def as_frame(data: Any) -> pd.DataFrame:
    """View `data` as a DataFrame with text column names. It is never written to."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()})
    elif type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        frame = data.to_pandas(types_mapper=pd.ArrowDtype)
    elif isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(
                "Each entry of data must be a list or array, and all of one length: "
                f"{error}."
            ) from error
    else:
        raise DataError(
            "data must be a pandas or polars DataFrame, or a dict of columns; got "
            f"{type(data).__name__}. Convert it with pd.DataFrame(...)."
        )
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(
            f"The columns have several levels, such as {show(frame.columns[0])}. "
            "Give each column one name."
        )
    if frame.columns.inferred_type != "string":
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    return frame


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, which polars' own to_pandas needs."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return column.to_numpy() if column.dtype.is_numeric() else column.to_list()


def missing_column(name: str, columns: Sequence[str], role: str = "") -> str:
    unsplit = len(columns) == 1 and any(mark in columns[0] for mark in ";\t|,")
    return (
        f"There is no column {show(name)}{role} in the data."
        f"{suggestion(name, columns)} The columns are {listing(columns, 12)}."
        + " Read the file again with the right sep=."
        * unsplit
    )


def plain_columns(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The named columns as NumPy numbers, object text, categories or dates."""
    repeated = set(frame.columns[frame.columns.duplicated()]).intersection(names)
    if repeated:
        raise DataError(
            f"More than one column is named {listing(sorted(repeated))}. Rename or "
            "drop the extra ones."
        )
    chosen = frame[list(names)].reset_index(drop=True)
    for name, dtype in chosen.dtypes.items():
        if not is_plain_number(dtype):
            chosen[name] = plain_column(chosen[name], name)
    return chosen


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
