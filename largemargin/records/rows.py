"""Rows to predict, encoded a block at a time so that no whole design is built."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.checks.ranges import Ranges, count_far_outside, range_notes
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.table.reading import Table
from largemargin.exceptions import warn_of
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks

# Reading, encoding and scaling a block each make copies of it.
_COPIES = 4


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
    _only_block: Block | None = field(default=None, init=False)
    _has_warned: bool = field(default=False, init=False)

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
        for rows in runs:
            part = self.table.part(rows)
            given = part.columns(list(encoder.types))
            design, complete = encoder.encode(given)
            if self.strict:
                refuse_non_finite(design, encoder.column_names, part.index[complete])
            n_outside += count_far_outside(self.ranges, given)
            if encoder.imputation:
                incomplete |= dict.fromkeys(given.columns[given.isna().any()])
            block = Block(rows, complete, design)
            if len(runs) == 1:
                self._only_block = block
            yield block
        if not self._has_warned:
            warn_of(range_notes(self.ranges, n_outside, encoder.types))
            if encoder.imputation:
                warn_of(encoder.imputation.new_missing(incomplete, encoder.formula))
        self._has_warned = True
