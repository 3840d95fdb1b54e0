"""Putting a result to work: writing it out, and watching it on later rows."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

import pandas as pd

from largemargin.exceptions import warn_of
from largemargin.export.cards.building import scorecard_of
from largemargin.export.cards.request import Bins
from largemargin.export.cards.table import Scorecard
from largemargin.export.sql import require_sqlglot
from largemargin.monitoring.drift import drift_table
from largemargin.monitoring.overlap import n_training_rows
from largemargin.plots.canvas import Axes, Canvas
from largemargin.plots.nomogram import nomogram_figure
from largemargin.records.recalibrated import (
    nonlinear_link_notes,
    recalibration_on,
    recalibration_out_of_fold,
)
from largemargin.records.samples.rows import Unseen
from largemargin.report.contents import report_page
from largemargin.report.subject import Subject
from largemargin.results.core import Core
from largemargin.runtime.aliases import PerRow, TableLike
from largemargin.runtime.checks import (
    check_flag,
    check_path,
)
from largemargin.runtime.choices import Dialect
from largemargin.storage.files import save_record
from largemargin.studies.by_group import GroupValidation
from largemargin.studies.validation import Validation
from largemargin.tables.threshold import Threshold, check_threshold


class Deploying(Core):
    def report(
        self,
        path: str | os.PathLike[str],
        validation: Validation | None = None,
        *,
        threshold: float | Threshold | None = None,
        data: TableLike | None = None,
        by_group: GroupValidation | None = None,
        unseen: Unseen = "raise",
    ) -> Path:
        """Write one self-contained HTML page, for readers who did not fit the model.

        It has the performance, the effects, the scorecard, the stability and the notes,
        and the call, seed and versions needed to repeat the analysis. A section that
        cannot be computed says why.

        The whole page uses one kind of probability and one threshold, and states which.
        The probability is that of `predict_proba`; with class weights, it is the
        calibrated one, which suits the population that was sampled.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced.
        validation : Validation, optional
            From this result's `validate`. The page then gives the optimism-corrected
            measures, and the stability of each row's prediction.
        threshold : float or Threshold, optional
            Classify the rows as ``predict(threshold=)`` does.
        data : DataFrame or dict of columns, optional
            New rows, with the response. The page then adds an external validation, and
            describes the two samples side by side.
        by_group : GroupValidation, optional
            From this result's `validate_by`. The page then adds its tables and its
            forest plot.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.report("liver.html").name
        'liver.html'
        """
        target = check_path(path)
        cut = check_threshold(self._fit, threshold)
        subject = Subject(
            self._fit, cut, self._labelled(data, unseen=unseen), validation, by_group
        )
        page = report_page(subject, self._summary(), self._fitting())
        target.write_text(page, encoding="utf-8")
        return target

    def save(self, path: str | os.PathLike[str], rows: bool = True) -> Path:
        """Write one file that `load` opens in this and every later release.

        If saving fails, an existing file is left as it was.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced.
        rows : bool, default True
            False leaves out the training rows, and the draws, from which they could be
            worked out. The result can still predict, summarise, report drift and write
            SQL; a method that needs the rows raises an error that says so. Saving warns
            of a level or flag that fewer than three rows have, and is refused if such a
            level multiplies a number, as in ``age * flag``.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> lm.load(fit.save("liver.zip", rows=False)).nobs
        345
        """
        target = check_path(path)
        save_record(self._record, self._recalibration, target, check_flag("rows", rows))
        return target

    def to_sql(
        self,
        table: str | Sequence[str],
        *,
        dialect: Dialect = "duckdb",
        keep: str | Iterable[str] = (),
        threshold: float | Threshold | None = None,
        explain: bool = False,
    ) -> str:
        """One SELECT that scores a table of raw columns. It needs the ``sql`` extra.

        Each row gets the score that Python gives it, or NULL: for instance, if it has
        an unknown level or a missing value that is not imputed. A term or a kernel
        that cannot be written in SQL raises an error that names it.

        Parameters
        ----------
        table : str or tuple of str
            Its name, such as ``"loans"`` or ``"bank.loans"``. Names are quoted, so
            their case counts. For a name that holds a dot, pass its parts as a tuple.
        dialect : {"duckdb", "sqlite", "postgres", "spark", "bigquery", "snowflake"}
            The engine that will run it.
        keep : str or list of str, optional
            Columns to pass through, such as an id. SQL does not keep the order of the
            rows.
        threshold : float or Threshold, optional
            As in `predict`: the prediction is the positive class where the calibrated
            probability is above this. That probability is added as the column
            ``calibrated``. By default, the cut is at a decision value of 0.
        explain : bool, default False
            Add the column ``null_reason``, which names a column or term that left the
            row without a score.

        Returns
        -------
        str
            The query. Its columns are those of `keep`, then ``decision``,
            ``probability`` and ``prediction``, as `decision_function`, `predict_proba`
            and `predict` give them. With more than two classes, each has a
            ``decision_`` and a ``probability_`` column.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> import duckdb
        >>> duckdb.sql(fit.to_sql("liver", keep="mcv")).columns
        ['mcv', 'decision', 'probability', 'prediction']
        """
        require_sqlglot()
        from largemargin.export.sql.query import model_query

        cut = check_threshold(self._fit, threshold)
        explain = check_flag("explain", explain)
        return model_query(self._fit, table, dialect, keep, cut, explain)

    def scorecard(
        self,
        *,
        points: float = 100,
        bins: Bins | None = None,
        pdo: float | None = None,
        base: tuple[float, float] | None = None,
    ) -> Scorecard:
        """Express the model as a table of points, whose total gives a probability.

        By default the card follows the model closely, and you interpolate between the
        listed values of a numeric variable. With `bins`, each numeric variable is cut
        into ranges with whole points, as on a lender's card. It needs two classes, and
        terms of one variable each.

        Parameters
        ----------
        points : float, default 100
            The maximum number of points, given to the variable with the largest effect.
            More points then mean a higher probability of the positive class.
        bins : int or dict, optional
            The maximum number of bins for each numeric variable; or a dict that gives,
            by variable, such a count or a list of your own cuts. A numeric variable
            that the dict leaves out gets up to 6 bins. Each range includes its lower
            cut. Automatic cuts are round numbers, and leave at least 5% of the rows in
            each range.
        pdo : float, optional
            The points that double the odds against the positive class, in place of
            `points`. More points then mean less risk. It is 20 if only `base` is given.
        base : (float, float), optional
            A total, and the odds against the positive class at that total. It is
            ``(600, 50)`` if only `pdo` is given.

        Returns
        -------
        Scorecard
            A DataFrame of ``points`` by ``variable`` and ``value``, with the methods
            ``score``, ``reasons`` and ``to_sql``. It prints with its table of
            probabilities, and says how far it is from the model.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.scorecard().attrs["max_error"] < 0.01
        True
        >>> card = fit.scorecard(bins={"sgot": [20, 30]}, pdo=20, base=(600, 50))
        >>> card.loc["sgot"].index.tolist()
        ['under 20', '20 to under 30', '30 or more']
        """
        return scorecard_of(self._fit, points, bins, pdo, base)

    def plot_nomogram(
        self, variables: str | Iterable[str] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw a nomogram: a scale of points for each variable.

        A curve has a mark wherever its slope changes, and a separate scale for each
        interval on which it increases or decreases. The caption says how far a reading
        can be from the model.

        Parameters
        ----------
        variables : str or list of str, optional
            Those to show, in this order. Any others are held at their mean points. The
            default is all, with the largest range of points first.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, sized for the width of a page.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_nomogram().get_yticklabels()[-1].get_text().split()
        ['Probability', 'of', 'selector', '=', '2']
        """
        return nomogram_figure(self._fit, Canvas(ax), variables)

    def drift(
        self,
        data: TableLike,
        *,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
    ) -> pd.DataFrame:
        """How new rows differ from the training rows. It needs no outcome.

        Parameters
        ----------
        data : DataFrame or dict of columns
            New rows, with the predictors.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.

        Returns
        -------
        DataFrame
            By ``variable``, and last for the ``(score)``: the population stability
            index ``psi``, over the training deciles or levels; the share of the rows
            ``outside`` the training range or levels; and the change in the share that
            is ``missing``. A note that starts with "There is" reports a change that is
            both large and statistically significant.

        Notes
        -----
        The tests allow for weights and clusters, and together have a level of 5%. A
        result that was saved with ``rows=False`` uses rounded bins, so its figures
        differ slightly.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> old, new = liver[::2], liver[1::2]
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", old)
        >>> table = fit.drift(new.assign(sgot=2 * new.sgot))
        >>> bool(table.loc["sgot", "psi"] > 0.25 > table.loc["sgpt", "psi"])
        True
        """
        return drift_table(self._fit, data, weights, groups)

    def recalibrate(
        self,
        data: TableLike | None = None,
        *,
        slope: bool = True,
        weights: PerRow | None = None,
        groups: PerRow | None = None,
        unseen: Unseen = "raise",
    ) -> Self:
        """A new result with one calibrated probability for every purpose.

        The new log odds come from a logistic regression on the decision value.
        Classes, coefficients, intervals, effects, the scorecard, SQL and saved files
        all use the new log odds, and `predict` uses a probability threshold of 0.5. It
        needs two classes.

        Without `data`, the regression is fitted to the out-of-fold values, so the
        probabilities are those of ``predict_proba(method="calibrated")``. `metrics`,
        `validate` and `report` then still work. After recalibration on new rows they
        need `data`, or raise an error.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            Rows that the result was not fitted to, with the response. The default is
            the training rows, out of fold.
        slope : bool, default True
            False changes the intercept alone, which needs far fewer rows. It keeps the
            slope of an earlier recalibration on new rows, with its standard error.
        weights, groups : column name or one value per row, optional
            Sampling weights and clusters of `data`. By default, the columns with the
            same names as in the fit are used.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

        Returns
        -------
        SelectionResult, AveragedResult or ClassifierFit
            A result of the same kind. The original is not modified.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> old, new = liver[::2], liver[1::2]
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", old)
        >>> updated = fit.recalibrate(new)
        >>> float(updated.metrics(new).loc["calibration_slope", "estimate"].round(6))
        1.0
        """
        fit, rows = self._fit, self._labelled(data, weights, groups, unseen=unseen)
        fit.coding.need_two_classes("recalibrate")
        if not check_flag("slope", slope):
            warn_of(nonlinear_link_notes(fit))
        if rows is None:
            line = recalibration_out_of_fold(fit, bool(slope))
        else:
            line = recalibration_on(fit, rows, bool(slope))
            if n_known := n_training_rows(fit, rows):
                caution = (
                    f". Caution: {n_known:,} are training rows, on which the fit looks "
                    "better than it is; for those, call recalibrate() without data"
                )
                line = line._replace(description=line.description + caution)
        return type(self)(self._record, line)
