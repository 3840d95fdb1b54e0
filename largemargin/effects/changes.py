"""The training rows with some variables changed. Only their terms are encoded."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import cast

import numpy as np
import pandas as pd

from largemargin.design.matrix.products import Products
from largemargin.effects.variables import Variable
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix, Vector
from largemargin.runtime.checks import is_number


class Changer:
    """Gives the columns that some variables enter, before and after they are set.

    The decision value is linear in those columns. They are columns of the design; or
    with a kernel, all of its features, since each depends on every variable.
    """

    def __init__(self, fit: Fitted, variables: Sequence[Variable]) -> None:
        self._fit, self._variables = fit, variables
        self._sample, self._encoder = fit.training.sample, fit.coding.encoder
        self._terms = list(dict.fromkeys(chain(*(v.terms for v in variables))))
        self._names = [variable.name for variable in variables]
        of_terms = [self._encoder.term_columns[term] for term in self._terms]
        indicators = [self._encoder.indicator_column(name) for name in self._names]
        self._main = np.concatenate([*of_terms, *indicators]).astype(int)
        products = self._encoder.products
        involved = products.involving(*self._names) if products else np.zeros(0)
        self._products = np.flatnonzero(involved)
        self._has_kernel = fit.coding.features.kernel_map is not None
        self._are_alone = all(variable.is_alone for variable in variables)

    @property
    def is_separable(self) -> bool:
        """Whether the columns have the same values on all rows, once these are set."""
        return self._are_alone and not (self._has_kernel or len(self._products))

    @cached_property
    def columns(self) -> Vector:
        if self._has_kernel:
            return np.arange(self._fit.training.task.x.shape[1])
        return np.r_[self._main, self._encoder.n_main_columns + self._products]

    def before(self, rows: Vector | slice) -> Matrix:
        x = self._fit.training.task.x if self._has_kernel else self._sample.x
        return x[rows][:, self.columns]

    def after(self, rows: Vector, settings: Sequence[Sequence[Label]]) -> Array:
        """Of shape (settings, rows, columns); or with one row, if `is_separable`.

        A setting has a value for each variable. An undefined term gives NaN.
        """
        if self._is_plain_number and all(is_number(value) for (value,) in settings):
            return np.array(settings, dtype=float)[..., None]
        values = {
            variable.name: variable.holding([setting[at] for setting in settings])
            for at, variable in enumerate(self._variables)
        }
        if self._are_alone:
            main = self._main_columns(np.zeros(len(settings), dtype=int), values)[
                :, None
            ]
        else:
            repeats = np.repeat(np.arange(len(settings)), len(rows))
            repeated = {name: column.iloc[repeats] for name, column in values.items()}
            main = self._main_columns(np.tile(rows, len(settings)), repeated)
            main = main.reshape(len(settings), len(rows), -1)
        return self._completed(main, rows)

    def swapped(self, rows: Vector, donors: Vector) -> Matrix:
        """The columns of `rows`, with the variables' values taken from the `donors`."""
        if self._are_alone:
            main = self._sample.x[np.ix_(donors, self._main)]
        else:
            values = {v.name: v.column.iloc[donors] for v in self._variables}
            main = self._main_columns(rows, values)
        return self._completed(main[None], rows)[0]

    @cached_property
    def _is_plain_number(self) -> bool:
        """Then a value is its own column, and wide data need no encoding at all."""
        is_one_column = len(self._variables) == len(self._terms) == len(self._main) == 1
        return (
            is_one_column
            and not self._encoder.special
            and self.is_separable
            and self._terms[0][0] in self._encoder.direct
        )

    def _main_columns(self, rows: Vector, values: Mapping[str, pd.Series]) -> Matrix:
        encoder, frame = self._encoder, self._sample.frame
        columns = {
            name: values[name] if name in values else frame[name].iloc[rows]
            for name in encoder.variables_behind(self._terms)
        }
        given = pd.DataFrame({n: c.reset_index(drop=True) for n, c in columns.items()})
        by_term = encoder.encode_terms(given, self._terms)
        indicators = [
            encoder.indicators(given[[name]])
            for name in self._names
            if encoder.indicator_column(name)
        ]
        main = np.hstack([*(by_term[term] for term in self._terms), *indicators])
        return np.where(np.isfinite(main), main, np.nan)

    def _completed(self, main: Array, rows: Vector) -> Array:
        """From the terms' columns: those with the products', or a kernel's features."""
        if not (self._has_kernel or len(self._products)):
            return main
        x, shape = self._sample.x[rows], (len(main), len(rows), len(self._main))
        main = np.broadcast_to(main, shape)
        if self._has_kernel:
            features = []
            for changed in main:
                x[:, self._main] = changed
                features.append(self._fit.coding.features(x))
            return np.array(features)
        products = cast(Products, self._encoder.products)
        loadings = np.zeros((x.shape[1], len(products.offsets)))
        loadings[products.sources] = products.loadings
        parts = x @ loadings - products.offsets
        parts = parts + (main - x[:, self._main]) @ loadings[self._main]
        first, second = products.factors[self._products].T
        return np.concatenate([main, parts[..., first] * parts[..., second]], axis=-1)


def slopes_of(fit: Fitted, theta: Array) -> Array:
    """Coefficients (last axis) of the columns that a `Changer` numbers."""
    features = fit.coding.features
    return (theta if features.kernel_map else features.in_data_units(theta))[..., 1:]
