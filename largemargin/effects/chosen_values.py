"""Check the values that a user asks to compare, in ``effects(contrasts=)``."""

from collections.abc import Iterable, Mapping, Set

import numpy as np
import pandas as pd

from largemargin.design.terms.curves import is_time
from largemargin.effects.variables import Variable, variables_of
from largemargin.exceptions import ArgumentError, listing, show
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.checks import check_choice, is_number


def chosen_values(
    fit: Fitted, contrasts: Mapping[str, Iterable[Label]] | None
) -> tuple[dict[str, list[Label]], list[str]]:
    """The values by variable, and notes on those outside the training range."""
    if contrasts is None:
        return {}, []
    if not isinstance(contrasts, Mapping):
        raise ArgumentError(
            "contrasts must be a dict from a predictor to the values to compare, as "
            f"in {{'age': (50, 60)}}; got {show(contrasts)}."
        )
    variables, chosen, notes = variables_of(fit.training.sample), {}, []
    for name, given in contrasts.items():
        variable = variables[check_choice("A key of contrasts", name, variables)]
        is_ordered = pd.api.types.is_list_like(given) and not isinstance(
            given, Set | Mapping
        )
        values = [_checked(variable, value) for value in given] if is_ordered else []
        if len(values) < 2 or len(set(values)) < len(values):
            raise ArgumentError(
                f"contrasts must list two or more different values of {show(name)}, "
                f"with the reference first; got {show(given)}."
            )
        chosen[name] = values
        if not _is_categorical(variable):
            low, high = variable.observed.min(), variable.observed.max()
            amounts = [value for value in values if value not in variable.codes]
            if outside := [value for value in amounts if not low <= value <= high]:
                notes.append(
                    f"The effect of {show(name)} is an extrapolation: the training "
                    f"rows do not reach {listing(outside)}."
                )
    return chosen, notes


def _is_categorical(variable: Variable) -> bool:
    """A number with two values has levels too, but it can be set to any other."""
    is_quantity = variable.column.dtype.kind in "iuf" or is_time(variable.column)
    return variable.levels is not None and (variable.is_in_factor or not is_quantity)


def _checked(variable: Variable, value: Label) -> Label:
    """The `value`, in the type that the variable's own values have."""
    is_single = pd.api.types.is_scalar(value) and not pd.isna(value)
    if _is_categorical(variable):
        levels = variable.levels or []
        if is_single and value in variable.codes:
            return value
        if is_single and value in levels:
            return levels[levels.index(value)]
        wanted = f"its levels, {listing(levels)}"
    elif is_time(variable.column):
        if is_single and not is_number(value):
            try:
                return _as_time(variable.observed.iloc[0], value)
            except (TypeError, ValueError):
                pass
        wanted = f"values such as {show(str(variable.observed.iloc[0]))}"
    elif is_number(value) and np.isfinite(value):
        return value.item() if isinstance(value, np.generic) else value
    else:
        wanted = "finite numbers"
    raise ArgumentError(
        f"contrasts must give {show(variable.name)} {wanted}; got {show(value)}."
    )


def _as_time(example: Label, value: Label) -> Label:
    if isinstance(example, pd.Timedelta):
        return pd.Timedelta(value)
    if isinstance(example, pd.Period):
        return pd.Period(value, example.freq)
    moment, zone = pd.Timestamp(value), getattr(example, "tzinfo", None)
    moment = moment.tz_convert(zone) if moment.tz else moment.tz_localize(zone)
    return moment if hasattr(example, "hour") else moment.date()
