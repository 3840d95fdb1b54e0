"""How well a result predicts. Without `data`, this is judged out of fold."""

import pandas as pd
from numpy.typing import ArrayLike

from largemargin.evaluation.thresholds import Goal
from largemargin.monitoring.groups import metrics_by
from largemargin.plots.canvas import Axes, Canvas
from largemargin.plots.performance import (
    calibration_figure,
    net_benefit_figure,
    precision_recall_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.records.samples.rows import Unseen
from largemargin.records.selection import Selection
from largemargin.results.core import Core
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.checks import check_count, check_share
from largemargin.runtime.choices import Auto, ProbabilityMethod
from largemargin.runtime.evidence import Absent, need
from largemargin.runtime.limits import MAX_RESAMPLES
from largemargin.runtime.workers import Workers
from largemargin.studies.bootstrap import validate
from largemargin.studies.by_group import GroupValidation, validate_by
from largemargin.studies.validation import Validation
from largemargin.tables.measures import (
    confusion,
    measure_intervals,
    measures_by_loss,
    net_benefit_table,
)
from largemargin.tables.threshold import Threshold, check_threshold, choose_threshold


class Judging(Core):
    def metrics(
        self,
        data: TableLike | None = None,
        *,
        method: ProbabilityMethod = "auto",
        level: float = 0.95,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        by: PerRow | None = None,
        threshold: float | Threshold | None = None,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """Error rates, AUC, Brier score, log loss and calibration.

        New rows also get the calibration intercept, with the slope held at 1: that is
        calibration in the large. The out-of-fold figures are optimistic, since the same
        folds chose the penalty and the loss. The measures use sampling weights, but not
        class weights.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        method : {"auto", "link", "calibrated"}
            The probabilities to evaluate, as in `predict_proba`.
        level : float, default 0.95
            The confidence level of the intervals.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        by : column name or one label per row, optional
            Give the measures within each of these groups, such as sites.
        threshold : float or Threshold, optional
            Classify the rows as ``predict(threshold=)`` does. This affects the error
            rates, sensitivity, specificity and precision.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            A row per ``measure``, with ``estimate``, ``lower`` and ``upper``. A
            selection gives a row per loss and a column per measure instead; its
            ``model`` has the intervals. With `by`, any result gives a row per group and
            ``measure``, starting with the group's ``rows`` and ``events``. Notes print
            beneath the table, and are in its ``attrs["notes"]``.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver().assign(site=lambda d: d.index % 4)
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> bool(fit.metrics().loc["auc", "lower"] > 0.5)
        True
        >>> int(fit.metrics(by="site").loc[(0, "rows"), "estimate"])
        87
        """
        rows, level = (
            self._labelled(data, weights, groups, unseen=unseen),
            check_share("level", level),
        )
        cut = check_threshold(self._fit, threshold)
        if by is not None:
            return metrics_by(self._fit, rows, by, method, level, cut)
        if isinstance(self._record, Selection):
            fits = self._record.fits | {self._record.selected: self._fit}
            return measures_by_loss(fits, self._fit, rows, method, cut)
        return measure_intervals(self._fit, rows, method, level, cut)

    def confusion_matrix(
        self,
        data: TableLike | None = None,
        threshold: float | Threshold | None = None,
        *,
        weights: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """A table of the true classes against the predicted classes.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        threshold : float or Threshold, optional
            As in `predict`.
        weights : column name or one value per row, optional
            Sampling weights of `data`, as in `metrics`.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            Counts, or summed sampling weights: ``true`` classes down, ``predicted``
            across.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.confusion_matrix().sum(axis=1).tolist()
        [145, 200]
        """
        cut = check_threshold(self._fit, threshold)
        return confusion(self._fit, self._labelled(data, weights, unseen=unseen), cut)

    def choose_threshold(
        self,
        *,
        cost_ratio: float | None = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
    ) -> Threshold:
        """Choose a threshold for the calibrated probability; by default, Youden's.

        Parameters
        ----------
        cost_ratio : float, optional
            Minimise the cost, with a false negative this many times as costly as a
            false positive.
        sensitivity, specificity : float, optional
            The minimum sensitivity or specificity to reach. The other is maximised.

        Returns
        -------
        Threshold
            The threshold, its range over resamples, and its sensitivity and
            specificity. Pass it to `predict`.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.choose_threshold(sensitivity=0.9).sensitivity >= 0.9
        True
        """
        return choose_threshold(self._fit, Goal(cost_ratio, sensitivity, specificity))

    def net_benefit(
        self,
        data: TableLike | None = None,
        *,
        thresholds: ArrayLike | None = None,
        level: float | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """Decision curve analysis, for two classes.

        At a threshold t, it is the proportion of true positives minus ``t / (1 - t)``
        times the proportion of false positives. Rows are flagged as by
        ``predict(threshold=t)``.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        thresholds : list of float, optional
            The default is 0.01 to 0.99.
        level : float, optional
            Add ``lower`` and ``upper``, pointwise confidence limits for the model's net
            benefit at this level.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            By ``threshold``, the net benefit of the ``model``, of flagging ``all``, and
            of ``none``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.net_benefit(thresholds=[0.6]).idxmax(axis=1).item()
        'model'
        """
        level = None if level is None else check_share("level", level)
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return net_benefit_table(self._fit, rows, thresholds, level)

    def plot_roc(
        self,
        data: TableLike | None = None,
        *,
        ax: Axes | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Axes:
        """The ROC curve with a band; of several classes, each against the rest.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        matplotlib Axes
            The plot; with several classes, the first panel. In that case give `ax` one
            Axes for each class: curves that share one Axes are drawn without bands.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_roc().get_ylabel()
        'sensitivity'
        """
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return roc_figure(self._fit, Canvas(ax), rows)

    def plot_calibration(
        self,
        data: TableLike | None = None,
        *,
        method: ProbabilityMethod = "auto",
        ax: Axes | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Axes:
        """A smooth curve of the observed proportion against `predict_proba`.

        It has a pointwise band, and a gap where there are few rows. The legend gives
        the calibration slope and intercept.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        method : {"auto", "link", "calibrated"}
            The probabilities to evaluate, as in `predict_proba`.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        matplotlib Axes
            The plot; with several classes, the first panel. In that case give `ax` one
            Axes for each class: curves that share one Axes are drawn without bands.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_calibration().get_ylabel()
        'observed proportion'
        """
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return calibration_figure(self._fit, Canvas(ax), rows, method)

    def plot_threshold(
        self,
        data: TableLike | None = None,
        *,
        ax: Axes | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Axes:
        """Sensitivity and specificity at each threshold, with bands.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        matplotlib Axes
            The plot, with Youden's threshold marked.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> len(fit.plot_threshold().collections)
        2
        """
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return threshold_figure(self._fit, Canvas(ax), rows)

    def plot_precision_recall(
        self,
        data: TableLike | None = None,
        *,
        ax: Axes | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Axes:
        """Precision against recall; of several classes, each against the rest.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        matplotlib Axes
            The panel; or with several classes, the first.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_precision_recall().get_ylabel()
        'precision'
        """
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return precision_recall_figure(self._fit, Canvas(ax), rows)

    def plot_net_benefit(
        self,
        data: TableLike | None = None,
        *,
        thresholds: ArrayLike | None = None,
        ax: Axes | None = None,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Axes:
        """The decision curve of `net_benefit`, with a pointwise 95% band.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows, with the response. The default is the training rows, out of fold.
        thresholds : (float, float) or list of float, optional
            The range of thresholds to show, or each of them. The default covers those
            at which the fit flags any row.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        matplotlib Axes
            The plot.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_net_benefit().get_ylabel()
        'net benefit per row'
        """
        rows = self._labelled(data, weights, groups, unseen=unseen)
        return net_benefit_figure(self._fit, Canvas(ax), rows, thresholds)

    def validate(
        self,
        n_repetitions: int = 100,
        n_jobs: int | None = None,
        *,
        progress: bool | Auto = "auto",
    ) -> Validation:
        """Bootstrap the whole procedure, to correct its performance for optimism.

        Each repetition repeats the tuning and the selection or averaging with this
        result's options, and is evaluated on its out-of-bag rows. Clusters are
        resampled as whole units.

        Parameters
        ----------
        n_repetitions : int, default 100
            The number of bootstrap samples.
        n_jobs : int, optional
            Fits to run at a time, through joblib or its Dask backend. It does not
            affect the results.
        progress : "auto" or bool
            ``"auto"`` shows a progress bar in a terminal or a notebook, after two
            seconds.

        Returns
        -------
        Validation
            Its ``table`` has the optimism-corrected (``honest``) measures, and its
            ``stability`` shows how much each row's prediction varies.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.validate(5).table.index[:3].tolist()
        ['error', 'auc', 'brier']
        """
        need(self._fit.fold_fits, Absent.FITTING, "A validation")
        count = check_count("n_repetitions", n_repetitions, 2, MAX_RESAMPLES)
        return validate(
            self._record, self._recalibration, count, Workers.checked(n_jobs, progress)
        )

    def validate_by(
        self,
        column: PerRow,
        *,
        level: float = 0.95,
        n_jobs: int | None = None,
        progress: bool | Auto = "auto",
    ) -> GroupValidation:
        """Repeat the whole procedure without each site or period, and test it there.

        Parameters
        ----------
        column : column name or one label per row
            The groups. The column need not be in the formula: a result keeps the other
            columns that have few values. A saved file keeps only those named as
            `groups` or `folds`, so after `load` pass the labels, as ``data["site"]``.
        level : float, default 0.95
            The confidence level of the intervals.
        n_jobs : int, optional
            Fits to run at a time, through joblib or its Dask backend. It does not
            affect the results.
        progress : "auto" or bool
            ``"auto"`` shows a progress bar in a terminal or a notebook, after two
            seconds.

        Returns
        -------
        GroupValidation
            Its ``table`` has the measures of each group, and ``pooled`` their
            random-effects meta-analysis, with a prediction interval for a new site.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver().assign(site=lambda d: d.index % 4)
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> fit.validate_by("site").pooled.index.tolist()
        ['auc', 'calibration_slope', 'calibration_intercept']
        """
        need(self._fit.fold_fits, Absent.FITTING, "A validation")
        workers = Workers.checked(n_jobs, progress)
        return validate_by(
            self._record,
            self._recalibration,
            column,
            check_share("level", level),
            workers,
        )
