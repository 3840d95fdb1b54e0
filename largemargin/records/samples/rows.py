"""Rows to predict, encoded a block at a time so that no whole design is built."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.checks.ranges import (
    Ranges,
    count_far_outside,
    range_notes,
    recoded_flag_notes,
    recoded_flags,
)
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.special import new_code_notes
from largemargin.design.table.new_rows import UnseenLevelError, UnseenLevels
from largemargin.design.table.reading import Table
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    DataWarning,
    Note,
    listing,
    show,
    warn_of,
)
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

# Reading, encoding and scaling a block each make copies of it.
_COPIES = 4

Unseen: TypeAlias = Literal["raise", "missing"]


class Block(NamedTuple):
    """A run of a table's rows, which of them are complete, and the design of those."""

    rows: slice
    complete: Vector
    design: Matrix


@dataclass(eq=False)
class Rows:
    table: Table
    encoder: Encoder
    # That of the training rows, which need no encoding.
    known_design: Matrix | None = None
    # Whether a term that is undefined on a row is an error. If not, it gives NaN.
    strict: bool = True
    # New values far outside these are warned of.
    ranges: Ranges = field(default_factory=dict)
    # What a level that training did not have leads to: an error, or an unscored row.
    unseen: Unseen = "raise"
    # How many rows were left unscored for that, once they have been encoded.
    n_unseen: int = field(default=0, init=False)
    _only_block: Block | None = field(default=None, init=False)
    _has_warned: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.unseen, str) or self.unseen not in ("raise", "missing"):
            raise ArgumentError(
                f"unseen must be 'raise' or 'missing'; got {show(self.unseen)}."
            )

    def map(self, work: Callable[[Matrix], Array]) -> Array:
        """Apply `work` to the design, and join what it gives along the first axis.

        The result has an entry for every row of the table, and NaN for incomplete ones.
        """
        joined = np.empty(0)
        for rows, complete, design in self.blocks():
            with np.errstate(invalid="warn" if self.strict else "ignore"):
                values = work(design)
            if rows.start == 0:
                joined = np.full((len(self.table), *values.shape[1:]), np.nan)
            joined[rows][complete] = values
        return joined

    def blocks(self) -> Iterator[Block]:
        """At least one block, even of a table with no rows."""
        width = _COPIES * max(len(self.encoder.column_names), len(self.encoder.types))
        runs = list(memory_blocks(len(self.table), width)) or [slice(0, 0)]
        if self.known_design is not None:
            for rows in runs:
                design = self.known_design[rows]
                yield Block(rows, np.ones(len(design), dtype=bool), design)
        elif self._only_block is not None:
            yield self._only_block
        else:
            yield from self._encoded(runs)

    def _encoded(self, runs: list[slice]) -> Iterator[Block]:
        encoder = self.encoder
        encoder.check_repeatable()
        incomplete: dict[str, None] = {}
        n_outside = np.zeros(len(self.ranges), dtype=int)
        unseen: list[UnseenLevels] = []
        new_codes: list[tuple[str, float]] = []
        recoded: dict[str, float] = {}
        for rows in runs:
            part = self.table.part(rows)
            given = part.columns(list(encoder.types))
            design, complete = self._encode(given, unseen)
            if self.strict:
                refuse_non_finite(design, encoder.column_names, part.index[complete])
            amounts = encoder.special.apply(given) if encoder.special else given
            n_outside += count_far_outside(self.ranges, amounts)
            recoded |= recoded_flags(encoder.types, given) if self.strict else {}
            new_codes += encoder.special.unseen_in(given) if encoder.special else []
            if encoder.imputation:
                incomplete |= dict.fromkeys(given.columns[given.isna().any()])
            block = Block(rows, complete, design)
            if len(runs) == 1:
                self._only_block = block
            yield block
        self.n_unseen = sum(int(each.rows.sum()) for each in unseen)
        if not self._has_warned:
            warn_of(_unseen_notes(unseen, self.n_unseen, len(self.table)))
            warn_of(new_code_notes(new_codes))
            warn_of(recoded_flag_notes(recoded))
            warn_of(range_notes(self.ranges, n_outside, encoder.types))
            if encoder.imputation:
                warn_of(encoder.imputation.new_missing(incomplete, encoder.formula))
        self._has_warned = True

    def _encode(
        self, given: pd.DataFrame, found: list[UnseenLevels]
    ) -> tuple[Matrix, Vector]:
        """As `Encoder.encode`. Rows with unseen levels may count as incomplete."""
        kept = np.arange(len(given))
        while True:
            rows = given if len(kept) == len(given) else given.iloc[kept]
            try:
                design, complete = self.encoder.encode(rows)
                return design, _marked(kept[complete], len(given))
            except UnseenLevelError as error:
                unseen = error.unseen
                assert unseen is not None
                if self.unseen == "raise":
                    raise DataError(
                        f"{error} To leave them unscored, call the result's method "
                        "with unseen='missing'."
                    ) from None
            if not self.encoder.imputation:
                kept = kept[rows.notna().all(axis=1).to_numpy()]
            if len(kept) == 1:
                unseen = unseen._replace(rows=np.ones(1, dtype=bool))
            elif len(unseen.rows) != len(kept) or len(kept) == 2:
                # A term was shown only some of the rows, so look for them by halves.
                parts = np.array_split(kept, 2)
                designs, marks = zip(
                    *(self._encode(given.iloc[part], found) for part in parts),
                    strict=True,
                )
                scored = kept[np.concatenate(marks)]
                return np.vstack(designs), _marked(scored, len(given))
            found.append(unseen)
            kept = kept[~unseen.rows]


def _marked(positions: Vector, n_rows: int) -> Vector:
    return np.bincount(positions, minlength=n_rows) > 0


def _unseen_notes(found: list[UnseenLevels], n_unseen: int, n_rows: int) -> list[Note]:
    levels: dict[str, dict[object, None]] = {}
    for each in found:
        levels.setdefault(each.factor, {}).update(dict.fromkeys(each.levels))
    cases = "; ".join(
        f"{listing(each)} of {show(name)}" for name, each in levels.items()
    )
    text = (
        f"{n_unseen:,} of {n_rows:,} rows were not scored, because they have levels "
        f"that the training rows did not: {cases}."
    )
    return [Note("unseen_levels", text, DataWarning)] if found else []
