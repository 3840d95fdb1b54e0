"""The limits on a formula from a file that is not trusted.

Such a formula never reaches ``eval``. `expression` interprets it among `SAFE_NAMES`,
and asks here before each step. `check_syntax` only gives that refusal sooner.
"""

import ast
import datetime
import inspect
import re
from collections.abc import Collection, Iterable, Sequence
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from largemargin.design.terms.names import STAND_IN, Names
from largemargin.design.terms.operations import lost_state, requested_width
from largemargin.design.terms.vocabulary import (
    ACCESSOR_METHODS,
    ARITHMETIC_METHODS,
    METHODS,
    SAFE_NAMES,
    SUMMARIES,
    is_built_in,
)
from largemargin.exceptions import StorageError, show
from largemargin.runtime.checks import is_integer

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
_MOST_DEPTH, _MOST_EXPONENT, _MOST_TEXT = 100, 300, 100_000
MOST_BASIS, _MOST_LEVELS = 200, 2000


def refuse(what: str) -> NoReturn:
    raise StorageError(
        f"The file's formula has {what}, which is beyond what runs without trust. A "
        "formula is code: if you trust the file, load it with trusted=True."
    )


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
            if name != "add" or sum(map(_longest_text, operands)) > _MOST_TEXT:
                refuse("arithmetic on values that are not numbers")


def _is_numeric(value: Any) -> bool:
    if isinstance(value, datetime.date | datetime.timedelta | float):
        return True
    return getattr(getattr(value, "dtype", None), "kind", "O") in "biufmM"


def _longest_text(value: Any) -> int:
    values = value if isinstance(value, pd.Series | np.ndarray) else [value]
    return max((len(str(each)) for each in values), default=0)


def check_shapes(operands: Iterable[Any]) -> None:
    """Broadcasting a column against a row would square the size of a constant."""
    for each in operands:
        if isinstance(each, list | tuple):
            arrays = [item for item in each if not pd.api.types.is_scalar(item)]
            flat = all(getattr(item, "ndim", 2) == 1 for item in arrays)
            if arrays and not (flat and len(each) <= _MOST_DEPTH):
                refuse("a nested list")


def check_call(function: Any, args: list[Any], named: dict[str, Any]) -> None:
    """Refuse the arguments that would make a listed function slow or large."""
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    given = [*args, *named.values()]
    for each in given:
        if inspect.ismethod(each) or (isinstance(each, int) and abs(each) >= 2**64):
            refuse(f"the argument {show(each)}")
    is_factor = is_built_in(function, ["C", "hashed"])
    if not (is_factor or inspect.isclass(function)):
        check_shapes(given)
    limit = _MOST_LEVELS if is_factor else MOST_BASIS
    if requested_width(function, args, named) > limit:
        refuse(f"a term of over {limit:,} columns")
    dtypes = [named.get("dtype"), *args[: name in ("astype", "to_numpy")]]
    for dtype in (each for each in dtypes if each is not None):
        if not _PLAIN_DTYPE.fullmatch(str(getattr(dtype, "__name__", dtype))):
            refuse(f"the type {show(dtype)}")
    if name == "get_dummies" and args[2:]:
        refuse("unnamed options of pd.get_dummies")
    if name == "round" and any(
        is_integer(v) and abs(v) > _MOST_EXPONENT for v in given
    ):
        refuse("rounding to very many digits")
    if isinstance(function, np.ufunc) and function.nin > 1 and "equal" not in name:
        check_arithmetic("pow" if "pow" in name else name, args)
        if named:
            refuse(f"options of np.{name}")
    elif isinstance(owner, pd.Series) and name in ARITHMETIC_METHODS:
        check_arithmetic(name, [owner, *given])
    elif name in ("contains", "count", "replace"):
        _check_search(owner, name, given, named)


def _check_search(owner: Any, name: str, given: list[Any], named: Any) -> None:
    """A regular expression can take exponential time, and a replacement space."""
    if isinstance(owner, pd.Series):
        if "regex" in named or given[2:]:
            refuse("options of replace")
        return
    texts = [each for each in given if isinstance(each, str)]
    for text in texts:
        if re.search(r"\)[*+{]", text) or len(re.findall(r"[*+?{(]", text)) > 4:
            refuse(f"the pattern {show(text)}")
    if name == "replace":
        if any(map(callable, given)):
            refuse("a function as a replacement")
        if owner.len().max() * sum(map(len, texts)) > _MOST_TEXT:
            refuse("a replacement in very long text")


def check_constant(name: str, value: Any, syntax: str) -> None:
    """Only contrasts need a matrix."""
    if getattr(value, "ndim", 0) > 1:
        uses = len(re.findall(rf"\b{name}\b", syntax))
        if uses > len(
            re.findall(rf"(C\(\w+, *(contrasts=)?|custom\(){name}\b", syntax)
        ):
            refuse(f"the matrix {show(name)}")


def check_width(widths: Sequence[int], orders: Iterable[int], n_columns: int) -> None:
    """The terms must not multiply out to far more columns than have coefficients."""
    if (
        max(orders) > 10
        or max(widths) > 2 * n_columns + MOST_BASIS
        or sum(widths) > 64 * n_columns + _MOST_LEVELS
    ):
        refuse("interactions of very many columns")
