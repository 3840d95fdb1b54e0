"""What all three kinds of result offer."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from largemargin.evaluation.thresholds import Goal
from largemargin.exceptions import ArgumentError, warn_of
from largemargin.fitting.predictions import classify
from largemargin.plots.canvas import Axes, Canvas
from largemargin.plots.columns import frequency_figure, path_figure
from largemargin.plots.performance import (
    calibration_figure,
    net_benefit_figure,
    precision_recall_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.labelled import Labelled, read_labelled
from largemargin.records.selection import Selection
from largemargin.report.contents import report_page
from largemargin.results.explaining import Explaining
from largemargin.runtime.checks import check_count, check_flag, check_path, check_share
from largemargin.runtime.version import Versioned
from largemargin.runtime.workers import Workers
from largemargin.storage.files import save_record
from largemargin.studies.bootstrap import validate
from largemargin.studies.validation import Validation
from largemargin.tables.fit_tables import (
    augmented,
    decision_bands,
    frequency_table,
    path_table,
)
from largemargin.tables.layout import Printable
from largemargin.tables.measures import (
    confusion,
    held_out_table,
    measure_intervals,
    measures_by_loss,
    net_benefit_table,
)
from largemargin.tables.notes import all_notes
from largemargin.tables.threshold import Threshold, check_threshold, choose_threshold


@dataclass(frozen=True, eq=False, repr=False)
class Result(Versioned, Printable, Explaining):
    """A selection answers for its selected fit.

    Without `data`, the measures and their plots use the out-of-fold predictions.
    """

    _record: Record

    @property
    def _fit(self) -> Fitted:
        return classifier_of(self._record)

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what deserves distrust."""
        return [note.text for note in all_notes(self._record)]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.training.sizes.n_rows

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients in the data's own units, ``Intercept`` first."""
        return self._fit.coding.by_term(self._fit.coefficients)

    def coef(self) -> pd.Series | pd.DataFrame:
        """R's name for `params`."""
        return self.params

    def predict(self, data: Any = None, threshold: float | None = None) -> pd.Series:
        """The predicted class of each row; missing if an input is, unless imputed.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The response is not needed. The default is the rows used in fitting.
        threshold : float, optional
            Of two classes, predict the positive one where its calibrated
            probability is above this. The default is the fitted boundary, which
            need not lie at 0.5.
        """
        fit, cut = self._fit, check_threshold(self._fit, threshold)
        rows = fit.training.rows(data)
        if cut is None:
            return fit.coding.labels(classify(fit.values(rows.x)), rows)
        chances = fit.probabilities(fit.values(rows.x), "calibrated")
        return fit.coding.labels(chances[:, 1] > cut, rows)

    def decision_function(
        self, data: Any = None, interval: bool = False, level: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """The value ``f(x) = b + w . x``; above 0 predicts the positive class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        interval : bool, default False
            Return ``estimate``, ``lower`` and ``upper``: a pointwise band from the
            spread of the perturbed fits, made and to be read as in `confint`.
        level : float, default 0.95

        Returns
        -------
        Series or DataFrame
            With more than two classes, a column or a band for each.
        """
        fit, level = self._fit, check_share("level", level)
        rows = fit.training.rows(data)
        if check_flag("interval", interval):
            return decision_bands(fit, rows, level)
        values = rows.padded(fit.values(rows.x).T)
        table = pd.DataFrame(values, rows.table.index, fit.coding.boundaries)
        return table if fit.coding.multiclass else table.iloc[:, 0].rename("decision")

    def predict_proba(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        """Class probabilities, a column per class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        method : {"auto", "link", "calibrated"}
            ``"link"`` is the loss's own, ``p = L'(-f) / (L'(-f) + L'(f))``; the
            hinge has none, and the penalty shrinks its values.
            ``"calibrated"`` is Platt scaling, learned from out-of-fold decision
            values. ``"auto"`` is the link where that rises strictly. For the squared
            loss, DWD and the hinge, and for several classes fitted one against the
            rest, it calibrates with the boundary held in place. So the likeliest
            class is always the one that `predict` gives.

        Notes
        -----
        With `class_weight`, ``"auto"`` and ``"link"`` are for a population with
        the classes so weighted, and ``"calibrated"`` for the one that was sampled.
        """
        fit, rows = self._fit, self._fit.training.rows(data)
        chances = rows.padded(fit.probabilities(fit.values(rows.x), method))
        return pd.DataFrame(
            chances, rows.table.index, fit.coding.response.classes.tolist()
        )

    def augment(self, data: Any = None) -> pd.DataFrame:
        """The data, with what the fit makes of each row.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The default is the rows and columns used in fitting.

        Returns
        -------
        DataFrame
            A copy with ``.pred_class``; ``.fitted``, the decision value (the
            highest, for several classes); ``.margin``, negative on a misclassified
            row and missing without the response; and ``.disagreement``, the share
            of perturbed classifiers that predict another class.
        """
        fit = self._fit
        rows, truth = fit.training.rows(data), fit.training.task.codes
        if data is not None:
            truth = fit.coding.response.codes(rows.table, rows.complete)
        return augmented(fit, rows, truth)

    @property
    def cv_predictions(self) -> pd.DataFrame:
        """A row per training row, as the fits that never saw it predict it.

        The columns are the true ``class``; the ``decision`` value, averaged over
        any repeats; the positive class's ``probability`` by ``method="auto"`` and
        ``calibrated``, each calibrated on the other folds; and the ``prediction``.
        With more than two classes, the middle three come once for each.
        """
        return held_out_table(self._fit)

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

        New rows also get the calibration intercept, with the slope held at 1.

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
        level = check_share("level", level)
        if isinstance(self._record, Selection):
            return measures_by_loss(self._record, rows, method)
        return measure_intervals(self._fit, rows, method, level)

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
        cut = check_threshold(self._fit, threshold)
        return confusion(self._fit, self._labelled(data), cut)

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
        return choose_threshold(self._fit, Goal(cost_ratio, sensitivity, specificity))

    def plot_roc(self, data: Any = None, *, ax: Axes | None = None) -> Axes:
        """The ROC curve with a band.

        Several classes get a panel each, against the rest, and the first is returned.
        Pass `ax` one for each; in a single one, the curves have no bands.
        """
        return roc_figure(self._fit, Canvas(ax), self._labelled(data))

    def plot_calibration(
        self, data: Any = None, *, method: str = "auto", ax: Axes | None = None
    ) -> Axes:
        """A smooth curve of observed shares against `predict_proba`, with a band.

        It is left out where there are few rows. Several classes are as in `plot_roc`.
        """
        return calibration_figure(self._fit, Canvas(ax), self._labelled(data), method)

    def plot_threshold(self, data: Any = None, *, ax: Axes | None = None) -> Axes:
        """Sensitivity and specificity at each threshold, with bands."""
        return threshold_figure(self._fit, Canvas(ax), self._labelled(data))

    def plot_precision_recall(
        self, data: Any = None, *, ax: Axes | None = None
    ) -> Axes:
        """Precision against recall. Several classes are as in `plot_roc`."""
        return precision_recall_figure(self._fit, Canvas(ax), self._labelled(data))

    def net_benefit(self, data: Any = None, *, thresholds: Any = None) -> pd.DataFrame:
        """Decision curve analysis, for two classes.

        At a threshold t, it is the share of true positives less ``t / (1 - t)`` times
        that of false ones. Rows are flagged as by ``predict(threshold=t)``.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        thresholds : list of float, optional
            The default is 0.01 to 0.99.

        Returns
        -------
        DataFrame
            By threshold, that of the ``model``, of flagging ``all``, and ``none``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("diagnosis ~ .", lm.datasets.load_breast())
        >>> fit.net_benefit(thresholds=[0.2]).idxmax(axis=1).item()
        'model'
        """
        return net_benefit_table(self._fit, self._labelled(data), thresholds)

    def plot_net_benefit(self, data: Any = None, *, ax: Axes | None = None) -> Axes:
        """The decision curve of `net_benefit`."""
        return net_benefit_figure(self._fit, Canvas(ax), self._labelled(data))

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
        warn_of(rows.notes)
        return rows

    def _with(self, record: Record) -> Self:
        """The same kind of result, with a warning of any note that is new."""
        known = all_notes(self._record)
        warn_of(note for note in all_notes(record) if note not in known)
        return type(self)(record)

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
        """The highest `max_terms` of `selection_frequencies`, with a curve as one term.

        A ridge uses every column, so it shows how often each keeps its sign instead.
        """
        return frequency_figure(self._fit, Canvas(ax), max_terms)

    def report(
        self, path: str | os.PathLike[str], validation: Validation | None = None
    ) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the tables, figures and notes, and the call, seed and versions
        needed to repeat the analysis. An existing file is replaced.

        Parameters
        ----------
        path : str or path
        validation : Validation, optional
            From this result's `validate`. The verdict then gives its honest error.
        """
        target = check_path(path)
        target.write_text(report_page(self._record, validation), encoding="utf-8")
        return target

    def save(self, path: str | os.PathLike[str], rows: bool = True) -> Path:
        """Write one file that `load` opens in this and every later release.

        An existing file is replaced, or left as it was if saving fails.

        Parameters
        ----------
        path : str or path
        rows : bool, default True
            False leaves out the training rows, and the draws, from which they could
            be worked out. The result still predicts and summarises, and a method that
            needs either says so.
        """
        target = check_path(path)
        save_record(self._record, target, check_flag("rows", rows))
        return target

    def validate(
        self,
        n_repetitions: int = 100,
        n_jobs: int | None = None,
        *,
        progress: bool | str = "auto",
    ) -> Validation:
        """Repeat the whole procedure on bootstrap samples, for its honest error.

        Each repetition tunes, and selects or averages, with this result's options,
        and is judged on the rows that it did not draw. Clusters are drawn whole.

        Parameters
        ----------
        n_repetitions : int, default 100
        n_jobs : int, optional
            Repetitions to run at a time, through joblib or its Dask backend. It
            does not affect results.
        progress : "auto" or bool
        """
        count = check_count("n_repetitions", n_repetitions, 2, 100_000)
        workers = Workers.checked(n_jobs, progress)
        return validate(self._record, count, workers)
