"""Checks of single arguments, shared by every public function."""

import os
from collections.abc import Collection
from numbers import Integral, Real
from pathlib import Path
from typing import TypeGuard

import numpy as np

from largemargin.exceptions import ArgumentError, listing, show, suggestion


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_integer(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


# R's words for a choice, which no spelling suggestion would find.
_SYNONYMS = {"radial": "rbf", "polynomial": "poly", "lambda": "penalty"}


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    meant = _SYNONYMS.get(str(value), "")
    raise ArgumentError(
        f"{name} must be one of {listing(choices, 12)}; got {show(value)}."
        + (
            f" Write {meant!r}."
            if meant in choices
            else suggestion(str(value), choices)
        )
    )


def check_count(name: str, value: object, least: int, most: int) -> int:
    if is_integer(value) and least <= value <= most:
        return int(value)
    raise ArgumentError(
        f"{name} must be a whole number from {least:,} to {most:,}; got {show(value)}."
    )


def check_share(name: str, value: object) -> float:
    if is_number(value) and 0 < value < 1:
        return float(value)
    raise ArgumentError(
        f"{name} must be a number strictly between 0 and 1; got {show(value)}."
    )


def check_positive(name: str, value: object) -> float:
    if is_number(value) and 0 < value < np.inf:
        return float(value)
    raise ArgumentError(f"{name} must be a positive number; got {show(value)}.")


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ArgumentError(f"{name} must be True or False; got {show(value)}.")


def check_seed(random_state: object) -> int:
    """Reduce `random_state` to one integer, so that any run can be repeated."""
    if is_integer(random_state) and random_state >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    raise ArgumentError(
        "random_state must be a non-negative integer, a numpy Generator or None; "
        f"got {show(random_state)}."
    )


def check_path(path: object) -> Path:
    """A file to write."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must name a file; got {show(path)}.")
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise ArgumentError(
            f"path must name a file in a folder that exists; got {show(str(target))}."
        )
    return target
