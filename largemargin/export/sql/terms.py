"""One factor of a formula in SQL, by a walk over its code."""

import ast
import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.terms import operations
from largemargin.design.terms.curves import is_curve
from largemargin.design.terms.expression import Computation, Learned, as_operator
from largemargin.design.terms.factors import Evaluated, unpack
from largemargin.design.terms.names import STAND_IN
from largemargin.design.terms.namespace import BUILT_IN
from largemargin.design.terms.vocabulary import (
    METHODS,
    SPLINES,
    is_built_in,
    is_row_wise,
)
from largemargin.exceptions import FormulaError, show
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.bases import Basis, Curve, curve, one_polynomial, piecewise
from largemargin.export.sql.functions import COMPARISONS, Functions
from largemargin.export.sql.inputs import Inputs
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.values import (
    UntranslatableError,
    Value,
    constant,
    in_days,
    time_field,
)
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import is_number

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.FloorDiv: "floor_divide",
    ast.Mod: "remainder",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
    ast.BitAnd: "logical_and",
    ast.BitOr: "logical_or",
    ast.Invert: "logical_not",
    **{
        ast.Eq: "eq",
        ast.NotEq: "ne",
        ast.Lt: "lt",
        ast.LtE: "le",
        ast.Gt: "gt",
        ast.GtE: "ge",
    },
}
# Other names for the methods of `Functions`.
_ALIASES = {
    **{"sub": "subtract", "mul": "multiply", "div": "divide", "truediv": "divide"},
    **{"floordiv": "floor_divide", "mod": "remainder", "pow": "power"},
    **{"abs": "absolute", "fabs": "absolute", "rint": "round", "around": "round"},
    **{
        "isnull": "isna",
        "isnan": "isna",
        "notnull": "notna",
        "_log": "log",
        "_exp10": "exp10",
    },
    **{"equal": "eq", "not_equal": "ne", "less": "lt", "less_equal": "le"},
    **{"greater": "gt", "greater_equal": "ge"},
}
_KEYWORDS = {
    "a_min": "lower",
    "min": "lower",
    "a_max": "upper",
    "max": "upper",
    "ndigits": "decimals",
}
# Methods of `Functions` that are no function or method of that name in Python.
_HELPERS = ("finite", "compare", "bins", "dialect", "overflows")


class Levels(NamedTuple):
    """A factor's value on a row, and for each level the constants that stand for it."""

    value: Sql
    matches: list[list[Sql]]
    example: Evaluated

    @property
    def is_undefined(self) -> Sql:
        known = [(match, 0) for same in self.matches for match in same]
        return sql.is_null(sql.case(known, on=self.value))


class _Declared(NamedTuple):
    """``C(x, ...)``: a value, and what codes any column of its levels."""

    value: Value
    declare: Callable[[pd.Series], Any]


class FactorWriter:
    def __init__(
        self, code: str, encoder: Encoder, inputs: Inputs, steps: Steps
    ) -> None:
        self._code, self._encoder, self._inputs, self._steps = (
            code,
            encoder,
            inputs,
            steps,
        )
        self._formula, self._functions = encoder.formula, Functions(steps)
        self._learned = encoder.learned.get(code, Learned())
        self._root = ast.parse(code, mode="eval").body

    @property
    def overflows(self) -> list[Sql]:
        """Once it is written: conditions under which the row must get no score."""
        return self._functions.overflows

    def written(self) -> Levels | Basis | Curve:
        """Raises a `FormulaError` that names what has no SQL."""
        try:
            return self._written()
        except UntranslatableError as error:
            restore = self._formula.names.restore
            raise FormulaError(
                f"The term {restore(self._code)} cannot be written in SQL, because of "
                f"{restore(str(error))}. Compute it as a column, in Python and in the "
                "database alike, and fit on that."
            ) from None

    def _written(self) -> Levels | Basis | Curve:
        numbers, column = (
            Evaluated(pd.Series([1.0])),
            self._formula.names.column_of(self._code),
        )
        if column is not None and self._code not in self._encoder.levels:
            return Basis(self._inputs.plain_number(column), numbers)
        found = self._step(self._root)
        if isinstance(found, Basis | Curve):
            return found
        if self._code not in self._encoder.levels:
            return Basis(self._functions.finite(found).sql, numbers)
        levels = self._encoder.levels[self._code]
        example = Evaluated(pd.Series(levels))
        if isinstance(found, _Declared):
            example = unpack(found.declare(example.series), self._code, len(levels))
            found = found.value
        if found.labels is None:
            matches = [
                [constant(level, found, self._steps.dialect)] for level in levels
            ]
        else:
            codes = list(enumerate(found.labels))
            matches = [
                [sql.number(at) for at, label in codes if level in (label, str(label))]
                for level in levels
            ]
        return Levels(self._steps.named(found.sql), matches, example)

    def _is_constant(self, node: ast.AST) -> bool:
        if isinstance(node, ast.Name):
            return self._formula.names.column_of(node.id) is None
        if isinstance(node, ast.expr) and ast.unparse(node) in self._learned.summaries:
            return True
        return all(map(self._is_constant, ast.iter_child_nodes(node)))

    def _step(self, node: ast.expr) -> Any:
        """A `Value`, a `Basis`, a `_Declared` or a constant."""
        if self._is_constant(node):
            code, budget = ast.unparse(node), self._formula.budget(1)
            value = Computation(
                code, self._formula.borrowed, self._learned, 1, False, budget
            ).result()
            return value.item() if isinstance(value, np.number | np.bool_) else value
        if isinstance(node, ast.Name):
            return self._column(cast(str, self._formula.names.column_of(node.id)))
        if isinstance(node, ast.List | ast.Tuple):
            return [self._operand(item) for item in node.elts]
        operator, sides = as_operator(node)
        if operator in _OPERATORS:
            return self._apply(
                _OPERATORS[operator], list(map(self._operand, sides)), {}
            )
        match node:
            case ast.Attribute(ast.Attribute(owner, "dt"), name) | ast.Call(
                ast.Attribute(ast.Attribute(owner, "dt"), name), [], []
            ):
                return time_field(self._operand(owner), name, self._steps)
            case ast.Attribute(owner, "values") | ast.Call(
                ast.Attribute(owner, "to_numpy"), [], []
            ):
                return self._operand(owner)
            case ast.Call(function, args, keywords) if all(k.arg for k in keywords):
                named = {str(k.arg): self._operand(k.value) for k in keywords}
                if self._is_constant(function):
                    return self._call(node, args, named)
                if isinstance(function, ast.Attribute) and function.attr in METHODS:
                    operands = list(map(self._operand, [function.value, *args]))
                    return self._method(function.attr, operands, named)
        raise UntranslatableError(ast.unparse(node))

    def _operand(self, node: ast.expr) -> Any:
        found = self._step(node)
        if isinstance(found, Basis | Curve | _Declared):
            raise UntranslatableError(f"computing with {ast.unparse(node)}")
        return found

    def _column(self, name: str) -> Value:
        dtype = self._learned.dtypes.get(name)
        is_transform = re.fullmatch(
            rf"(s|C|factor|bs|c[rc]|poly|scale)\({STAND_IN.pattern}[,)].*", self._code
        )
        is_short = dtype is not None and dtype.kind == "f" and dtype.itemsize < 8
        if is_short and not is_transform:
            raise UntranslatableError(
                f"arithmetic in {dtype}: convert {show(name)} to float64"
            )
        imputation = self._encoder.imputation
        is_exempt = imputation is not None and name in imputation.exempt.get(
            self._code, ()
        )
        value = self._inputs.get(name, imputed=not is_exempt)
        return Value(_rounded_to(dtype, value.sql)) if is_short else value

    def _apply(self, name: str, args: list[Any], named: dict[str, Any]) -> Value:
        name = _ALIASES.get(name, name)
        if name in COMPARISONS and len(args) == 2 and not named:
            return self._functions.compare(name, *args)
        function = getattr(self._functions, name, None)
        named = {_KEYWORDS.get(key, key): value for key, value in named.items()}
        if function is None or name.startswith("_") or name in _HELPERS:
            raise UntranslatableError(f"the function {name}")
        try:
            inspect.signature(function).bind(*args, **named)
        except TypeError:
            raise UntranslatableError(f"these options of {name}") from None
        return cast(Value, function(*args, **named))

    def _method(self, name: str, args: list[Any], named: dict[str, Any]) -> Value:
        if (
            name in ("where", "mask")
            and len(args) in (2, 3)
            and named.keys() <= {"other"}
        ):
            column, condition, other = [*args, named.get("other", math.nan)][:3]
            sides = [column, other] if name == "where" else [other, column]
            return self._functions.where(condition, *sides)
        if name == "clip" and any(
            isinstance(end, Value) for end in [*args[1:], *named.values()]
        ):
            # pandas takes a bound that is NaN for none, and NumPy does not.
            raise UntranslatableError(
                "clipping to a column: write np.minimum or np.maximum"
            )
        return self._apply(name, args, named)

    def _call(self, node: ast.Call, args: list[ast.expr], named: dict[str, Any]) -> Any:
        function = self._step(node.func)
        if not callable(function) and ast.unparse(node.func) == "s":
            function = BUILT_IN["s"]
        if not is_row_wise(function) or not args:
            raise UntranslatableError(f"the function {ast.unparse(node.func)}")
        if is_built_in(function, ["I"]):
            return self._step(args[0])
        first, *rest = operands = list(map(self._operand, args))
        state = self._learned.states.get(ast.unparse(node), {})
        is_transform = is_built_in(function, ["C", "s", *SPLINES])
        if is_transform or function in (pd.cut, pd.qcut):
            if any(isinstance(option, Value) for option in [*rest, *named.values()]):
                raise UntranslatableError("an option that is a column")
        if is_built_in(function, ["C"]):
            return _Declared(first, lambda levels: function(levels, *rest, **named))
        if is_transform:
            return self._basis(function, first, rest, named, state)
        if function in (pd.cut, pd.qcut):
            given = inspect.signature(function).bind(*operands, **named).arguments
            return self._bins(given, state)
        if is_built_in(function, ["center", "scale", "standardize"]):
            centred = self._functions.subtract(first, _scalar(state["center"], 0))
            return self._functions.divide(centred, _scalar(state["scale"], 1))
        return self._apply(function.__name__, operands, named)

    def _bins(self, given: dict[str, Any], state: Mapping[str, Any]) -> Value:
        right = given.get("right", True)
        if state:
            # Bins that were learned are open at both ends.
            edges, lowest = [-math.inf, *state["edges"][1:-1], math.inf], True
            labels = None if state["dtype"] is None else list(state["dtype"].categories)
        else:
            edges, lowest = list(given["bins"]), given.get("include_lowest", False)
            if not all(map(is_number, edges)) or len(set(edges)) < len(edges):
                raise UntranslatableError("bins that are not distinct numbers")
            inside = np.array(edges[1:] if right else edges[:-1], dtype=float)
            labels = (
                None
                if given.get("labels") is False
                else list(pd.cut(**given | {"x": inside}))
            )
        value = self._functions.bins(given["x"], edges, right, lowest)
        return value if labels is None else value._replace(kind="codes", labels=labels)

    def _basis(
        self,
        function: Any,
        column: Value,
        options: list[Any],
        named: dict[str, Any],
        state: Mapping[str, Any],
    ) -> Basis | Curve | Value:
        if column.kind in ("time", "duration"):
            column = Value(in_days(column))
        if is_built_in(function, ["s"]) and not is_curve(state):
            return column
        x = self._functions.finite(column).sql

        def transform(points: Vector) -> Evaluated:
            fixed = operations.FixedState(state)
            values = operations.call(
                function, [pd.Series(points), *options], named, fixed
            )
            return unpack(values, self._code, len(points))

        if is_built_in(function, ["s"]):
            if "basis" not in state:
                return curve(x, transform, state["knots"])
            # Release 0.3.0's are polynomials in a cubic spline.
            degree = 3 * (len(state["basis"]) - 1)
            return piecewise(x, transform, state["knots"], degree, 1)
        bound = inspect.signature(function).bind(None, *options, **named)
        bound.apply_defaults()
        given = bound.arguments
        if is_built_in(function, ["poly"]):
            centre, reach = 0.0, 1.0
            if state:
                centre = state["alpha"][0]
                reach = 2 * math.sqrt(state["norms2"][1] / state["norms2"][0])
            return one_polynomial(x, transform, centre, reach, given["degree"])
        if is_built_in(function, ["bs"]):
            return piecewise(
                x, transform, state["knots"], given["degree"], given["degree"]
            )
        if state["cyclic"] and given["extrapolation"] == "extend":
            low, period = min(state["knots"]), np.ptp(state["knots"])
            turns = self._steps.named(sql.over(sql.minus(x, low), period))
            wrapped = Value(sql.minus(x, sql.times(period, sql.floor(turns))))
            x = self._steps.named(
                self._functions.clip(wrapped, low, max(state["knots"])).sql
            )
        return piecewise(x, transform, state["knots"], 3, 1)


def _rounded_to(dtype: Any, x: Sql) -> Sql:
    """A term sees a column in its training precision, such as float32.

    This is Veltkamp's splitting, since not every engine has such a type.
    """
    limits = np.finfo(dtype)
    spread = sql.times(x, 2.0 ** (52 - limits.nmant) + 1)
    fits = sql.at_most(sql.call("ABS", x), float(limits.max))
    return sql.case([(fits, sql.minus(spread, sql.minus(spread, x)))])


def _scalar(value: Any, otherwise: float) -> float:
    return otherwise if value is None else float(np.asarray(value).item())
