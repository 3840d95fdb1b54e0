"""Compute a term's code step by step, so that what it takes from other rows is learned.

A step that boils the rows down, as ``x.median()`` does, is stored at the fit and
reused for new rows. Any step not known to work row by row makes the term `opaque`.
"""

import ast
import copy
import datetime
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from largemargin.design.terms import operations, sandbox
from largemargin.design.terms.budget import Budget, refuse
from largemargin.design.terms.curves import PLAIN_CURVES, CurveStyle
from largemargin.design.terms.names import STAND_IN
from largemargin.design.terms.namespace import BUILT_IN
from largemargin.design.terms.vocabulary import (
    ACCESSOR_METHODS,
    ARITHMETIC_METHODS,
    LOOKUP_METHODS,
    METHODS,
    SAFE_NAMES,
    is_row_wise,
)
from largemargin.exceptions import show

_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(eq=False)
class Learned:
    """What the training rows fixed of one factor. Steps are keyed by their code."""

    # The dtype in which the term saw each numeric column.
    dtypes: dict[str, Any] = field(default_factory=dict)
    summaries: dict[str, Any] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    opaque: bool = False
    # False if a row's value turned out to depend on the other rows.
    repeatable: bool = True
    width: int = 1
    # How flexible a curve may be. It counts only while the factor is learned.
    curve_style: CurveStyle = PLAIN_CURVES


class _Step(NamedTuple):
    node: Any
    key: str
    on_columns: bool


@lru_cache(maxsize=1024)
def _steps(code: str) -> tuple[ast.expr, dict[Any, _Step]]:
    root, steps = ast.parse(code, mode="eval").body, {}
    for node in ast.walk(root):
        if isinstance(node, ast.expr) and not isinstance(node, ast.Starred):
            key = ast.unparse(node)
            steps[node] = _Step(node, key, bool(STAND_IN.search(key)))
    return root, steps


@lru_cache(maxsize=1024)
def _compiled(node: ast.expr) -> Any:
    return compile(ast.Expression(node), "<term>", "eval")


class Computation:
    """One pass over a term, which `learns` from the rows or repeats what was learned.

    A formula that is trusted has no `budget`, and may run any code.
    """

    def __init__(
        self,
        code: str,
        given: dict[str, Any],
        learned: Learned,
        n_rows: int,
        learns: bool,
        budget: Budget | None,
    ) -> None:
        self._root, self._steps = _steps(code)
        self._trusted = budget is None
        self._variables = (BUILT_IN if self._trusted else SAFE_NAMES) | given
        self._learned, self._n_rows, self._learns = learned, n_rows, learns
        self._budget, self._user_names = budget, given.keys()

    def result(self) -> Any:
        return self._value(self._root)

    def _value(self, node: Any) -> Any:
        step, learned = self._steps[node], self._learned
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name) and node.id in self._variables:
            return self._variables[node.id]
        if self._trusted and not step.on_columns:
            return self._run(step)
        if step.key in learned.summaries:
            return copy.copy(learned.summaries[step.key])
        if isinstance(node, ast.List | ast.Tuple):
            if not any(isinstance(each, ast.Starred) for each in node.elts):
                values = [self._operand(each) for each in node.elts]
                return values if isinstance(node, ast.List) else tuple(values)
        return self._learn(step) if self._learns else self._repeat(step)

    def _learn(self, step: _Step) -> Any:
        learned = self._learned
        before = replace(learned, summaries=dict(learned.summaries))
        value, row_wise = self._apply(step)
        if step.node is not self._root and _is_summary(value, self._n_rows):
            # The steps inside it are never run again, and may hold the rows.
            learned.summaries = before.summaries | {step.key: value}
            learned.opaque = before.opaque
        elif not row_wise:
            learned.opaque = True
        return value

    def _repeat(self, step: _Step) -> Any:
        value, row_wise = self._apply(step)
        # At the fit, such a step was stored as a summary, or made the term opaque.
        if step.on_columns and not row_wise:
            if not self._learned.opaque or (not self._trusted and np.isscalar(value)):
                raise operations.lost_state()
        return value

    def _run(self, step: _Step) -> Any:
        if not self._trusted:
            refuse(show(step.key))
        return eval(_compiled(step.node), self._variables)

    def _operand(self, node: Any) -> Any:
        value = self._value(node)
        return value.__wrapped__ if isinstance(value, FactorValues) else value

    def _apply(self, step: _Step) -> tuple[Any, bool]:
        """The step's value, and whether its kind is known to work row by row."""
        node = step.node
        symbol, sides = as_operator(node)
        if operation := _ARITHMETIC.get(symbol) or _LOGIC.get(symbol):
            operands = list(map(self._operand, sides))
            if self._budget:
                self._budget.pay_for_step(operands, self._n_rows)
            if symbol in _LOGIC:
                if not self._trusted:
                    sandbox.check_shapes(operands)
                return operation(*operands), True
            if not self._trusted:
                sandbox.check_arithmetic(operation.__name__, operands)
            return operations.arithmetic(operation, *operands), True
        if isinstance(node, ast.Attribute):
            owner = self._operand(node.value)
            if self._budget:
                sandbox.check_attribute(owner, node.attr)
                self._budget.pay_for_step([owner], self._n_rows)
            if node.attr == "dt" and getattr(owner, "dtype", None) == np.dtype(object):
                # Dates, as polars and Python have them, are plain objects to pandas.
                owner = (
                    pd.to_datetime(owner)
                    if isinstance(owner.iloc[0], datetime.date)
                    else owner
                )
            accessor = getattr(node.value, "attr", "") in ("dt", "str")
            # Given a string, apply calls the method of that name, so it needs trust.
            known = ACCESSOR_METHODS if accessor else METHODS | {"apply"}
            on_table = isinstance(owner, pd.DataFrame)
            return getattr(owner, node.attr), node.attr in known and not on_table
        if isinstance(node, ast.Call) and _has_plain_arguments(node):
            return self._call(node, step.key)
        if isinstance(node, ast.Subscript) and self._trusted:
            return self._operand(node.value)[self._operand(node.slice)], False
        if isinstance(node, ast.Dict) and not self._trusted:
            keys = map(self._operand, node.keys)
            values = map(self._operand, node.values)
            return dict(zip(keys, values, strict=True)), False
        return self._run(step), False

    def _call(self, node: Any, key: str) -> tuple[Any, bool]:
        function, learned = self._value(node.func), self._learned
        if not callable(function) and getattr(node.func, "id", "") == "s":
            # A constant named s, in another term, does not hide the curve.
            function = BUILT_IN["s"]
        # I(bs(x)) must keep what formulaic attached to the spline.
        get = self._value if function is BUILT_IN["I"] else self._operand
        args = [get(each) for each in node.args]
        named = {each.arg: self._operand(each.value) for each in node.keywords}
        state = learned.states.get(key, {})
        if self._budget:
            sandbox.check_call(function, args, named)
            # What the user's own function costs is the user's affair.
            if getattr(node.func, "id", None) not in self._user_names:
                sandbox.pay_for_call(
                    self._budget, function, args, named, state, self._n_rows
                )
        method = node.func.attr if self._steps[node.func].on_columns else None
        if method in ARITHMETIC_METHODS:
            return operations.arithmetic(
                lambda column, *rest: getattr(column, method)(*rest, **named),
                function.__self__,
                *args,
            ), True
        if self._learns:
            learned.width = max(
                learned.width, operations.checked_width(function, args, named)
            )
        else:
            state = operations.FixedState(state)
        if function is BUILT_IN["s"]:
            named["_style"] = learned.curve_style
        value = operations.call(function, args, named, state)
        if state and self._learns:
            learned.states[key] = state
        if not method:
            return value, is_row_wise(function)
        # x.map(z) looks each value up among the rows of z.
        parts = [
            self._steps[p] for p in (*node.args, *(k.value for k in node.keywords))
        ]
        live = any(p.on_columns and p.key not in learned.summaries for p in parts)
        return value, not (method in LOOKUP_METHODS and live)


def as_operator(node: Any) -> tuple[Any, list[Any]]:
    if isinstance(node, ast.BinOp):
        return type(node.op), [node.left, node.right]
    if isinstance(node, ast.UnaryOp):
        return type(node.op), [node.operand]
    if isinstance(node, ast.Compare) and len(node.ops) == 1:
        return type(node.ops[0]), [node.left, *node.comparators]
    return None, []


def _has_plain_arguments(call: ast.Call) -> bool:
    starred = any(isinstance(each, ast.Starred) for each in call.args)
    named = isinstance(call.func, ast.Name | ast.Attribute)
    return named and not starred and all(each.arg for each in call.keywords)


def _is_summary(value: Any, n_rows: int) -> bool:
    # To pandas, formulaic's wrapper passes for a scalar.
    value = value.__wrapped__ if isinstance(value, FactorValues) else value
    if isinstance(
        value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return np.ndim(value) == 0 or n_rows not in np.shape(value)
    return bool(pd.api.types.is_scalar(value))
