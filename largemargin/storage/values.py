"""Python's, NumPy's and pandas's values as JSON, and back to the last bit.

What JSON has no word for is written ``{tag: [parts]}``, with parts that are values
again. Reading only ever calls the makers in this file.
"""

import datetime
import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.exceptions import StorageError, show
from largemargin.runtime.arrays import Array


class Kind(NamedTuple):
    types: Any
    parts: Callable[[Any], Iterable[Any]]
    make: Callable[..., Any]


def _numpy_dtype(name: str) -> np.dtype:
    if not re.fullmatch(r"[<|](?:[biufU]\d+|O|[mM]8\[\w+\])", name):
        raise ValueError(f"no array has the type {show(name)}")
    return np.dtype(name)


def _text_dtype(nan_for_gaps: bool) -> Any:
    """pandas 3's "str" was plain objects before."""
    return pd.Series(["text"]).dtype if nan_for_gaps else pd.StringDtype()


def _array_of(values: list[Any], dtype: Any) -> Any:
    objects = np.fromiter(values, object, len(values))
    return objects if dtype == np.dtype(object) else pd.array(objects, dtype)


def _plain(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _index(values: Any, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    if freq and index.dtype.kind in "mM":
        return type(index)(index, freq=freq)
    return index


def _frame(index: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    series = {name: pd.Series(each, dtype=each.dtype) for name, each in columns.items()}
    return pd.DataFrame(series).set_axis(index)


def _timestamp(instant: np.datetime64, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(instant, tz="UTC").tz_convert(zone)


def _zone(moment: pd.Timestamp) -> str | None:
    return None if moment.tz is None else str(moment.tz)


def _as_text(cls: Any) -> Kind:
    return Kind(cls, lambda value: [value.isoformat()], cls.fromisoformat)


# The first that fits is used, so a subclass comes before its base.
KINDS = {
    "scalar": Kind(np.generic, lambda v: [np.array([v])], lambda array: array[0]),
    "float": Kind(float, lambda v: [repr(v)], float),
    "tuple": Kind(tuple, list, lambda *items: items),
    "set": Kind(
        set | frozenset, lambda v: sorted(v, key=repr), lambda *v: frozenset(v)
    ),
    "dict": Kind(dict, lambda v: map(list, v.items()), lambda *pairs: dict(pairs)),
    "range": Kind(range, lambda v: [v.start, v.stop, v.step], range),
    "bytes": Kind(bytes, lambda v: [v.hex()], bytes.fromhex),
    "decimal": Kind(Decimal, lambda v: [str(v)], Decimal),
    "per_row": Kind(type(...), lambda _: [], lambda: ...),
    "na": Kind(type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": Kind(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": Kind(
        pd.Timestamp, lambda v: [v.to_datetime64(), _zone(v)], _timestamp
    ),
    "timedelta": Kind(
        datetime.timedelta, lambda v: [pd.Timedelta(v).to_timedelta64()], pd.Timedelta
    ),
    "datetime": _as_text(datetime.datetime),
    "date": _as_text(datetime.date),
    "time": _as_text(datetime.time),
    "period": Kind(
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "interval": Kind(pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "numpy_dtype": Kind(np.dtype, lambda v: [v.newbyteorder("<").str], _numpy_dtype),
    "category_dtype": Kind(
        pd.CategoricalDtype, lambda v: [v.categories, v.ordered], pd.CategoricalDtype
    ),
    "text_dtype": Kind(
        pd.StringDtype, lambda v: [v.na_value is not pd.NA], _text_dtype
    ),
    "pandas_dtype": Kind(
        pd.api.extensions.ExtensionDtype, lambda v: [str(v)], pd.api.types.pandas_dtype
    ),
    "categorical": Kind(
        pd.Categorical,
        lambda v: [v.codes, v.dtype],
        lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    ),
    "objects": Kind(
        np.ndarray | pd.api.extensions.ExtensionArray,
        lambda v: [list(v), v.dtype],
        _array_of,
    ),
    "range_index": Kind(
        pd.RangeIndex,
        lambda v: [range(v.start, v.stop, v.step), v.name],
        pd.RangeIndex.from_range,
    ),
    "multi_index": Kind(
        pd.MultiIndex,
        lambda v: [list(v.levels), list(v.codes), list(v.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "index": Kind(
        pd.Index,
        lambda v: [
            _plain(v),
            v.name,
            getattr(getattr(v, "freq", None), "freqstr", None),
        ],
        _index,
    ),
    "series": Kind(
        pd.Series,
        lambda v: [_plain(v), v.index, v.name],
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    "frame": Kind(
        pd.DataFrame, lambda v: [v.index, {n: _plain(c) for n, c in v.items()}], _frame
    ),
}


class ValueWriter:
    def __init__(self) -> None:
        self.arrays = bytearray()

    def write(self, value: Any) -> Any:
        cls = type(value)
        if value is None or cls in (str, int, bool):
            return value
        if cls in (float, np.float64) and math.isfinite(value):
            return float(value)
        if cls is list:
            return list(map(self.write, value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
            return self._array(value)
        for tag, kind in KINDS.items():
            if isinstance(value, kind.types):
                return {tag: list(map(self.write, kind.parts(value)))}
        raise StorageError(
            f"A {cls.__name__} cannot be saved, such as {show(value)}. Use text or "
            "numbers for the labels, levels and index."
        )

    def _array(self, array: Array) -> Any:
        # The order in memory is kept, since it decides how products are rounded.
        order: Any = (
            "F" if array.ndim > 1 and array.strides[0] < array.strides[-1] else "C"
        )
        dtype, start = array.dtype.newbyteorder("<"), len(self.arrays)
        self.arrays += array.astype(dtype, copy=False).tobytes(order)
        return {"array": [dtype.str, list(array.shape), order, start]}


class ValueReader:
    def __init__(self, arrays: bytes) -> None:
        self._arrays, self._unread = arrays, len(arrays)

    def read(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self.read, node))
        if not isinstance(node, dict):
            return node
        ((tag, parts),) = node.items()
        return self.make(tag, list(map(self.read, parts)))

    def make(self, tag: str, parts: list[Any]) -> Any:
        return self._array(*parts) if tag == "array" else KINDS[tag].make(*parts)

    def _array(self, name: str, shape: list[int], order: Any, start: int) -> Array:
        dtype, count = _numpy_dtype(name), math.prod(map(int, shape))
        self._unread -= count * max(dtype.itemsize, 1)
        if min(shape, default=0) < 0 or self._unread < 0:
            raise ValueError("it describes more numbers than it holds")
        flat = np.frombuffer(self._arrays, dtype, count, start)
        return flat.reshape(shape, order=order).copy(order)
