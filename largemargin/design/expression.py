"""Compute a term's code step by step, so that what it takes from other rows is learned.

A step that boils the rows down, as ``x.median()`` does, is stored at the fit and
reused for new rows. Any step not known to work row by row makes the term `opaque`.
"""

import ast
import copy
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from largemargin.design import operations
from largemargin.design.names import STAND_IN
from largemargin.design.namespace import BUILT_IN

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


class _Step(NamedTuple):
    node: Any
    key: str
    on_columns: bool
    # The node as Python would run it.
    whole: Any


@lru_cache(maxsize=1024)
def _steps(code: str) -> tuple[ast.expr, dict[Any, _Step]]:
    root, steps = ast.parse(code, mode="eval").body, {}
    for node in ast.walk(root):
        if isinstance(node, ast.expr) and not isinstance(node, ast.Starred):
            key = ast.unparse(node)
            runs = isinstance(getattr(node, "ctx", ast.Load()), ast.Load)
            whole = compile(ast.Expression(node), "<term>", "eval") if runs else None
            steps[node] = _Step(node, key, bool(STAND_IN.search(key)), whole)
    return root, steps


class Computation:
    """One pass over a term. With `n_training` rows it learns, and else it repeats."""

    def __init__(
        self,
        code: str,
        variables: dict[str, Any],
        learned: Learned,
        n_training: int = 0,
    ) -> None:
        self._root, self._steps = _steps(code)
        self._variables, self._learned, self._n = variables, learned, n_training

    def result(self) -> Any:
        return self._value(self._root)

    def _value(self, node: Any) -> Any:
        step, learned = self._steps[node], self._learned
        if not step.on_columns or isinstance(node, ast.Name):
            return eval(step.whole, self._variables)
        if step.key in learned.summaries:
            return copy.copy(learned.summaries[step.key])
        if isinstance(node, ast.List | ast.Tuple):
            if not any(isinstance(each, ast.Starred) for each in node.elts):
                values = [self._operand(each) for each in node.elts]
                return values if isinstance(node, ast.List) else tuple(values)
        if not self._n:
            return self._apply(step)[0]
        before = replace(learned, summaries=dict(learned.summaries))
        value, row_wise = self._apply(step)
        if node is not self._root and _is_summary(value, self._n):
            # The steps inside it are never run again, and may hold the rows.
            learned.summaries = before.summaries | {step.key: value}
            learned.opaque = before.opaque
        elif not row_wise:
            learned.opaque = True
        return value

    def _operand(self, node: Any) -> Any:
        value = self._value(node)
        return value.__wrapped__ if isinstance(value, FactorValues) else value

    def _apply(self, step: _Step) -> tuple[Any, bool]:
        """The step's value, and whether its kind is known to work row by row."""
        node = step.node
        symbol, sides = _as_operator(node)
        if symbol in _ARITHMETIC:
            operands = map(self._operand, sides)
            return operations.arithmetic(_ARITHMETIC[symbol], *operands), True
        if symbol in _LOGIC:
            return _LOGIC[symbol](*map(self._operand, sides)), True
        if isinstance(node, ast.Attribute):
            owner = self._operand(node.value)
            accessor = getattr(node.value, "attr", "") in ("dt", "str")
            known = operations.ACCESSOR_METHODS if accessor else operations.METHODS
            on_table = isinstance(owner, pd.DataFrame)
            row_wise = node.attr in ("dt", "str") or (
                node.attr in known and not on_table
            )
            return getattr(owner, node.attr), row_wise
        if isinstance(node, ast.Subscript):
            return self._operand(node.value)[self._operand(node.slice)], False
        if isinstance(node, ast.Call) and _has_plain_arguments(node):
            return self._call(node, step.key)
        return eval(step.whole, self._variables), False

    def _call(self, node: Any, key: str) -> tuple[Any, bool]:
        function = self._value(node.func)
        # I(bs(x)) must keep what formulaic attached to the spline.
        get = self._value if function is BUILT_IN["I"] else self._operand
        args = [get(each) for each in node.args]
        named = {each.arg: self._operand(each.value) for each in node.keywords}
        if self._n:
            width = operations.declared_width(function, args, named)
            self._learned.width = max(self._learned.width, width)
        state = self._learned.states.get(key, {})
        state = state if self._n else dict(state)
        method = self._steps[node.func].on_columns
        if method and node.func.attr in (
            "add",
            "mul",
            "multiply",
            "pow",
            "sub",
            "subtract",
        ):
            owner, name = function.__self__, node.func.attr
            return operations.arithmetic(
                lambda own, *rest: getattr(own, name)(*rest, **named), owner, *args
            ), True
        value = operations.call(function, args, named, state)
        if state and self._n:
            self._learned.states[key] = state
        if not method:
            return value, operations.is_row_wise(function)
        # x.map(z) looks each value up among the rows of z.
        lookup = node.func.attr in ("isin", "map", "replace")
        parts = [*node.args, *(each.value for each in node.keywords)]
        live = [self._steps[each] for each in parts if self._steps[each].on_columns]
        return value, not (
            lookup and any(s.key not in self._learned.summaries for s in live)
        )


def _as_operator(node: Any) -> tuple[Any, list[Any]]:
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
    if isinstance(
        value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray
    ):
        return np.ndim(value) == 0 or n_rows not in np.shape(value)
    return bool(pd.api.types.is_scalar(value))
