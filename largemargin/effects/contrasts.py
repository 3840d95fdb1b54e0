"""Contrasts and curves of the mean prediction, on the scale that the user asks for."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from largemargin.effects.changes import Changer
from largemargin.effects.debiasing import debiasing
from largemargin.effects.means import AS_OBSERVED, Means, Request, mean_predictions
from largemargin.effects.uncertainty import Uncertainty, transformed
from largemargin.effects.variables import Variable, value_labels, variables_of
from largemargin.exceptions import ArgumentError, DataError, show
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix
from largemargin.runtime.checks import check_choice

CURVE_SCALES = ("probability", "decision")
# For each ratio, the scale on which it is a difference.
_RATIOS = {"risk_ratio": "log", "odds_ratio": "logit"}
CONTRAST_SCALES = (*CURVE_SCALES, *_RATIOS)
MISSING_CONTRAST = "observed to missing"
# What is left of no change at all is rounding, and has no sign.
_ROUNDING = 1e-12


class Contrast(NamedTuple):
    variable: str
    label: str
    # The values compared. There are none for missing against observed.
    values: tuple[Label, ...]


class Contrasts(NamedTuple):
    """Arrays have an entry for each contrast, and within that for each boundary."""

    contrasts: list[Contrast]
    # The estimates, and the lower and upper limits.
    bounds: Array
    same_sign: Matrix
    notes: list[str]


def chosen_variables(fit: Fitted, names: str | Iterable[str] | None) -> list[Variable]:
    """Those that the user names, or all."""
    variables = variables_of(fit.training.sample)
    if names is None:
        return list(variables.values())
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, Iterable) or not (listed := list(listed)):
        raise ArgumentError(
            f"variables must name one predictor or a list of them; got {show(names)}."
        )
    checked = [check_choice("variable", name, variables) for name in listed]
    return [variables[name] for name in dict.fromkeys(checked)]


def contrasts_of(
    fit: Fitted, variables: list[Variable], scale: str, level: float, debias: bool
) -> Contrasts:
    of_probabilities = scale != "decision"
    notes: list[str] = []
    if debias:
        step, uncertainty, notes = debiasing(fit)
        directions = np.concatenate([uncertainty.directions, step[None]])
    else:
        uncertainty = Uncertainty.of(fit, of_probabilities)
        directions = uncertainty.directions
    contrasts, requests = _requests(fit, variables)
    if not contrasts:
        raise DataError("These variables are constant, so they have no effects.")
    means = _means_or_nan(fit, requests, directions, of_probabilities, notes)
    if scale in _RATIOS:
        means = [transformed(values, _RATIOS[scale]) for values in means]
    changes = np.concatenate(
        [values[:, 1:] - values[:, :1] for values in means], axis=1
    )
    if debias:
        changes = np.concatenate([changes[:1] + changes[-1:], changes[1:-1]])
        se = uncertainty.standard_errors(changes[1:])
        same_sign = stdtr(
            uncertainty.degrees_of_freedom, np.abs(changes[0]) / (se + 1e-300)
        )
    else:
        draws = changes[0] + changes[1 : 1 + len(uncertainty.draws)]
        same_sign = (draws * np.sign(changes[0]) > _ROUNDING).mean(axis=0)
    same_sign = np.where(np.abs(changes[0]) > _ROUNDING, same_sign, np.nan)
    bounds = uncertainty.interval(changes, level)
    if scale in _RATIOS:
        with np.errstate(over="ignore"):
            bounds = np.exp(bounds)
    elif scale == "probability":
        bounds = bounds.clip(-1, 1)
    return Contrasts(contrasts, bounds, same_sign, notes)


def _requests(
    fit: Fitted, variables: list[Variable]
) -> tuple[list[Contrast], list[tuple[str, Request]]]:
    """Each request's later settings are contrasted with its first."""
    contrasts, requests = [], []
    for variable in variables:
        name, values = variable.name, variable.contrast_values()
        changer = Changer(fit, [variable])
        first, *others = value_labels(values, variable.levels is not None)
        contrasts += [
            Contrast(name, f"{first} to {label}", (values[0], value))
            for label, value in zip(others, values[1:], strict=True)
        ]
        requests.append((name, Request(changer, [(value,) for value in values])))
        if not variable.is_observed.all():
            contrasts.append(Contrast(name, MISSING_CONTRAST, ()))
            settings = [AS_OBSERVED, (None,)]
            requests.append((name, Request(changer, settings, variable.is_observed)))
    return contrasts, requests


def _means_or_nan(
    fit: Fitted,
    requests: list[tuple[str, Request]],
    directions: Array,
    of_probabilities: bool,
    notes: list[str],
) -> list[Array]:
    """One variable that cannot be set must not cost the others their effects."""
    try:
        found = mean_predictions(
            fit, [r for _, r in requests], directions, of_probabilities
        )
    except DataError as error:
        if len(requests) > 1:
            halves = requests[: len(requests) // 2], requests[len(requests) // 2 :]
            return [
                means
                for half in halves
                for means in _means_or_nan(
                    fit, half, directions, of_probabilities, notes
                )
            ]
        ((name, request),) = requests
        notes.append(f"{show(name)} cannot be changed on its own: {error}")
        shape = 1 + len(directions), len(request.settings), directions.shape[1]
        return [np.full(shape, np.nan)]
    for (name, _), means in zip(requests, found, strict=True):
        notes += _undefined_notes(name, means)
    return [means.values for means in found]


def _undefined_notes(name: str, means: Means) -> list[str]:
    notes = []
    if means.n_undefined:
        notes.append(
            f"Setting {show(name)} leaves a term undefined on {means.n_undefined:,} "
            "row(s), so its means are over the others."
        )
    if np.isnan(means.values[0]).any():
        notes.append(
            f"Some values of {show(name)} leave a term undefined on most rows, and so "
            "give NaN."
        )
    return notes


class EffectCurve(NamedTuple):
    """The mean prediction at each value of a variable, and each group of another."""

    variable: Variable
    values: list[Label]
    groups: list[Label]
    # Of shape (1 + directions, values, groups, boundaries); probabilities as log odds.
    means: Array
    notes: list[str]


class CurveRequest(NamedTuple):
    variable: Variable
    values: list[Label]
    by: Variable | None = None
    groups: Sequence[Label] = (None,)


def curves_of(
    fit: Fitted, wanted: Sequence[CurveRequest], scale: str
) -> tuple[list[EffectCurve], Uncertainty]:
    of_probabilities = check_choice("scale", scale, CURVE_SCALES) == "probability"
    uncertainty, requests = Uncertainty.of(fit, of_probabilities), []
    for variable, values, by, groups in wanted:
        varied = [variable] if by is None else [variable, by]
        settings = [(v, g)[: len(varied)] for v in values for g in groups]
        requests.append(Request(Changer(fit, varied), settings))
    found = mean_predictions(fit, requests, uncertainty.directions, of_probabilities)
    curves = []
    for (variable, values, _, groups), means in zip(wanted, found, strict=True):
        scaled = (
            transformed(means.values, "logit") if of_probabilities else means.values
        )
        scaled = scaled.reshape(len(scaled), len(values), len(groups), -1)
        notes = _undefined_notes(variable.name, means)
        curves.append(EffectCurve(variable, values, list(groups), scaled, notes))
    return curves, uncertainty


def curve_request(
    fit: Fitted, name: str, at: Label | Iterable[Label] | None, by: str | None
) -> CurveRequest:
    """From the user's arguments."""
    variables = variables_of(fit.training.sample)
    variable = variables[check_choice("variable", name, variables)]
    values = variable.grid() if at is None else _listed(at)
    if by is None:
        return CurveRequest(variable, values)
    other = variables[check_choice("by", by, variables)]
    if other is variable or other.levels is None:
        raise ArgumentError(
            f"by must name another predictor that is a factor; got {show(by)}."
        )
    return CurveRequest(variable, values, other, other.levels)


def _listed(at: Label | Iterable[Label]) -> list[Label]:
    values = list(at) if pd.api.types.is_list_like(at) else [at]
    if not values or not all(map(pd.api.types.is_scalar, values)):
        raise ArgumentError(
            f"at must be one value or a flat list of them; got {show(at)}."
        )
    return list(dict.fromkeys(values))
