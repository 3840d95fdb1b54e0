"""How well every kind of result predicts."""

from typing import Any

import pandas as pd

from largemargin.display.canvas import Axes, Canvas
from largemargin.evaluation.thresholds import Goal
from largemargin.exceptions import ArgumentError
from largemargin.model.fitted import Fitted
from largemargin.model.labelled import Labelled, read_labelled
from largemargin.reporting import measure_figures, measures
from largemargin.reporting import threshold as thresholds
from largemargin.reporting.notes import warn_of
from largemargin.reporting.threshold import Threshold
from largemargin.runtime.checks import check_share


class Measuring:
    """Without `data`, each of these uses the out-of-fold predictions."""

    _fit: Fitted

    @property
    def cv_predictions(self) -> pd.DataFrame:
        """A row per training row, as the fits that never saw it predict it.

        The columns are the true ``class``; the ``decision`` value, averaged over
        any repeats; the positive class's ``probability`` by ``method="auto"`` and
        ``calibrated``, each calibrated on the other folds; and the ``prediction``.
        With more than two classes, the middle three come once for each.
        """
        return measures.held_out_table(self._fit)

    def metrics(
        self,
        data: Any = None,
        *,
        method: str = "auto",
        level: float = 0.95,
        weights: Any = None,
        groups: Any = None,
    ) -> pd.DataFrame:
        """Error rates, AUC, Brier score, log loss and calibration slope.

        The out-of-fold figures are optimistic, since the same folds chose the
        penalty and the loss. Sampling weights count, and class weights do not.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response.
        method : {"auto", "link", "calibrated"}
            The probabilities to judge, as in `predict_proba`.
        level : float, default 0.95
        weights, groups : column name or one value per row, optional
            For `data`. They default to the columns that the fit was given.

        Returns
        -------
        DataFrame
            A row per measure, with ``estimate``, ``lower`` and ``upper``. A
            selection gives a row per loss and a column per measure instead; its
            ``model`` has the intervals. Notes print beneath the table, and are in
            its ``attrs["notes"]``.
        """
        rows = self._labelled(data, weights, groups)
        return self._measures(rows, method, check_share("level", level))

    def confusion_matrix(
        self, data: Any = None, threshold: float | None = None
    ) -> pd.DataFrame:
        """Counts, or summed sampling weights: true classes down, predicted across.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        threshold : float, optional
            As in `predict`.
        """
        cut = thresholds.check_threshold(self._fit, threshold)
        return measures.confusion(self._fit, self._labelled(data), cut)

    def choose_threshold(
        self,
        *,
        cost_ratio: float | None = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
    ) -> Threshold:
        """Find a cut for the calibrated probability; by default, Youden's.

        Parameters
        ----------
        cost_ratio : float, optional
            Minimise the cost, with a false negative this many times as costly as
            a false positive.
        sensitivity, specificity : float, optional
            Reach at least this, and do as well as possible on the other.
        """
        return thresholds.choose_threshold(
            self._fit, Goal(cost_ratio, sensitivity, specificity)
        )

    def plot_roc(self, data: Any = None, *, ax: Axes | None = None) -> Axes:
        """The ROC curve with a band; for several classes, each against the rest."""
        return measure_figures.roc(self._fit, Canvas(ax), self._labelled(data))

    def plot_calibration(
        self, data: Any = None, *, method: str = "auto", ax: Axes | None = None
    ) -> Axes:
        """Observed shares against the probabilities of `predict_proba`, with a band."""
        return measure_figures.calibration(
            self._fit, Canvas(ax), self._labelled(data), method
        )

    def plot_threshold(self, data: Any = None, *, ax: Axes | None = None) -> Axes:
        """Sensitivity and specificity at each threshold, with bands."""
        return measure_figures.threshold(self._fit, Canvas(ax), self._labelled(data))

    def _measures(
        self, rows: Labelled | None, method: str, level: float
    ) -> pd.DataFrame:
        return measures.measure_intervals(self._fit, rows, method, level)

    def _labelled(
        self, data: Any, weights: Any = None, groups: Any = None
    ) -> Labelled | None:
        if data is None:
            if weights is not None or groups is not None:
                raise ArgumentError(
                    "weights and groups describe new rows: pass data too."
                )
            return None
        rows = read_labelled(
            self._fit.training, data, {"weights": weights, "groups": groups}
        )
        warn_of(rows.notes, stacklevel=4)
        return rows
