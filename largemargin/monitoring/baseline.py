"""Summarise the training rows as the histograms that `drift` compares with."""

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.design.sample import Sample
from largemargin.design.table.column_types import codes_in
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.variables import Variable, variables_of
from largemargin.evaluation.shares import SamplingDesign, Shares, shares_of
from largemargin.monitoring.bins import level_bins, number_bins, rounded_number_bins
from largemargin.records.fitted import Fitted
from largemargin.records.histograms import Baseline, Bins, Histogram
from largemargin.runtime.arrays import Vector


def predictor_histograms(sample: Sample, private: bool) -> dict[str, Histogram]:
    """If `private`, they describe no group of fewer than three rows."""
    design, found = _design_of(sample), {}
    for name, variable in variables_of(sample).items():
        is_missing = np.asarray(variable.column.array.isna())
        n_dropped = sample.dropped_for.get(name, 0)
        missing = _missing(sample, is_missing, n_dropped, private)
        values = variable.column.dropna() if is_missing.any() else variable.column
        of_values = design.of(~is_missing)
        bins = _bins(sample, variable, values, of_values, private)
        found[name] = _histogram(missing, bins, values, of_values)
    return found


def score_histograms(fit: Fitted, private: bool) -> list[Histogram]:
    sample, found = fit.training.sample, []
    design, n_rows = _design_of(sample), len(sample.codes)
    missing = _missing(sample, np.zeros(n_rows, bool), sample.n_missing, private)
    fitted = fit.values_on(fit.training.rows(None))
    for values, held_out in zip(fitted, fit.out_of_fold.values, strict=True):
        bins = _of_number(values, design, {}, private)
        histogram = _histogram(missing, bins, pd.Series(values), design)
        if bins is not None:
            places = bins.place(pd.Series(held_out))[0]
            places = _without_small_bins(places) if private else places
            histogram = histogram._replace(out_of_fold=bins.shares(places, design))
        found.append(histogram)
    return found


def baseline_of(fit: Fitted, private: bool) -> Baseline:
    predictors = predictor_histograms(fit.training.sample, private)
    return Baseline(predictors, score_histograms(fit, private))


def _design_of(sample: Sample) -> SamplingDesign:
    weights = None if sample.weights is None else sample.row_weights(None)
    return SamplingDesign(weights, sample.groups)


def _histogram(
    missing: Shares, bins: Bins | None, values: pd.Series, design: SamplingDesign
) -> Histogram:
    if bins is None:
        return Histogram(missing)
    shares = bins.shares(bins.place(values)[0], design)
    return Histogram(missing, bins, shares, len(values))


def _missing(
    sample: Sample, is_missing: Vector, n_dropped: int, private: bool
) -> Shares:
    """The rows that were dropped count here, `n_dropped` of them as missing."""
    if private and is_missing.sum() + n_dropped < FEWEST_ROWS:
        is_missing, n_dropped = np.zeros_like(is_missing), 0
    shares = missing_share(is_missing, _design_of(sample))
    n_rows = len(is_missing)
    share = (shares.shares * n_rows + n_dropped) / (n_rows + sample.n_missing)
    if n_dropped and sample.groups is not None:
        # Their clusters were not kept, so assume that whole clusters lack the value.
        by_cluster = np.bincount(sample.groups, sample.row_weights(None)) / n_rows
        n_clusters = np.array([1 / (by_cluster @ by_cluster)])
        return Shares(share, n_clusters, shares.weight_effects, np.ones(1))
    return shares._replace(shares=share)


def missing_share(
    is_missing: Vector, design: SamplingDesign, like: Shares | None = None
) -> Shares:
    """As one set of rows."""
    both = like and Shares(*(np.repeat(each, 2) for each in like))
    return Shares(*(each[1:] for each in shares_of(1 * is_missing, 2, design, 0, both)))


def _bins(
    sample: Sample,
    variable: Variable,
    values: pd.Series,
    design: SamplingDesign,
    private: bool,
) -> Bins | None:
    if private and len(values) < FEWEST_ROWS:
        return None
    if variable.levels is not None:
        levels = pd.Index(variable.levels)
        if not private:
            return level_bins(levels)
        if _are_named_in_file(sample, variable.name, levels):
            return level_bins(levels, np.bincount(codes_in(levels, values)))
        if sample.encoder.types[variable.name].kind in ("text", "categories"):
            return None
        if values.dtype == object and not is_time(values):
            return None
    return _of_number(as_numbers(values), design, {}, private)


def _are_named_in_file(sample: Sample, name: str, levels: pd.Index) -> bool:
    """A term such as ``hashed(email)`` has no list of values, and must get none."""
    encoder = sample.encoder
    return any(
        (codes_in(listed, levels.to_series()) >= 0).all()
        for code, listed in encoder.levels.items()
        if encoder.formula.names.columns_in(code) == [name]
    )


def _of_number(
    numbers: Vector, design: SamplingDesign, codes: dict[float, int], private: bool
) -> Bins | None:
    is_amount = np.isfinite(numbers) & ~np.isin(numbers, list(codes))
    if is_amount.sum() < (FEWEST_ROWS if private else 1):
        return None
    amounts, weights = numbers[is_amount], design.of(is_amount).weights
    weights = np.ones(len(amounts)) if weights is None else weights
    if private:
        return rounded_number_bins(amounts, weights, codes)
    return number_bins(amounts, weights, list(codes))


def _without_small_bins(places: Vector) -> Vector:
    """Count the rows of any bin that has one or two with the fullest bin."""
    sizes = np.bincount(places)
    return np.where(sizes[places] < FEWEST_ROWS, sizes.argmax(), places)
