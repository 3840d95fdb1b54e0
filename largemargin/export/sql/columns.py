"""Read a column of the user's table by one rule for its type, in every engine.

The value is the one that Python would see in the data frame that the engine's driver
returns. A value that the rule does not cover is NULL, but it is not *missing*, so it is
never imputed.
"""

import contextlib
from collections.abc import Iterable
from numbers import Real
from types import UnionType
from typing import NamedTuple

import numpy as np
from sqlglot import exp

from largemargin.design.table.column_types import MISSING_LEVEL, ColumnType, as_text
from largemargin.exceptions import show
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.values import (
    UntranslatableError,
    Value,
    constant,
    in_days,
)
from largemargin.runtime.aliases import Label

# The words for True and for False, in any case.
_WORDS = {1: ("true", "t", "yes", "y"), 0: ("false", "f", "no", "n")}
_MICROSECONDS = {"s": 1e6, "ms": 1e3}


class Column(NamedTuple):
    """A column as it was read. Its expressions are long: name one before reusing it."""

    typed: Value
    # The condition that it holds NULL or NaN.
    is_missing: Sql
    # What it should hold, for messages: "a number", for instance.
    expected: str
    dialect: str

    @property
    def value(self) -> Sql:
        """Text or a double, with times in microseconds; NULL if it cannot be read."""
        return self.typed.sql

    @property
    def in_days(self) -> Sql:
        """A duration, or a date since the start of 1970."""
        return in_days(self.typed)

    def constant(self, value: Label) -> Sql:
        """A level, a cut or a code, written so that it compares exactly."""
        return constant(value, self.typed, self.dialect)


def read_column(
    steps: Steps,
    name: str,
    trained: ColumnType,
    levels: Iterable[Label] = (),
    constants: Iterable[str] = (),
) -> Column:
    """A factor has `levels`. Other text is known by the `constants` in its terms."""
    column, engine = steps.source(name), steps.engine
    is_missing = sql.is_null(column)
    if trained.kind == "date":
        zone = "with" if trained.has_time_zone else "without"
        expected = f"a date {zone} a time zone"
        return Column(
            _time(column, trained, steps), is_missing, expected, steps.dialect
        )
    if trained.kind == "duration" and engine.duration is not None:
        length = _in_unit(sql.template(engine.duration, column), trained, steps)
        return Column(
            Value(length, "duration"), is_missing, "a duration", steps.dialect
        )
    known = [c for c in [*trained.categories, *levels] if c != MISSING_LEVEL]
    is_coded = trained.kind == "categories"
    kind = "codes" if is_coded else trained.kind
    if trained.kind == "flag" or (is_coded and _are_all(known, bool | np.bool_)):
        typed, expected = Value(_flag(column, steps), kind), "true or false"
    elif trained.kind == "number" or (is_coded and _are_all(known, Real)):
        typed, expected = Value(sql.template(engine.number, column), kind), "a number"
    elif trained.kind == "text" or is_coded:
        texts = list(dict.fromkeys(c for c in known or constants if isinstance(c, str)))
        text = _stored_text(column, texts, bool(known), steps)
        text = _text(column, text, texts, trained.accepts_numbers, steps)
        typed, expected = Value(text, "text"), "text"
    else:
        raise UntranslatableError(
            f"the column {show(name)}, of the type {trained.dtype}"
        )
    is_missing = sql.either_of(is_missing, sql.template(engine.is_nan, column))
    return Column(typed, is_missing, expected, steps.dialect)


def _are_all(levels: list[Label], types: type | UnionType) -> bool:
    return all(isinstance(level, types) for level in levels)


def _flag(column: Sql, steps: Steps) -> Sql:
    """A boolean, the numbers 1 and 0, or a word for true or false."""
    engine = steps.engine
    word = sql.call("LOWER", sql.template(engine.unpadded or engine.text, column))
    number = sql.template(engine.number, column)
    spelled = [
        (sql.among(word, list(map(sql.text, words))), truth)
        for truth, words in _WORDS.items()
    ]
    return sql.double(sql.case(spelled, sql.case([(1, 1), (0, 0)], on=number)))


def _stored_text(column: Sql, known: list[str], are_levels: bool, steps: Steps) -> Sql:
    """PostgreSQL pads CHAR(n) with spaces, which the training rows may not have had."""
    text = sql.template(steps.engine.text, column)
    if steps.engine.unpadded is None or any(each.endswith(" ") for each in known):
        return text
    unpadded = sql.template(steps.engine.unpadded, column)
    if are_levels:
        return unpadded
    # The term's "a" may or may not be meant to match "a  ".
    is_known = sql.among(unpadded, list(map(sql.text, known)))
    is_padded = sql.negation(sql.equals(text, unpadded))
    return sql.case([(sql.negation(sql.both(is_padded, is_known)), text)])


def _text(
    column: Sql, text: Sql, levels: list[str], accepts_numbers: bool, steps: Steps
) -> Sql:
    """Text as it is. A boolean or a number becomes the level that spells it."""
    engine = steps.engine
    number = sql.template(engine.number, column)
    from_boolean = from_number = exp.null()
    if truths := _truth_levels(levels):
        from_boolean = sql.case(truths, on=number)
    numbers = _number_levels(levels)
    if accepts_numbers or numbers:
        from_number = _number_as_text(steps.named(number), text, numbers, steps)
    return sql.case(
        [
            (sql.template(engine.is_boolean, column), from_boolean),
            (sql.template(engine.is_number, column), from_number),
        ],
        text,
    )


def _truth_levels(levels: list[str]) -> list[tuple[int, Sql]]:
    """A CSV reader may have turned Yes and No into booleans.

    There must be a level for one of the two, and at most one for each.
    """
    found = {
        truth: [level for level in levels if level.lower() in words]
        for truth, words in _WORDS.items()
    }
    if max(map(len, found.values())) != 1:
        return []
    return [
        (truth, sql.text(spellings[0] if spellings else _WORDS[truth][0]))
        for truth, spellings in found.items()
    ]


def _number_levels(levels: list[str]) -> dict[float, str]:
    """The levels that Python would write for a number: "2" and "2.5", but not "02"."""
    numbers = {}
    for level in levels:
        with contextlib.suppress(ValueError):
            if np.isfinite(float(level)) and as_text(float(level)) == level:
                numbers[float(level)] = level
    return numbers


def _number_as_text(
    number: Sql, text: Sql, levels: dict[float, str], steps: Steps
) -> Sql:
    """Engines write 1 as "1.0" or "1.00", and each has its own form for fractions."""
    is_exact = sql.below(sql.call("ABS", number), 2.0**53)
    is_whole = sql.both(is_exact, sql.equals(number, sql.floor(number)))
    branches = [(is_whole, exp.cast(exp.cast(number.copy(), "bigint"), "text"))]
    branches += [
        (sql.equals(number, constant(value, Value(number), steps.dialect)), sql.text(s))
        for value, s in levels.items()
        if not value.is_integer()
    ]
    return sql.case([*branches, (sql.negation(sql.is_null(number)), text)])


def _time(column: Sql, trained: ColumnType, steps: Steps) -> Value:
    """With a time zone if the training rows had one, and otherwise without."""
    engine, is_local = steps.engine, not trained.has_time_zone
    time = sql.template(engine.local_time if is_local else engine.zoned_time, column)
    return Value(_in_unit(time, trained, steps), "time", is_local=is_local)


def _in_unit(microseconds: Sql, trained: ColumnType, steps: Steps) -> Sql:
    """Python rounds new times down to the training rows' unit, such as the second."""
    value = sql.double(microseconds)
    if (size := _MICROSECONDS.get(trained.time_unit)) is None:
        return value
    return sql.times(sql.floor(steps.named(sql.over(value, size))), size)
