"""What each predictor does: over all rows, along its range, and on one row."""

from collections.abc import Iterable, Mapping
from itertools import compress

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import expit, logit

from largemargin.effects.chosen_values import chosen_values
from largemargin.effects.contrasts import (
    CONTRAST_SCALES,
    CurveRequest,
    chosen_variables,
    contrasts_of,
    curves_of,
)
from largemargin.effects.importance import importances
from largemargin.effects.uncertainty import probability_slopes
from largemargin.evaluation.measures import around
from largemargin.exceptions import DataError, StorageError, listing, show
from largemargin.fitting.leverage import widening
from largemargin.fitting.predictions import scores
from largemargin.procedures.pair_search import STANDS_OUT
from largemargin.records.fitted import Fitted
from largemargin.records.samples.rows import Rows
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix, memory_blocks
from largemargin.runtime.checks import check_choice
from largemargin.tables.fit_tables import BOUNDS, band_table
from largemargin.tables.layout import noted

_COMPARISONS = {
    "probability": (
        "Each effect is a difference of two mean predictions over the training rows."
    ),
    "decision": (
        "Each effect is a difference of two mean predictions over the training rows."
    ),
    "risk_ratio": (
        "Each effect is a ratio of two mean predictions over the training rows."
    ),
    "odds_ratio": (
        "Each effect is a marginal odds ratio, from two mean probabilities over the "
        "training rows. If the decision value is the log odds, exponentiate the effect "
        "with scale='decision' to get the conditional odds ratio."
    ),
}


def _table(
    fit: Fitted, columns: Mapping[str, Matrix], index: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """From arrays with a row for each entry of `index`, and a column for each class."""
    parts = [
        pd.DataFrame({name: values[:, at] for name, values in columns.items()}, index)
        for at in range(len(fit.coding.boundaries))
    ]
    if fit.coding.multiclass:
        return noted(
            pd.concat(parts, keys=fit.coding.boundaries, names=["class"]), notes
        )
    return noted(parts[0], notes)


def _interval_notes(fit: Fitted) -> list[str]:
    if fit.is_sparse:
        return [
            "Resampling does not give valid intervals for a lasso, so they are NaN."
        ]
    if fit.has_no_spread.any():
        return ["A boundary is the same in every draw, so its intervals are NaN."]
    return []


def population_notes(fit: Fitted) -> list[str]:
    """Which population the means describe, if it is not simply the training rows."""
    if fit.is_class_weighted:
        return [
            "The rows and the probabilities describe a population with the class "
            "weights. Use recalibrate() for the population as it was sampled."
        ]
    if fit.original is not fit:
        return ["The means are over the training rows, with the recalibrated model."]
    return []


def quantity_label(fit: Fitted, scale: str, boundary: int | None = None) -> str:
    """What is averaged over the rows, with the outcome: "probability of y = 1"."""
    coding = fit.coding
    outcome = f"each class of {coding.response.name}"
    if boundary is not None or not coding.multiclass:
        outcome = coding.outcome(
            -1 if boundary is None or not coding.multiclass else boundary
        )
    if scale == "decision":
        return f"decision value for {outcome}"
    return f"{fit.probability_name()} of {outcome}"


def _quantity_notes(fit: Fitted, scale: str, debias: bool = False) -> list[str]:
    """Say which quantity a table of means, or of their contrasts, is about."""
    source = "decision_function()" if scale == "decision" else "predict_proba()"
    text = f"The quantity averaged is the {quantity_label(fit, scale)}, from {source}."
    if debias:
        name = "log odds" if scale == "decision" else "probability"
        text = (
            f"The quantity averaged is the {name} of {fit.coding.outcome(-1)}, from "
            f"that regression and not from {source}."
        )
    return [text, *(population_notes(fit) if fit.is_class_weighted else [])]


def effect_table(
    fit: Fitted,
    scale: str,
    level: float,
    names: str | Iterable[str] | None,
    debias: bool,
    contrasts: Mapping[str, Iterable[Label]] | None = None,
) -> pd.DataFrame:
    check_choice("scale", scale, CONTRAST_SCALES)
    chosen, range_notes = chosen_values(fit, contrasts)
    variables = chosen_variables(fit, names)
    if chosen:
        variables = chosen_variables(fit, [*(v.name for v in variables), *chosen])
    found = contrasts_of(fit, variables, scale, level, debias, chosen)
    if debias:
        notes = [_debiased_note(fit)]
    else:
        notes = [shrinkage_note(fit), *_interval_notes(fit)]
    meaning, *population = _quantity_notes(fit, scale, debias)
    notes.insert(1, f"{_COMPARISONS[scale]} {meaning}")
    notes += population + found.notes + range_notes
    columns = dict(zip(BOUNDS, found.bounds, strict=True), same_sign=found.same_sign)
    labels = [(contrast.variable, contrast.label) for contrast in found.contrasts]
    index = pd.MultiIndex.from_tuples(labels, names=["variable", "contrast"])
    return _table(fit, columns, index, notes)


def _debiased_note(fit: Fitted) -> str:
    kind = "robust" if fit.training.sample.groups is None else "cluster-robust"
    return (
        "These effects are not shrunk. They come from an ordinary logistic regression "
        f"on the same terms, with {kind} standard errors."
    )


def importance_table(fit: Fitted, level: float) -> pd.DataFrame:
    variables = chosen_variables(fit, None)
    index = pd.Index([variable.name for variable in variables], name="variable")
    columns = [*BOUNDS, "uncorrected"]
    table = pd.DataFrame(importances(fit, variables, level), index, columns)
    notes = [
        "Each estimate is the standard deviation of the variable's contribution to "
        "the decision value. Sampling noise inflates that for a variable with many "
        "columns, such as a factor with many levels, so the estimate is corrected for "
        "noise.",
        *_interval_notes(fit),
    ]
    ranked = table.sort_values(["estimate", "uncorrected"], ascending=False)
    return noted(ranked, notes)


def curve_table(
    fit: Fitted, request: CurveRequest, scale: str, level: float
) -> pd.DataFrame:
    (curve,), uncertainty = curves_of(fit, [request], scale)
    name, means = request.variable.name, curve.means
    if np.isnan(means[0]).any() and request.variable.is_alone and request.by is None:
        undefined = compress(curve.values, np.isnan(means[0]).any(axis=(1, 2)))
        raise DataError(
            f"A term is infinite or undefined where {show(name)} is "
            f"{listing(undefined)}."
        )
    bounds = uncertainty.interval(means.reshape(len(means), -1, means.shape[-1]), level)
    index = pd.Index(curve.values, name=name)
    if request.by is not None:
        labels = [curve.values, curve.groups]
        index = pd.MultiIndex.from_product(labels, names=[name, request.by.name])
    columns = dict(
        zip(BOUNDS, expit(bounds) if scale == "probability" else bounds, strict=True)
    )
    notes = _quantity_notes(fit, scale) + _interval_notes(fit) + curve.notes
    return _table(fit, columns, index, notes)


def contribution_table(fit: Fitted, rows: Rows) -> pd.DataFrame:
    coding, slopes = fit.coding, fit.coefficients[:, 1:]
    term_of, terms = pd.factorize(pd.Series(coding.encoder.term_labels))
    adder = csr_array((np.ones(len(term_of)), (np.arange(len(term_of)), term_of)))

    def parts_of(design: Matrix) -> Matrix:
        centred = design - coding.features.centre
        return np.hstack(
            [
                np.c_[np.full(len(design), intercept), centred * of_boundary @ adder]
                for intercept, of_boundary in zip(
                    fit.estimate.theta[:, 0], slopes, strict=True
                )
            ]
        )

    columns = pd.Index(["Intercept", *terms])
    if coding.multiclass:
        labels = [coding.boundaries, columns]
        columns = pd.MultiIndex.from_product(labels, names=["class", "term"])
    return pd.DataFrame(rows.map(parts_of), rows.table.index, columns)


def probability_bands(fit: Fitted, rows: Rows, level: float) -> pd.DataFrame:
    """Intervals symmetric in the decision value, or in each class's log odds."""
    fit.refuse_if_sparse("Intervals")
    if np.isnan(fit.slope_error):
        raise StorageError(
            "Release 0.2.0 saved this result without its rows, so the error of its "
            "calibration is unknown. Use decision_function(interval=True), or fit "
            "again."
        )
    bounds_of = _class_bounds if fit.coding.multiclass else _positive_bounds
    bounds = rows.map(lambda x: bounds_of(fit, fit.coding.features(x), level))
    return noted(band_table(fit, bounds, rows.table.index), [fit.probability_note()])


def _positive_bounds(fit: Fitted, features: Matrix, level: float) -> Array:
    extra = scores(fit.extra_covariance_root(for_probabilities=True), features)
    se = np.sqrt(fit.row_errors(features) ** 2 + (extra**2).sum(axis=0))
    bounds = around(fit.values(features), se, level, fit.degrees_of_freedom)
    return np.transpose(
        [fit.probabilities(values, "auto")[:, 1:] for values in bounds], (1, 2, 0)
    )


def _class_bounds(fit: Fitted, features: Matrix, level: float) -> Array:
    theta, roots = fit.estimate.theta, fit.sandwich_roots
    directions = [
        fit.estimate.covariance_root,
        fit.extra_covariance_root(for_probabilities=True),
    ]
    directions += [] if roots is None else list(roots)
    bounds = np.empty((len(features), len(theta), 3))
    width = 4 * len(theta) * (sum(map(len, directions)) + len(theta))
    for block in memory_blocks(len(features), width):
        probabilities, rates = probability_slopes(fit, fit.values(features[block]))
        probabilities = probabilities.clip(1e-300, 1 - 1e-16)
        rates = rates / (probabilities * (1 - probabilities))[:, None]
        draws, extra, *sandwiches = (
            np.einsum("cbi,dbi->dci", rates, scores(some, features[block]))
            for some in directions
        )
        variance = (draws**2).sum(axis=0)
        if sandwiches:
            variance *= widening(np.array(sandwiches)) ** 2
        se = np.sqrt(variance + (extra**2).sum(axis=0))
        se[fit.has_no_spread] = np.nan
        bounds[block] = expit(
            around(logit(probabilities), se, level, fit.degrees_of_freedom)
        ).T
    return bounds


def interaction_table(fit: Fitted) -> pd.DataFrame:
    """The pairs that stand out from noise, largest first."""
    products, sizes = fit.coding.encoder.products, fit.pair_sizes
    names, columns = ["first", "second"], ["size", "same_sign"]
    if products is None or sizes is None:
        index = pd.MultiIndex.from_arrays([[], []], names=names)
        note = "This fit did not search for pairs. Fit with interactions=True."
        if getattr(fit.training.options, "interactions", False):
            note = (
                "The formula has no pair of variables that could be given an "
                "interaction."
            )
        return noted(pd.DataFrame(index=index, columns=columns, dtype=float), [note])
    by_column = pd.Series(
        products.p_values, pd.MultiIndex.from_tuples(products.pairs, names=names)
    )
    p_values = by_column.groupby(names, sort=False).min()
    table = pd.DataFrame(sizes, p_values.index, columns, copy=True)
    stands_out = p_values <= STANDS_OUT
    notes = [
        f"These pairs pass a score test at {STANDS_OUT:.0%}, corrected for the "
        f"{products.n_screened:,} products that were screened."
    ]
    if not stands_out.any():
        notes = ["No single pair is statistically significant."]
    if n_others := int((~stands_out).sum()):
        pairs = "other pair" if stands_out.any() else "pair"
        notes.append(
            f"The model {'also' if stands_out.any() else 'still'} has small, shrunken "
            f"terms for {n_others} {pairs}{'s' * (n_others > 1)}, which "
            "contributions() shows."
        )
    return noted(table[stands_out].sort_values("size", ascending=False), notes)


def shrinkage_note(fit: Fitted) -> str:
    if fit.training.options.is_unpenalised:
        return "The fit has no penalty, so these effects are not shrunk."
    where = ", but only for two classes" if fit.coding.multiclass else ""
    return (
        "The penalty shrinks these effects towards no effect. effects(debias=True) "
        f"removes the shrinkage{where}."
    )
