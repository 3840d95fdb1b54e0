"""The limits on a formula from a file that is not trusted.

Such a formula never reaches ``eval``. `expression` interprets it among `SAFE_NAMES`,
and asks here before each step, which must be of a listed kind and be paid for from the
`budget`. `check_syntax` only gives a refusal sooner.
"""

import ast
import datetime
import inspect
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.terms.budget import (
    STEP,
    Budget,
    refuse,
    size_asked_by,
    width_of,
)
from largemargin.design.terms.names import STAND_IN, Names
from largemargin.design.terms.operations import lost_state
from largemargin.design.terms.patterns import most_steps
from largemargin.design.terms.vocabulary import (
    ACCESSOR_METHODS,
    ARITHMETIC_METHODS,
    METHODS,
    SAFE_NAMES,
    SEARCHES,
    SPLINES,
    SUMMARIES,
    TAKES_VALUES,
    VALUE_KEYWORDS,
    is_built_in,
)
from largemargin.exceptions import show

_SYNTAX = (
    *(ast.Call, ast.keyword, ast.Name, ast.Attribute, ast.Load, ast.Constant),
    *(ast.List, ast.Tuple, ast.Dict, ast.BinOp, ast.UnaryOp, ast.Compare, ast.unaryop),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow),
    *(ast.BitAnd, ast.BitOr, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_PLAIN_DTYPE = re.compile(
    r"(?i:u?int|float)\d{0,2}|[iuf][1248]|bool(ean)?|str(ing)?|category|object|O"
    r"|(datetime|timedelta)64\[\w+\]"
)
_MOST_DEPTH, _MOST_EXPONENT, _MOST_ORDER = 100, 300, 10
# formulaic builds a spline one knot and degree at a time, each by a few array steps.
_PER_KNOT_AND_DEGREE = STEP / 20


def check_syntax(code: str, names: Names, given: Collection[str]) -> None:
    """Refuse a term with anything but listed names, and those `given`."""
    pending: list[tuple[Any, int]] = [(ast.parse(code, mode="eval").body, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > _MOST_DEPTH:
            refuse("a very deeply nested term")
        if not _is_listed(node, given):
            refuse(show(names.restore(ast.unparse(node) or type(node).__name__)))
        pending += [(child, depth + 1) for child in ast.iter_child_nodes(node)]


def _is_listed(node: Any, given: Collection[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in SAFE_NAMES or name in given or bool(STAND_IN.fullmatch(name))
        case ast.Attribute(ast.Name(name), attr) if not STAND_IN.fullmatch(name):
            module = None if name in given else SAFE_NAMES.get(name)
            return isinstance(module, SimpleNamespace) and attr in vars(module)
        case ast.Attribute(_, attr):
            return attr in METHODS | ACCESSOR_METHODS | SUMMARIES
        case ast.Compare(_, operators):
            return len(operators) == 1
    return isinstance(node, _SYNTAX)


def check_attribute(owner: Any, name: str) -> None:
    if isinstance(owner, SimpleNamespace):
        allowed: Collection[str] = vars(owner)
    elif isinstance(owner, pd.Series | np.ndarray | np.generic):
        allowed = METHODS
    else:
        is_accessor = type(owner).__name__.endswith(("StringMethods", "Properties"))
        allowed = ACCESSOR_METHODS if is_accessor else ()
    if name in SUMMARIES and name not in allowed:
        raise lost_state()
    if name not in allowed:
        refuse(f"the attribute {show(name)}")


def check_arithmetic(name: str, operands: Sequence[Any]) -> None:
    """A power of whole numbers, or text times a number, can grow without bound."""
    check_shapes(operands)
    for each in operands:
        if isinstance(each, int):
            power = name == "pow" and all(isinstance(side, int) for side in operands)
            if abs(each) > 1e300 or (power and abs(operands[-1]) > _MOST_EXPONENT):
                refuse("a huge whole number")
        elif not _is_numeric(each):
            if name != "add":
                refuse("arithmetic on values that are not numbers")


def _is_numeric(value: Any) -> bool:
    if isinstance(value, datetime.date | datetime.timedelta | float):
        return True
    return getattr(getattr(value, "dtype", None), "kind", "O") in "biufmM"


def check_shapes(operands: Iterable[Any]) -> None:
    """Broadcasting a column against a row would square the size of a constant."""
    for each in operands:
        if isinstance(each, list | tuple):
            arrays = [item for item in each if not pd.api.types.is_scalar(item)]
            flat = all(getattr(item, "ndim", 2) == 1 for item in arrays)
            if arrays and not (flat and len(each) <= _MOST_DEPTH):
                refuse("a nested list")


def check_call(function: Any, args: list[Any], named: dict[str, Any]) -> None:
    """Refuse arguments whose cost cannot be told from their size."""
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    given = [*args, *named.values()]
    for each in given:
        if inspect.ismethod(each) or (isinstance(each, int) and abs(each) >= 2**64):
            refuse(f"the argument {show(each)}")
    if not (is_built_in(function, ["C", "hashed"]) or inspect.isclass(function)):
        check_shapes(given)
    dtypes = [named.get("dtype"), *args[: name in ("astype", "to_numpy")]]
    for dtype in (each for each in dtypes if each is not None):
        if not _PLAIN_DTYPE.fullmatch(str(getattr(dtype, "__name__", dtype))):
            refuse(f"the type {show(dtype)}")
    if name == "get_dummies" and args[2:]:
        refuse("unnamed options of pd.get_dummies")
    if isinstance(function, np.ufunc) and function.nin > 1 and "equal" not in name:
        check_arithmetic("pow" if "pow" in name else name, args)
        if named:
            refuse(f"options of np.{name}")
    elif isinstance(owner, pd.Series) and name in ARITHMETIC_METHODS:
        check_arithmetic(name, [owner, *given])
    elif isinstance(owner, pd.Series) and name == "replace":
        if "regex" in named or given[2:]:
            refuse("options of replace")


def pay_for_call(
    budget: Budget,
    function: Any,
    args: list[Any],
    named: dict[str, Any],
    state: Mapping[str, Any],
    n_rows: int,
) -> None:
    """Pay for a call of a listed function, given what it learned as its `state`."""
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    is_text_method = type(owner).__name__ == "StringMethods"
    column = owner.slice() if is_text_method else owner  # type: ignore[union-attr]
    budget.pay_for_step([column, *args, *named.values()], n_rows)
    if is_text_method and name in SEARCHES:
        _pay_for_search(budget, function, column, args, named)
    if isinstance(function, np.ufunc) or name in TAKES_VALUES:
        return
    # A function's first argument is its column. A method or a contrast has none.
    has_column = not (inspect.ismethod(function) or inspect.isclass(function))
    options = [
        *args[has_column:],
        *(named[key] for key in named.keys() - VALUE_KEYWORDS - {"x", "data"}),
    ]
    size = max(map(size_asked_by, options), default=0)
    budget.pay_for_size(size, n_rows)
    # Each stored knot or level makes a column, whose name may repeat an argument.
    n_stored = max((len(v) for v in state.values() if isinstance(v, Sized)), default=0)
    per_stored = n_rows + width_of(options)
    if is_built_in(function, SPLINES):
        budget.pay_for_size(n_stored, n_rows)
        per_stored += (size + 1) * _PER_KNOT_AND_DEGREE
    budget.spend(n_stored * per_stored, "very many knots or levels")


def _pay_for_search(
    budget: Budget,
    method: Any,
    column: pd.Series,
    args: list[Any],
    named: dict[str, Any],
) -> None:
    """For ``str.contains``, ``str.count`` and ``str.replace``."""
    bound = inspect.signature(method).bind(*args, **named)
    bound.apply_defaults()
    given = bound.arguments
    pattern, replacement = given["pat"], given.get("repl", "")
    if not (isinstance(pattern, str) and isinstance(replacement, str)):
        refuse("a pattern or a replacement that is not text")
    texts, what = list(map(str, column)), f"the pattern {show(pattern)}"
    # Compiling a class of characters can take as long as a step.
    budget.spend(STEP * (len(pattern) + 100 * pattern.count("[")), what)
    if not given.get("regex", True):
        pattern = re.escape(pattern)
    flags = given["flags"] | (re.IGNORECASE if given.get("case") is False else 0)
    budget.spend(most_steps(pattern, flags, texts), what)
    # Every place may get the replacement, and a backslash in that the whole text.
    growth = (
        width_of(replacement) + replacement.count("\\") * width_of(t) for t in texts
    )
    budget.spend(
        sum(g * (len(t) + 1) for g, t in zip(growth, texts, strict=True)), what
    )


def check_constant(name: str, value: Any, syntax: str) -> None:
    """Only contrasts need a matrix."""
    if getattr(value, "ndim", 0) > 1:
        uses = len(re.findall(rf"\b{name}\b", syntax))
        if uses > len(
            re.findall(rf"(C\(\w+, *(contrasts=)?|custom\(){name}\b", syntax)
        ):
            refuse(f"the matrix {show(name)}")


def pay_for_design(
    budget: Budget, terms: Sequence[Sequence[int]], n_rows: int, n_columns: int
) -> None:
    """For multiplying out the `terms`, each given as the widths of its factors."""
    widths = [math.prod(term) for term in terms]
    # Full dummies are at most twice as many for each factor as those that are kept.
    most = 2 ** min(max(map(len, terms)), 6) * (n_columns + len(terms))
    if max(map(len, terms)) > _MOST_ORDER or sum(widths) > most + STEP / 10:
        refuse("interactions of very many columns")
    # formulaic compares the parts of each interaction with one another.
    parts = sum(4 ** len(term) for term in terms if len(term) > 1)
    budget.spend(8 * n_rows * sum(widths) + 100 * parts, "very many interactions")
