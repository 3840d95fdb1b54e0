"""Calls and arithmetic in a term, with what they learn from the training rows."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import codes_in
from largemargin.design.table.new_rows import refuse_unseen
from largemargin.design.terms.namespace import BUILT_IN
from largemargin.design.terms.vocabulary import SPLINES, is_built_in
from largemargin.exceptions import StorageError
from largemargin.runtime.checks import is_integer
from largemargin.runtime.limits import (
    MAX_BASIS,
    MAX_LEVELS,
    check_design_size,
    check_size,
)


def _requested_width(
    function: Any, args: Sequence[Any], named: Mapping[str, Any]
) -> int:
    """How many columns a call asks for."""
    if not is_built_in(function, ["C", "hashed", *SPLINES]):
        return 0
    asked = [*args[1:], *(named.get(k) for k in ("df", "degree", "knots", "levels"))]
    return max(
        int(v) if is_integer(v) else len(v) if isinstance(v, Sized) else 0
        for v in asked
    )


def checked_width(function: Any, args: Sequence[Any], named: Mapping[str, Any]) -> int:
    """Too many columns are refused before they are made."""
    if width := _requested_width(function, args[:3], named):
        limit = MAX_BASIS if is_built_in(function, SPLINES) else MAX_LEVELS
        check_size(width, limit, "The number of columns of one term", "Ask for fewer.")
        check_design_size(np.size(args[0]) if args else 0, width)
    return width


def call(
    function: Any,
    args: list[Any],
    named: dict[str, Any],
    state: dict[str, Any],
) -> Any:
    """Call a function; one that learns from the rows fills or reuses `state`."""
    if isinstance(function, np.ufunc):
        if len(args) > function.nin or "out" in named:
            raise ValueError(
                f"np.{function.__name__} takes {function.nin} argument(s). For a "
                "logarithm to another base, write log(x, 10)."
            )
        if not function.__name__.startswith(("logical", "bitwise", "invert")):
            return arithmetic(partial(function, **named), *args)
    elif getattr(function, "__is_stateful_transform__", False):
        first = args[0].astype(float) if _kind(args[0]) in "biuf" else args[0]
        return function(first, *args[1:], _state=state, **named)
    elif function is pd.get_dummies:
        return _dummies(state, *args, **named)
    elif function is pd.cut or function is pd.qcut:
        return _cut(
            function, state, inspect.signature(function).bind(*args, **named).arguments
        )
    elif function is BUILT_IN["log"] or function is BUILT_IN["exp10"]:
        return arithmetic(partial(function, **named), *args)
    return unwrapped(partial(function, **named), *args)


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "O")


def arithmetic(operation: Callable[..., Any], *operands: Any) -> Any:
    """As in R, True + True is 2, and integers do not wrap around."""
    counts = [
        each.astype(np.int64) if _kind(each) == "b" else each for each in operands
    ]
    try:
        return unwrapped(operation, *counts)
    except (OverflowError, ValueError):
        # NumPy refuses a negative power of an integer, and a constant past 2**63.
        return operation(*_as_floats(counts))


def _as_floats(values: Iterable[Any]) -> list[Any]:
    return [each.astype(float) if _kind(each) in "iu" else each for each in values]


def unwrapped(operation: Callable[..., Any], *operands: Any) -> Any:
    """The operation's result, from floats where integers overflow or divide by 0."""
    if not any(_kind(each) in "iu" for each in operands):
        return operation(*operands)
    floats = _as_floats(operands)
    exact = operation(*operands)
    if _kind(exact) not in "iu":
        return exact
    try:
        rough = operation(*floats)
    except (TypeError, ValueError, IndexError):
        return exact
    if _kind(rough) != "f" or np.shape(rough) != np.shape(exact):
        return exact
    beyond = ~(np.abs(rough) < 2**63) | (rough < 0) & (_kind(exact) == "u")
    return rough if np.any(beyond & ~np.isclose(rough, exact)) else exact


def _cut(function: Any, state: dict[str, Any], given: dict[str, Any]) -> Any:
    """Bins that were learned from the rows stay, and the outer two are open."""
    if function is pd.cut and np.ndim(given["bins"]):
        return pd.cut(**given)
    if "edges" not in state:
        # Fixed state refuses this line, before any bins are made.
        state["edges"] = None
        binned, state["edges"] = function(**given | {"retbins": True})
        state["dtype"] = None if given.get("labels") is False else binned.dtype
    side: Any = "left" if given.get("right", True) else "right"
    codes = np.searchsorted(state["edges"][1:-1], given["x"], side)
    if state["dtype"] is None:
        return pd.Series(codes)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=state["dtype"]))


def _dummies(state: dict[str, Any], data: Any, *args: Any, **named: Any) -> Any:
    values = pd.Series(data)
    if "levels" not in state:
        state["levels"] = pd.Categorical(values).categories
    levels = state["levels"]
    check_design_size(len(values), len(levels))
    refuse_unseen("pd.get_dummies", levels, values)
    known = pd.Categorical.from_codes(codes_in(levels, values), levels)
    return pd.get_dummies(known, *args, **named)


def lost_state() -> StorageError:
    return StorageError(
        "The saved result is damaged: it lacks something that its formula learned from "
        "the training rows. Use another copy of the file, or fit again."
    )


class FixedState(dict[Any, Any]):
    """What a transform learned. New rows can add nothing to it."""

    def __init__(self, state: Mapping[Any, Any]) -> None:
        super().__init__(
            (key, FixedState(value) if type(value) is dict else value)
            for key, value in state.items()
        )

    def __setitem__(self, key: Any, value: Any) -> None:
        if key not in self:
            raise lost_state()
