"""The weighted mean of many fits."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from largemargin.plots.canvas import Canvas, Figure
from largemargin.plots.stages import stability_figure
from largemargin.records.average import Average
from largemargin.results.classifier import Classifier
from largemargin.runtime.workers import Workers
from largemargin.tables.average_tables import pool_table, weight_table
from largemargin.tables.layout import Summary
from largemargin.tables.summaries import average_summary


@dataclass(frozen=True, eq=False, repr=False)
class AveragedResult(Classifier):
    """One boundary in log odds, averaged over losses and penalties.

    Made by `average_classifiers`. It offers what a `ClassifierFit` does, and the
    weights. It is immutable.

    Examples
    --------
    >>> from largemargin import average_classifiers
    >>> from largemargin.datasets import load_breast
    >>> result = average_classifiers("diagnosis ~ .", load_breast())
    >>> result.weights.columns.tolist()
    ['loss', 'penalty', 'l1_ratio', 'weight']
    >>> result.reweight(stability=4).dbi < result.reweight(stability=0).dbi
    True
    """

    _record: Average

    @property
    def stability(self) -> float:
        """How much stability counted in the weights."""
        return self._record.options.stability

    @property
    def weights(self) -> pd.DataFrame:
        """The ``weight`` of each ``loss``, ``penalty`` and ``l1_ratio``; they sum to 1.

        The focused fits count towards the logistic loss; `candidates` has them apart.
        """
        return weight_table(self._record)

    @property
    def candidates(self) -> pd.DataFrame:
        """A row per candidate, with the ``log_loss`` and ``variance`` that weigh it."""
        return pool_table(self._record)

    def reweight(self, stability: float = 1.0) -> "AveragedResult":
        """The result that another `stability` would have given.

        The candidates and their folds are kept. Only the draws are made again.
        """
        return self._with(self._record.reweighted(Workers(progress="auto"), stability))

    def summary(self) -> Summary:
        """The data, weights, coefficients and notes, as text, HTML or LaTeX."""
        return average_summary(self._record)

    def glance(self) -> pd.DataFrame:
        """One row that describes the average."""
        names = ["stability", "cv_error", "cv_se", "dbi", "dbi_se", "converged", "nobs"]
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def plot_stability(self, axes: Any = None) -> Figure:
        """Error and instability against `stability` on two axes, from the folds' fits.

        The folds' fits share most of their rows, so they disagree less than fits to
        new samples would. Read those curves for their shape.
        """
        return stability_figure(self._record, Canvas(axes))
