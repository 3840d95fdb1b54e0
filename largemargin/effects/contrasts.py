"""Contrasts and curves of the mean prediction, on the scale that the user asks for."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.matrix.special import code_label
from largemargin.effects.changes import Changer
from largemargin.effects.debiasing import DebiasedEffect, debiased_effect, debiasing
from largemargin.effects.means import (
    AS_OBSERVED,
    Means,
    Model,
    Request,
    mean_predictions,
)
from largemargin.effects.uncertainty import Uncertainty, transformed
from largemargin.effects.variables import Variable, value_labels, variables_of
from largemargin.exceptions import ArgumentError, DataError, listing, show
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix
from largemargin.runtime.checks import check_choice

CURVE_SCALES = ("probability", "decision")
# For each ratio, the scale on which it is a difference.
_RATIOS = {"risk_ratio": "log", "odds_ratio": "logit"}
CONTRAST_SCALES = (*CURVE_SCALES, *_RATIOS)
MISSING_CONTRAST = "observed to missing"
# A smaller change is rounding error, and has no sign.
_ROUNDING = 1e-12


class Contrast(NamedTuple):
    variable: str
    label: str
    # The values compared. There are none for a missing value or a special code.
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
    fit: Fitted,
    variables: list[Variable],
    scale: str,
    level: float,
    debias: bool,
    chosen: Mapping[str, list[Label]] | None = None,
) -> Contrasts:
    """`chosen` has the values to compare, for variables that do not use the default."""
    fit.coding.encoder.check_repeatable()
    contrasts, requests = _requests(fit, variables, chosen or {})
    if not contrasts:
        raise DataError("These variables are constant, so they have no effects.")
    estimate = _debiased if debias else _as_fitted
    return estimate(fit, contrasts, requests, scale, level)


def _as_fitted(
    fit: Fitted,
    contrasts: list[Contrast],
    requests: list[tuple[str, Request]],
    scale: str,
    level: float,
) -> Contrasts:
    uncertainty = Uncertainty.of(fit, scale != "decision")
    model = Model.of(fit, uncertainty.directions, scale != "decision")
    means, notes = _means_or_nan(model, requests)
    if scale in _RATIOS:
        means = [transformed(values, _RATIOS[scale]) for values in means]
    changes = np.concatenate(
        [values[:, 1:] - values[:, :1] for values in means], axis=1
    )
    draws = changes[0] + changes[1 : 1 + len(uncertainty.draws)]
    same_sign = (draws * np.sign(changes[0]) > _ROUNDING).mean(axis=0)
    same_sign = np.where(np.abs(changes[0]) > _ROUNDING, same_sign, np.nan)
    bounds = uncertainty.interval(changes, level)
    if scale in _RATIOS:
        with np.errstate(over="ignore"):
            bounds = np.exp(bounds)
    elif scale == "probability":
        bounds = bounds.clip(-1, 1)
    for note in fit.training.notes:
        if note.kind in ("aliased_columns", "aliased_left_out"):
            notes.append(note.text)
        if note.kind == "aliased_left_out":
            bounds[:, (np.abs(changes) <= _ROUNDING).all(axis=0)] = np.nan
    return Contrasts(contrasts, bounds, same_sign, notes)


def _debiased(
    fit: Fitted,
    contrasts: list[Contrast],
    requests: list[tuple[str, Request]],
    scale: str,
    level: float,
) -> Contrasts:
    refitted = debiasing(fit, scale != "decision")
    means, notes = _means_or_nan(refitted.model, requests)
    pairs, aliased = _pairs(means), [False] * len(contrasts)
    if len(refitted.refit.aliases):
        odds, _ = _means_or_nan(refitted.model._replace(link=None), requests)
        aliased = list(map(refitted.is_aliased, pairs, _pairs(odds)))
    effects = [
        DebiasedEffect()
        if is_aliased
        else debiased_effect(refitted.refit, pair, scale, level)
        for pair, is_aliased in zip(pairs, aliased, strict=True)
    ]

    def variables_where(marks: list[bool]) -> str:
        return listing(dict.fromkeys(c.variable for c in compress(contrasts, marks)))

    if any(aliased):
        notes.append(
            f"Some effects of {variables_where(aliased)} are NaN because the data "
            "cannot estimate them: a column is a combination of others, or a "
            "combination of levels has no rows. Remove a term, or merge levels."
        )
    if any(alone := [effect.rests_on_one_cluster for effect in effects]):
        notes.append(
            f"Some effects of {variables_where(alone)} are estimated from a single "
            "cluster. Their intervals treat its rows as independent, and do not "
            "account for how clusters differ."
        )
    numbers = np.transpose([effect[:4] for effect in effects])[..., None]
    return Contrasts(contrasts, numbers[:3], numbers[3], refitted.notes + notes)


def _pairs(means: list[Array]) -> list[Matrix]:
    """For each contrast of one boundary, the columns of the two means compared."""
    return [each[:, [0, at], 0] for each in means for at in range(1, each.shape[1])]


def _requests(
    fit: Fitted, variables: list[Variable], chosen: Mapping[str, list[Label]]
) -> tuple[list[Contrast], list[tuple[str, Request]]]:
    """Each request's later settings are compared with its first."""
    contrasts, requests = [], []
    for variable in variables:
        name = variable.name
        values = chosen.get(name) or variable.contrast_values()
        changer = Changer(fit, [variable])
        in_full = variable.levels is not None or name in chosen
        first, *others = value_labels(values, in_full)
        contrasts += [
            Contrast(name, f"{first} to {label}", (values[0], value))
            for label, value in zip(others, values[1:], strict=True)
        ]
        requests.append((name, Request(changer, [(value,) for value in values])))
        if variable.is_missing.any():
            contrasts.append(Contrast(name, MISSING_CONTRAST, ()))
            settings: list[tuple[Label, ...]] = [AS_OBSERVED, (None,)]
            requests.append((name, Request(changer, settings, variable.is_observed)))
        if variable.codes:
            contrasts += [
                Contrast(name, f"observed to code {code_label(code)}", ())
                for code in variable.codes
            ]
            settings = [AS_OBSERVED, *((code,) for code in variable.codes)]
            requests.append((name, Request(changer, settings, variable.is_observed)))
    return contrasts, requests


def _means_or_nan(
    model: Model, requests: list[tuple[str, Request]]
) -> tuple[list[Array], list[str]]:
    """The means, and notes. A variable that cannot be set does not stop the others."""
    try:
        found = mean_predictions(model, [request for _, request in requests])
    except DataError as error:
        if half := len(requests) // 2:
            first = _means_or_nan(model, requests[:half])
            second = _means_or_nan(model, requests[half:])
            return first[0] + second[0], first[1] + second[1]
        ((name, request),) = requests
        shape = len(model.theta), len(request.settings), model.theta.shape[1]
        note = f"{show(name)} cannot be changed on its own: {error}"
        return [np.full(shape, np.nan)], [note]
    notes = []
    for (name, _), means in zip(requests, found, strict=True):
        notes += _undefined_notes(name, means)
    return [means.values for means in found], notes


def _undefined_notes(name: str, means: Means) -> list[str]:
    notes = []
    if means.n_undefined:
        notes.append(
            f"Setting {show(name)} leaves a term undefined on {means.n_undefined:,} "
            "row(s), so the means are taken over the remaining rows."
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
    fit.coding.encoder.check_repeatable()
    model = Model.of(fit, uncertainty.directions, of_probabilities)
    found = mean_predictions(model, requests)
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


def _listed(at: Any) -> list[Label]:
    values = list(at) if pd.api.types.is_list_like(at) else [at]
    if not values or not all(map(pd.api.types.is_scalar, values)):
        raise ArgumentError(
            f"at must be one value or a flat list of them; got {show(at)}."
        )
    return list(dict.fromkeys(values))
