"""What each predictor does: over all rows, along its range, and on one row."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from largemargin.exceptions import ArgumentError, StorageError, show
from largemargin.records.coding import Rows
from largemargin.records.counterfactual import Counterfactual
from largemargin.records.fitted import Fitted
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Array, Matrix
from largemargin.runtime.checks import check_choice
from largemargin.tables.fit_tables import BOUNDS, decision_bands
from largemargin.tables.layout import noted

_POINTS = 25


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _table(
    of: Counterfactual, columns: dict[str, Array], index: pd.Index
) -> pd.DataFrame:
    """From arrays with a row for each entry of `index`, and a column for each class."""
    coding, notes = of.fit.coding, []
    parts = [
        pd.DataFrame({name: each[:, at] for name, each in columns.items()}, index)
        for at in range(len(coding.boundaries))
    ]
    if len(of.rows.x) < of.fit.training.sizes.n_rows:
        notes.append(
            f"These are means over a seeded sample of {len(of.rows.x):,} of the rows."
        )
    if of.fit.is_sparse:
        notes.append(
            "Intervals from the draws are not valid for a lasso, so they are NaN."
        )
    elif isinstance(of.fit, LossFit) and len(of.fit.path.penalties) > 1:
        notes.append(
            "The intervals hold the penalty at its chosen value, and another sample "
            "could choose one that shrinks more or less. An average's allow for that."
        )
    if of.fit.training.options.class_weight is not None:
        notes.append("Probabilities are for a population with the class weights.")
    return noted(
        pd.concat(parts, keys=coding.boundaries, names=["class"])
        if coding.multiclass
        else parts[0],
        notes,
    )


def contrasts(of: Counterfactual, variable: str) -> dict[str, Matrix]:
    """By label, the change from the lower to the upper quartile, or to each level."""
    values = of.levels(variable)
    if values is None:
        # A column that is mostly one value has equal quartiles.
        ranges = (
            of.quantiles(variable, [share, 1 - share]) for share in (0.25, 0.05, 0)
        )
        values = next(pair for pair in ranges if pair[0] != pair[1])
    first, *others = (of.mean({variable: value}) for value in values)
    return {
        f"{_short(values[0])} to {_short(value)}": mean - first
        for value, mean in zip(values[1:], others, strict=True)
    }


def effect_table(fit: Fitted, scale: str, level: float) -> pd.DataFrame:
    of = Counterfactual(fit, scale)
    found = {
        (name, label): change
        for name in fit.coding.encoder.types
        for label, change in contrasts(of, name).items()
    }
    changes = np.stack(list(found.values()), axis=1)
    # What is left of no change at all is rounding, and has no sign.
    signs = np.sign(changes) * (np.abs(changes) > 1e-12)
    columns = dict(zip(BOUNDS, of.interval(changes, level), strict=True))
    columns["same_sign"] = np.where(
        signs[0] == 0, np.nan, (of.draws(signs) == signs[0]).mean(axis=0)
    )
    return _table(
        of, columns, pd.MultiIndex.from_tuples(found, names=["variable", "contrast"])
    )


def curve_of(
    of: Counterfactual, variable: str, at: Any = None, by: str | None = None
) -> tuple[list[Any], list[Any], Array]:
    """The values, the levels of `by`, and the means at each pair of them."""
    if at is not None:
        of.observed(variable)
        values = [at] if pd.api.types.is_scalar(at) else list(at)
    elif (levels := of.levels(variable)) is not None:
        values = levels
    else:
        values = of.quantiles(variable, np.linspace(0.025, 0.975, _POINTS))
        if len(set(values)) < 3:
            values = of.quantiles(variable, [0, 0.5, 1])
        elif of.observed(variable).nunique() > _POINTS and of.is_smooth(variable):
            values = np.linspace(values[0], values[-1], _POINTS).tolist()
    values = list(dict.fromkeys(values))
    groups = (
        [None]
        if by is None
        else of.levels(check_choice("by", by, of.rows.encoder.types))
    )
    if groups is None or by == variable or not values:
        raise ArgumentError(
            "by must name another predictor that is a factor, and at must not be "
            f"empty; got by={show(by)}."
        )
    means = [
        [of.mean({variable: value} | ({by: group} if by else {})) for group in groups]
        for value in values
    ]
    return values, groups, np.moveaxis(np.array(means), 2, 0)


def curve_table(
    fit: Fitted, variable: str, at: Any, by: str | None, scale: str, level: float
) -> pd.DataFrame:
    of = Counterfactual(fit, scale)
    values, groups, means = curve_of(of, variable, at, by)
    bounds = of.interval(means.reshape(len(means), -1, means.shape[-1]), level)
    index = (
        pd.MultiIndex.from_product([values, groups], names=[variable, by])
        if by
        else pd.Index(values, name=variable)
    )
    return _table(
        of,
        dict(
            zip(
                BOUNDS,
                bounds.clip(0, 1) if scale == "probability" else bounds,
                strict=True,
            )
        ),
        index,
    )


def contribution_table(fit: Fitted, data: Any) -> pd.DataFrame:
    coding, slopes = fit.coding, fit.coefficients[:, 1:]
    rows = fit.training.rows(data)
    x = (
        fit.training.sample.x if data is None else cast(Matrix, rows.design)
    ) - coding.features.centre
    terms = coding.encoder.term_labels
    codes = pd.factorize(pd.Series(terms))[0]
    adder = csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    names, parts = ["Intercept", *dict.fromkeys(terms)], []
    for intercept, own in zip(fit.estimate.theta[:, 0], slopes, strict=True):
        values = np.c_[np.full(len(x), intercept), x * own @ adder]
        parts.append(pd.DataFrame(rows.padded(values), rows.table.index, names))
    return (
        pd.concat(parts, axis=1, keys=coding.boundaries, names=["class", "term"])
        if coding.multiclass
        else parts[0]
    )


def probability_bands(fit: Fitted, rows: Rows, level: float) -> pd.DataFrame:
    fit.coding.need_two_classes("predict_interval")
    if np.isnan(fit.slope_error):
        raise StorageError(
            "Release 0.2.0 saved this result without its rows, so the error of its "
            "calibration is unknown. Use decision_function(interval=True), or fit "
            "again."
        )
    bands = decision_bands(fit, rows, level, fit.slope_error)
    for name in BOUNDS:
        bands[name] = fit.probabilities(bands[name].to_numpy()[None], "auto")[:, 1]
    return bands
