"""A column or a step of a term in SQL, and the way from the user's table to one."""

import contextlib
import datetime
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd
from sqlglot import exp

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.table.column_types import MISSING_LEVEL
from largemargin.exceptions import show
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.nodes import INFINITY, LARGEST, Sql
from largemargin.export.sql.steps import Steps
from largemargin.runtime.aliases import Label, Operand

_SECONDS_IN_A_DAY = 86_400


class UntranslatableError(Exception):
    """Its text says what in a term has no SQL."""


class Value(NamedTuple):
    """NULL stands for NaN, and `INFINITY` for an infinity."""

    sql: Sql
    # "number"; "flag", which is 1 or 0; "text"; "codes", which are numbers that only
    # name levels; or "time" or "duration", in seconds.
    kind: str = "number"
    may_be_infinite: bool = False
    # Whether NULL may also be an infinity that was not followed. It then stays NULL.
    is_lossy: bool = False
    # For bins: the label of each code.
    labels: Sequence[Label] | None = None
    # For a date without a time zone: the column, and the value that fills its gaps.
    date: tuple[Sql, Label] | None = None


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


def constant(value: Operand, like: Value, dialect: str) -> Sql:
    """A level or other constant, written so that it can be compared with `like`."""
    if like.kind == "text" and (isinstance(value, str | pd.Interval)):
        return sql.text(str(value))
    if like.kind == "codes" and isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = -INFINITY if value == MISSING_LEVEL else float(value)
    if like.kind == "time" and isinstance(value, datetime.date | np.datetime64 | str):
        if like.date is not None or not isinstance(value, str):
            return exact(pd.Timestamp(value).timestamp(), dialect)
    if like.kind == "duration" and isinstance(value, datetime.timedelta):
        return exact(value.total_seconds(), dialect)
    if like.kind in ("number", "flag", "codes") and isinstance(value, Real | np.bool_):
        if not (isinstance(value, Integral) and abs(int(value)) >= 2**53):
            return exact(float(value), dialect)
    raise UntranslatableError(f"the value {show(value)}")


class Inputs:
    """The predictors, read from the user's table and imputed as the fit does."""

    def __init__(self, encoder: Encoder, steps: Steps) -> None:
        self._encoder, self._steps = encoder, steps
        # For each column that a term computes with: a condition for a row to be scored.
        self.conditions: dict[str, Sql] = {}

    def is_missing(self, name: str) -> Sql:
        return sql.is_null(self._read(name).sql)

    def plain_number(self, name: str) -> Sql:
        """For a term that is the column itself, where NULL spreads with no help."""
        value = self._filled(name, self._read(name))
        if value.kind == "flag":
            return value.sql
        return sql.case([(sql.at_most(sql.call("ABS", value.sql), LARGEST), value.sql)])

    def get(self, name: str, imputed: bool = True) -> Value:
        value = self._read(name)
        filled = self._filled(name, value)
        column = self._steps.named(filled.sql)
        trained, condition = (
            self._encoder.types[name],
            sql.negation(sql.is_null(column)),
        )
        if trained.kind == "categories":
            known = [
                constant(c, value, self._steps.dialect) for c in trained.categories
            ]
            condition = sql.among(column, known)
        elif value.kind == "number":
            condition = sql.at_most(sql.call("ABS", column), LARGEST)
        self.conditions[name] = condition
        return (
            filled._replace(sql=column)
            if imputed
            else value._replace(sql=self._steps.named(value.sql))
        )

    def _filled(self, name: str, value: Value) -> Value:
        imputation = self._encoder.imputation
        if imputation is None or name not in imputation.values:
            return value
        fill = imputation.values[name]
        filled = sql.call(
            "COALESCE", value.sql, constant(fill, value, self._steps.dialect)
        )
        return value._replace(sql=filled, date=value.date and (value.date[0], fill))

    def _read(self, name: str) -> Value:
        column, trained = self._steps.source(name), self._encoder.types[name]
        if trained.kind == "text":
            return Value(exp.cast(column, "text"), "text")
        if trained.kind == "categories":
            levels = [level for level in trained.categories if level != MISSING_LEVEL]
            if all(isinstance(level, bool | np.bool_) for level in levels):
                return Value(sql.double(exp.cast(column, "int")), "codes")
            if all(isinstance(level, Real) for level in levels):
                return Value(self._number(column), "codes")
            return Value(exp.cast(column, "text"), "text")
        if trained.kind == "flag":
            return Value(sql.double(exp.cast(column, "int")), "flag")
        if trained.kind == "number":
            return Value(self._number(column))
        if trained.kind == "duration" and self._steps.dialect in ("duckdb", "postgres"):
            return Value(sql.double(exp.TimeToUnix(this=column)), "duration")
        if trained.kind == "date":
            date = None if trained.has_time_zone else (column, None)
            return Value(_seconds(column, self._steps.dialect), "time", date=date)
        raise UntranslatableError(
            f"the column {show(name)}, of the type {trained.dtype}"
        )

    def _number(self, column: Sql) -> Sql:
        """NaN is missing, as in Python. SQLite stores it as NULL."""
        value, dialect = sql.double(column), self._steps.dialect
        if dialect == "sqlite":
            # A column may hold text too, which a cast would turn into 0.
            is_number = sql.among(
                sql.call("TYPEOF", column), [sql.text("integer"), sql.text("real")]
            )
            return sql.case(
                [(is_number, value), (sql.negation(sql.is_null(column)), INFINITY)]
            )
        if dialect == "bigquery":
            return sql.case([(sql.negation(sql.call("IS_NAN", value)), value)])
        return sql.call("NULLIF", value, sql.double(sql.text("NaN")))


def _strftime(code: str, column: Sql) -> Sql:
    return sql.double(sql.call("STRFTIME", sql.text(code), column))


def _seconds(column: Sql, dialect: str) -> Sql:
    """Since the start of 1970, with the fraction that sqlglot's own function drops."""
    if dialect == "sqlite":
        fraction = sql.minus(_strftime("%f", column), _strftime("%S", column))
        return sql.plus(_strftime("%s", column), fraction)
    if dialect in ("spark", "bigquery"):
        return sql.over(
            sql.double(sql.call("UNIX_MICROS", exp.cast(column.copy(), "timestamptz"))),
            1e6,
        )
    if dialect == "snowflake":
        return sql.over(
            sql.double(sql.call("DATE_PART", exp.var("epoch_microsecond"), column)), 1e6
        )
    return sql.double(exp.TimeToUnix(this=column.copy()))


_SQLITE_FIELDS = {
    "year": "%Y",
    "month": "%m",
    "day": "%d",
    "hour": "%H",
    "minute": "%M",
}


def in_days(value: Value) -> Sql:
    return sql.over(value.sql, _SECONDS_IN_A_DAY)


def time_field(value: Value, name: str, steps: Steps) -> Value:
    """``.dt.month`` and the like."""
    if (value.kind, name) == ("duration", "total_seconds"):
        return Value(value.sql)
    if (value.kind, name) == ("duration", "days"):
        return Value(sql.floor(steps.named(in_days(value))))
    if value.date is not None and name == "quarter":
        month = time_field(value, "month", steps).sql
        return Value(sql.floor(steps.named(sql.over(sql.plus(month, 2), 3))))
    if value.date is None or name not in _SQLITE_FIELDS:
        raise UntranslatableError(
            f".dt.{name}" + " in a time zone" * (name in _SQLITE_FIELDS)
        )
    column, fill = value.date
    field = sql.double(
        exp.Extract(this=exp.var(name.upper()), expression=column.copy())
    )
    if steps.dialect == "sqlite":
        field = _strftime(_SQLITE_FIELDS[name], column)
    if fill is not None:
        field = sql.call("COALESCE", field, getattr(pd.Timestamp(fill), name))
    return Value(field)
