"""For each option that needs one: a check that returns it in one plain form.

Each takes the option's name and the user's value, or raises an `ArgumentError`.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError, listing, show
from largemargin.runtime import limits
from largemargin.runtime.aliases import Folds, Label
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_positive,
    is_number,
)


def check_ratio(_: str, value: object) -> float:
    if is_number(value) and 0 <= value <= 1:
        return float(value)
    raise ArgumentError(
        f"l1_ratio must be a number from 0 (ridge) to 1 (lasso); got {show(value)}."
        + " Only average_classifiers takes several." * isinstance(value, list | tuple)
    )


def check_stability(_: str, value: object) -> float:
    if is_number(value) and 0 <= value <= 1e6:
        return float(value)
    raise ArgumentError(
        f"stability must be a number from 0 to a million; got {show(value)}."
    )


def check_repeats(name: str, repeats: object) -> int | str:
    if isinstance(repeats, str):
        return check_choice(name, repeats, ["auto"])
    return check_count(name, repeats, 1, limits.MAX_REPEATS)


def check_folds(name: str, folds: Folds) -> Folds:
    if folds is ... or isinstance(folds, Iterable) or hasattr(folds, "split"):
        return folds
    return check_count(name, folds, 2, limits.MAX_ROWS)


def check_penalties(
    _: str, penalty: float | Iterable[float] | None
) -> tuple[float, ...] | None:
    if penalty is None:
        return None
    named = isinstance(penalty, pd.Series) and not pd.api.types.is_numeric_dtype(
        penalty.index
    )
    if named or isinstance(penalty, Mapping):
        raise ArgumentError(
            "penalty is one λ for all columns, or a grid of them to choose from; got "
            "values by name, for "
            f"{listing(cast(Mapping[str, float], penalty).keys())}. Pass those as "
            "penalty_factor."
        )
    if isinstance(penalty, np.ndarray):
        penalty = penalty.tolist()
    if isinstance(penalty, str) or not isinstance(penalty, Iterable):
        penalty = [penalty]
    grid = list(penalty)
    if any(is_number(value) and value == 0 for value in grid):
        if grid[1:]:
            raise ArgumentError(
                "A grid of penalties cannot hold 0. Put a small positive value such as "
                "1e-8 in its place, or pass penalty=0 alone for an unpenalised fit."
            )
        return (0.0,)
    grid = [check_positive("penalty", value) for value in grid]
    if not 0 < len(grid) <= limits.MAX_PENALTIES:
        raise ArgumentError(
            f"penalty must have from 1 to {limits.MAX_PENALTIES} values; got "
            f"{show(grid)}."
        )
    return tuple(sorted(set(grid)))


def check_penalty_factor(
    name: str, given: object
) -> dict[str, float] | tuple[float, ...] | None:
    def checked(key: object, value: object) -> float:
        if is_number(value) and 0 <= value < np.inf:
            return float(value)
        raise ArgumentError(
            f"{name}[{show(key)}] must be a finite number, 0 or more; got "
            f"{show(value)}."
        )

    if isinstance(given, Mapping | pd.Series):
        return {str(key): checked(key, value) for key, value in given.items()}
    if isinstance(given, list | tuple | np.ndarray) and np.ndim(given) == 1:
        return tuple(itertools.starmap(checked, enumerate(given)))
    if given is not None:
        raise ArgumentError(
            f"{name} must map terms to numbers, as in {{'age': 0}}; got {show(given)}."
        )
    return None


def check_special(
    name: str, given: object
) -> dict[str, tuple[float, ...]] | tuple[float, ...] | None:
    def checked(where: str, codes: object) -> tuple[float, ...]:
        is_list = pd.api.types.is_list_like(codes) and not isinstance(codes, Mapping)
        listed: list[Any] = (
            list(codes) if is_list and isinstance(codes, Iterable) else [codes]
        )
        if not all(is_number(code) and abs(code) <= 2**53 for code in listed):
            raise ArgumentError(
                f"{where} must be finite numbers, as in special={{'income': [-9, "
                f"99999999]}}; got {show(codes)}. For missing values, use "
                "missing='impute'."
            )
        return tuple(sorted({float(code) for code in listed}))

    if isinstance(given, Mapping):
        by_column = {
            str(key): checked(f"{name}[{show(key)}]", codes)
            for key, codes in given.items()
        }
        return {key: codes for key, codes in by_column.items() if codes} or None
    return None if given is None else checked(name, given) or None


def check_monotone(name: str, given: object) -> dict[str, str] | None:
    """The signs that boosting libraries use are accepted too; 0 is no constraint."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise ArgumentError(
            f"{name} must be a dict, as in {{'income': 'increasing'}}; got "
            f"{show(given)}."
        )
    words: dict[float, str] = {1: "increasing", -1: "decreasing"}
    found = {
        str(column): check_choice(
            f"{name}[{show(column)}]",
            words[way] if is_number(way) and way in words else way,
            tuple(words.values()),
        )
        for column, way in given.items()
        if not (is_number(way) and way == 0)
    }
    return found or None


def check_class_weight(name: str, given: object) -> dict[Label, float] | str | None:
    if isinstance(given, Mapping):
        return {k: check_positive(f"{name}[{show(k)}]", v) for k, v in given.items()}
    if given is None or (isinstance(given, str) and given == "balanced"):
        return given
    raise ArgumentError(
        f"{name} must be 'balanced' or a mapping from class to weight; got "
        f"{show(given)}."
    )


def check_ratios(name: str, given: object) -> float | tuple[float, ...]:
    """An average takes one ratio, or a list."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, list | tuple) and given:
        return tuple(sorted({check_ratio(name, ratio) for ratio in given}))
    return check_ratio(name, given)


def as_given(_: str, value: object) -> object:
    """For what can only be checked against the data."""
    return value
