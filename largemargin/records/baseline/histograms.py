"""Summarise the training rows as the histograms that `drift` compares with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.design.matrix.special import with_exact_codes
from largemargin.design.sample import Sample
from largemargin.design.table.column_types import codes_in
from largemargin.design.terms.curves import as_numbers
from largemargin.evaluation.shares import SamplingDesign, Shares, shares_of
from largemargin.records.baseline.bins import (
    Bins,
    level_bins,
    number_bins,
    rounded_number_bins,
)
from largemargin.runtime.arrays import Matrix, Vector


class Histogram(NamedTuple):
    # One set: the rows on which the variable is missing.
    missing: Shares
    # The rest describe the other rows. They are None if a file without rows could not
    # describe them without giving some away.
    bins: Bins | None = None
    shares: Shares | None = None
    n_rows: int = 0
    # Of a score: the shares of its out-of-fold values.
    out_of_fold: Shares | None = None
    # The share of new rows that should lie outside the range, or have unseen levels.
    expected_outside: float = 0.0


def predictor_histograms(sample: Sample, private: bool) -> dict[str, Histogram]:
    """If `private`, they describe no group of fewer than three rows."""
    design, found = _design_of(sample), {}
    for name in sample.encoder.types:
        column = sample.frame[name]
        is_missing = np.asarray(column.array.isna())
        missing = _missing(sample, is_missing, sample.dropped_for.get(name, 0), private)
        values = column.dropna() if is_missing.any() else column
        of_values = design.of(~is_missing)
        bins = _bins(sample, name, values, of_values, private)
        found[name] = _histogram(missing, bins, values, of_values)
    return found


def score_histograms(
    sample: Sample, fitted: Matrix, out_of_fold: Matrix, private: bool
) -> list[Histogram]:
    """One for the decision values of each boundary."""
    design, found = _design_of(sample), []
    is_missing = np.zeros(len(sample.codes), dtype=bool)
    missing = _missing(sample, is_missing, sample.n_missing, private)
    for values, held_out in zip(fitted, out_of_fold, strict=True):
        bins = _of_number(values, design, {}, private)
        histogram = _histogram(missing, bins, pd.Series(values), design)
        if bins is not None:
            places = bins.place(pd.Series(held_out))[0]
            places = _without_small_bins(places) if private else places
            histogram = histogram._replace(out_of_fold=bins.shares(places, design))
        found.append(histogram)
    return found


def _design_of(sample: Sample) -> SamplingDesign:
    weights = None if sample.weights is None else sample.row_weights(None)
    return SamplingDesign(weights, sample.groups)


def _histogram(
    missing: Shares, bins: Bins | None, values: pd.Series, design: SamplingDesign
) -> Histogram:
    if bins is None:
        return Histogram(missing)
    shares = bins.shares(bins.place(values)[0], design)
    if bins.limits is None:
        outside = _share_in_one_cluster(codes_in(bins.values, values), design)
    else:
        # A new value is the smallest or the largest of n + 1 with this probability.
        outside = 2 / (shares.effective_rows.min() + 1)
    # Two digits say nothing of a single row's weight.
    return Histogram(missing, bins, shares, len(values), None, float(f"{outside:.2g}"))


def _share_in_one_cluster(levels: Vector, design: SamplingDesign) -> float:
    """Good and Turing's estimate of the share of new rows with an unseen level."""
    distinct = levels
    if design.groups is not None:
        distinct = np.unique(np.c_[levels, design.groups], axis=0)[:, 0]
    is_alone = np.bincount(distinct)[levels] == 1
    return float(np.average(is_alone, weights=design.weights))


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
    for_both = like and like.of(np.zeros(2, dtype=int))
    return shares_of(1 * is_missing, 2, design, like=for_both).of(np.ones(1, dtype=int))


def _bins(
    sample: Sample, name: str, values: pd.Series, design: SamplingDesign, private: bool
) -> Bins | None:
    encoder = sample.encoder
    if private and len(values) < FEWEST_ROWS:
        return None
    if encoder.special and name in encoder.special.codes:
        codes = encoder.special.codes[name]
        numbers = with_exact_codes(as_numbers(values), codes)
        by_code = {code: (numbers == code).sum() for code in codes}
        return _of_number(numbers, design, by_code, private)
    is_quantity = encoder.types[name].kind not in ("text", "categories")
    distinct = values.unique()
    own_factors = (
        [
            levels
            for code, levels in encoder.levels.items()
            if encoder.formula.names.columns_in(code) == [name]
        ]
        if name in encoder.in_factors
        else []
    )
    # The levels of a factor that has one for each value, as C(x) has.
    for levels in own_factors:
        if len(levels) >= len(distinct) and (codes_in(levels, values) >= 0).all():
            sizes = np.bincount(codes_in(levels, values), minlength=len(levels))
            return level_bins(levels[sizes > 0], sizes[sizes > 0] if private else None)
    if is_quantity and (private or len(distinct) > 2):
        return _of_number(as_numbers(values), design, {}, private)
    # A term such as hashed(email) lists no values, and a file must not gain a list.
    return None if private else level_bins(pd.Index(list(distinct)))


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
