"""Warn of a value that looks like a code for "no record", and not like an amount."""

import re

import numpy as np
import pandas as pd

from largemargin.design.checks.row_notes import FEWEST_ROWS, Case, row_note
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.special import code_label
from largemargin.exceptions import DataWarning, Note, show
from largemargin.runtime.arrays import Vector

# Such as 99, 998, 9997, 999.9, 888 and 7777.
_REPEATED_DIGIT = re.compile(r"9+[5-9](\.9+)?|8{2,}|7{2,}")
# A column may have this many codes at each end, as in -9, -8 and -7.
_MOST_CODES = 3


def suspect_code_notes(encoder: Encoder, frame: pd.DataFrame) -> list[Note]:
    names = encoder.continuous
    frame = encoder.special.hidden(frame[names]) if encoder.special else frame[names]
    values, cases = frame.to_numpy(float, na_value=np.nan), []
    # Only a column with ties needs a closer look.
    ordered = np.sort(values, axis=0)
    has_ties = (ordered[FEWEST_ROWS - 1 :] == ordered[: 1 - FEWEST_ROWS]).any(axis=0)
    for at in np.flatnonzero(has_ties):
        column = values[:, at][np.isfinite(values[:, at])]
        distinct, counts = np.unique(column, return_counts=True)
        for code in suspect_codes(distinct, counts):
            if not _is_in_formula(encoder, names[at], code):
                count = counts[distinct == code].item()
                text = f"{code_label(code)} in {show(names[at])} ({count:,} rows)"
                cases.append(Case(text, count))
    return row_note("suspect_codes", cases, DataWarning)


def suspect_codes(distinct: Vector, counts: Vector) -> list[float]:
    """Values at either end that many rows share, and that stand apart from the rest."""
    n_low = _n_apart(distinct, counts)
    n_high = _n_apart(distinct[n_low:][::-1], counts[n_low:][::-1])
    # A high code widens the range, and so can hide a low one.
    end = len(distinct) - n_high
    n_low = _n_apart(distinct[:end], counts[:end])
    ends = np.r_[:n_low, end : len(distinct)]
    return distinct[ends[counts[ends] >= FEWEST_ROWS]].tolist()


def _n_apart(distinct: Vector, counts: Vector) -> int:
    """How many of the first values look like codes."""
    for n_codes in range(min(_MOST_CODES, len(distinct) - 2), 0, -1):
        codes, rest = distinct[:n_codes], distinct[n_codes:]
        if counts[:n_codes].max() < FEWEST_ROWS or counts[n_codes:].sum() < FEWEST_ROWS:
            continue
        gap = abs(rest[0] - codes[-1]) / abs(rest[-1] - rest[0])
        # A lone -1 is often the end of a short scale, such as -1, 0, 1.
        are_the_only_negatives = (
            codes.max() < 0 <= rest.min()
            and (len(rest) > 20 or rest[0] - codes[-1] > 2)
            and all(
                code in (-1, -7, -8, -9) or _has_repeated_digit(code) for code in codes
            )
        )
        are_nines = gap > 0.5 and all(
            _has_repeated_digit(code) or (abs(code) == 9 and len(rest) <= 6)
            for code in codes
        )
        is_far = (
            gap > 10
            and len(rest) > 20
            and counts[:n_codes].min() >= FEWEST_ROWS
            and codes.all()
        )
        if are_the_only_negatives or are_nines or is_far:
            return n_codes
    return 0


def _has_repeated_digit(value: float) -> bool:
    return bool(_REPEATED_DIGIT.fullmatch(code_label(abs(value))))


def _is_in_formula(encoder: Encoder, name: str, code: float) -> bool:
    """A term that mentions the value, as ``I(x == -9)`` does, already deals with it."""
    stand_in = encoder.formula.names.stand_in(name)
    number = re.compile(rf"(?<![\w.]){re.escape(code_label(abs(code)))}(?!\d)")
    return any(
        stand_in in term and number.search(term) for term in encoder.formula.computed
    )
