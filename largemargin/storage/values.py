"""Python's, NumPy's and pandas's values as JSON, and back to the last bit.

What JSON has no word for is written ``{"$tag": [parts]}``, with parts that are values
again. Reading only ever calls the makers in this file, on parts of the stated types.
"""

import contextlib
import datetime
import importlib.util
import math
import re
import warnings
import zoneinfo
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import Dtype
from largemargin.exceptions import StorageError, show
from largemargin.runtime.arrays import Array

_MOST_FREE_CELLS = 100_000
# pandas renamed these frequencies in 2.2, and knows one of each pair.
_RENAMED = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_RENAMED |= {new: old for old, new in _RENAMED.items()}


class Node(dict[str, Any]):
    """An object of the schema, as against a user's dict."""


class Kind(NamedTuple):
    types: Any
    parts: Callable[[Any], Iterable[Any]]
    make: Callable[..., Any]
    # The type of each part; or None for any number of any values.
    accepts: tuple[Any, ...] | None = None


def _needs(package: str, what: str) -> StorageError:
    return StorageError(
        f"The file has {what}, which needs a package that is missing. Run pip install "
        f"--upgrade {package}"
    )


def _numpy_dtype(name: str) -> np.dtype:
    if not re.fullmatch(r"[<|](?:[biuf]\d\d?|U\d{1,5}|O|[mM]8(\[\w+\])?)", name):
        raise ValueError(f"{show(name)} is not a valid type of array")
    return np.dtype(name)


def named_dtype(name: str) -> Any:
    """One of pandas's or Arrow's; or objects, if this pandas cannot read the name."""
    if "pyarrow" in name and importlib.util.find_spec("pyarrow") is None:
        raise _needs("pyarrow", f"values of the type {name}")
    if zoned := re.fullmatch(r"timestamp\[(\w+), tz=([\w/+:-]+)\]\[pyarrow\]", name):
        arrow = importlib.import_module("pyarrow")
        return pd.ArrowDtype(arrow.timestamp(*zoned.groups()))
    if not re.search(r"\d{4}|/", name):
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            if not isinstance(dtype := pd.api.types.pandas_dtype(name), np.dtype):
                return dtype
    return np.dtype(object)


def _text_dtype(nan_for_missing: bool) -> Any:
    """pandas 3's "str" was plain objects before."""
    return pd.Series(["text"]).dtype if nan_for_missing else pd.StringDtype()


def period_dtype(frequency: str) -> pd.PeriodDtype:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.PeriodDtype(frequency)
        except ValueError:
            return pd.PeriodDtype(
                re.sub("[A-Za-z]+", lambda m: _RENAMED[m[0]], frequency, count=1)
            )


def _zone_key(zone: Any) -> str | float | None:
    """An IANA name, seconds east of UTC, or "local". Any other zone becomes UTC."""
    if zone is None:
        return None
    if type(zone).__name__ == "tzlocal":
        return "local"
    file = re.search(r"zoneinfo/(.+)|^(\w[\w/+-]*)$", getattr(zone, "_filename", ""))
    name = (
        getattr(zone, "key", None)
        or getattr(zone, "zone", None)
        or (file and (file[1] or file[2]))
    )
    return name or (zone.utcoffset(None) or datetime.timedelta()).total_seconds()


def zone_of(key: str | float | None) -> Any:
    if not isinstance(key, str):
        return (
            None if key is None else datetime.timezone(datetime.timedelta(seconds=key))
        )
    try:
        # By name, so that pandas takes the kind of zone that it would itself.
        return "tzlocal()" if key == "local" else zoneinfo.ZoneInfo(key).key
    except zoneinfo.ZoneInfoNotFoundError as error:
        raise _needs("tzdata", f"the time zone {show(key)}") from error


def _array_of(values: list[Any], dtype: Dtype) -> Any:
    objects = np.fromiter(values, object, len(values))
    return objects if isinstance(dtype, np.dtype) else pd.array(objects, dtype)


def _plain(values: pd.Series | pd.Index) -> Any:
    return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    """A frequency that cannot be rebuilt, such as a holiday calendar, is let go."""
    index = pd.Index(values, values.dtype, name=name, tupleize_cols=False)
    if index.dtype.kind in "mM" and re.fullmatch(
        r"-?\d{0,4}[A-Za-z-]+", frequency or ""
    ):
        with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return type(index)(index, freq=frequency)
    return index


def _frame(index: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    series = {name: pd.Series(each, dtype=each.dtype) for name, each in columns.items()}
    return pd.DataFrame(series).set_axis(index)


def _decimal(text: str) -> Decimal:
    if abs((value := Decimal(text)).adjusted()) > 400:
        raise ValueError("it has a decimal number that is too large or too small")
    return value


def _as_text(cls: Any) -> Kind:
    return Kind(cls, lambda value: [value.isoformat()], cls.fromisoformat, (str,))


_Values = np.ndarray | pd.api.extensions.ExtensionArray
_Dtype = np.dtype | pd.api.extensions.ExtensionDtype
_Zone = str | int | float | None
# The first that fits is used, so a subclass comes before its base.
KINDS = {
    "scalar": Kind(
        np.generic, lambda v: [np.array([v])], lambda a: a[0], (np.ndarray,)
    ),
    "float": Kind(float, lambda v: [repr(v)], float, (str,)),
    "tuple": Kind(tuple, list, lambda *items: items),
    "set": Kind(set, lambda v: sorted(v, key=repr), lambda *v: set(v)),
    "frozenset": Kind(
        frozenset, lambda v: sorted(v, key=repr), lambda *v: frozenset(v)
    ),
    "dict": Kind(dict, lambda v: map(list, v.items()), lambda *pairs: dict(pairs)),
    "range": Kind(range, lambda v: [v.start, v.stop, v.step], range, (int, int, int)),
    "bytes": Kind(bytes, lambda v: [v.hex()], bytes.fromhex, (str,)),
    "decimal": Kind(Decimal, lambda v: [str(v)], _decimal, (str,)),
    "per_row": Kind(type(...), lambda _: [], lambda: ..., ()),
    "na": Kind(type(pd.NA), lambda _: [], lambda: pd.NA, ()),
    "nat": Kind(type(pd.NaT), lambda _: [], lambda: pd.NaT, ()),
    "timestamp": Kind(
        pd.Timestamp,
        lambda v: [v.to_datetime64(), _zone_key(v.tz)],
        lambda instant, zone: pd.Timestamp(instant, tz="UTC").tz_convert(zone_of(zone)),
        (np.datetime64, _Zone),
    ),
    "timedelta": Kind(
        pd.Timedelta, lambda v: [v.to_timedelta64()], pd.Timedelta, (np.timedelta64,)
    ),
    "duration": Kind(
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        datetime.timedelta,
        (int, int, int),
    ),
    "datetime": _as_text(datetime.datetime),
    "date": _as_text(datetime.date),
    "time": _as_text(datetime.time),
    "period": Kind(
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=period_dtype(freq).freq),
        (int, str),
    ),
    "interval": Kind(
        pd.Interval,
        lambda v: [v.left, v.right, v.closed],
        pd.Interval,
        (object, object, str),
    ),
    "numpy_dtype": Kind(
        np.dtype, lambda v: [v.newbyteorder("<").str], _numpy_dtype, (str,)
    ),
    "category_dtype": Kind(
        pd.CategoricalDtype,
        lambda v: [v.categories, v.ordered],
        pd.CategoricalDtype,
        (pd.Index, bool | None),
    ),
    "text_dtype": Kind(
        pd.StringDtype, lambda v: [v.na_value is not pd.NA], _text_dtype, (bool,)
    ),
    "zoned_dtype": Kind(
        pd.DatetimeTZDtype,
        lambda v: [v.unit, _zone_key(v.tz)],
        lambda unit, zone: pd.DatetimeTZDtype(unit, zone_of(zone)),
        (str, _Zone),
    ),
    "period_dtype": Kind(
        pd.PeriodDtype,
        lambda v: [pd.Period(ordinal=0, freq=v.freq).freqstr],
        period_dtype,
        (str,),
    ),
    "interval_dtype": Kind(
        pd.IntervalDtype,
        lambda v: [v.subtype, v.closed],
        pd.IntervalDtype,
        (_Dtype, str | None),
    ),
    "pandas_dtype": Kind(
        pd.api.extensions.ExtensionDtype, lambda v: [str(v)], named_dtype, (str,)
    ),
    "categorical": Kind(
        pd.Categorical,
        lambda v: [v.codes, v.dtype],
        lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
        (np.ndarray, pd.CategoricalDtype),
    ),
    "instants": Kind(
        pd.arrays.DatetimeArray,
        lambda v: [v.to_numpy(f"M8[{v.unit}]"), _zone_key(v.tz)],
        lambda utc, zone: (
            pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone_of(zone)).array
        ),
        (np.ndarray, _Zone),
    ),
    "objects": Kind(_Values, lambda v: [list(v), v.dtype], _array_of, (list, _Dtype)),
    "range_index": Kind(
        pd.RangeIndex,
        lambda v: [range(v.start, v.stop, v.step), v.name],
        pd.RangeIndex.from_range,
        (range, object),
    ),
    "multi_index": Kind(
        pd.MultiIndex,
        lambda v: [list(v.levels), list(v.codes), list(v.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
        (list, list, list),
    ),
    "index": Kind(
        pd.Index,
        lambda v: [_plain(v), v.name, getattr(v, "freqstr", None)],
        _index,
        (_Values, object, str | None),
    ),
    "series": Kind(
        pd.Series,
        lambda v: [_plain(v), v.index, v.name],
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
        (_Values, pd.Index, object),
    ),
    "frame": Kind(
        pd.DataFrame,
        lambda v: [v.index, {n: _plain(c) for n, c in v.items()}],
        _frame,
        (pd.Index, dict),
    ),
}


class ValueWriter:
    """With `exact`, a subclass such as a Counter is not taken for its base."""

    def __init__(self, exact: bool = False) -> None:
        self.arrays, self._exact = bytearray(), exact

    def write(self, value: Any) -> Any:
        cls = type(value)
        if (
            value is None
            or cls in (str, int, bool)
            or (cls is float and math.isfinite(value))
        ):
            return value
        if cls is Node:
            return {key: self.write(each) for key, each in value.items()}
        if cls is list:
            return list(map(self.write, value))
        if cls is np.ndarray and value.dtype.kind in "biufmMU":
            return self._array(value)
        known = re.fullmatch(
            r"builtins|datetime|decimal|numpy(.dtypes)?|pandas.*", cls.__module__
        )
        flat = not isinstance(value, np.ndarray) or value.ndim == 1
        for tag, kind in KINDS.items() if flat and (known or not self._exact) else ():
            if isinstance(value, kind.types) and not isinstance(
                value, np.complexfloating | np.bytes_ | np.void
            ):
                return {f"${tag}": list(map(self.write, kind.parts(value)))}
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
        return {"$array": [dtype.str, list(array.shape), order, start]}


class ValueReader:
    """Arrays and ranges together may describe about as much as the file holds."""

    def __init__(self, arrays: bytes) -> None:
        self._arrays, self._room = arrays, 2 * len(arrays) + _MOST_FREE_CELLS

    def read(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self.read, node))
        if not isinstance(node, dict):
            return node
        if len(node) == 1 and (tag := next(iter(node))).startswith("$"):
            return self.make(tag[1:], list(map(self.read, node[tag])))
        return Node({key: self.read(each) for key, each in node.items()})

    def make(self, tag: str, parts: list[Any]) -> Any:
        kind = (
            Kind(None, list, self._array, (str, list, str, int))
            if tag == "array"
            else KINDS[tag]
        )
        if kind.accepts is not None:
            if len(parts) != len(kind.accepts) or not all(
                map(isinstance, parts, kind.accepts)
            ):
                raise ValueError(f"a value of the kind {show(tag)} has the wrong parts")
        value = kind.make(*parts)
        if isinstance(value, range):
            self._use(len(value))
        return value

    def _use(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise ValueError("it describes more numbers than it holds")

    def _array(self, name: str, shape: list[int], order: Any, start: int) -> Array:
        if len(shape) > 5 or not all(type(size) is int and size >= 0 for size in shape):
            raise ValueError("an array has an invalid shape")
        dtype = _numpy_dtype(name)
        self._use(math.prod(size or 1 for size in shape) * max(dtype.itemsize, 1))
        flat = np.frombuffer(self._arrays, dtype, math.prod(shape), start)
        return flat.reshape(shape, order=order).copy(order)
