"""How new rows differ from the training rows, in each predictor and in the score.

The population stability index is ``sum((q - p) * log(q / p))``, over the training
rows' deciles or a factor's levels, with p and q the old and the new shares.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import chdtri

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.table.column_types import codes_in
from largemargin.design.table.new_rows import new_rows
from largemargin.design.table.reading import read_table
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.variables import variables_of
from largemargin.exceptions import DataError, DataWarning, FormulaError, Note, listing
from largemargin.records.fitted import Fitted
from largemargin.records.labelled import weights_and_groups
from largemargin.records.rows import Rows
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.tables.layout import noted

SCORE = "(score)"
_N_BINS = 10
# By the convention of credit scoring, an index above these is a shift, and a large one.
_SHIFT, _LARGE_SHIFT = 0.1, 0.25
# A shift is named only if so large an index would come by chance less often than this.
_BY_CHANCE = 0.01


class _Side(NamedTuple):
    """One variable on the old or the new rows."""

    values: pd.Series
    weights: Vector
    groups: Vector | None

    def observed(self) -> "_Side":
        known = self.values.notna().to_numpy()
        groups = None if self.groups is None else self.groups[known]
        return _Side(self.values[known], self.weights[known], groups)

    @property
    def missing_share(self) -> float:
        return float(np.average(self.values.isna(), weights=self.weights))


class _Drift(NamedTuple):
    psi: float
    outside: float
    missing: float
    # The index that sampling alone would seldom pass.
    by_chance: float


def drift_table(
    fit: Fitted, data: TableLike, weights: PerRow, groups: PerRow
) -> pd.DataFrame:
    sample, table = fit.training.sample, read_table(data)
    encoder = sample.encoder
    notes: list[Note] = []
    used, new_weights, new_groups = weights_and_groups(
        fit.training, table, np.ones(len(table), dtype=bool), weights, groups, notes
    )
    if not used.any():
        raise DataError("The data have no rows to compare.")
    given = table.columns(list(encoder.types))[used].reset_index(drop=True)
    old_weights, texts = sample.row_weights(None), [note.text for note in notes]
    found, scorable = {}, np.ones(len(given), dtype=bool)
    for name, variable in variables_of(sample).items():
        old = _Side(variable.column, old_weights, sample.groups)
        new = _Side(_comparable(encoder, name, given[name]), new_weights, new_groups)
        levels = None if variable.levels is None else pd.Index(variable.levels)
        # Rows that were dropped for missing values count here.
        n_dropped = sample.dropped_for.get(name, 0)
        was_missing = (old.missing_share * len(old_weights) + n_dropped) / (
            len(old_weights) + sample.n_missing
        )
        found[name] = _drift(old, new, levels)._replace(
            missing=new.missing_share - was_missing
        )
        if (
            levels is not None
            and name not in encoder.continuous
            and not is_time(variable.column)
        ):
            scorable &= (
                codes_in(levels, new.values) >= 0
            ) | new.values.isna().to_numpy()
    old_scores = fit.values_on(fit.training.rows(None))
    new_scores = _scores(fit, given, scorable, texts)
    for label, before, after in zip(
        fit.coding.boundaries, old_scores, new_scores, strict=True
    ):
        old = _Side(pd.Series(before), old_weights, sample.groups)
        new = _Side(pd.Series(after), new_weights, new_groups)
        unscored = new.missing_share - sample.n_missing / (
            len(before) + sample.n_missing
        )
        name = f"(score of {label})" if fit.coding.multiclass else SCORE
        found[name] = _drift(old, new, None)._replace(missing=unscored)
    whole = pd.DataFrame(list(found.values()), pd.Index(list(found), name="variable"))
    return noted(whole.drop(columns="by_chance"), _shift_notes(whole) + texts)


def _comparable(encoder: Encoder, name: str, column: pd.Series) -> pd.Series:
    """The column in its training kind, or an error. Unseen levels stay as they are."""
    if encoder.types[name].kind == "categories":
        return column
    frame, complete = new_rows(column.to_frame(name), encoder.types)
    return frame[name].set_axis(column.index[complete]).reindex(column.index)


def _scores(
    fit: Fitted, given: pd.DataFrame, scorable: Vector, notes: list[str]
) -> Matrix:
    """Decision values, with NaN where the model gives none."""
    values = np.full((len(fit.coding.boundaries), len(given)), np.nan)
    rows = Rows(read_table(given[scorable]), fit.coding.encoder, strict=False)
    try:
        with warnings.catch_warnings():
            # The table itself shows which columns are newly missing.
            warnings.simplefilter("ignore", DataWarning)
            values[:, scorable] = fit.values_on(rows)
    except (DataError, FormulaError) as error:
        notes.append(f"The rows could not be scored. {error}")
    return np.where(np.isfinite(values), values, np.nan)


def _drift(old: _Side, new: _Side, levels: pd.Index | None) -> _Drift:
    """Among the values that are not missing. `levels` is None for a quantity."""
    n_new, old, new = new.weights.sum(), old.observed(), new.observed()
    if new.values.empty:
        return _Drift(np.nan, np.nan, np.nan, np.nan)
    if levels is None:
        before, after = (as_numbers(side.values) for side in (old, new))
        edges = _decile_edges(before, old.weights)
        bins = [np.searchsorted(edges, values) for values in (before, after)]
        slack = 1e-12 * np.ptp(before)
        outside = (after < before.min() - slack) | (after > before.max() + slack)
    else:
        # Levels that training did not have share a bin.
        bins = [codes_in(levels, side.values) + 1 for side in (old, new)]
        outside = bins[1] == 0
    occupied = np.union1d(*bins)
    (p, p_variance), (q, q_variance) = (
        _shares(np.searchsorted(occupied, codes), len(occupied), side)
        for codes, side in zip(bins, (old, new), strict=True)
    )
    df = max(len(occupied) - 1, 1)
    expected = ((p_variance + q_variance) / ((p + q) / 2)).sum()
    return _Drift(
        float((q - p) @ np.log(q / p)),
        float(new.weights @ outside / n_new),
        np.nan,
        float(expected * chdtri(df, _BY_CHANCE) / df),
    )


def _decile_edges(values: Vector, weights: Vector) -> Vector:
    """Just above each decile, so that values tied with it all fall in the lower bin."""
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    places = np.searchsorted(reached, np.arange(1, _N_BINS) / _N_BINS - 1e-9)
    return np.unique(values[order[places]]) + 1e-12 * np.ptp(values)


def _shares(bins: Vector, n_bins: int, side: _Side) -> tuple[Vector, Vector]:
    """Each bin's share of the weight, and the sampling variance of that."""
    weights = side.weights / side.weights.sum()
    units = np.arange(len(bins)) if side.groups is None else side.groups
    by_unit = csr_array((weights, (units, bins)), shape=(units.max() + 1, n_bins))
    shares, sizes = by_unit.sum(axis=0), by_unit.sum(axis=1)
    variances = (
        (by_unit**2).sum(axis=0)
        - 2 * shares * (by_unit.T @ sizes)
        + shares**2 * (sizes @ sizes)
    )
    # An empty bin counts as half a row, which keeps the index finite.
    return np.where(shares > 0, shares, 0.5 / len(bins)), variances


def _shift_notes(table: pd.DataFrame) -> list[str]:
    psi = table["psi"]
    is_real = psi > table["by_chance"]
    notes = []
    for words, marked in [
        (f"a large shift (psi above {_LARGE_SHIFT})", psi > _LARGE_SHIFT),
        (f"some shift (psi above {_SHIFT})", psi.between(_SHIFT, _LARGE_SHIFT)),
    ]:
        if (marked & is_real).any():
            notes.append(
                f"There is {words} in {listing(table.index[marked & is_real])}."
            )
    if notes:
        notes[-1] += (
            " Check metrics() on rows with outcomes, and consider recalibrate()."
        )
    if (by_luck := (psi > _SHIFT) & ~is_real).any():
        notes.append(
            f"The psi of {listing(table.index[by_luck])} is above {_SHIFT}, but so few "
            "rows or clusters could give that by chance."
        )
    return notes
