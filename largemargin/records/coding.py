"""From a user's rows to features, and from classes back to labels."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.checks.columns import refuse_non_finite
from largemargin.design.matrix.encoder import Encoder
from largemargin.design.matrix.features import Features
from largemargin.design.response import Response
from largemargin.design.table.reading import Table, read_table
from largemargin.exceptions import ArgumentError, warn_of
from largemargin.runtime.arrays import Array, Matrix, Vector


class Rows(NamedTuple):
    """A table, the features of its complete rows, and which rows those are."""

    table: Table
    x: Matrix
    complete: Vector
    # The design of new rows, before it is scaled.
    design: Matrix | None = None

    def padded(self, values: Array, absent: float = np.nan) -> Array:
        """Spread one value per complete row over all rows."""
        full = np.full((len(self.complete), *values.shape[1:]), absent)
        full[self.complete] = values
        return full


class Coding(NamedTuple):
    encoder: Encoder
    response: Response
    features: Features

    def rows(self, data: Any, strict: bool = True) -> Rows:
        self.encoder.check_repeatable()
        table = read_table(data)
        given = table.columns(list(self.encoder.types))
        x, complete = self.encoder.encode(given)
        if self.encoder.imputation:
            warn_of(self.encoder.imputation.new_missing(given, self.encoder.formula))
        if strict:
            refuse_non_finite(x, self.encoder.column_names, table.index[complete])
        with np.errstate(invalid="ignore"):
            return Rows(table, self.features(x), complete, x)

    def labels(self, codes: Vector, rows: Rows) -> pd.Series:
        return self.response.labels(
            rows.padded(codes.astype(int), -1), rows.table.index
        )

    def need_two_classes(self, what: str) -> None:
        if self.multiclass:
            raise ArgumentError(
                f"{what} needs two classes, and there are "
                f"{len(self.response.classes)}. Use predict_proba, or fit one class "
                "against the rest, as in I(y == 'a')."
            )

    def boundary_in_focus(self, focus: Any) -> tuple[int, str]:
        """Which boundary to show, and words for it if there are several."""
        if not self.multiclass:
            if focus is not None:
                raise ArgumentError("focus needs more than two classes; leave it out.")
            return 0, ""
        at = -1 if focus is None else self.response.code_of(focus, "focus")
        return at, f"{self.response.classes[at]} against the rest"

    @property
    def multiclass(self) -> bool:
        return len(self.response.classes) > 2

    @property
    def boundaries(self) -> pd.Index:
        """The class that each boundary sets against the rest."""
        return self.response.classes[0 if self.multiclass else 1 :]

    @property
    def terms(self) -> pd.Index:
        return pd.Index(["Intercept", *self.encoder.column_names])

    @property
    def flat_index(self) -> pd.Index:
        levels, names = [self.boundaries, self.terms], ["class", "term"]
        both = self.multiclass
        return pd.MultiIndex.from_product(levels, names=names) if both else self.terms

    def by_term(self, values: Array) -> pd.Series | pd.DataFrame:
        if self.multiclass:
            return pd.DataFrame(values.T, self.terms, self.boundaries)
        return pd.Series(values[0], self.terms)
