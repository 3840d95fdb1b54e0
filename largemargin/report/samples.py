"""A table that describes the training sample, beside a validation sample if any."""

import numpy as np
import pandas as pd

from largemargin.design.terms.curves import is_time
from largemargin.exceptions import percent
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled
from largemargin.runtime.arrays import Vector
from largemargin.tables.layout import Table, readable

_MOST_PREDICTORS, _MOST_CLASSES = 40, 12


def sample_table(fit: Fitted, new_rows: Labelled | None) -> Table:
    sample, names = fit.training.sample, list(fit.coding.encoder.types)
    shown = names[:_MOST_PREDICTORS]
    training = sample.frame[shown]
    missing = training.isna().sum() + [sample.dropped_for.get(n, 0) for n in shown]
    special = sample.encoder.special
    amounts = special.hidden if special else pd.DataFrame.copy
    training = amounts(training)
    header = ["variable", "training rows", "missing"]
    columns = [
        _labels(fit, shown),
        *_described(fit, training, sample.codes, missing, training),
    ]
    if new_rows is not None:
        new = new_rows.rows.table.columns(shown)
        header += ["new rows", "missing"]
        columns += _described(
            fit, amounts(new[new_rows.used]), new_rows.codes, new.isna().sum(), training
        )
    fate = (
        "were imputed" if fit.coding.encoder.imputation else "led to a row's exclusion"
    )
    key = (
        "The median and quartiles of a numeric variable, or the percentage with the "
        "most common training value, in the rows used and without weights. Missing "
        f"values {fate}."
    )
    if special:
        key += " Special codes are left out of the quartiles."
    if len(shown) < len(names):
        key += f" These are the first {len(shown)} of {len(names):,} predictors."
    title = "The sample" if new_rows is None else "The two samples"
    return Table(title, header, [list(row) for row in zip(*columns, strict=True)], key)


def _classes_shown(fit: Fitted) -> range:
    count = len(fit.coding.response.classes)
    return range(min(count, _MOST_CLASSES)) if count > 2 else range(1, 2)


def _labels(fit: Fitted, names: list[str]) -> list[str]:
    return ["rows used", *map(fit.coding.outcome, _classes_shown(fit)), *names]


def _described(
    fit: Fitted,
    frame: pd.DataFrame,
    codes: Vector,
    missing: pd.Series,
    training: pd.DataFrame,
) -> list[list[str]]:
    """Two columns for one sample: its typical values, and its missing ones."""
    sizes = [(codes == code).sum() for code in _classes_shown(fit)]
    counts = [f"{len(codes):,}", *(f"{n:,} ({n / len(codes):.1%})" for n in sizes)]
    values = [_typical(frame[name].dropna(), training[name].dropna()) for name in frame]
    return [counts + values, [""] * len(counts) + [f"{n:,}" for n in missing]]


def _typical(column: pd.Series, training: pd.Series) -> str:
    """The training column decides the kind of summary, so that the samples compare."""
    if column.empty:
        return "-"
    if training.dtype.kind in "iuf" and training.nunique() > 2:
        quartiles = np.quantile(column.to_numpy(float), [0.25, 0.5, 0.75])
        return "{1} ({0} to {2})".format(*map(readable, quartiles))
    if is_time(training):
        return f"{readable(column.min())} to {readable(column.max())}"
    commonest = training.value_counts().index[0]
    is_same = column.astype(object).eq(commonest) | column.astype(str).eq(
        str(commonest)
    )
    return f"{readable(commonest)[:40]}: {percent(is_same.mean())}"
