"""The measures of a classifier within each group of rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from largemargin.design.table.grouping import MOST_GROUPS, as_groups
from largemargin.design.table.per_row import per_row
from largemargin.evaluation.measures import MEASURES, Scored, interval
from largemargin.exceptions import listing
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled, judged
from largemargin.runtime.aliases import Label, PerRow
from largemargin.runtime.limits import check_size
from largemargin.tables.fit_tables import BOUNDS
from largemargin.tables.layout import noted
from largemargin.tables.measures import (
    basis_note,
    held_out_widening,
    measure_notes,
    source_notes,
)

# With fewer rows of a class, the intervals that need that class are rough.
FEW_EVENTS = 10


def checked_groups(argument: str, groups: pd.Categorical) -> pd.Categorical:
    groups = groups.remove_unused_categories()
    remedy = "Cut a number into bands first, or take the year of a date."
    check_size(len(groups.categories), MOST_GROUPS, f"The groups of {argument}", remedy)
    return groups


def metrics_by(
    fit: Fitted,
    rows: Labelled | None,
    by: PerRow,
    method: str,
    level: float,
    threshold: float | None,
) -> pd.DataFrame:
    """On new `rows`; or with None, out of fold on the training rows."""
    scored = judged(fit, rows, method, threshold=threshold)
    if rows is None:
        groups = fit.training.sample.grouping("by", by)
        widen = held_out_widening(fit)
    else:
        groups = as_groups(per_row("by", by, rows.rows.table)[rows.used])
        widen = 1.0
    groups = checked_groups("by", groups)
    parts = {
        label: scored.take(np.flatnonzero(groups.codes == code))
        for code, label in enumerate(groups.categories)
    }
    notes = source_notes(fit, rows) + small_group_notes(parts) + measure_notes(fit)
    notes.append(basis_note(fit, method, threshold))
    return noted(group_table(parts, group_name(by), level, widen), notes)


def group_name(by: PerRow) -> str:
    name = by if isinstance(by, str) else getattr(by, "name", None)
    return name if isinstance(name, str) and name != "measure" else "group"


def group_table(
    parts: Mapping[Label, Scored], name: str, level: float, widen: float = 1.0
) -> pd.DataFrame:
    """For each group: its rows, its events, and every measure with an interval."""
    bounds = []
    for scored in parts.values():
        n_events = scored.codes.sum() if scored.n_classes == 2 else np.nan
        bounds += [[count, np.nan, np.nan] for count in (len(scored.codes), n_events)]
        bounds += [
            interval(scored, measure, level, widen).tolist() for measure in MEASURES
        ]
    measures = ["rows", "events", *MEASURES]
    index = pd.MultiIndex(
        [pd.Index(list(parts)), measures],
        np.indices((len(parts), len(measures))).reshape(2, -1),
        names=[name, "measure"],
    )
    return pd.DataFrame(bounds, index, BOUNDS, dtype=float)


def small_group_notes(parts: Mapping[Label, Scored]) -> list[str]:
    smallest = {
        label: np.bincount(scored.codes, minlength=scored.n_classes).min()
        for label, scored in parts.items()
    }
    notes = []
    if lacking := [label for label, size in smallest.items() if size == 0]:
        notes.append(
            f"A class has no rows in {listing(lacking)}, so the measures that need it "
            "are NaN there."
        )
    if few := [label for label, size in smallest.items() if 0 < size < FEW_EVENTS]:
        notes.append(
            f"A class has under {FEW_EVENTS} rows in group{'s' * (len(few) > 1)} "
            f"{listing(few)}, so the AUC and the calibration are very imprecise there, "
            "and their intervals may be too narrow."
        )
    return notes
