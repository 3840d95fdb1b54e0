"""A column or a step of a term in SQL, and the constants to compare it with."""

import contextlib
import datetime
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlglot import exp

from largemargin.design.table.column_types import MISSING_LEVEL
from largemargin.exceptions import show
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.nodes import INFINITY, LARGEST, Sql
from largemargin.export.sql.steps import Steps
from largemargin.runtime.aliases import Label

# Times are counted in microseconds, which a double holds exactly until the year 2255.
_SECOND, _MINUTE, _HOUR, _DAY = 1e6, 60e6, 3600e6, 86_400e6
# With SQLite's code for each; and with each one's length, and when it starts again.
_DATE_FIELDS = {"year": "%Y", "month": "%m", "day": "%d"}
_CLOCK_FIELDS = {"hour": (_HOUR, _DAY), "minute": (_MINUTE, _HOUR)}


class UntranslatableError(Exception):
    """Its text says what in a term has no SQL."""


class Value(NamedTuple):
    """NULL stands for NaN, and `INFINITY` for an infinity."""

    sql: Sql
    # "number"; "flag", which is 1 or 0; "text"; "codes", which are numbers that only
    # name levels; or "time" or "duration", in microseconds.
    kind: str = "number"
    may_be_infinite: bool = False
    # Whether NULL may also be an infinity that was not followed. It then stays NULL.
    is_lossy: bool = False
    # For bins: the label of each code.
    labels: Sequence[Label] | None = None
    # Whether it is a date without a time zone.
    is_local: bool = False


def exact(value: float, dialect: str) -> Sql:
    """A number to compare with. SQLite can misread the last bit of a decimal."""
    if (
        dialect != "sqlite"
        or not 0 < abs(value) < LARGEST
        or (float(value * 1024).is_integer() and abs(value) < 1e9)
    ):
        return sql.number(value)
    fraction, exponent = math.frexp(value)
    digits = exp.Literal.number(int(fraction * 2**53))
    return sql.times(digits, sql.call("POWER", 2.0, exponent - 53))


def constant(value: Any, like: Value, dialect: str) -> Sql:
    """A level or other constant, written so that it can be compared with `like`."""
    if like.kind == "text" and (isinstance(value, str | pd.Interval)):
        return sql.text(str(value))
    if like.kind == "codes" and isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = -INFINITY if value == MISSING_LEVEL else float(value)
    if like.kind == "time" and isinstance(value, datetime.date | np.datetime64 | str):
        if like.is_local or not isinstance(value, str):
            return exact(_microseconds(pd.Timestamp(value)), dialect)
    if like.kind == "duration" and isinstance(value, datetime.timedelta):
        return exact(_microseconds(pd.Timedelta(value)), dialect)
    if like.kind in ("number", "flag", "codes") and isinstance(value, Real | np.bool_):
        if not (isinstance(value, Integral) and abs(int(value)) >= 2**53):
            return exact(float(value), dialect)
    raise UntranslatableError(f"the value {show(value)}")


def _microseconds(time: pd.Timestamp | pd.Timedelta) -> float:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[time.unit]
    return int(time.asm8.astype(np.int64)) * 10**6 / per_second


def in_days(value: Value) -> Sql:
    return sql.over(value.sql, _DAY)


def time_field(value: Value, name: str, steps: Steps) -> Value:
    """``.dt.month`` and the like."""

    def whole(count: Sql, size: float) -> Sql:
        return steps.named(sql.floor(steps.named(sql.over(count, size))))

    if (value.kind, name) == ("duration", "total_seconds"):
        return Value(sql.over(value.sql, _SECOND))
    if (value.kind, name) == ("duration", "days"):
        return Value(whole(value.sql, _DAY))
    if name not in (*_DATE_FIELDS, *_CLOCK_FIELDS, "quarter"):
        raise UntranslatableError(f".dt.{name}")
    if not value.is_local:
        raise UntranslatableError(f".dt.{name} in a time zone")
    if name == "quarter":
        return Value(whole(sql.plus(time_field(value, "month", steps).sql, 2), 3))
    if name in _CLOCK_FIELDS:
        size, period = _CLOCK_FIELDS[name]
        before = sql.times(whole(value.sql, period), period / size)
        return Value(sql.minus(whole(value.sql, size), before))
    date = sql.template(steps.engine.date, whole(value.sql, _DAY))
    if steps.dialect == "sqlite":
        field = sql.call("STRFTIME", sql.text(_DATE_FIELDS[name]), date)
    else:
        field = exp.Extract(this=exp.var(name.upper()), expression=date)
    return Value(sql.double(field))
