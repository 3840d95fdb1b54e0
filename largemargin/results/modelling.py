"""Building a model step by step, as in R: change it, compare it, and test its terms."""

from collections.abc import Iterable
from typing import Any, Self

import pandas as pd

from largemargin.design.terms.namespace import caller_variables
from largemargin.exceptions import ArgumentError, warn_of
from largemargin.monitoring.paired import comparison_table
from largemargin.records.samples.rows import Unseen
from largemargin.results.core import Core
from largemargin.runtime.aliases import Frame, PerRow, TableLike
from largemargin.runtime.checks import check_share
from largemargin.runtime.choices import Auto
from largemargin.runtime.workers import Workers
from largemargin.studies.refitting.again import updated
from largemargin.studies.refitting.drop_terms import drop1_table
from largemargin.studies.refitting.shared_folds import out_of_fold_comparison
from largemargin.tables.notes import all_notes
from largemargin.tables.threshold import Threshold, check_threshold


class Modelling(Core):
    def update(
        self, formula: str | None = None, data: TableLike | None = None, **options: Any
    ) -> Self:
        """Make the same call again, with a changed formula, data or options.

        Parameters
        ----------
        formula : str, optional
            As in R's ``update``, a dot stands for that side of the current formula:
            ``". ~ . - x"`` removes a term, and ``". ~ . + z"`` adds one. ``- x`` also
            removes the curve ``s(x)``, and ``". ~ s(.)"`` turns numeric terms into
            curves.
        data : DataFrame or dict of columns, optional
            The default is the data of the first call. A result from a file or a pickle
            has only the rows and columns that it used, so it needs `data` for others.
        **options : dict
            Any other arguments of the function that made this result, such as
            ``penalty=0.1``. The rest stay as they were, including the seed.

        Returns
        -------
        SelectionResult, AveragedResult or ClassifierFit
            A new result of the same kind.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.update(". ~ . - sgot + log(gammagt)", penalty=0.01).formula
        'selector ~ sgpt + log(gammagt)'
        """
        record = self._as_fitted(self._record, "update()")
        record = updated(record, formula, data, options, caller_variables())
        warn_of(all_notes(record))
        return type(self)(record)

    def compare(
        self,
        other: Core | PerRow | Frame,
        data: TableLike | None = None,
        *,
        threshold: float | Threshold | None = None,
        level: float = 0.95,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> pd.DataFrame:
        """Paired differences in each measure, between this result and another model.

        Parameters
        ----------
        other : result, column name or one probability per row
            Another result. With `data`, it can also be any model's probabilities of the
            positive class, or a table of probabilities with a column for each class.
        data : DataFrame or dict of columns, optional
            Rows that neither model was fitted to, with the response. By default, two
            results that were fitted to the same rows are compared out of fold. If their
            folds differ, one is cross-validated again on the folds of the other.
        threshold : float or Threshold, optional
            Both models predict the positive class above this, as in `predict`. By
            default a result uses its boundary, and probabilities are cut at one half.
        level : float, default 0.95
            The confidence level of the intervals.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        DataFrame
            By ``measure``, the ``estimate``, ``lower`` and ``upper`` of this result's
            value minus the other's. The last row, ``changed``, is the share of rows
            that the two put in different classes.

        Notes
        -----
        A penalty that is tuned on the error rate can differ greatly between similar
        formulas. Out of fold, the intervals for two such fits are therefore widened to
        cover the comparison with both penalties chosen by held-out loss.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> larger = fit.update(". ~ . + gammagt")
        >>> bool(larger.compare(fit).loc["auc", "estimate"] > 0)
        True
        """
        cut, level = check_threshold(self._fit, threshold), check_share("level", level)
        rows = self._labelled(data, weights, groups, unseen=unseen)
        rival = other._fit if isinstance(other, Core) else other
        if rows is not None:
            return comparison_table(self._fit, rival, rows, cut, level)
        if not isinstance(other, Core):
            raise ArgumentError(
                "Without data, other must be a result that was fitted to the same "
                "rows. To compare with probabilities, pass their rows as data."
            )
        return out_of_fold_comparison(self._fit, other._fit, cut, level)

    def drop1(
        self,
        terms: str | Iterable[str] | None = None,
        *,
        level: float = 0.95,
        n_jobs: int | None = None,
        progress: bool | Auto = "auto",
    ) -> pd.DataFrame:
        """How much the out-of-fold log loss increases when each term is left out.

        The model is fitted again without each term, on the same rows and folds. A curve
        or a factor is one term. As in R, a term is not dropped while an interaction
        contains it. A selection keeps its selected loss. If the penalty was tuned,
        every model chooses its own by held-out loss, including the full one.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms to drop, one at a time. The default is all that can be dropped.
        level : float, default 0.95
            The confidence level of the intervals.
        n_jobs : int, optional
            Fit this many models at a time, through joblib; -1 uses all cores.
        progress : "auto" or bool
            ``"auto"`` shows a progress bar in a terminal or a notebook, after two
            seconds.

        Returns
        -------
        DataFrame
            By ``term``, the ``estimate``, ``lower`` and ``upper`` of the increase. A
            term improves the predictions if ``lower`` is above 0. This is stricter than
            a likelihood-ratio test, since a term must also outweigh the noise it adds.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.drop1().index.tolist()
        ['sgpt', 'sgot']
        """
        record, level = (
            self._as_fitted(self._record, "drop1()"),
            check_share("level", level),
        )
        return drop1_table(record, terms, level, Workers.checked(n_jobs, progress))
