"""The few kinds of SQL expression that a model is written in.

They mean the same in every dialect. Names and text only ever enter as quoted nodes.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from numbers import Real
from typing import TypeAlias, cast

import numpy as np
from sqlglot import exp

from largemargin.exceptions import DataError
from largemargin.runtime.arrays import Vector

# A node of sqlglot's tree. Each function here copies the nodes that it is given.
Sql: TypeAlias = exp.Expression
# Not every engine has an infinity, so this stands for one. No real value may be above
# `LARGEST`, which is the fit's own limit.
INFINITY, LARGEST = 1e150, 1e100
# Log odds past this give a probability within 1e-80 of 0 or 1.
FAR = 200


def number(value: float) -> Sql:
    """With an exponent, since engines read 0.1 as a decimal and 1 as an integer."""
    if math.isnan(value):
        return double(exp.null())
    digits = repr(min(abs(float(value)), INFINITY))
    literal = exp.Literal(
        this=digits if "e" in digits else f"{digits}e0", is_string=False
    )
    return exp.Paren(this=exp.Neg(this=literal)) if value < 0 else literal


def text(value: str) -> Sql:
    checked_text(value)
    # Spark would put a setting's value in place of ${name}, even within quotes.
    parts = [exp.Literal.string(part) for part in re.split(r"(?<=\$)(?=\{)", value)]
    joined = reduce(lambda a, b: exp.DPipe(this=a, expression=b), parts)
    return exp.Paren(this=joined) if parts[1:] else joined


def template(pattern: str, x: Sql) -> Sql:
    """SQL that we wrote ourselves, with ``{x}`` for a column. It holds no user's text.

    One node for a long expression is also much quicker to copy than a tree.
    """
    is_closed = pattern.startswith("CASE") and pattern.endswith("END")
    node = exp.Var(this=pattern if is_closed else f"({pattern})")
    node.set("x", _operand(x))
    return node


def written(value: Sql, generate: Callable[[Sql], str]) -> str:
    """The text of an expression. Its templates are filled in, in place."""
    for node in reversed(list(value.find_all(exp.Var))):
        if (x := node.args.pop("x", None)) is not None:
            node.set("this", node.this.replace("{x}", generate(x.copy())))
    return generate(value)


def checked_text(value: str) -> str:
    if "\0" in value:
        raise DataError(f"{value!r} has a null character, which SQL cannot hold.")
    return value


def _node(value: Sql) -> Sql:
    return number(cast(float, value)) if isinstance(value, Real) else value.copy()


def _operand(value: Sql) -> Sql:
    node = _node(value)
    needs_brackets = isinstance(node, exp.Binary | exp.Not | exp.Predicate | exp.Neg)
    return exp.Paren(this=node) if needs_brackets else node


def binary(kind: type, left: Sql, right: Sql) -> Sql:
    options = {"typed": True} if kind is exp.Div else {}
    return kind(this=_operand(left), expression=_operand(right), **options)


plus, minus = partial(binary, exp.Add), partial(binary, exp.Sub)
times, over = partial(binary, exp.Mul), partial(binary, exp.Div)
above, at_least = partial(binary, exp.GT), partial(binary, exp.GTE)
below, at_most = partial(binary, exp.LT), partial(binary, exp.LTE)
equals = partial(binary, exp.EQ)
both, either_of = partial(binary, exp.And), partial(binary, exp.Or)


def negation(condition: Sql) -> Sql:
    return exp.Not(this=_operand(condition))


def is_null(value: Sql) -> Sql:
    return exp.Is(this=_operand(value), expression=exp.null())


def among(value: Sql, choices: Sequence[Sql]) -> Sql:
    if not choices:
        return exp.false()
    return exp.In(this=_operand(value), expressions=list(map(_node, choices)))


def call(name: str, *args: Sql) -> Sql:
    """A function that has this name in every dialect."""
    return exp.Anonymous(this=name, expressions=list(map(_node, args)))


def double(value: Sql) -> Sql:
    return exp.cast(_node(value), "double")


def case(
    branches: Iterable[tuple[Sql, Sql]], otherwise: Sql = None, on: Sql = None
) -> Sql:
    """The value of the first condition that holds; or of the first that equals `on`."""
    return exp.Case(
        this=None if on is None else _node(on),
        ifs=[exp.If(this=_node(when), true=_node(then)) for when, then in branches],
        default=None if otherwise is None else _node(otherwise),
    )


def total(parts: Sequence[Sql]) -> Sql:
    """A sum in halves, since engines limit the depth of an expression."""
    if len(parts) > _LONGEST_CHAIN:
        halves = total(parts[: len(parts) // 2]), total(parts[len(parts) // 2 :])
        return exp.Add(
            this=exp.Paren(this=halves[0]), expression=exp.Paren(this=halves[1])
        )
    nodes = [_node(part) for part in parts] or [number(0)]
    return reduce(lambda a, b: exp.Add(this=a, expression=b), nodes)


_LONGEST_CHAIN = 16


def polynomial(x: Sql, coefficients: Vector) -> Sql:
    """The constant comes first. Brackets open at the left, which parsers nest best."""
    *lower, highest = np.trim_zeros(coefficients, "b").tolist() or [0.0]
    value = number(highest)
    for coefficient in reversed(lower):
        value = exp.Add(this=times(value, x), expression=number(coefficient))
    return value


def logistic(log_odds: Sql) -> Sql:
    """The probability, with no exponential that overflows. `log_odds` is repeated."""
    ends = [(above(log_odds, FAR), -FAR), (below(log_odds, -FAR), FAR)]
    against = call("EXP", double(case(ends, minus(0, log_odds))))
    return double(over(1, plus(1, against)))


def floor(value: Sql) -> Sql:
    """Spark's FLOOR is an integer of 64 bits, and past 2**52 every number is whole."""
    return case(
        [(below(call("ABS", value), 2.0**52), double(call("FLOOR", value)))], value
    )
