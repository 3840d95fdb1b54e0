"""Columns outside the formula that the rows might later be split by, such as a site."""

import contextlib
from collections import Counter
from collections.abc import Collection
from typing import Self

import pandas as pd

from largemargin.design.table.column_types import MISSING_LEVEL, dtypes_of, indexable
from largemargin.design.table.reading import Table
from largemargin.runtime.arrays import Vector

MOST_GROUPS = 500
# So that a wide table costs little, only this many are looked at, fractions last.
_MOST_COLUMNS, _FIRST_ROWS = 200, 4 * MOST_GROUPS


class Groupings(dict[str, pd.Categorical]):
    """Columns by name. A pickle holds only those that the call `named`."""

    def __init__(self, named: Collection[str]) -> None:
        self.named = named

    def __reduce__(self) -> tuple[type, tuple[dict[str, pd.Categorical]]]:
        return dict, ({name: self[name] for name in self if name in self.named},)

    def __deepcopy__(self, memo: object) -> Self:
        # A copy stays in this process, and nothing changes these columns.
        return self


def grouping_columns(
    table: Table, taken: Collection[str], named: Collection[str], used: Vector
) -> Groupings:
    """On the rows `used`: those that the call `named`, and others with few values."""
    counts, skipped = Counter(table.names), {*taken, *named}
    others = [name for name in counts if counts[name] == 1 and name not in skipped]
    if len(others) > _MOST_COLUMNS and isinstance(table.source, pd.DataFrame):
        dtypes = dtypes_of(table.source)
        others.sort(key=lambda name: dtypes[name].kind == "f")
    most, found = min(MOST_GROUPS, used.sum() // 2), Groupings(named)
    for name in [*named, *others[:_MOST_COLUMNS]]:
        # A column of lists or the like is no grouping, and no concern of the fit.
        with contextlib.suppress(TypeError, ValueError, NotImplementedError):
            start = table.part(slice(_FIRST_ROWS)).column(name)
            if name in named or start[used[:_FIRST_ROWS]].nunique() <= most:
                groups = as_groups(table.column(name)[used])
                if name in named or len(groups.categories) <= most:
                    found[name] = groups
    return found


def as_groups(values: pd.Series) -> pd.Categorical:
    """A copy with its groups in order. Missing values make a last group."""
    groups = pd.Categorical(indexable(values)).remove_unused_categories()
    if groups.isna().any():
        if MISSING_LEVEL not in groups.categories:
            groups = groups.rename_categories(groups.categories.astype(object))
            groups = groups.add_categories([MISSING_LEVEL])
        groups = groups.fillna(MISSING_LEVEL)
    return groups
