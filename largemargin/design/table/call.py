"""The arguments of a call, kept so that `update` can repeat it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from largemargin.design.table.reading import read_table

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
# Before pandas 3 a copy costs memory. A larger frame is shared with the user instead.
_MOST_CELLS_COPIED = 10_000_000


class Call(dict[str, Any]):
    """The data may have columns that the call never named, so a pickle is None."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """With copies, so that what the user changes later does not change it."""
        given = {**arguments, "data": read_table(arguments["data"]).source}
        return cls({name: _copy(value) for name, value in given.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return _nothing, ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def _nothing() -> None:
    return None


def _copy(value: Any) -> Any:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(not _COPIES_ON_WRITE and value.size <= _MOST_CELLS_COPIED)
    if isinstance(value, np.ndarray | list | dict):
        return value.copy()
    return value.clone() if hasattr(value, "implementation") else value
