"""Read the user's table, from any library, a column at a time."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from largemargin.design.table.column_types import (
    dtypes_of,
    is_plain_number,
    plain_column,
)
from largemargin.exceptions import DataError, listing, show, suggestion
from largemargin.runtime.aliases import TableLike
from largemargin.runtime.arrays import Vector


class Repeats(NamedTuple):
    """The table of counts that rows were repeated from, and their positions in it."""

    table: "Table"
    positions: Vector


@dataclass(frozen=True, eq=False)
class Table:
    """A view of the user's data, with text column names. It is never written to."""

    # A pandas or a narwhals data frame.
    source: Any
    names: list[str]
    index: pd.Index
    repeats: Repeats | None = None

    def __len__(self) -> int:
        return len(self.index)

    def whole(self) -> pd.DataFrame:
        """A copy of every column."""
        if isinstance(self.source, pd.DataFrame):
            return self.source.copy()
        return self._converted(self.names).infer_objects()

    def part(self, rows: slice) -> "Table":
        """A run of the rows, with no copy of the others."""
        is_pandas = isinstance(self.source, pd.DataFrame)
        source = self.source.iloc[rows] if is_pandas else self.source[rows]
        return Table(source, self.names, self.index[rows])

    def column(self, name: str) -> pd.Series:
        """One column in its own type, unchecked."""
        if isinstance(self.source, pd.DataFrame):
            return self.source[name]
        return pd.Series(_to_pandas(self.source[name])).infer_objects()

    def columns(
        self, names: Sequence[str], faults: dict[str, str] | None = None
    ) -> pd.DataFrame:
        """The named columns as NumPy numbers, object text, categories or dates.

        One that is none of these is an error, or goes into `faults` if given.
        """
        counts = Counter(self.names)
        if absent := [name for name in names if name not in counts]:
            raise DataError(missing_columns(absent, self.names))
        if repeated := sorted(name for name in names if counts[name] > 1):
            raise DataError(
                f"More than one column is named {listing(repeated)}. Rename or "
                "drop the extra ones."
            )
        if isinstance(self.source, pd.DataFrame):
            chosen = self.source[list(names)].reset_index(drop=True)
        else:
            chosen = self._converted(names)
        for name, dtype in dtypes_of(chosen).items():
            if not is_plain_number(dtype):
                try:
                    chosen[name] = plain_column(chosen[name], name)
                except DataError as error:
                    if faults is None:
                        raise
                    faults[name], chosen[name] = str(error), 0.0
        return chosen

    def _converted(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame({name: _to_pandas(self.source[name]) for name in names})


def read_table(data: TableLike | Table) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.Series):
        data = data.astype(object).to_frame().T
    elif isinstance(data, tuple) and hasattr(data, "_asdict"):
        data = _from_mapping(data._asdict())
    elif isinstance(data, Mapping):
        data = _from_mapping(data)
    elif isinstance(data, list) and data and all(isinstance(r, Mapping) for r in data):
        names = dict.fromkeys(chain(*data))
        data = _from_mapping({name: [row.get(name) for row in data] for name in names})
    if not isinstance(data, pd.DataFrame):
        other = nw.from_native(data, eager_only=True, pass_through=True)
        if isinstance(data, str) and "~" in data:
            raise DataError("The formula comes first, and the data second: swap them.")
        if not isinstance(other, nw.DataFrame):
            raise DataError(
                "data must be a pandas or polars DataFrame, or a dict of columns; got "
                f"{type(data).__name__}. Convert it with pd.DataFrame(...)."
            )
        return Table(other, other.columns, pd.RangeIndex(len(other)))
    if isinstance(data.columns, pd.MultiIndex):
        raise DataError(
            f"The columns have several levels, such as {show(data.columns[0])}. "
            "Give each column one name."
        )
    if foreign := [
        n
        for n, t in dtypes_of(data).items()
        if isinstance(t, np.dtype) and not t.isnative
    ]:
        # pandas cannot select rows or columns of the other byte order.
        data = data.astype(
            {name: data[name].dtype.newbyteorder("=") for name in foreign}
        )
    if data.columns.inferred_type != "string":
        data = data.set_axis([str(name) for name in data.columns], axis=1)
    return Table(data, data.columns.tolist(), data.index)


def _from_mapping(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """A dict of columns, or of the values of one row."""
    if all(map(pd.api.types.is_scalar, columns.values())):
        columns = {name: [value] for name, value in columns.items()}
    # pandas would turn a list of integers with missing values into floats.
    exact = {
        name: np.array(values, dtype=object)
        for name, values in columns.items()
        if isinstance(values, list)
        and any(type(v) is int and abs(v) > 2**53 for v in values)
    }
    try:
        return pd.DataFrame({**columns, **exact})
    except (TypeError, ValueError) as error:
        raise DataError(
            "Each entry of data must be a list or array, and all of one length: "
            f"{error}."
        ) from error


def _to_pandas(column: Any) -> Any:
    """Convert without pyarrow, which to_pandas needs for polars."""
    ordered = column.implementation.is_pyarrow() and nw.is_ordered_categorical(column)
    if column.dtype == nw.Enum:
        return pd.Categorical(column.to_list(), list(column.dtype.categories))
    if ordered:
        return pd.Categorical(column.to_list(), column.cat.get_categories().to_list())
    # NumPy has no integers of 128 bits. It would also turn integers with missing values
    # into floats, which merges large ones.
    whole = column.dtype.is_integer() and not str(column.dtype).endswith("128")
    if column.dtype.is_float() or (whole and not column.null_count()):
        return column.to_numpy()
    return pd.Series(column.to_list(), dtype=object)


def missing_columns(
    names: Sequence[str], columns: Sequence[str], role: str = ""
) -> str:
    names = list(dict.fromkeys(names))
    unsplit = len(columns) == 1 and any(mark in columns[0] for mark in ";\t|,")
    return (
        f"There is no column {' or '.join(map(show, names[:8]))}{role} in the data"
        + (f", and {len(names) - 8:,} more are absent." if names[8:] else ".")
        + "".join(suggestion(name, columns) for name in names[:8])
        + f" The columns are {listing(columns, 12)}."
        + " Read the file again with the right sep=." * unsplit
    )
