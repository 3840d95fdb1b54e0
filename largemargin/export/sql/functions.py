"""Arithmetic and NumPy's functions in SQL, with Python's results where SQL would fail.

An engine raises an error for log(0) or 1/0, which would stop a whole query. Here those
give an infinity or NULL, as they give an infinity or NaN in Python.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sqlglot import exp

from largemargin.export.sql import nodes as sql
from largemargin.export.sql.nodes import INFINITY, LARGEST, Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.values import UntranslatableError, Value, constant
from largemargin.runtime.checks import is_number

COMPARISONS = {
    "eq": exp.EQ,
    "ne": exp.NEQ,
    "lt": exp.LT,
    "le": exp.LTE,
    "gt": exp.GT,
    "ge": exp.GTE,
}
# Past these, exp is above `LARGEST`; or rounds to 0, which is an error in PostgreSQL.
_LARGEST_EXPONENT, _SMALLEST_EXPONENT = math.log(LARGEST), -745.0
# Multiplying by constants up to this size is far from overflowing.
_MODEST = 1e10


class Functions:
    """Each public method is the function or the Series method of that name.

    An operand is a `Value`, or any constant that the formula holds.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps, self.dialect = steps, steps.dialect
        # Conditions under which a result is past `LARGEST`, so the row has no score.
        self.overflows: list[Sql] = []

    def _value(self, x: Any, like: Value | None = None) -> Value:
        """With a short expression, which can be repeated."""
        if isinstance(x, Value):
            return x._replace(sql=self._steps.named(x.sql))
        if like is None or like.kind in ("number", "flag") or x is None:
            kind = (
                "text"
                if isinstance(x, str)
                else "flag"
                if isinstance(x, bool)
                else "number"
            )
            like = Value(None, kind if x is not None or like is None else like.kind)
        if x is None:
            return Value(exp.null(), like.kind)
        is_infinite = isinstance(x, float) and math.isinf(x)
        return Value(constant(x, like, self._steps.dialect), like.kind, is_infinite)

    def _number(self, x: Any) -> Value:
        if is_number(x) and LARGEST < abs(x) < math.inf:
            raise UntranslatableError(f"the very large constant {x:g}")
        value = self._value(x)
        if value.kind not in ("number", "flag"):
            raise UntranslatableError(f"arithmetic on {value.kind}")
        return value._replace(kind="number")

    def finite(self, x: Any) -> Value:
        """For a function that does not follow an infinity, and gives NULL for one."""
        value = self._number(x)
        if not value.may_be_infinite:
            return value
        kept = sql.case([(sql.at_most(sql.call("ABS", value.sql), LARGEST), value.sql)])
        return Value(self._steps.named(kept), is_lossy=True)

    def _made(
        self, node: Sql, *sources: Value, infinite: bool = False, kind: str = "number"
    ) -> Value:
        return Value(node, kind, infinite, any(source.is_lossy for source in sources))

    def _flag(self, condition: Sql, *sources: Value, if_null: int = 0) -> Value:
        """A comparison with NaN is false, but one with a lost infinity is unknown."""
        lost = [(sql.is_null(s.sql), math.nan) for s in sources if s.is_lossy]
        branches = [(sql.negation(condition), 0)] if if_null else [(condition, 1)]
        return self._made(sql.case([*lost, *branches], if_null), *sources, kind="flag")

    def _arithmetic(
        self, operation: Callable[[Sql, Sql], Sql], a: Any, b: Any, sign: float
    ) -> Value:
        """An infinity outlasts a constant. `sign` is what that does to its sign."""
        if (
            isinstance(a, Value)
            and a.may_be_infinite
            and is_number(b)
            and math.isfinite(b)
            and sign
        ):
            x = self._number(a)
            ends = [
                (sql.above(x.sql, LARGEST), sign * INFINITY),
                (sql.below(x.sql, -LARGEST), -sign * INFINITY),
            ]
            return x._replace(sql=sql.case(ends, operation(x.sql, b)))
        a, b = self.finite(a), self.finite(b)
        return self._made(operation(a.sql, b.sql), a, b)

    def add(self, a: Any, b: Any) -> Value:
        a, b = (a, b) if isinstance(a, Value) else (b, a)
        return self._arithmetic(sql.plus, a, b, 1)

    def subtract(self, a: Any, b: Any) -> Value:
        if times := [x for x in (a, b) if isinstance(x, Value) and x.kind == "time"]:
            a, b = self._value(a, times[0]), self._value(b, times[0])
            if a.kind == b.kind:
                return Value(sql.minus(a.sql, b.sql), "duration")
        return self._arithmetic(sql.minus, a, b, 1)

    def multiply(self, a: Any, b: Any) -> Value:
        a, b = (a, b) if isinstance(a, Value) else (b, a)
        if is_number(b) and abs(b) <= _MODEST:
            times = sql.times if abs(b) >= 1 else self._times
            return self._arithmetic(times, a, b, np.sign(b))
        a, b = self.finite(a), self.finite(b)
        product = self._steps.named(self._times(a.sql, b.sql))
        is_large = sql.above(sql.call("ABS", product), LARGEST)
        return self._made(self._unless(is_large, product), a, b)

    def _times(self, a: Sql, b: Sql) -> Sql:
        # Both sides are scaled by 1e155, so that the test itself cannot underflow.
        least = sql.over(4e-169, sql.call("NULLIF", sql.call("ABS", b), 0))
        return self._zero_if(sql.below(_scaled_size(a), least), sql.times(a, b))

    def _over(self, a: Sql, b: Sql) -> Sql:
        least = sql.times(4e-169, sql.call("GREATEST", sql.call("ABS", b), 1))
        return self._zero_if(sql.below(_scaled_size(a), least), sql.over(a, b))

    def _zero_if(self, underflows: Sql, result: Sql) -> Sql:
        """Only PostgreSQL raises an error for a result that rounds to 0."""
        if self.dialect != "postgres":
            return result
        return sql.case([(underflows, 0)], result)

    def _unless(self, overflows: Sql, result: Sql) -> Sql:
        self.overflows.append(overflows)
        return sql.case([(overflows, math.nan)], result)

    def divide(self, a: Any, b: Any) -> Value:
        if is_number(b) and 1 / _MODEST <= abs(b) <= LARGEST:
            over = sql.over if abs(b) <= 1 else self._over
            return self._arithmetic(over, a, b, np.sign(b))
        a, b = self.finite(a), self.finite(b)
        by_zero = sql.case(
            [(sql.above(a.sql, 0), INFINITY), (sql.below(a.sql, 0), -INFINITY)]
        )
        divisor = sql.call("NULLIF", b.sql, 0)
        most = sql.times(sql.call("ABS", divisor), LARGEST)
        is_large = sql.above(sql.call("ABS", a.sql), most)
        quotient = self._unless(is_large, self._over(a.sql, divisor))
        return self._made(
            sql.case([(sql.equals(b.sql, 0), by_zero)], quotient), a, b, infinite=True
        )

    def floor_divide(self, a: Any, b: Any) -> Value:
        # With other divisors Python's result is not the floor of the rounded quotient.
        if not (is_number(b) and b and float(b).is_integer()):
            raise UntranslatableError("// or % by anything but a whole constant")
        return self.floor(self.divide(self.finite(a), b))

    def remainder(self, a: Any, b: Any) -> Value:
        return self.subtract(a, self.multiply(self.floor_divide(a, b), b))

    def power(self, a: Any, b: Any) -> Value:
        if is_number(a) and a > 0:
            return self.exp(self.multiply(b, math.log(a)))
        if not is_number(b):
            raise UntranslatableError("a power of one column to another")
        x = self.finite(a)
        if b == 2:
            return self.multiply(x, x)
        branches = [(sql.equals(x.sql, 0), INFINITY)] if b < 0 else []
        if not float(b).is_integer():
            branches.append((sql.below(x.sql, 0), math.nan))
        node = sql.call("POWER", x.sql, b)
        if abs(b) > 1 / 3:
            size = sql.call("NULLIF", sql.call("ABS", x.sql), 0)
            under, over = (sql.below, sql.above) if b > 0 else (sql.above, sql.below)
            if b > 1 or b < -3:
                least = math.exp(_SMALLEST_EXPONENT / b)
                node = self._zero_if(under(size, least), node)
            if not 0 < b <= 1:
                node = self._unless(over(size, LARGEST ** (1 / b)), node)
        return self._made(
            sql.case(branches, node) if branches else node, x, infinite=b < 0
        )

    def square(self, x: Any) -> Value:
        return self.power(x, 2)

    def sqrt(self, x: Any) -> Value:
        x = self.finite(x)
        return self._made(
            sql.case([(sql.at_least(x.sql, 0), sql.call("SQRT", x.sql))]), x
        )

    def negative(self, x: Any) -> Value:
        x = self._number(x)
        return x._replace(sql=sql.minus(0, x.sql))

    def positive(self, x: Any) -> Value:
        return self._number(x)

    def absolute(self, x: Any) -> Value:
        x = self._number(x)
        return x._replace(sql=sql.call("ABS", x.sql))

    def sign(self, x: Any) -> Value:
        x = self._number(x)
        return self._made(sql.double(sql.call("SIGN", x.sql)), x)

    def log(self, x: Any, base: float | None = None) -> Value:
        x = self.finite(x)
        ends = [
            (sql.above(x.sql, 0), sql.call("LN", x.sql)),
            (sql.equals(x.sql, 0), -INFINITY),
        ]
        value = self._made(sql.case(ends), x, infinite=True)
        return value if base is None else self.divide(value, math.log(base))

    def log2(self, x: Any) -> Value:
        return self.log(x, 2)

    def log10(self, x: Any) -> Value:
        x = self.finite(x)
        # The engine's own is exact at powers of ten, which a term may compare with.
        name = "LOG10" if self._steps.dialect != "snowflake" else "LOG"
        node = sql.call(name, *[10] * (name == "LOG"), x.sql)
        ends = [(sql.above(x.sql, 0), node), (sql.equals(x.sql, 0), -INFINITY)]
        return self._made(sql.case(ends), x, infinite=True)

    def log1p(self, x: Any) -> Value:
        x = self.finite(x)
        # Adding 1 would lose the digits of a small value.
        series = sql.minus(x.sql, sql.times(x.sql, sql.over(x.sql, 2)))
        large = self.log(self.add(x, 1))
        small = [
            (sql.below(sql.call("ABS", x.sql), 1e-17), x.sql),
            (sql.below(sql.call("ABS", x.sql), 1e-5), series),
        ]
        return large._replace(sql=sql.case(small, large.sql))

    def exp(self, x: Any) -> Value:
        x = self._number(x)
        ends = [
            (sql.above(x.sql, _LARGEST_EXPONENT), INFINITY),
            (sql.below(x.sql, _SMALLEST_EXPONENT), 0),
        ]
        return self._made(sql.case(ends, sql.call("EXP", x.sql)), x, infinite=True)

    def exp2(self, x: Any) -> Value:
        return self.power(2, x)

    def exp10(self, x: Any) -> Value:
        return self.power(10, x)

    def expm1(self, x: Any) -> Value:
        return self.subtract(self.exp(x), 1)

    def _named_alike(self, name: str, x: Value) -> Value:
        return self._made(sql.call(name, x.sql), x)

    def sin(self, x: Any) -> Value:
        return self._named_alike("SIN", self.finite(x))

    def cos(self, x: Any) -> Value:
        return self._named_alike("COS", self.finite(x))

    def tan(self, x: Any) -> Value:
        return self._named_alike("TAN", self.finite(x))

    def arctan(self, x: Any) -> Value:
        return self._named_alike("ATAN", self._number(x))

    def tanh(self, x: Any) -> Value:
        return self._named_alike("TANH", self._value(self.clip(x, -40, 40)))

    def arcsinh(self, x: Any) -> Value:
        return self._named_alike("ASINH", self.finite(x))

    def floor(self, x: Any) -> Value:
        x = self._number(x)
        return x._replace(sql=sql.floor(x.sql))

    def ceil(self, x: Any) -> Value:
        return self.negative(self.floor(self.negative(x)))

    def trunc(self, x: Any) -> Value:
        return self.multiply(self.sign(x), self.floor(self.absolute(x)))

    def round(self, x: Any, decimals: int = 0) -> Value:
        """As NumPy does: a half goes to the even neighbour."""
        scale = 10.0 ** abs(decimals)
        there, back = (self.multiply, self.divide)[:: 1 if decimals >= 0 else -1]
        x = self.finite(there(x, scale))
        low = self._value(self.floor(x))
        rest = sql.minus(x.sql, low.sql)
        halves = [(sql.above(rest, 0.5), 1), (sql.below(rest, 0.5), 0)]
        step = sql.case(halves, self.remainder(low, 2).sql)
        return back(x._replace(sql=sql.plus(low.sql, step)), scale)

    def _chosen(self, condition: Callable[[Sql, Sql], Sql], a: Any, b: Any) -> Value:
        a, b = self._number(a), self._number(b)
        test = condition(a.sql, b.sql)
        node = sql.case([(test, a.sql), (sql.negation(test), b.sql)])
        return self._made(node, a, b, infinite=a.may_be_infinite or b.may_be_infinite)

    def maximum(self, a: Any, b: Any) -> Value:
        return self._chosen(sql.above, a, b)

    def minimum(self, a: Any, b: Any) -> Value:
        return self._chosen(sql.below, a, b)

    def clip(self, x: Any, lower: Any = None, upper: Any = None) -> Value:
        value = self._number(x) if lower is None else self.maximum(x, lower)
        value = value if upper is None else self.minimum(value, upper)
        is_bounded = all(
            is_number(end) and math.isfinite(end) for end in (lower, upper)
        )
        return value._replace(may_be_infinite=value.may_be_infinite and not is_bounded)

    def compare(self, name: str, a: Any, b: Any) -> Value:
        like = a if isinstance(a, Value) else b
        a, b = self._value(a, like), self._value(b, like)
        kinds = {"number" if x.kind == "flag" else x.kind for x in (a, b)}
        # The order of text depends on the engine's collation.
        is_unordered = like.kind in ("text", "codes") and name not in ("eq", "ne")
        if (
            len(kinds) > 1
            or is_unordered
            or a.labels is not None
            or b.labels is not None
        ):
            raise UntranslatableError(f"this comparison of {a.kind} with {b.kind}")
        condition = sql.binary(COMPARISONS[name], a.sql, b.sql)
        return self._flag(condition, a, b, if_null=int(name == "ne"))

    def between(self, x: Any, left: Any, right: Any, inclusive: str = "both") -> Value:
        low = self.compare("ge" if inclusive in ("both", "left") else "gt", x, left)
        high = self.compare("le" if inclusive in ("both", "right") else "lt", x, right)
        return self.logical_and(low, high)

    def isin(self, x: Any, values: Any) -> Value:
        x = self._plain(x)
        if isinstance(values, Value) or pd.isna(list(values)).any():
            raise UntranslatableError("isin of a column, or of a missing value")
        return self._flag(sql.among(x.sql, [self._value(v, x).sql for v in values]), x)

    def _plain(self, x: Any) -> Value:
        value = self._value(x)
        if value.labels is not None:
            raise UntranslatableError("computing with the labels of bins")
        return value

    def _truth(self, x: Any) -> Value:
        value = self._value(x)
        if value.kind != "flag":
            raise UntranslatableError("&, | or ~ on values that are not True or False")
        return value

    def logical_and(self, a: Any, b: Any) -> Value:
        a, b = self._truth(a), self._truth(b)
        return self._made(sql.times(a.sql, b.sql), a, b, kind="flag")

    def logical_not(self, x: Any) -> Value:
        x = self._truth(x)
        return x._replace(sql=sql.minus(1, x.sql))

    def logical_or(self, a: Any, b: Any) -> Value:
        return self.logical_not(
            self.logical_and(self.logical_not(a), self.logical_not(b))
        )

    def where(self, condition: Any, a: Any, b: Any) -> Value:
        condition, a, b = self._value(condition), self._plain(a), self._plain(b)
        if condition.kind == "number":
            condition = self._value(self.compare("ne", condition, 0))
        kinds = {a.kind, b.kind}
        if len(kinds) > 1 and kinds != {"number", "flag"}:
            raise UntranslatableError(f"a choice between {a.kind} and {b.kind}")
        node = sql.case([(1, a.sql), (0, b.sql)], on=self._truth(condition).sql)
        infinite, kind = a.may_be_infinite or b.may_be_infinite, max(kinds)
        return self._made(node, condition, a, b, infinite=infinite, kind=kind)

    def select(self, conditions: Any, choices: Any, default: Any = 0) -> Value:
        for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
            default = self.where(condition, choice, default)
        return self._value(default)

    def isna(self, x: Any) -> Value:
        x = self._value(x)
        return self._flag(sql.is_null(x.sql), x)

    def notna(self, x: Any) -> Value:
        return self.logical_not(self.isna(x))

    def isfinite(self, x: Any) -> Value:
        return self.compare("le", self.absolute(x), LARGEST)

    def fillna(self, x: Any, value: Any) -> Value:
        return self.where(self.isna(x), self._value(value, self._plain(x)), x)

    def map(self, x: Any, arg: Any) -> Value:
        # A subclass of dict, such as a Counter, may have a value for other keys too.
        if not (type(arg) is dict or isinstance(arg, pd.Series)) or not len(arg):
            raise UntranslatableError("map of anything but a plain dict or Series")
        x, results = self._plain(x), [self._value(result) for _, result in arg.items()]
        kinds = {
            "number" if result.kind == "flag" else result.kind for result in results
        }
        if len(kinds) > 1 or pd.isna([key for key, _ in arg.items()]).any():
            raise UntranslatableError("a map to both text and numbers, or of NaN")
        keys = [self._value(key, x).sql for key, _ in arg.items()]
        node = sql.case(
            zip(keys, [result.sql for result in results], strict=True), on=x.sql
        )
        return self._made(
            node, x, infinite=any(r.may_be_infinite for r in results), kind=kinds.pop()
        )

    def replace(self, x: Any, to_replace: Any, value: Any = None) -> Value:
        if not isinstance(to_replace, dict):
            olds = to_replace if isinstance(to_replace, list) else [to_replace]
            news = value if isinstance(value, list) else [value] * len(olds)
            to_replace = dict(zip(olds, news, strict=True))
        return self.where(self.isin(x, to_replace), self.map(x, to_replace), x)

    def astype(self, x: Any, dtype: Any) -> Value:
        x, name = self._value(x), str(getattr(dtype, "__name__", dtype))
        if name in ("float", "float64") and x.kind != "text":
            return self._number(
                self._plain(x)._replace(kind=x.kind.replace("codes", "number"))
            )
        if name in ("int", "int64"):
            return self.trunc(self.finite(x))._replace(is_lossy=True)
        if name == "bool":
            return self.compare("ne", self._number(x), 0)
        if name in ("category", "str") and x.kind in ("text", "number", "codes"):
            return x._replace(kind="text" if x.kind == "text" else "codes")
        raise UntranslatableError(f"astype({name})")

    def bins(self, x: Any, edges: Sequence[float], right: bool, lowest: bool) -> Value:
        """The bin's number, from 0. With `lowest`, the first is closed at its left."""
        x, (first, *others) = (
            self._number(x),
            [self._value(float(edge)).sql for edge in edges],
        )
        inside = sql.at_most if right else sql.below
        outside = sql.below if lowest or not right else sql.at_most
        branches = [(inside(x.sql, edge), at) for at, edge in enumerate(others)]
        return self._made(sql.case([(outside(x.sql, first), math.nan), *branches]), x)


def _scaled_size(x: Sql) -> Sql:
    """Its absolute value times 1e155, in two steps as no constant exceeds 1e150."""
    return sql.times(sql.times(sql.call("ABS", x), 1e100), 1e55)
