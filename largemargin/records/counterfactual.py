"""Mean predictions over the training rows, with some variables set to given values."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.table.column_types import as_text, kind_of
from largemargin.design.table.reading import read_table
from largemargin.evaluation.measures import around
from largemargin.exceptions import ArgumentError, show
from largemargin.fitting.leverage import widening
from largemargin.fitting.predictions import scores
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Array, Matrix
from largemargin.runtime.checks import check_choice
from largemargin.runtime.streams import Stream

MOST_ROWS, MOST_DRAWS = 1000, 400
SCALES = ("probability", "decision")
_NUDGE = 1e-4


class Counterfactual:
    """Works on a seeded sample of the rows, for the fit and its draws at once.

    Arrays of means have a first axis over the fit, its draws, two sets of nudges for
    leverage, and one for the calibration's slope; and a last axis over the classes.
    """

    def __init__(self, fit: Fitted, scale: str) -> None:
        self.fit, self._scale = fit, check_choice("scale", scale, SCALES)
        sample, own = fit.training.sample, fit.estimate
        sample.encoder.check_repeatable()
        rng = Stream.EFFECTS.generator(fit.training.options.plan.seed)
        self.rows = sample.take(np.sort(rng.permutation(len(sample.x))[:MOST_ROWS]))
        self.n_draws, roots = min(fit.n_draws, MOST_DRAWS), fit.sandwich_roots
        nudged: Any = [] if roots is None else own.theta + _NUDGE * roots
        steeper = own.theta[None] * (1 + _NUDGE)
        theta = np.concatenate(
            [own.theta[None], own.draws[: self.n_draws], *nudged, steeper]
        )
        features = fit.coding.features
        self._linear = fit.coding.features.kernel_map is None
        self._theta = features.in_data_units(theta) if self._linear else theta
        self._values = scores(theta, features(self.rows.x))
        self._part = lru_cache(sample.encoder.part_for)

    def observed(self, variable: str) -> pd.Series:
        check_choice("variable", variable, self.rows.encoder.types)
        return self.fit.training.sample.frame[variable].dropna()

    def levels(self, variable: str) -> list[Any] | None:
        """Those of a factor or a two-valued column, the reference first."""
        encoder, column = self.rows.encoder, self.observed(variable)
        numeric = column.dtype.kind in "iufmM" or kind_of(column) == "dates"
        stand_in = encoder.formula.names.stand_in(variable)
        factors = [
            code
            for code in encoder.levels
            if re.match(rf"((C|factor)\()?{stand_in}($|[,)]|\.astype)", code)
        ]
        if numeric and not factors and column.nunique() > 2:
            return None
        values = column.drop_duplicates().sort_values().tolist()
        # The reference is the level that has no column of its own.
        named = " ".join(name for name in encoder.column_names if variable in name)
        return sorted(values, key=lambda value: f"[T.{as_text(value)}]" in named)

    def is_smooth(self, variable: str) -> bool:
        """Whether it may be set between its observed values."""
        encoder = self.rows.encoder
        lookup = rf"{encoder.formula.names.stand_in(variable)}\.(map|isin|replace)"
        return variable in encoder.continuous and not re.search(
            lookup, " ".join(encoder.formula.computed)
        )

    def quantiles(self, variable: str, shares: Any) -> list[Any]:
        """With sampling weights, or for a term that needs it, values that occur."""
        column, sample = self.observed(variable), self.fit.training.sample
        if sample.weights is None and self.is_smooth(variable):
            return np.quantile(column.to_numpy(float), shares).tolist()
        order = np.argsort(column.to_numpy(), kind="stable")
        weights = sample.row_weights(None)[sample.frame[variable].notna().to_numpy()][
            order
        ]
        return column.iloc[
            order[
                np.searchsorted(
                    np.cumsum(weights) / weights.sum(), np.array(shares) - 1e-9
                )
            ]
        ].tolist()

    def mean(self, settings: Mapping[str, Any]) -> Matrix:
        rows, fit = self.rows, self.fit
        x, changed = rows.x.copy(), np.zeros(rows.x.shape[1], dtype=bool)
        for variable in settings:
            part, columns = self._part(variable)
            given = {
                name: [settings[name]] * len(x)
                if name in settings
                else rows.frame[name].array
                for name in part.types
            }
            values, complete = part.encode(read_table(given).columns(list(given)))
            if not complete.all():
                raise ArgumentError(
                    f"{show(variable)} cannot be set to a missing value."
                )
            refuse_non_finite(values, part.column_names, rows.frame.index)
            x[:, columns], changed[columns] = values, True
        if self._linear:
            values = (
                self._values
                + self._theta[..., 1:][..., changed]
                @ (x[:, changed] - rows.x[:, changed]).T
            )
        else:
            values = scores(self._theta, fit.coding.features(x))
        if self._scale == "probability":
            count, n_boundaries, n_rows = values.shape
            chances = fit.probabilities(
                values.swapaxes(0, 1).reshape(n_boundaries, -1), "auto"
            )
            values = chances.reshape(count, n_rows, -1).swapaxes(1, 2)[
                :, -n_boundaries:
            ]
        return values @ rows.row_weights(None) / len(x)

    def draws(self, means: Array) -> Array:
        return means[1 : 1 + self.n_draws]

    def interval(self, means: Array, level: float) -> Array:
        """Made as those of the coefficients are. A lasso has none."""
        fit, se = self.fit, self.draws(means).std(axis=0, ddof=1)
        if len(nudged := means[1 + self.n_draws : -1] - means[0]):
            se = se * widening(nudged.reshape(2, -1, *means.shape[1:]))
        if self._scale == "probability":
            se = np.hypot(se, fit.slope_error * (means[-1] - means[0]) / _NUDGE)
        se = np.where(fit.has_no_spread, np.nan, se)
        return around(means[0], se, level, fit.degrees_of_freedom)
