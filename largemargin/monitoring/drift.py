"""How new rows differ from the training rows, in each predictor and in the score.

The population stability index is ``sum((q - p) * log(q / p))``, where p and q are the
old and the new shares of each bin. A note reports a change only if it is both large
and statistically significant, after a correction for the number of tests.
"""

import warnings
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.table.new_rows import new_rows
from largemargin.design.table.reading import read_table
from largemargin.evaluation.shares import (
    SamplingDesign,
    Shares,
    p_value_of_any_change,
    p_value_of_rise,
)
from largemargin.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    Note,
    listing,
    percent,
    show,
)
from largemargin.records.baseline.histograms import (
    Histogram,
    missing_share,
)
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import weights_and_groups
from largemargin.records.samples.rows import Rows
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.evidence import Absent, need
from largemargin.tables.layout import noted

SCORE = "(score)"
# By the convention of credit scoring, an index above these is a shift, and a large one.
_SHIFT, _LARGE_SHIFT = 0.1, 0.25
# The smallest rise worth a note, in the share of rows that are missing or out of range.
_RISE = 0.05
# The significance level of all of a table's tests together.
_LEVEL = 0.05


class _Drift(NamedTuple):
    missing: float
    missing_before: float
    missing_now: float
    p_missing: float
    psi: float = np.nan
    p_shift: float = np.nan
    outside: float = np.nan
    p_outside: float = np.nan


class _NewRows(NamedTuple):
    design: SamplingDesign
    # The rows that the training rows are comparable with, and so that tests use.
    tested: Vector
    # Whether the histograms count one or two missing values as none.
    against_file: bool


def drift_table(
    fit: Fitted, data: TableLike, weights: PerRow | None, groups: PerRow | None
) -> pd.DataFrame:
    # Recalibration keeps the order of the scores, and so their bins.
    fit = cast(CrossValidated, fit.original)
    training, encoder = fit.training, fit.coding.encoder
    table = training.counted(data)
    of_predictors, of_scores = _histograms(fit)
    notes: list[Note] = []
    used, new_weights, clusters = weights_and_groups(
        training, table, np.ones(len(table), dtype=bool), weights, groups, notes
    )
    if not used.any():
        raise DataError("The data have no rows to compare.")
    if any(note.kind == "one_cluster" for note in notes):
        clusters = np.zeros(used.sum(), dtype=int)
    texts = [note.text for note in notes if note.kind != "one_cluster"]
    is_weighted = weights is not None or (
        training.options.weights is not None
        and all(note.kind != "no_weights" for note in notes)
    )
    given = table.columns(list(encoder.types))[used].reset_index(drop=True)
    # If the fit dropped incomplete rows, its rows are a sample of the complete ones.
    complete = given.notna().all(axis=1).to_numpy()
    dropped_some = training.n_missing and not encoder.imputation
    new = _NewRows(
        SamplingDesign(new_weights if is_weighted else None, clusters),
        complete if dropped_some and complete.any() else np.ones_like(complete),
        not training.has_rows,
    )
    found = {
        name: _drift(histogram, _comparable(encoder, name, given[name]), new)
        for name, histogram in of_predictors.items()
    }
    scores, has_unseen = _scores(fit, given, complete, texts)
    for label, histogram, values in zip(
        fit.coding.boundaries, of_scores, scores, strict=True
    ):
        name = f"(score of {label})" if fit.coding.multiclass else SCORE
        found[name] = _drift(histogram, pd.Series(values), new, has_unseen)
    if has_unseen.any():
        texts.append(
            f"The score is missing for {has_unseen.sum():,} of {len(has_unseen):,} "
            "rows because of levels that the training rows did not have. The table "
            "counts them, but they raise no alarm about missing values."
        )
    whole = pd.DataFrame(list(found.values()), pd.Index(list(found), name="variable"))
    if new.against_file:
        texts.append(_file_note(of_predictors))
    return noted(whole[["psi", "outside", "missing"]], _alarms(whole) + texts)


def _histograms(fit: CrossValidated) -> tuple[dict[str, Histogram], list[Histogram]]:
    if fit.training.has_rows:
        return fit.training.histograms, fit.histograms
    return (
        need(fit.training.private_histograms, Absent.HISTOGRAMS, "drift()"),
        need(fit.private_histograms, Absent.HISTOGRAMS, "drift()"),
    )


def _comparable(encoder: Encoder, name: str, column: pd.Series) -> pd.Series:
    """The column in its training type, or an error. Unseen levels stay as they are."""
    trained = encoder.types[name]
    if trained.kind == "categories" or (
        trained.is_numeric and column.dtype.kind == "f"
    ):
        return column
    frame, complete = new_rows(column.to_frame(name), encoder.types)
    return frame[name].set_axis(column.index[complete]).reindex(column.index)


def _scores(
    fit: Fitted, given: pd.DataFrame, complete: Vector, notes: list[str]
) -> tuple[Matrix, Vector]:
    """Decision values, NaN where there are none; and the rows with unseen levels."""
    encoder = fit.coding.encoder
    rows = Rows(read_table(given), encoder, strict=False, unseen="missing")
    try:
        with warnings.catch_warnings():
            # The table itself shows what is newly missing or unseen.
            warnings.simplefilter("ignore", DataWarning)
            values = fit.values_on(rows)
    except (DataError, FormulaError) as error:
        notes.append(f"The rows could not be scored. {error}")
        values = np.full((len(fit.coding.boundaries), len(given)), np.nan)
        return values, np.zeros_like(complete)
    encoded = np.concatenate([block.complete for block in rows.blocks()])
    has_unseen = ~encoded & (complete | bool(encoder.imputation))
    return np.where(np.isfinite(values), values, np.nan), has_unseen


def _drift(
    old: Histogram, column: pd.Series, new: _NewRows, explained: Vector | None = None
) -> _Drift:
    """A score that an unseen level left missing is `explained`, and is not tested."""
    is_missing = np.asarray(column.array.isna())
    share_missing = float(np.average(is_missing, weights=new.design.weights))
    to_test = is_missing if explained is None else is_missing & ~explained
    before, now = old.missing, missing_share(to_test, new.design, old.missing)
    if new.against_file:
        hidden = (FEWEST_ROWS - 1) / max(old.n_rows, FEWEST_ROWS)
        before = before._replace(shares=np.maximum(before.shares, hidden))
    found = _Drift(
        missing=share_missing - old.missing.shares[0],
        missing_before=old.missing.shares[0],
        missing_now=now.shares[0],
        p_missing=p_value_of_rise(before, now),
    )
    if old.bins is None or old.shares is None or is_missing.all():
        return found
    values = column[~is_missing].infer_objects() if is_missing.any() else column
    places, outside = old.bins.place(values)
    design, tested = new.design.of(~is_missing), new.tested[~is_missing]
    now = old.bins.shares(places, design, old.shares)
    p, q = (each.shares[: old.bins.n_bins] for each in (old.shares, now))
    found = found._replace(
        psi=_psi(p, old.n_rows, q, len(places)),
        outside=np.average(outside, weights=design.weights) * (1 - share_missing),
    )
    if not tested.any():
        return found
    if not tested.all():
        design, outside = design.of(tested), outside[tested]
        now = old.bins.shares(places[tested], design, old.shares)
    p_outside = _p_outside(old.shares, old.expected_outside, outside, design)
    if old.bins.limits is None:
        # The bins of unseen and of pooled levels were chosen for being rare in
        # training, so they would differ even with no drift.
        single = np.bincount(old.bins.bin_of_value) == 1
        p_levels = p_value_of_any_change(old.shares.of(single), now.of(single), True)
        p_shift = 2 * min(p_levels, p_outside)
    else:
        # A fit that overfits scores new rows as it scored its own out of fold.
        references = [old.shares, *([old.out_of_fold] if old.out_of_fold else [])]
        p_shift = max(p_value_of_any_change(each, now, False) for each in references)
    return found._replace(p_shift=p_shift, p_outside=p_outside)


def _psi(p: Vector, n_old: int, q: Vector, n_new: int) -> float:
    """An empty bin counts as half a row, which keeps the index finite."""
    occupied = p + q > 0
    p, q = np.where(p > 0, p, 0.5 / n_old), np.where(q > 0, q, 0.5 / n_new)
    return float(((q - p) * np.log(q / p))[occupied].sum())


def _p_outside(
    old: Shares, share: float, outside: Vector, design: SamplingDesign
) -> float:
    """The expected `share` is an estimate, with up to twice the variance of a count."""
    expected = Shares(
        np.array([share]),
        old.effective_rows.min(keepdims=True) / 2,
        old.weight_effects.max(keepdims=True),
        old.correlations.max(keepdims=True),
    )
    return p_value_of_rise(expected, missing_share(outside, design, expected))


def _alarms(table: pd.DataFrame) -> list[str]:
    """The changes that are large and significant; then those that are only large."""
    p_values = table[["p_shift", "p_missing", "p_outside"]]
    significant = p_values < _LEVEL / p_values.count().sum()
    psi, notes = table["psi"], []
    for words, marked in [
        (f"a large shift (psi above {_LARGE_SHIFT})", psi > _LARGE_SHIFT),
        (f"some shift (psi above {_SHIFT})", (psi > _SHIFT) & (psi <= _LARGE_SHIFT)),
    ]:
        if len(names := table.index[marked & significant["p_shift"]]):
            notes.append(f"There is {words} in {listing(names)}.")
    if notes:
        notes[-1] += (
            " Check metrics() on rows with outcomes, and consider recalibrate()."
        )
    has_risen = table["missing_now"] - table["missing_before"] >= _RISE
    if len(rows := table[has_risen & significant["p_missing"]]):
        notes.append(
            f"There is a rise in missing values in {_rises(rows)}. Check the source of "
            "those data."
        )
    if len(rows := table[(table["outside"] >= _RISE) & significant["p_outside"]]):
        cases = [f"{show(name)} ({percent(s)})" for name, s in rows["outside"].items()]
        notes.append(
            "There is a rise in values outside the training range or levels in "
            f"{_first_few(cases)}. Check their units and coding."
        )
    not_significant = []
    if len(names := table.index[(psi > _SHIFT) & ~significant["p_shift"]]):
        not_significant.append(f"a psi above {_SHIFT} for {listing(names)}")
    if len(rows := table[has_risen & ~significant["p_missing"]]):
        not_significant.append(f"more missing values in {_rises(rows)}")
    if not_significant:
        notes.append(
            "With this number of rows or clusters, these differences could have "
            f"arisen by chance: {'; '.join(not_significant)}."
        )
    return notes


def _rises(rows: pd.DataFrame) -> str:
    shares = rows.sort_values("missing", ascending=False, kind="stable")
    return _first_few(
        [
            f"{show(row.Index)} (from {percent(row.missing_before)} to "
            f"{percent(row.missing_now)})"
            for row in shares.itertuples()
        ]
    )


def _first_few(cases: list[str]) -> str:
    return ", ".join(cases[:6]) + (f" and {len(cases) - 6:,} more" if cases[6:] else "")


def _file_note(histograms: dict[str, Histogram]) -> str:
    text = (
        "The result was saved without its rows, so the bins and the training range are "
        "rounded."
    )
    if names := [name for name, each in histograms.items() if each.bins is None]:
        text += f" The file does not list the values of {listing(names)}."
    return text
