"""The outcome of the two stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Literal

import pandas as pd

from largemargin.exceptions import ArgumentError
from largemargin.losses import Loss
from largemargin.plots.boundaries import selection_boundaries
from largemargin.plots.boundary_views import Viewpoint
from largemargin.plots.canvas import Axes, AxesLike, Canvas, Figure
from largemargin.plots.columns import coefficient_figure
from largemargin.plots.stages import (
    alpha_figure,
    gamma_figure,
    stages_figure,
    tuning_figure,
)
from largemargin.records.selection import Selection
from largemargin.report.fitting import Fitting, selection_fitting
from largemargin.results.base import Result
from largemargin.results.diagnosing import WithMargins
from largemargin.results.fit import ClassifierFit
from largemargin.runtime.aliases import Label
from largemargin.runtime.checks import check_choice, check_flag, check_share, is_number
from largemargin.runtime.choices import BoundaryView, CriterionName, IntervalName
from largemargin.runtime.workers import Workers
from largemargin.tables.layout import Summary
from largemargin.tables.loss_tables import (
    candidate_table,
    loss_intervals,
    loss_table,
    tuning_table,
)
from largemargin.tables.summaries import selection_summary


@dataclass(frozen=True, eq=False, repr=False)
class SelectionResult(Result, WithMargins):
    """The fit of every loss, the results of both stages, and the selected fit.

    Made by `select_classifier`. It is immutable. Keep it with `save`: a pickle
    opens in the same version only. It has every member of its selected fit,
    `model`, such as `params`, `bse` and `cv_error`. Plots return matplotlib objects,
    and never call ``show``.

    Examples
    --------
    >>> from largemargin import select_classifier
    >>> from largemargin.datasets import load_liver
    >>> result = select_classifier("selector ~ .", load_liver())
    >>> result.confint().columns.tolist()
    ['estimate', 'lower', 'upper']
    >>> result.reselect(criterion="cv").selected == result.best_cv
    True
    >>> len(result.plot_boundaries().axes)
    6
    """

    _record: Selection

    @property
    def selected(self) -> str:
        """The label of the chosen loss."""
        return self._record.selected

    @property
    def best_cv(self) -> str:
        """The label of the loss with the lowest CV error; the first, if tied."""
        return self._record.best_cv

    @property
    def kept(self) -> list[str]:
        """The labels of the losses that passed Stage 1."""
        statuses = self._record.statuses
        return [label for label in statuses if statuses[label] != "eliminated"]

    @property
    def tied(self) -> list[str]:
        """The selected loss, and those that are statistically tied with it.

        They have a ``p_selected`` of 5% or more. With a single repeat, that ignores the
        variation between random splits into folds, so use ``repeats="auto"``.
        """
        return self._record.tied

    @property
    def alpha(self) -> float:
        """One minus the level of Stage 1's intervals."""
        return self._record.options.alpha

    @property
    def criterion(self) -> str:
        """What Stage 2 minimised."""
        return self._record.options.criterion

    @property
    def interval(self) -> str:
        """Which interval Stage 1 used."""
        return self._record.options.interval

    @property
    def loss(self) -> Loss:
        """The selected `Loss`. It prints as its label, and equals it."""
        return self.model.loss

    @property
    def penalty(self) -> float:
        """The λ of the selected fit."""
        return self.model.penalty

    @property
    def l1_ratio(self) -> float:
        """The selected fit's elastic-net mixing parameter: 0 is ridge, 1 the lasso."""
        return self.model.l1_ratio

    @property
    def table(self) -> pd.DataFrame:
        """A row per loss.

        The columns are ``penalty``; ``cv_error`` and ``cv_se``; ``diff``, the CV error
        minus the lowest, with ``diff_lower`` and ``diff_upper``; ``kept``; ``dbi`` and
        its Monte Carlo error ``dbi_se``; with a lasso, the ``n_columns`` kept; the
        criterion, if it is ``varcv``, ``be`` or ``cis``; and ``p_selected``.

        ``p_selected`` is the bootstrap selection probability: the share of resamples of
        the draws, and of the repeats if there are several, in which the loss wins.
        Stage 1 is repeated in each resample, so a loss that was narrowly eliminated
        here can be kept there, and win. Other data can change the choice too.

        With ``tune="stability"`` a row shows the loss's best pair in `candidates`.
        """
        return self._of_first_fit(loss_table(self._record))

    @property
    def candidates(self) -> pd.DataFrame:
        """Every (loss, penalty) pair that entered the stages, as in `table`."""
        return self._of_first_fit(candidate_table(self._record))

    @property
    def tuning(self) -> pd.DataFrame:
        """CV error and held-out loss, for each loss at each penalty of the grid."""
        return self._of_first_fit(tuning_table(self._record))

    @property
    def fits(self) -> Mapping[str, ClassifierFit]:
        """Each loss's fit, by label."""
        return MappingProxyType(self._fits)

    @property
    def model(self) -> ClassifierFit:
        """The selected fit."""
        return self._fits[self.selected]

    def confint(
        self,
        parm: Literal["diff", "error", "dbi", "coef"] | float = "diff",
        level: float | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the losses, or for the coefficients.

        None of them allows for the selection of the penalty or the loss.

        Parameters
        ----------
        parm : {"diff", "error", "dbi", "coef"} or float
            ``"diff"``: each loss's generalisation error minus that of `best_cv`, as
            Stage 1 uses it. ``"error"``: each loss's generalisation error. ``"dbi"``:
            the DBI that infinitely many draws would give on these data; the interval
            does not cover the variation between data sets. ``"coef"``: the selected
            fit's penalised coefficients. A number here is the `level` of ``"diff"``.
        level : float, optional
            The default is 1 - alpha for ``"diff"``, and 0.95 for the others.

        Returns
        -------
        DataFrame
            By loss or by term: ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.confint("dbi").shape
        (6, 3)
        """
        if is_number(parm) and level is None:
            parm, level = "diff", float(parm)
        quantity = check_choice("parm", parm, ("diff", "error", "dbi", "coef"))
        level = None if level is None else check_share("level", level)
        if quantity == "coef":
            return self.model.confint(level or 0.95)
        return self._of_first_fit(loss_intervals(self._record, quantity, level))

    def reselect(
        self,
        alpha: float | None = None,
        criterion: CriterionName | None = None,
        interval: IntervalName | None = None,
    ) -> "SelectionResult":
        """Run both stages again on the stored folds and draws.

        Nothing is refitted, except the leave-one-out fits that ``criterion="be"``
        needs.

        Parameters
        ----------
        alpha, criterion, interval : optional
            As in `select_classifier`. Each defaults to this result's.

        Returns
        -------
        SelectionResult
            A new result. The original is not modified.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.reselect(criterion="cv").selected == result.best_cv
        True
        """
        selection = self._as_fitted(self._record, "reselect()")
        asked = {"alpha": alpha, "criterion": criterion, "interval": interval}
        changes = {name: value for name, value in asked.items() if value is not None}
        return self._with(selection.reselected(Workers(progress="auto"), **changes))

    def tidy(
        self,
        component: Literal["coef", "losses"] = "coef",
        conf_int: bool = True,
        conf_level: float = 0.95,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """A tidy table of the selected fit's coefficients, or of the losses.

        Parameters
        ----------
        component : {"coef", "losses"}
            Which table to give.
        conf_int : bool, default True
            Add ``conf.low`` and ``conf.high``.
        conf_level : float, default 0.95
            Their confidence level.
        exponentiate : bool, default False
            Give odds ratios, for the logistic loss. As in broom, ``std.error`` and
            ``statistic`` stay on the log scale.

        Returns
        -------
        DataFrame
            That of `ClassifierFit.tidy`; or `table`, with ``loss`` and ``selected``
            columns.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> int(result.tidy("losses")["selected"].sum())
        1
        """
        if check_choice("component", component, ("coef", "losses")) == "coef":
            return self.model.tidy(conf_int, conf_level, exponentiate)
        if check_flag("exponentiate", exponentiate):
            raise ArgumentError("exponentiate is for coefficients, not for the losses.")
        table = self.table
        return table.assign(selected=table.index == self.selected).reset_index()

    def glance(self) -> pd.DataFrame:
        """One row that describes the selection and the selected fit.

        Returns
        -------
        DataFrame
            ``selected``, ``best_cv``, ``n_losses``, ``n_kept``, ``p_selected``,
            ``alpha``, ``criterion`` and ``interval``, and then the columns of
            `ClassifierFit.glance`.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.glance()["n_losses"].item()
        6
        """
        choice = {
            "selected": self.selected,
            "best_cv": self.best_cv,
            "n_losses": len(self.fits),
            "n_kept": len(self.kept),
            "p_selected": self.table.loc[self.selected, "p_selected"],
            "alpha": self.alpha,
            "criterion": self.criterion,
            "interval": self.interval,
        }
        return self._of_first_fit(
            pd.DataFrame([choice]).join(self.model.glance().drop(columns="loss"))
        )

    def plot_boundaries(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        losses: list[str] | None = None,
        view: BoundaryView = "auto",
        focus: Label | None = None,
        margins: bool = False,
        axes: AxesLike | None = None,
    ) -> Figure:
        """A panel per loss: the rows, the fitted boundary, and the perturbed ones.

        Parameters
        ----------
        x, y : str, optional
            Two predictors for a slice: numbers, dates or factors. The others are held
            at their mean or their most common level.
        losses : list of str, optional
            The labels to show. The default is all.
        view : {"auto", "rotated"}
            With one or two numeric predictors, ``"auto"`` plots them as they are.
            Otherwise it gives the rotated view of the paper's Figure 1, in which a
            row's height is its distance from the boundary.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        margins : bool, default False
            Also draw the lines where the decision value is -1 and +1, and size each
            point by its dual coefficient: its weight times its ``.dual`` in `augment`.
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            It shows at most 2,000 rows and 100 draws.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> len(result.plot_boundaries(losses=["squared", "hinge"]).axes)
        2
        """
        selection = self._as_fitted(self._record, "The plot of every loss's boundary")
        viewpoint = Viewpoint(x, y, view, focus)
        return selection_boundaries(selection, Canvas(axes), losses, viewpoint, margins)

    def plot(self, axes: AxesLike | None = None) -> Figure:
        """Both stages: the differences in error, beside the DBIs.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Two panels, with a row for each loss.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.plot().axes[0].get_title()
        'Stage 1: accuracy'
        """
        return stages_figure(self._record, Canvas(axes))

    def plot_tuning(self, ax: Axes | None = None) -> Axes:
        """CV error against the penalty, with each loss's choice circled.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, with a line for each loss.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.plot_tuning().get_xscale()
        'log'
        """
        return tuning_figure(self._record.fits, Canvas(ax))

    def plot_alpha(self, ax: Axes | None = None) -> Axes:
        """Which losses are kept, and which is selected, as alpha goes up to 0.5.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, with a row for each loss.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> result.plot_alpha().get_xlabel()
        'alpha, the significance level of Stage 1'
        """
        return alpha_figure(self._record, Canvas(ax))

    def plot_gamma(self, axes: AxesLike | None = None) -> Figure:
        """CV error and DBI against γ, for the LUM losses (section 4).

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Two panels: the error, and DBI.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> len(result.plot_gamma().axes)
        2
        """
        return gamma_figure(self._record, Canvas(axes))

    def plot_coefficients(
        self, *, max_terms: int = 20, focus: Label | None = None, ax: Axes | None = None
    ) -> Axes:
        """Every loss's coefficients with 95% intervals, on a common scale.

        Losses differ in the length of ``w``, which does not affect the boundary. So
        each ``w`` is taken per standard deviation and scaled to length 1.

        Parameters
        ----------
        max_terms : int, default 20
            Show this many terms: those that are largest in the selected fit.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, with a row for each term.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> result = lm.select_classifier("selector ~ sgpt + sgot", liver)
        >>> len(result.plot_coefficients().get_yticks())
        2
        """
        return coefficient_figure(self._record, Canvas(ax), max_terms, focus)

    def _printed(self) -> Summary:
        return (
            self.summary()
            if self._recalibration
            else selection_summary(self._record, brief=True)
        )

    @cached_property
    def _fits(self) -> dict[str, ClassifierFit]:
        return {
            label: ClassifierFit(
                fit, self._recalibration if label == self.selected else None
            )
            for label, fit in self._record.fits.items()
        }

    def _own_summary(self) -> Summary:
        return selection_summary(self._record)

    def _own_fitting(self) -> Fitting:
        return selection_fitting(self._record)
