"""Spot columns that would fit without complaint, but are not what they seem."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import Case, row_note
from largemargin.design.table.column_types import MISSING_LEVEL, kind_of
from largemargin.exceptions import DataError, DataWarning, Note, listing, show
from largemargin.runtime.aliases import Label

_GAP = re.compile(r"|\?+|\.|n/?a|n\.a\.|nan|null|<na>|#[a-z/0]+[!?]?", re.IGNORECASE)
_NUMBER = re.compile(
    r"[(<>~=≤≥+\-−$€£¥\s]*(\d[\d.,'’\s]*|[.,]\d+)(e[+-]?\d+)?[\s%$€£¥)\-]*|[+-]?inf",
    re.IGNORECASE,
)
_MEASURE = re.compile(r"[+-]?\d[\d.,]*\s*[a-zµ°/]{1,5}", re.IGNORECASE)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){{1,2}}"
    rf"|\d\d?[- ]{_MONTH}[- ,]+\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}})([T ].*)?",
    re.IGNORECASE,
)
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uid|uuid)|id[\W_].*|index|row_?(id|num(ber)?|names?)?"
    r"|unnamed: \d+)|.*[a-z](Id|ID)"
)
_MANY_LEVELS = 50


def missing_markers(levels: Iterable[Label]) -> list[str]:
    """Levels that look like someone's way to write a missing value."""
    return [v for v in levels if isinstance(v, str) and _GAP.fullmatch(v.strip())]


def near_twins(levels: Iterable[Label]) -> list[Label]:
    """Levels that differ only by case or spaces, or are one number typed two ways."""
    spellings: dict[Label, list[Label]] = defaultdict(list)
    flags: dict[Label, int] = {"true": 1, "false": 0}
    for level in levels:
        key = level
        if isinstance(level, str):
            key = "".join(level.casefold().split())
            # 01 and 1.10 are codes, but 1.0 is a 1 that went through a float.
            if re.fullmatch(r"-?(0|[1-9]\d{0,14})([.,]0+|\.\d*[1-9])?", key):
                key = float(key.replace(",", "."))
            key = flags.get(key, key)
        spellings[key].append(level)
    return [level for same in spellings.values() if len(same) > 1 for level in same]


def _dates_error(name: str, example: Label, how_to_drop: str) -> DataError:
    return DataError(
        f"{show(name)} holds dates or times, such as {show(str(example))}. Convert "
        "it to a number, for instance (pd.to_datetime(column) - start).dt.days; give "
        "real dates or durations a curve with s(); or "
        f"{how_to_drop}."
    )


def refuse_unfit_factor(
    name: str, values: pd.Series, how_to_drop: str, as_factor: str
) -> None:
    """Refuse dates, and text that is numbers, dates, an id or free text."""
    if kind_of(values) == "dates":
        raise _dates_error(name, values.iloc[0], how_to_drop)
    if kind_of(values) == "text":
        refuse_disguised_text(name, values, how_to_drop, as_factor)
    if kind_of(values) != "numbers":
        _refuse_unique_labels(
            name, values.unique(), len(values), how_to_drop, as_factor
        )


def refuse_disguised_text(
    name: str, column: pd.Series, how_to_drop: str, as_factor: str
) -> None:
    """Refuse text that is really numbers or dates."""
    distinct = [value for value in column.unique() if value != MISSING_LEVEL]
    markers = set(missing_markers(distinct))
    values = [value for value in distinct if value not in markers][:2000]

    def mostly(pattern: re.Pattern[str]) -> bool:
        matches = sum(bool(pattern.fullmatch(value.strip())) for value in values)
        return matches > 0 and matches >= 0.8 * len(values)

    if mostly(_DATE):
        raise _dates_error(name, values[0], how_to_drop)
    if not (mostly(_NUMBER) or (len(values) > 12 and mostly(_MEASURE))):
        return
    unreadable = [*sorted(markers), *(v for v in values if not reads_as_number(v))]
    remedies = []
    if markers:
        remedies.append(f"na_values={sorted(markers)}")
    if any("," in value for value in unreadable):
        remedies.append("decimal=',' (for 1,5) or thousands=',' (for 1,200)")
    reread = (
        f"Read the file with {' and '.join(remedies)}, or" if remedies else "Please"
    )
    raise DataError(
        f"{show(name)} holds numbers that were read as text, such as "
        f"{listing(unreadable or values, 4)}. {reread} strip any units or symbols "
        "and convert it with pd.to_numeric. If the values really are labels, "
        f"{as_factor}."
    )


def reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _refuse_unique_labels(
    name: str, levels: Sequence[Label], n_rows: int, how_to_drop: str, as_factor: str
) -> None:
    if len(levels) >= 10 and len(levels) > n_rows / 2:
        raise DataError(
            f"{show(name)} has {len(levels):,} different values in {n_rows:,} rows "
            f"({listing(levels, 3)}), so it looks like an id or free text. To fit "
            f"without it, {how_to_drop}. If it really is a factor, "
            f"{as_factor}."
        )


def refuse_numeric_id(
    name: str, frame: pd.DataFrame, how_to_drop: Callable[[str], str]
) -> None:
    """Refuse whole numbers that are named like an id and hardly repeat."""
    if not _ID_NAME.fullmatch(name):
        return
    values = frame[name].to_numpy()
    if (np.floor(1.0 * values) == 1.0 * values).all() and len(np.unique(values)) > len(
        values
    ) / 2:
        raise DataError(
            f"{show(name)} looks like an id ({listing(frame[name][:3])}, ...), not a "
            f"predictor. To fit without it, {how_to_drop(name)}. To use it, name it "
            "in the formula."
        )


def level_notes(name: str, sizes: Mapping[Label, int]) -> list[Note]:
    """Warn of levels that look like slips, or are too many. `sizes` is by level."""
    notes = []
    finders: list[tuple[str, Callable[[Iterable[Label]], Sequence[Label]]]] = [
        ("near_twins", near_twins),
        ("missing_markers", missing_markers),
    ]
    for kind, find in finders:
        cases = [Case(show(level), sizes[level]) for level in find(sizes)]
        notes += row_note(kind, cases, DataWarning, variable=name)
    if len(sizes) > _MANY_LEVELS:
        text = (
            f"{show(name)} has {len(sizes):,} levels, each with its own "
            "coefficient. Merge the rare ones for a more stable boundary."
        )
        notes.append(Note("many_levels", text, DataWarning))
    return notes
