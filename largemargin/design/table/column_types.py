"""Convert any column to one of a few pandas types, and record which it is."""

import datetime
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from largemargin.exceptions import DataError, show
from largemargin.runtime.arrays import Array, Vector

Kind = Literal["numbers", "text", "categories", "dates"]
Dtype: TypeAlias = np.dtype[Any] | pd.api.extensions.ExtensionDtype

MISSING_LEVEL = "(missing)"
_DATES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)


@dataclass(frozen=True)
class ColumnType:
    """What a predictor held in the training rows, and so how new rows are read.

    It is decided once, by `new_rows.column_types`. Code that treats types differently
    asks this record, and does not look at the dtype again.
    """

    # A flag is True or False. A date may have a time of day.
    kind: Literal["number", "flag", "text", "categories", "date", "duration", "period"]
    dtype: Dtype
    # Whether some of the text reads as numbers, so that new rows may give 1 for "1".
    accepts_numbers: bool = False

    @classmethod
    def of_text(cls, accepts_numbers: bool = False) -> "ColumnType":
        return cls("text", np.dtype(object), accepts_numbers)

    @classmethod
    def of_dtype(cls, dtype: Dtype) -> "ColumnType":
        """For a converted column that is not text. Its other objects are dates."""
        if isinstance(dtype, pd.CategoricalDtype):
            return cls("categories", dtype)
        if isinstance(dtype, pd.PeriodDtype):
            return cls("period", dtype)
        if is_plain_number(dtype):
            return cls("flag" if dtype.kind == "b" else "number", dtype)
        return cls("duration" if dtype.kind == "m" else "date", dtype)

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "flag")

    @property
    def categories(self) -> pd.Index:
        """Empty for any other kind."""
        if isinstance(self.dtype, pd.CategoricalDtype):
            return self.dtype.categories
        return pd.Index([])

    @property
    def has_time_zone(self) -> bool:
        """An Arrow dtype keeps its zone in another place than a pandas dtype does."""
        dtype = getattr(self.dtype, "pyarrow_dtype", self.dtype)
        return getattr(dtype, "tz", None) is not None

    @property
    def time_unit(self) -> str:
        """Of dates and durations: "s", "ms", "us" or "ns". Empty if there is none."""
        if isinstance(self.dtype, np.dtype):
            return np.datetime_data(self.dtype)[0] if self.dtype.kind in "mM" else ""
        return getattr(getattr(self.dtype, "pyarrow_dtype", self.dtype), "unit", "")


def is_plain_number(dtype: Dtype) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def dtypes_of(frame: pd.DataFrame) -> dict[str, Any]:
    """Several times quicker than ``frame.dtypes.to_dict()`` on a wide table."""
    return dict(zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True))


def plain_column(column: pd.Series, name: str) -> pd.Series:
    """Convert one column. Incomplete booleans and integers become nullable ones."""
    dtype = column.dtype
    if is_plain_number(dtype) or isinstance(dtype, pd.CategoricalDtype):
        return column
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return column
    if isinstance(dtype, pd.SparseDtype):
        return plain_column(column.sparse.to_dense(), name)
    if dtype.kind == "f":
        width = getattr(dtype, "numpy_dtype", float)
        return pd.Series(column.to_numpy(width, na_value=np.nan), column.index)
    if dtype.kind in "biu":
        return column.astype({"b": "boolean", "i": "Int64", "u": "UInt64"}[dtype.kind])
    # The order of an unordered Arrow dictionary is an accident, so it counts as text.
    if str(dtype).startswith("dictionary") and dtype.pyarrow_dtype.ordered:
        return pd.Series(column.array.__arrow_array__().to_pandas().array, column.index)

    values = column.to_numpy(object, copy=True)
    present = ~pd.isna(values)
    values[~present] = None
    types = set(map(type, values[present]))
    if types and all(issubclass(each, bool | np.bool_) for each in types):
        return pd.Series(values, column.index, dtype="boolean")
    if all(issubclass(each, Real | Decimal) for each in types):
        numbers = _numbers(values, present, types)
        return pd.Series(numbers, column.index, dtype=numbers.dtype)
    for kind in (datetime.datetime, datetime.timedelta):
        if all(issubclass(each, kind) for each in types):
            return pd.Series(list(values), column.index)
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
            values[present] = list(map(as_text, values[present]))
    return pd.Series(values, column.index, dtype=object)


def _numbers(values: Array, present: Vector, types: set[type]) -> Any:
    """In a type that keeps distinct numbers distinct; text, if no other does."""
    given = values[present]
    floats = values.astype(np.float32 if types == {np.float32} else float)
    large = (np.abs(floats[present]) >= 2**53).any() and np.isfinite(
        floats[present]
    ).all()
    if (len(given) and all(issubclass(each, Integral) for each in types)) or (
        large and Decimal in types and all(value == int(value) for value in given)
    ):
        values[present] = whole = [int(value) for value in given]
        for dtype, limits in [("Int64", np.iinfo("i8")), ("UInt64", np.iinfo("u8"))]:
            if limits.min <= min(whole) and max(whole) <= limits.max:
                return pd.array(values, dtype)
        if len(set(whole)) > len(set(floats[present])):
            values[present] = list(map(str, whole))
            return values
    return floats


def as_text(value: Any) -> str:
    """A value in a column of text. 1 and 1.0 are one label there."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if whole else value)


def kind_of(column: pd.Series) -> Kind:
    """The kind of a converted column that is complete."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories"
    if column.dtype.kind in "biuf":
        return "numbers"
    return "text" if isinstance(column.iloc[0], str) else "dates"


def take_complete(frame: pd.DataFrame, rows: Any) -> pd.DataFrame:
    """Copy rows that are complete, and so need no nullable types."""
    taken = frame.loc[rows].reset_index(drop=True)
    for name, dtype in dtypes_of(taken).items():
        if isinstance(dtype, pd.BooleanDtype | pd.Int64Dtype | pd.UInt64Dtype):
            taken[name] = taken[name].astype(dtype.numpy_dtype)
    return taken


def indexable(values: pd.Series) -> pd.Series:
    """pandas has no index of float16, and so no such categories."""
    return values.astype(np.float32) if values.dtype == np.float16 else values


def codes_in(levels: pd.Index, values: pd.Series) -> Any:
    """Each value's position among `levels`, or -1. Here 1, 1.0 and True agree.

    Among levels that mix text and numbers, 1 and "1" agree too.
    """
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, distinct = values.array.codes, values.dtype.categories
        if distinct is levels:
            return codes.astype(int)
    else:
        codes, distinct = pd.factorize(indexable(values))
    position = {level: at for at, level in enumerate(levels)}
    if levels.inferred_type.startswith("mixed"):
        position = {as_text(level): at for level, at in position.items()} | position
    return np.array([*(position.get(value, -1) for value in distinct), -1])[codes]
