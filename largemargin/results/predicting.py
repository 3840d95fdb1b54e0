"""A result's predictions."""

import pandas as pd

from largemargin.records.samples.rows import Unseen
from largemargin.results.core import Core
from largemargin.runtime.aliases import TableLike
from largemargin.runtime.checks import check_flag, check_share
from largemargin.runtime.choices import ProbabilityMethod
from largemargin.tables.effects import probability_bands
from largemargin.tables.fit_tables import augmented, decision_bands
from largemargin.tables.measures import held_out_table
from largemargin.tables.threshold import Threshold, check_threshold


class Predicting(Core):
    def predict(
        self,
        data: TableLike | None = None,
        threshold: float | Threshold | None = None,
        *,
        unseen: Unseen = "raise",
    ) -> pd.Series:
        """The predicted class of each row.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows used in fitting.
        threshold : float or Threshold, optional
            Of two classes, predict the positive one where its calibrated probability is
            above this. The default is the fitted boundary, which need not lie at 0.5.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        Series
            The labels as you wrote them, with the index of `data`. A row with a missing
            input gets a missing label, unless the fit imputes.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.predict({"sgpt": [20, 90], "sgot": [40, 20]}).tolist()
        [2, 1]
        """
        fit, cut = self._fit, check_threshold(self._fit, threshold)
        rows = fit.training.rows(data, unseen)
        values = fit.values_on(rows)
        if cut is not None:
            values = fit.probabilities(values, "calibrated")[None, :, 1] - cut
        return fit.coding.predicted_labels(values, rows.table.index)

    def decision_function(
        self,
        data: TableLike | None = None,
        interval: bool = False,
        level: float = 0.95,
        *,
        unseen: Unseen = "raise",
    ) -> pd.Series | pd.DataFrame:
        """The value ``f(x) = b + w . x``; above 0 predicts the positive class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows used in fitting.
        interval : bool, default False
            Add a pointwise band from the variation of the perturbed fits. It is
            computed and interpreted as in `confint`.
        level : float, default 0.95
            The confidence level of the intervals.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        Series or DataFrame
            The ``decision`` value of each row; or with `interval`, its ``estimate``,
            ``lower`` and ``upper``. With more than two classes, these come for each
            class.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.decision_function(interval=True).columns.tolist()
        ['estimate', 'lower', 'upper']
        """
        fit, level = self._fit, check_share("level", level)
        rows = fit.training.rows(data, unseen)
        if check_flag("interval", interval):
            return decision_bands(fit, rows, level)
        table = pd.DataFrame(
            fit.values_on(rows).T, rows.table.index, fit.coding.boundaries
        )
        return table if fit.coding.multiclass else table.iloc[:, 0].rename("decision")

    def predict_proba(
        self,
        data: TableLike | None = None,
        method: ProbabilityMethod = "auto",
        *,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """The probability of each class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows used in fitting.
        method : {"auto", "link", "calibrated"}
            ``"link"`` is the probability that the loss implies,
            ``p = L'(-f) / (L'(-f) + L'(f))``; the hinge has none, and the penalty
            shrinks its values. ``"calibrated"`` is Platt scaling, learned from
            out-of-fold decision values. ``"auto"`` uses the link if it is strictly
            increasing. For the squared loss, DWD and the hinge, and for several classes
            fitted one against the rest, it calibrates with the boundary held in place.
            So the most probable class is always the one that `predict` gives.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            A row for each observation, and a column for each class.

        Notes
        -----
        With `class_weight`, ``"auto"`` and ``"link"`` are for a population with the
        classes so weighted, and ``"calibrated"`` for the one that was sampled. After
        `recalibrate`, all three are the same.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.predict_proba({"sgpt": 20, "sgot": 40}).columns.tolist()
        [1, 2]
        """
        fit, rows = self._fit, self._fit.training.rows(data, unseen)
        probabilities = fit.probabilities(fit.values_on(rows), method)
        return pd.DataFrame(
            probabilities, rows.table.index, fit.coding.response.classes.tolist()
        )

    def predict_interval(
        self,
        data: TableLike | None = None,
        level: float = 0.95,
        *,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """The default probability of each row, with an interval.

        The interval is for the expected prediction of the same procedure, including its
        tuning, over repeated samples. That is shrunk towards the base rate, so the true
        probability can lie outside the interval. A lasso has no such interval.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows used in fitting.
        level : float, default 0.95
            The confidence level of the intervals.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            The ``estimate``, ``lower`` and ``upper`` of the positive class; or with
            more than two classes, of each.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.predict_interval({"sgpt": 20, "sgot": 40}).shape
        (1, 3)
        """
        rows = self._fit.training.rows(data, unseen)
        return probability_bands(self._fit, rows, check_share("level", level))

    def augment(
        self, data: TableLike | None = None, *, unseen: Unseen = "raise"
    ) -> pd.DataFrame:
        """The data, with each row's prediction and diagnostics added, as in broom.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            New rows. The default is the rows used in fitting.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            A copy with ``.pred_class``; ``.fitted``, the decision value (the highest,
            for several classes); ``.margin``, negative on a misclassified row and
            missing without the response; ``.disagreement``, the share of perturbed
            classifiers that predict another class; ``.loss``, the loss at that margin;
            and ``.dual``, the dual coefficient, which is minus the slope of the loss at
            that margin. For the hinge, ``.dual`` is 1 inside the margin, 0 beyond it,
            and in between on it.

        Notes
        -----
        ``.loss`` and ``.dual`` leave out the row's weight, and are summed over the
        boundaries of several classes. An average or a recalibrated result is in log
        odds, so they are its log loss and 1 minus the probability of the row's class.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.augment().columns[-6:].tolist()
        ['.pred_class', '.fitted', '.margin', '.disagreement', '.loss', '.dual']
        """
        return augmented(self._fit, self._fit.training.rows(data, unseen))

    @property
    def cv_predictions(self) -> pd.DataFrame:
        """The out-of-fold prediction for each training row.

        The columns are the true ``class``; the ``decision`` value, averaged over
        any repeats; the positive class's ``probability`` by ``method="auto"`` and
        ``calibrated``, each calibrated on the other folds; and the ``prediction``.
        With more than two classes, the middle three come once for each.
        """
        return held_out_table(self._fit)
