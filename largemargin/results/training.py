"""What every fit of one call shares: the rows, their coding, and the options."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.arrays import Array, Matrix, Vector
from largemargin.design.encoder import Encoder
from largemargin.design.features import Features
from largemargin.design.frames import as_frame
from largemargin.design.response import Response
from largemargin.exceptions import ArgumentError, Note
from largemargin.settings import Settings


class Rows(NamedTuple):
    """A table, the features of its complete rows, and which rows those are."""

    frame: pd.DataFrame
    x: Matrix
    complete: Vector

    def padded(self, values: Array, gap: float = np.nan) -> Array:
        """Spread one value per complete row over all rows."""
        full = np.full((len(self.complete), *values.shape[1:]), gap)
        full[self.complete] = values
        return full


@dataclass(frozen=True, eq=False)
class Training:
    encoder: Encoder
    response: Response
    features: Features
    frame: pd.DataFrame
    # The standard deviation of each design column.
    spread: Vector
    settings: Settings
    n_folds: int
    weighted: bool
    n_missing: int
    n_weightless: int
    # The options that differ from their defaults, written as code.
    arguments: dict[str, str]
    notes: tuple[Note, ...]

    @property
    def linear_features(self) -> Features:
        """The feature map, for a caller that needs coefficients of the columns."""
        if self.features.kernel_map is not None:
            raise ArgumentError(
                f"A fit with a kernel ({self.features.kernel_map.kernel}) has no "
                "coefficients for the data's columns. Use decision_function or "
                "plot_boundaries, or put polynomial terms in the formula instead."
            )
        return self.features

    def new_rows(self, data: Any, strict: bool = True) -> Rows:
        frame = as_frame(data)
        x, complete = self.encoder.encode(frame, strict)
        with np.errstate(invalid="ignore"):
            return Rows(frame, self.features(x), complete)
