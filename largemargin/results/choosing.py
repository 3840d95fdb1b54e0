"""Which columns every kind of result uses."""

from typing import Any

import pandas as pd

from largemargin.display.canvas import Axes, Canvas
from largemargin.model.fitted import Fitted
from largemargin.reporting.sparsity import (
    frequency_figure,
    frequency_table,
    path_figure,
    path_table,
)


class ChoosingColumns:
    """A selection answers for its selected fit. A fit with a kernel has no columns."""

    _fit: Fitted

    def selection_frequencies(self) -> pd.DataFrame:
        """How often each column comes up in the draws, for a fit with a lasso.

        Returns
        -------
        DataFrame
            A row per design column: the share of the draws in which it is not 0 (its
            ``frequency``); whether the fit itself ``kept`` it; its ``term``; and the
            ``term_frequency``, which counts all of a factor's dummies as one. With
            several classes, any boundary counts. An average counts the folds' fits of
            its candidates, by their weights.
        """
        return frequency_table(self._fit)

    def coef_path(self) -> pd.DataFrame:
        """The coefficients in the data's units, a row for each penalty of the grid.

        An average gives those of the loss that holds its heaviest candidate.
        """
        return path_table(self._fit)

    def plot_path(self, *, focus: Any = None, ax: Axes | None = None) -> Axes:
        """`coef_path` per standard deviation; of several classes, that of `focus`."""
        return path_figure(self._fit, Canvas(ax), focus)

    def plot_frequencies(self, *, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """The highest `max_terms` of `selection_frequencies`."""
        return frequency_figure(self._fit, Canvas(ax), max_terms)
