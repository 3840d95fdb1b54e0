"""Types for the values that users pass, where no single class covers them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from largemargin.runtime.arrays import Array, Vector

# A class, a level or a group as the user wrote it: text, a number, a date and so on.
Label: TypeAlias = Hashable


class Column(Protocol):
    """A NumPy array, or a pandas or polars Series."""

    def __len__(self) -> int: ...

    def __array__(self) -> Array: ...


class Frame(Protocol):
    """A polars data frame, a pyarrow table, or another that narwhals can read."""

    @property
    def columns(self) -> Iterable[object]: ...

    def __len__(self) -> int: ...


class NamedRow(Protocol):
    """A named tuple, such as ``itertuples`` gives."""

    def _asdict(self) -> Mapping[str, object]: ...


class SparseMatrix(Protocol):
    """One of SciPy's sparse matrices or arrays."""

    def toarray(self) -> Array: ...


class Splitter(Protocol):
    """A scikit-learn cross-validator, such as ``KFold``."""

    def split(
        self, x: Any, y: Any, groups: Any, /
    ) -> Iterable[tuple[Vector, Vector]]: ...


class Estimator(Protocol):
    """A scikit-learn classifier, or one with the same methods."""

    def fit(self, x: Any, y: Any, /) -> object: ...

    def predict(self, x: Any, /) -> ArrayLike: ...

    def get_params(self) -> Mapping[str, Any]: ...


# A data frame, a dict of columns, a list of rows, or the values of one row.
TableLike: TypeAlias = (
    pd.DataFrame
    | Frame
    | Mapping[Any, object]
    | Sequence[Mapping[Any, object]]
    | pd.Series
    | NamedRow
)
# A column's name, or one value for each row: weights, groups or fold labels.
PerRow: TypeAlias = str | Sequence[Label] | Column
# The number of folds, each row's fold, or a splitter.
Folds: TypeAlias = int | PerRow | Splitter
# The keys are labels. Mapping[Label, float] would reject a dict[str, float].
ClassWeight: TypeAlias = Literal["balanced"] | Mapping[Any, float]
# What scikit-learn takes as X or y.
ArrayInput: TypeAlias = ArrayLike | Frame | SparseMatrix
