"""Recognise rows that a model has seen, among rows that are passed as new."""

import numpy as np
import pandas as pd

from largemargin.records.fitted import Fitted
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.samples.labelled import Labelled
from largemargin.runtime.arrays import Vector

# Matches are put down to chance unless they are less likely than this.
_UNLIKELY = 1e-4


def n_training_rows(fit: Fitted, rows: Labelled) -> int:
    """How many of `rows` the fit was trained on; 0 if it has no rows to tell by.

    With factors alone, new rows equal training rows all the time. So matches count
    only if there are more than chance explains, by value or by index label and value.
    """
    if fit.training.kept is None:
        return 0
    frame, table = fit.training.sample.frame, rows.rows.table
    names = [name for name in frame if name in table.names]
    old, new = _fingerprints(frame[names], table.columns(names)[rows.used])
    counts = np.bincount(old, minlength=new.max() + 1)
    if np.array_equal(counts, np.bincount(new, minlength=len(counts))):
        return len(new)

    # Good and Turing: a new row repeats an old one about as often as an old one does.
    seen = counts[new] > 0
    if _beyond_chance(seen, (1 + (counts[old] > 1).sum()) / (1 + len(old)), len(old)):
        return int(seen.sum())
    if not frame.index.is_unique or frame.index.nlevels != table.index.nlevels:
        return 0
    at = frame.index.get_indexer(table.index[rows.used])
    same = old[at[at >= 0]] == new[at >= 0]
    # Tables sorted alike agree by position too, so here every row must match.
    runs = np.r_[True, np.diff(new[at >= 0]) != 0][: len(same)]
    by_chance = np.log(counts[new[at >= 0]][runs].clip(1) / len(old)).sum()
    return len(same) if same.all() and by_chance < 2 * np.log(_UNLIKELY) else 0


def was_recalibrated_on(fit: Fitted, rows: Labelled) -> bool:
    """Those rows are not kept, but only on them do the residuals sum to 0."""
    if not isinstance(fit, Recalibrated) or fit.line.out_of_fold:
        return False
    scored = rows.scored(fit, "auto")
    residuals = scored.codes - scored.probabilities[:, 1]
    scale = np.sqrt(scored.weights**2 @ residuals**2)
    return bool(abs(scored.weights @ residuals) < _UNLIKELY * scale)


def _fingerprints(old: pd.DataFrame, new: pd.DataFrame) -> tuple[Vector, Vector]:
    """A code for each row of both frames, equal where all the values are."""
    codes = np.zeros(len(old) + len(new), dtype=np.int64)
    for name in old:
        parts = [old[name], new[name]]
        if parts[0].dtype != parts[1].dtype:
            parts = [part.astype(object) for part in parts]
        column = pd.factorize(pd.concat(parts, ignore_index=True))[0] + 1
        codes = pd.factorize(codes * (column.max() + 1) + column)[0]
    return codes[: len(old)], codes[len(old) :]


def _beyond_chance(matches: Vector, rate: float, n_old: int) -> bool:
    """Allowing for the error of `rate`, which comes from `n_old` rows in pairs."""
    variance = rate * (1 - rate) * (1 / len(matches) + 2 / n_old)
    return bool(matches.mean() > rate + 4 * np.sqrt(variance) + 2 / len(matches))
