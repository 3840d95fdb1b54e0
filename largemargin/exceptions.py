"""The package's errors, warnings and notes."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


class InputError(ValueError):
    """Base class of every error about a user's input.

    Examples
    --------
    >>> from largemargin import InputError, LUM
    >>> try:
    ...     LUM(2)
    ... except InputError as error:
    ...     print(error)
    gamma must be a number from 0 to 1; got 2.
    """


class ArgumentError(InputError):
    """An argument has a value that cannot be used.

    Examples
    --------
    >>> from largemargin import lum_family
    >>> lum_family(1)
    Traceback (most recent call last):
    largemargin.exceptions.ArgumentError: size must be a whole number from 2 ...
    """


class CallError(ArgumentError, TypeError):
    """A call has an argument that the function does not take, or lacks one it needs.

    It is also a ``TypeError``, which is what Python raises for such a call.

    Examples
    --------
    >>> from largemargin import CallError
    >>> issubclass(CallError, TypeError)
    True
    """


class FormulaError(InputError):
    """The formula cannot be read, or does not mean what it seems to.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> fit_classifier("y ~ x^2", {"x": [1, 2], "y": [0, 1]})
    Traceback (most recent call last):
    largemargin.exceptions.FormulaError: ... write I(x**2)...
    """


class DataError(InputError):
    """The data cannot be used as they are.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> fit_classifier("y ~ x", {"x": [1, 2], "y": [0, 0]})
    Traceback (most recent call last):
    largemargin.exceptions.DataError: The response 'y' has one class only...
    """


class SizeError(InputError):
    """The problem exceeds one of the documented size limits.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> wide = {f"x{j}": [0, 1] for j in range(1000)}
    >>> fit_classifier("x0 ~ .**3", wide)
    Traceback (most recent call last):
    largemargin.exceptions.SizeError: ...
    """


class StorageError(InputError):
    """A result cannot be saved as asked, or a file cannot be loaded.

    Examples
    --------
    >>> from pathlib import Path
    >>> from largemargin import load
    >>> size = Path("notes.txt").write_text("no result")
    >>> load("notes.txt")
    Traceback (most recent call last):
    largemargin.exceptions.StorageError: 'notes.txt' is damaged, or is not a saved...
    """


class LargeMarginWarning(UserWarning):
    """Base class of the package's warnings. Each is also a note in the summary.

    Examples
    --------
    >>> import warnings
    >>> from largemargin import LargeMarginWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", LargeMarginWarning)
    """


class DataWarning(LargeMarginWarning):
    """The data were used as given, but look like a mistake.

    Examples
    --------
    >>> import warnings
    >>> from largemargin import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", DataWarning)
    """


class ConvergenceWarning(LargeMarginWarning):
    """A solver did not converge, so the errors and DBI may be inaccurate.

    Examples
    --------
    >>> import warnings
    >>> from largemargin import ConvergenceWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ConvergenceWarning)
    """


@dataclass(frozen=True)
class Note:
    """A reason for distrust: printed in the summary, and warned of if `warning`.

    Code tells notes apart by `kind`, never by their wording. A note about single rows
    or levels keeps the `fields` that its text was made from: see `row_notes`.
    """

    kind: str
    text: str
    warning: type[LargeMarginWarning] | None = None
    fields: Mapping[str, Any] = field(default_factory=dict, compare=False)


def show(value: object) -> str:
    """Write one value for a message, as the user typed it."""
    if isinstance(value, np.generic):
        value = value.item()
    text = f"'{value}'" if isinstance(value, str) else repr(value)
    return text if len(text) <= 80 else text[:76] + " ..."


def listing(values: Iterable[Any], most: int = 6) -> str:
    """Write the first few values for a message, and count the rest."""
    values = list(values)
    shown = ", ".join(show(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def percent(share: float) -> str:
    """A whole percentage that says 0% and 100% only where they are exact."""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Offer the choice nearest to a mistyped word, if one is near."""
    folded = {choice.strip().casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return f" Did you mean {show(folded[near[0]])}?" if near else ""


def warn_of(notes: Iterable[Note]) -> None:
    """Warn at the first line outside the package."""
    frame: Any = sys._getframe()
    level, inside = 1, os.path.dirname(__file__) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    for note in notes:
        if note.warning is not None:
            warnings.warn(note.text, note.warning, stacklevel=level)
