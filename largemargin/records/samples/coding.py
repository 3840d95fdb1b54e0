"""From a user's rows to features, and from classes back to labels."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.matrix.encoder import Encoder
from largemargin.design.response import Response
from largemargin.design.solver_space.features import Features
from largemargin.design.table.counts import CBIND
from largemargin.exceptions import ArgumentError
from largemargin.fitting.predictions import classify
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Array, Matrix


class Coding(NamedTuple):
    encoder: Encoder
    response: Response
    features: Features

    def predicted_labels(self, values: Matrix, index: pd.Index) -> pd.Series:
        """The classes that decision values predict, and missing where those are NaN."""
        codes = np.where(np.isnan(values[0]), -1, classify(values))
        return self.response.labels(codes.astype(int), index)

    def need_two_classes(self, what: str) -> None:
        if self.multiclass:
            raise ArgumentError(
                f"{what} needs two classes, and there are "
                f"{len(self.response.classes)}. Use predict_proba, or fit one class "
                "against the rest, as in I(y == 'a')."
            )

    def boundary_in_focus(self, focus: Label) -> tuple[int, str]:
        """Which boundary to show, and words for it if there are several."""
        if not self.multiclass:
            if focus is not None:
                raise ArgumentError("focus needs more than two classes; leave it out.")
            return 0, ""
        at = -1 if focus is None else self.response.code_of(focus, "focus")
        return at, f"{self.outcome(at)} against the rest"

    def outcome(self, code: int) -> str:
        """A class with the name of the response, as in "died = 1"."""
        if CBIND.fullmatch(str(self.response.name)):
            # The classes are the names of the counts, which say it all.
            return str(self.response.classes[code])
        return f"{self.response.name} = {self.response.classes[code]}"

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
