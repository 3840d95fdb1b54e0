"""Formats 1 and 2 stored a note as text alone. Their fixed wording is read here."""

import re
from collections.abc import Mapping
from typing import Any

from largemargin.exceptions import LargeMarginWarning, Note

# The notes that may describe single rows. Some give each count in brackets.
_COUNTED = (
    "were dropped for missing",
    "Missing values were imputed",
    "Quasi-separation",
)
_UNCOUNTED = (
    "has unused levels",
    "has levels that differ only",
    "as a level of its own",
    "Duplicated or aliased",
    "Levels that occur in one fold",
)


def note_from_file(
    text: str,
    warning: type[LargeMarginWarning] | None,
    kind: str | None = None,
    fields: Mapping[str, Any] | None = None,
) -> Note:
    """A note with no `kind` gets a field for the fewest rows that it describes."""
    if kind is not None:
        return Note(kind, text, warning, fields or {})
    fields = {}
    if any(words in text for words in _UNCOUNTED):
        fields = {"fewest_rows": 0}
    elif any(words in text for words in _COUNTED):
        counts = re.findall(r" \((\d{1,3})(?:\)| row\(s\))", text)
        fields = {"fewest_rows": min(map(int, counts))} if counts else {}
    return Note("text_only", text, warning, fields)
