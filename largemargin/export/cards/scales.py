"""One variable's rows on a card, and the rule by which a value finds its points."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from largemargin.design.matrix.special import rounded_codes
from largemargin.design.table.column_types import ColumnType, codes_in
from largemargin.design.table.new_rows import new_rows
from largemargin.design.terms.curves import as_numbers
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector

# No fit accepts a larger number, so an open range ends here.
LARGEST = 1e100


class Row(NamedTuple):
    # Its entry in the card's index, and the same as it is printed.
    value: Label
    label: str


class Piece(NamedTuple):
    """A range of a number, over which the points run straight from one row to another.

    On a bin the two rows are the same. Dates and durations are numbers of days.
    """

    low: float
    high: float
    has_low: bool
    has_high: bool
    first_row: int
    last_row: int

    def holds(self, numbers: Vector) -> Vector:
        above = numbers >= self.low if self.has_low else numbers > self.low
        below = numbers <= self.high if self.has_high else numbers < self.high
        return above & below

    def slope(self, points: Vector) -> float:
        rise = points[self.last_row] - points[self.first_row]
        return float(rise / (self.high - self.low)) if rise else 0.0


@dataclass(frozen=True, eq=False)
class Scale:
    """Its rows are those of ordinary values, then special codes, then a missing value.

    It holds nothing of the model or of the training rows.
    """

    name: str
    column_type: ColumnType
    kind: Literal["levels", "ranges", "interpolated"]
    rows: list[Row]
    points: Vector
    # In rising order. A scale of levels has none.
    pieces: tuple[Piece, ...] = ()
    codes: tuple[float, ...] = ()
    has_missing: bool = False
    # Those between its ranges, as the user would write them.
    cuts: tuple[Label, ...] = ()
    # Whether it belongs to a card with bins, which does not follow the model closely.
    is_binned: bool = False

    @property
    def n_ordinary(self) -> int:
        return len(self.rows) - len(self.codes) - self.has_missing

    @property
    def levels(self) -> list[Label]:
        ordinary = self.rows[: self.n_ordinary] if self.kind == "levels" else []
        return [row.value for row in ordinary]

    @property
    def listed(self) -> dict[Label, int]:
        """The row of each level, special code and rounded cut.

        It is -1 for a value to which a 4-byte float rounds several codes.
        """
        rows = [*enumerate(self.levels), *enumerate(self.codes, self.n_ordinary)]
        rounded = {
            value: -1 if codes[1:] else self.n_ordinary + self.codes.index(codes[0])
            for value, codes in rounded_codes(self.codes).items()
        }
        exact = {
            spelling: row
            for row, value in rows
            for spelling in spellings(value, self.column_type)
        }
        return {**self._rounded_cuts, **rounded, **exact}

    @property
    def _rounded_cuts(self) -> dict[float, int]:
        """A 4-byte float stores 0.7 as 0.69999999, which is still on that cut."""
        if not (self.is_binned and self.column_type.is_numeric):
            return {}
        cuts = np.array(self.cuts).astype(float)
        cuts = cuts[cuts % 1 != 0]
        stored = cuts.astype(np.float32)
        own, theirs = (self.on_numbers(x.astype(float))[0] for x in (cuts, stored))
        moves = (own != theirs) & (stored.astype(str).astype(float) == cuts)
        return dict(zip(stored[moves].tolist(), own[moves].tolist(), strict=True))

    def points_at(self, rows: Vector | int) -> Vector:
        """NaN for the row -1, which is not on the card."""
        return np.append(self.points, np.nan)[rows]

    def with_points(self, points: Vector) -> Self:
        return replace(self, points=points)

    def rows_of(self, column: pd.Series) -> Vector:
        """The position of each value's row, or -1. It suits levels and ranges."""
        return self.locate(column)[0]

    def on_numbers(self, numbers: Vector) -> tuple[Vector, Vector]:
        """The first row of each number's piece, and its points."""
        rows, points = np.full(len(numbers), -1), np.full(len(numbers), np.nan)
        # Where two pieces share an end, the lower one counts, as in SQL's CASE.
        for piece in reversed(self.pieces):
            inside = piece.holds(numbers)
            rows[inside], points[inside] = piece.first_row, self.points[piece.first_row]
            if slope := piece.slope(self.points):
                points[inside] += slope * (numbers[inside] - piece.low)
        return rows, points

    def locate(self, column: pd.Series) -> tuple[Vector, Vector]:
        """Each value's row and its points: -1 and NaN if the card has none for it."""
        rows, points = np.full(len(column), -1), np.full(len(column), np.nan)
        present = column.notna().to_numpy()
        if self.has_missing:
            rows[~present], points[~present] = len(self.rows) - 1, self.points[-1]
        if present.any():
            rows[present], points[present] = self._locate_present(column[present])
        return rows, points

    def _locate_present(self, values: pd.Series) -> tuple[Vector, Vector]:
        if self.column_type.kind != "categories":
            types = {self.name: self.column_type}
            values = new_rows(values.to_frame(self.name), types)[0][self.name]
        if self.kind == "levels":
            rows = np.full(len(values), -1)
            points = np.full(len(values), np.nan)
        else:
            rows, points = self.on_numbers(as_numbers(values))
        if listed := self.listed:
            found = codes_in(pd.Index(list(listed), dtype=object), values)
            own = np.array(list(listed.values()))[found[found >= 0]]
            rows[found >= 0], points[found >= 0] = own, self.points_at(own)
        return rows, points


def spellings(value: Any, column_type: ColumnType) -> list[Any]:
    """A float32 0.2 may come back as 0.2 or as 0.20000000298. Both count as 0.2."""
    dtype = column_type.dtype
    if dtype not in (np.float32, np.float16):
        return [value]
    with np.errstate(over="ignore"):
        short = dtype.type(value)
    if not np.isfinite(short):
        return [value]
    return sorted({value, float(short), float(str(short))})
