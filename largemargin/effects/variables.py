"""A predictor as the user knows it: its terms, its levels and its typical values."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from largemargin.design.sample import Sample
from largemargin.design.table.column_types import codes_in
from largemargin.design.table.new_rows import refuse_unseen
from largemargin.design.table.reading import read_table
from largemargin.design.terms.curves import is_time
from largemargin.design.terms.expansion import Term
from largemargin.design.terms.vocabulary import LOOKUP_METHODS
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector

# If a number's quartiles are equal, its contrast is over a wider range.
_CONTRAST_TAILS = (0.25, 0.05, 0.0)
# A curve covers the middle 95% of a number, in this many steps.
_GRID_TAIL, _GRID_POINTS = 0.025, 25


class Variable:
    """One column of the data, on the training rows."""

    def __init__(self, name: str, terms: list[Term], sample: Sample) -> None:
        self.name, self.terms, self._sample = name, terms, sample
        self.column = sample.frame[name]
        self.is_missing = np.asarray(self.column.array.isna())
        # A value is observed if it is neither missing nor a special code.
        self.is_observed = ~self.is_missing
        # The special codes that training had.
        self.codes: list[float] = []
        if (special := sample.encoder.special) is not None:
            self.is_observed &= ~special.is_code(name, self.column)
            self.codes = special.seen(name)
        self.observed = (
            self.column if self.is_observed.all() else self.column[self.is_observed]
        )

    @cached_property
    def is_alone(self) -> bool:
        """Whether none of its terms involves another variable."""
        codes = " ".join(chain(*self.terms))
        return len(self._sample.encoder.formula.names.columns_in(codes)) == 1

    @cached_property
    def columns(self) -> Vector:
        """The positions of its terms' columns, and of its indicators."""
        encoder = self._sample.encoder
        of_terms = [encoder.term_columns[term] for term in self.terms]
        return np.concatenate([*of_terms, encoder.indicator_column(self.name)]).astype(
            int
        )

    @cached_property
    def n_values(self) -> int:
        # pandas' own arrays are slow to count, which adds up over thousands of columns.
        is_plain = isinstance(self.observed.dtype, np.dtype)
        return len(pd.unique(self.observed.to_numpy() if is_plain else self.observed))

    @cached_property
    def _factor(self) -> str | None:
        """The code of a factor that has one level for each of its values, if any."""
        encoder = self._sample.encoder
        names = encoder.formula.names
        for code in chain(*self.terms):
            if code in encoder.levels and names.columns_in(code) == [self.name]:
                codes = self._sample.factors[names.restore(code)].codes
                if len(np.unique(codes[self.is_observed])) == self.n_values:
                    return code
        return None

    @cached_property
    def levels(self) -> list[Label] | None:
        """The values of a factor or a two-valued column, the reference first."""
        is_quantity = self.column.dtype.kind in "iuf" or is_time(self.column)
        if is_quantity and self.n_values > 2 and self._factor is None:
            return None
        rows = np.flatnonzero(self.is_observed)[~self.observed.duplicated().to_numpy()]
        rows = rows[self.column.iloc[rows].argsort().to_numpy()]
        if self._factor is not None:
            encoder = self._sample.encoder
            factor = self._sample.factors[encoder.formula.names.restore(self._factor)]
            rows = rows[np.argsort(factor.codes[rows])]
            # The reference is the level on which the factor's columns are all 0.
            columns = encoder.term_columns.get((self._factor,), np.zeros(0, dtype=int))
            is_coded = self._sample.x[np.ix_(rows, columns)].any(axis=1)
            rows = rows[np.argsort(is_coded, kind="stable")]
        return self.column.iloc[rows].tolist()

    @cached_property
    def is_looked_up(self) -> bool:
        """Whether a term uses its values as keys, so that others mean nothing."""
        stand_in = self._sample.encoder.formula.names.stand_in(self.name)
        codes = " ".join(chain(*self.terms))
        return any(f"{stand_in}.{method}" in codes for method in LOOKUP_METHODS)

    @property
    def is_in_factor(self) -> bool:
        return self.name in self._sample.encoder.in_factors

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it is a number that no term cuts into levels or looks up."""
        if self.column.dtype.kind not in "iuf" or self.levels is not None:
            return False
        return not (self.is_looked_up or self.is_in_factor)

    def from_numbers(self, numbers: ArrayLike) -> list[Any]:
        """The way back from `as_numbers`, which counts dates and durations in days."""
        numbers = np.asarray(numbers, dtype=float)
        if not is_time(self.column):
            return numbers.tolist()
        durations = pd.to_timedelta((numbers * 86_400e6).round(), unit="us")
        if self.column.dtype.kind == "m":
            return list(durations)
        dates, dtype = pd.Timestamp(0) + durations, self.column.dtype
        if isinstance(dtype, pd.PeriodDtype):
            return list(dates.to_period(dtype.freq))
        if getattr(dtype, "tz", None):
            return list(dates.tz_localize("UTC").tz_convert(dtype.tz))
        return list(dates.date if dtype == np.dtype(object) else dates)

    def quantiles(self, shares: ArrayLike) -> list[Any]:
        """With sampling weights, or if it is not smooth, these values occur."""
        if self._sample.weights is None and self.is_smooth:
            ordered = np.sort(self.observed.to_numpy(float))
            places = np.multiply(shares, len(ordered) - 1)
            return np.interp(places, np.arange(len(ordered)), ordered).tolist()
        order = self.observed.argsort(kind="stable").to_numpy()
        weights = self._sample.row_weights(None)[self.is_observed][order]
        places = np.searchsorted(
            np.cumsum(weights) / weights.sum(), np.subtract(shares, 1e-9)
        )
        return self.observed.iloc[order[places]].tolist()

    def contrast_values(self) -> list[Label]:
        """Its levels; or its lower and upper quartile, or a wider pair that differs."""
        if self.levels is not None:
            return self.levels
        pairs = (self.quantiles([tail, 1 - tail]) for tail in _CONTRAST_TAILS)
        return next(pair for pair in pairs if pair[0] != pair[1])

    def grid(self) -> list[Label]:
        """Values to draw its curve at: even steps, or quantiles if it is skewed."""
        if self.levels is not None:
            return self.levels
        values = self.quantiles(np.linspace(_GRID_TAIL, 1 - _GRID_TAIL, _GRID_POINTS))
        if len(set(values)) < 3:
            values = self.quantiles([0, 0.5, 1])
        elif self.is_smooth and self.n_values > _GRID_POINTS:
            even = np.linspace(values[0], values[-1], _GRID_POINTS)
            # A fifth of the rows between two points would hide the curve's shape there.
            if np.histogram(values, even)[0].max() <= _GRID_POINTS / 5:
                values = even.tolist()
        return list(dict.fromkeys(values))

    def holding(self, values: Sequence[Label]) -> pd.Series:
        """The `values` as a column of this variable's kind. None is a missing value."""
        dtype = self.column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            given = pd.Series(list(values), dtype=object)
            refuse_unseen(self.name, dtype.categories, given.dropna())
            return pd.Series(
                pd.Categorical.from_codes(
                    codes_in(dtype.categories, given), dtype=dtype
                )
            )
        if all(value is None for value in values):
            return (
                self.column[self.is_missing]
                .iloc[[0] * len(values)]
                .reset_index(drop=True)
            )
        return read_table({self.name: list(values)}).columns([self.name])[self.name]


def variables_of(sample: Sample) -> dict[str, Variable]:
    """Every predictor, in the order of the formula."""
    formula, terms = sample.encoder.formula, defaultdict(list)
    for term in formula.terms:
        for name in formula.names.columns_in(" ".join(term)):
            terms[name].append(term)
    return {name: Variable(name, terms[name], sample) for name in formula.predictors}


def value_labels(values: Sequence[Label], are_levels: bool) -> list[str]:
    """Short texts for the values, with as many digits as tell them apart."""

    def label(value: Label, digits: int) -> str:
        if not isinstance(value, float):
            return str(value)
        if are_levels and value.is_integer() and abs(value) < 2**53:
            return str(int(value))
        return f"{value:.{digits}g}"

    for digits in range(4, 18):
        labels = [label(value, digits) for value in values]
        if len(set(labels)) == len(values):
            break
    return labels
