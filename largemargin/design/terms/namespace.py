"""The functions and constants that a formula may call on."""

import ast
import builtins
import copy
import inspect
import re
import sys
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from joblib import wrap_non_picklable_objects

from largemargin.design.table.reading import missing_columns
from largemargin.design.terms import from_r
from largemargin.design.terms.curves import s
from largemargin.design.terms.names import Names
from largemargin.exceptions import FormulaError, show, suggestion
from largemargin.runtime import keywords


def _exp10(x: Any) -> Any:
    """formulaic's exp10 computes x**10."""
    return 10.0**x


def _log(x: Any, base: float | None = None) -> Any:
    """As in R. The second argument of NumPy's log is where to write the result."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


BUILT_IN: dict[str, Any] = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in ("sqrt", "log1p", "sin", "cos")},
    "exp10": _exp10,
    "log": _log,
    "factor": TRANSFORMS["C"],
    "pd": pd,
    "s": s,
}


def caller_variables(depth: int = 2) -> Mapping[str, Any]:
    """The variables in sight of the caller that is `depth` calls above this one."""
    frame = sys._getframe(depth)
    while frame.f_back and frame.f_globals.get("__name__") == keywords.__name__:
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


class Borrowed(dict[str, Any]):
    """The caller's objects that a formula names. Pickles lambdas and modules too."""

    def __reduce__(self) -> tuple[Any, ...]:
        if not self:
            return Borrowed, ()
        return Borrowed, (wrap_non_picklable_objects(dict(self), keep_wrapper=False),)


def borrow(
    expressions: Iterable[str],
    names: Names,
    variables: Mapping[str, Any],
    n_rows: int,
) -> Borrowed:
    """Find each name that is not a column, or say what is wrong with it."""
    borrowed = Borrowed()
    for code in expressions:
        nodes = list(ast.walk(ast.parse(code, mode="eval")))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise FormulaError(
                f"In {names.restore(code)}, ^ is Python's exclusive or, not a power. "
                f"Write {names.restore(code.replace(' ^ ', '**'))}: a square is "
                "I(x**2)."
            )
        if any(map(_compares_before_and, nodes)):
            raise FormulaError(
                f"In {names.restore(code)}, Python works out & and | before the "
                "comparisons, unlike R. Put each comparison in parentheses, as in "
                "I((x > 0) & (z > 2))."
            )
        if "s" not in variables or not callable(variables["s"]):
            _refuse_mgcv_by(nodes[1], names)
        called = {
            node.func.id
            for node in nodes
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        used = [node for node in nodes if isinstance(node, ast.Name)]
        local = {node.id for node in used if isinstance(node.ctx, ast.Store)}
        local |= {node.arg for node in nodes if isinstance(node, ast.arg)}
        # The outermost comes first, so that an error is about cut(), not its c().
        for name in dict.fromkeys(n.id for n in used if n.id not in local):
            if names.column_of(name) is not None:
                continue
            if name in variables and _overrides(name, variables[name], name in called):
                borrowed[name] = _checked(name, variables[name], n_rows)
            elif name not in BUILT_IN and not hasattr(builtins, name):
                raise _unknown(name, code, name in called, names)
    return borrowed


def _compares_before_and(node: ast.AST) -> bool:
    """Whether it is like ``a == 1 & b == 2``, which means ``a == (1 & b) == 2``."""
    return isinstance(node, ast.Compare) and any(
        isinstance(middle, ast.BinOp) and isinstance(middle.op, ast.BitAnd | ast.BitOr)
        for middle in node.comparators[:-1]
    )


def _refuse_mgcv_by(node: ast.AST, names: Names) -> None:
    match node:
        case ast.Call(ast.Name("s"), [column], [ast.keyword("by", by)]):
            x, g = (names.restore(ast.unparse(part)) for part in (column, by))
            raise FormulaError(
                f"s() has no by=. For a curve at each level of {g}, write "
                f"{g} + s({x}):{g}."
            )


def _overrides(name: str, value: Any, called: bool) -> bool:
    """Whether the caller's object is meant: `C = 1.0` must not hide C(x)."""
    if name not in BUILT_IN:
        return callable(value) or not called
    if called:
        # Any callable of the user's named s worked before the package had curves.
        return callable(value) if name == "s" else inspect.isfunction(value)
    return not inspect.ismodule(BUILT_IN[name])


def _checked(name: str, value: Any, n_rows: int) -> Any:
    per_row = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list)
    if per_row and getattr(value, "shape", None) != () and len(value) == n_rows:
        raise FormulaError(
            f"{show(name)} has one value per row but is not a column of the data, so "
            "it cannot be matched to new rows. Add it to the data as a column."
        )
    if callable(value):
        return value
    # A copy, so that changing the variable later does not change the fit.
    try:
        return copy.deepcopy(value)
    except (TypeError, copy.Error):
        return value


def _unknown(name: str, code: str, called: bool, names: Names) -> FormulaError:
    if hint := (from_r.FUNCTIONS if called else from_r.CONSTANTS).get(name):
        return FormulaError(f"The term {names.restore(code)} cannot be used. {hint}")
    if called:
        return FormulaError(
            f"There is no function {show(name)} for the term {names.restore(code)}."
            f"{suggestion(name, BUILT_IN)} Define or import it before the call."
        )
    dotted = re.search(rf"\b{re.escape(name)}\b[\w.]*", code)
    return FormulaError(missing_columns([dotted[0] if dotted else name], names.columns))
