"""One budget for all the work that a formula from an untrusted file asks for.

Every step pays before it runs, for what it is given:

- each operand costs its width on every row: 1 for a number, or a text's length;
- each number or length among a call's arguments is taken for a size, such as a count
  of bins, unless `vocabulary` lists that argument as a mere value;
- a regular expression costs the most steps that matching it could take.

So a function that nobody thought about is dear by default. The budget grows in
proportion to the rows and to the design's columns, and so does the time.
"""

from collections.abc import Iterable, Mapping, Sized
from numbers import Real
from typing import Any, NoReturn, cast

import numpy as np
import pandas as pd

from largemargin.exceptions import StorageError

# A unit is about ten nanoseconds, or one byte. Any step through pandas costs this much.
STEP = 20_000
_AT_ONCE, _PER_ROW = 500_000_000, 4_000_000
# Enough for a design column to be a term of its own, such as log(x + 1).
_PER_COLUMN, _PER_CELL = 4 * STEP, 100
_BYTES_OF_A_CHARACTER = 4


def refuse(what: str) -> NoReturn:
    raise StorageError(
        f"The file's formula has {what}, which is not allowed in an untrusted file. A "
        "formula is code: if you trust the file, load it with trusted=True."
    )


class Budget:
    """What is left for encoding some rows into a design of so many columns."""

    def __init__(self, n_rows: int, n_columns: int = 1) -> None:
        per_column = _PER_COLUMN + _PER_CELL * n_rows
        self._left: float = _AT_ONCE + _PER_ROW * n_rows + per_column * n_columns

    def spend(self, units: float, what: str) -> None:
        self._left -= units
        # Written so that NaN is refused too.
        if not self._left >= 0:
            refuse(what)

    def pay_for_step(self, operands: Iterable[Any], n_rows: int) -> None:
        units = STEP + n_rows * sum(map(width_of, operands))
        self.spend(units, "too many steps, or values that are too large")

    def pay_for_size(self, size: float, n_rows: int) -> None:
        """As many columns, and a square matrix to solve, as contrasts and bases do."""
        size = min(size, _AT_ONCE)
        self.spend(size * n_rows + size**3 / 20, f"a size or count of {size:,.0f}")


def width_of(value: Any) -> float:
    """How large an operand is, or would be if it were repeated on one row."""
    if isinstance(value, str | bytes):
        return _BYTES_OF_A_CHARACTER * len(value)
    if isinstance(value, Mapping):
        return width_of(list(value)) + width_of(list(value.values()))
    if isinstance(value, list | tuple | set | frozenset):
        return len(value) + sum(map(width_of, value))
    if isinstance(value, pd.Series | pd.Index | np.ndarray) and value.ndim == 1:
        if value.dtype.kind in "biufmM":
            return 1
        return max(map(width_of, value.tolist()), default=1)
    return np.shape(value)[-1] if getattr(value, "ndim", 0) > 1 else 1


def size_asked_by(value: Any) -> float:
    """The count that an argument could stand for: a number's value, or a length."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, Real):
        return min(abs(cast(float, value)), _AT_ONCE)
    is_list = isinstance(value, Sized) and not isinstance(value, str)
    return len(value) if is_list else 0
