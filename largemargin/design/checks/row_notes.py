"""Notes that name levels or count rows, with their text made from their fields.

Each has a list of `cases`, which say how many rows they describe. A file without rows
writes the note again from the cases that are large enough to give no one away.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from largemargin.exceptions import LargeMarginWarning, Note, percent, show

# Fewer rows than this could be recognised from a description of them.
FEWEST_ROWS = 3


class Case(NamedTuple):
    """One item of a note, such as a level, in the words that the note uses for it."""

    text: str
    n_rows: int


Cases = Sequence[Case]


def row_note(
    kind: str,
    cases: Iterable[Case],
    warning: type[LargeMarginWarning] | None = None,
    **details: Any,
) -> list[Note]:
    """A list of one note of this `kind`; or an empty list, if there are no cases."""
    listed = [Case(text, int(n_rows)) for text, n_rows in cases]
    if not listed:
        return []
    text = _WRITERS[kind](listed, **details)
    fields = {"cases": [list(case) for case in listed], **details}
    return [Note(kind, text, warning, fields)]


def without_small_cases(note: Note) -> list[Note]:
    """The note as a file without rows may hold it. Nothing may be left of it."""
    if note.kind not in _WRITERS:
        is_small = note.fields.get("fewest_rows", FEWEST_ROWS) < FEWEST_ROWS
        return [] if is_small else [note]
    details = dict(note.fields)
    cases = [Case(*case) for case in details.pop("cases")]
    large = [case for case in cases if case.n_rows >= FEWEST_ROWS]
    if note.kind == "dropped_rows" and len(large) < len(cases):
        # The total less the counts that are shown would give the hidden ones.
        details["n_dropped"] = None
    if note.kind == "near_twins" and len(large) < len(cases):
        # What is left would say that it has a twin.
        return []
    return row_note(note.kind, large, note.warning, **details)


def _joined(cases: Cases, most: int = 6, separator: str = ", ") -> str:
    shown = separator.join(case.text for case in cases[:most])
    return shown if len(cases) <= most else f"{shown} and {len(cases) - most:,} more"


def missing_counts(cases: Cases) -> str:
    """The columns with the most missing values, each with its count."""
    counts = [f"{case.text} ({case.n_rows:,})" for case in cases[:8]]
    return ", ".join(counts) + (", ..." if cases[8:] else "")


def _dropped_rows(
    cases: Cases, n_dropped: int | None, n_rows: int, can_impute: bool
) -> str:
    if n_dropped is None:
        text = f"Rows were dropped for missing values, most in {missing_counts(cases)}."
    else:
        text = (
            f"{n_dropped:,} of {n_rows:,} rows ({percent(n_dropped / n_rows)}) were "
            f"dropped for missing values in {missing_counts(cases)}."
        )
    if can_impute:
        text += " To keep those rows, use missing='impute', or leave out those columns."
    return text


def _imputed(cases: Cases, has_indicators: bool) -> str:
    indicators = " The [missing] columns mark those rows." if has_indicators else ""
    return (
        f"Missing values were imputed: {_joined(cases, 8)}.{indicators} The intervals "
        "ignore the imputation, so they are too narrow for those columns."
    )


def _special_codes(cases: Cases) -> str:
    return (
        f"Special codes, with their numbers of rows: {_joined(cases, 8)}. Each has an "
        "effect of its own, measured from the median of the other values."
    )


def _suspect_codes(cases: Cases) -> str:
    return (
        f"These values look like codes, not amounts: {_joined(cases)}. They were "
        "fitted as amounts. If they mean something like 'no record', list them in "
        "special={column: [codes]}, or set them to missing."
    )


def _unused_levels(cases: Cases, variable: str) -> str:
    return f"{show(variable)} has unused levels, left out: {_joined(cases)}."


def _near_twins(cases: Cases, variable: str) -> str:
    return (
        f"{show(variable)} has levels that differ only by case, spaces or type: "
        f"{_joined(cases)}. They were treated as different levels; merge them with "
        ".str.strip().str.lower() or .replace()."
    )


def _missing_markers(cases: Cases, variable: str) -> str:
    return (
        f"{show(variable)} has {_joined(cases)} as a level of its own. If that means "
        f"missing, read the file with na_values=[{_joined(cases, len(cases))}]."
    )


def _aliased_columns(cases: Cases) -> str:
    return (
        f"Duplicated or aliased columns: {_joined(cases, 5, '; ')}. The penalty "
        "divides their effect among them, so interpret their coefficients together."
    )


def _rare_levels(cases: Cases) -> str:
    return (
        f"Levels that occur in one fold only: {_joined(cases, 8, '; ')}. Their "
        "coefficients are estimated from very few rows; consider merging them."
    )


def _quasi_separation(cases: Cases) -> str:
    return (
        "Quasi-separation: some levels hold one class only: "
        f"{_joined(cases, 5, '; ')}. The size of their coefficients is determined by "
        "the penalty, and their intervals are too narrow. Merge them with other "
        "levels if you can."
    )


_WRITERS: dict[str, Callable[..., str]] = {
    "dropped_rows": _dropped_rows,
    "imputed": _imputed,
    "special_codes": _special_codes,
    "suspect_codes": _suspect_codes,
    "unused_levels": _unused_levels,
    "near_twins": _near_twins,
    "missing_markers": _missing_markers,
    "aliased_columns": _aliased_columns,
    "rare_levels": _rare_levels,
    "quasi_separation": _quasi_separation,
}
