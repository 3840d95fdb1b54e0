"""What each predictor, and each design column, does in a result."""

from collections.abc import Iterable, Mapping

import pandas as pd

from largemargin.effects.contrasts import curve_request
from largemargin.plots.canvas import Axes, AxesLike, Canvas, Figure
from largemargin.plots.columns import frequency_figure, path_figure
from largemargin.plots.effects import effects_figure
from largemargin.records.samples.rows import Unseen
from largemargin.results.core import Core
from largemargin.runtime.aliases import Label, TableLike
from largemargin.runtime.checks import check_flag, check_share
from largemargin.runtime.choices import ContrastScale, CurveScale
from largemargin.tables.effects import (
    contribution_table,
    curve_table,
    effect_table,
    importance_table,
)
from largemargin.tables.fit_tables import frequency_table, path_table


class Explaining(Core):
    def importance(self, level: float = 0.95) -> pd.DataFrame:
        """How much each variable contributes to the variation in the decision value.

        It is the standard deviation of the variable's contribution to the decision
        value, whatever its shape. A variable that interacts is credited with its
        interactions too. With several classes it is the root mean square over them.

        Sampling noise inflates the spread of a variable with many columns, such as a
        factor with many levels. The estimate is corrected for that.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            By ``variable``, largest first: the ``estimate``, ``lower`` and ``upper``.
            The limits are NaN for a lasso. ``uncorrected`` includes the noise.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> sorted(fit.importance().index)
        ['sgot', 'sgpt']
        """
        return importance_table(self._fit, check_share("level", level))

    def effects(
        self,
        scale: ContrastScale = "probability",
        level: float = 0.95,
        *,
        variables: str | Iterable[str] | None = None,
        debias: bool = False,
        contrasts: Mapping[str, Iterable[Label]] | None = None,
    ) -> pd.DataFrame:
        """The mean change in the prediction, when a variable changes on every row.

        A numeric variable goes from its lower to its upper quartile. If those are
        equal, its middle 90% is used, and failing that its range. A factor goes from
        its reference to each level. An imputed variable also goes from observed to
        missing, on the rows where it is observed. These are associations, not causal
        effects.

        Parameters
        ----------
        scale : {"probability", "decision", "risk_ratio", "odds_ratio"}
            A difference of mean probabilities or of mean decision values; or a ratio of
            two mean probabilities, or of their odds. For a logistic fit, an average or
            a debiased effect, ``"decision"`` is the conditional log odds ratio.
        level : float, default 0.95
            The confidence level of the intervals.
        variables : str or list of str, optional
            The predictors to include. The default is all.
        debias : bool, default False
            Remove the penalty's shrinkage, so that the interval covers the true effect.
            The effects then come from an ordinary logistic regression on the same
            terms, with robust standard errors, whichever loss the result has. This
            needs two classes, no kernel, and about 15 rows for each design column.
        contrasts : dict, optional
            The values to compare, as in ``{"age": (50, 60)}``. With more than two, each
            is compared with the first. Other variables keep their default values.

        Returns
        -------
        DataFrame
            By ``variable`` and ``contrast``, and with several classes by ``class``
            first: the ``estimate``; ``lower`` and ``upper``, which are NaN for a lasso
            unless debiased; and ``same_sign``, the share of the draws that agree in
            direction. For a debiased effect it is 1 minus the one-sided p-value.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.effects("odds_ratio", variables="sgot", debias=True).index.tolist()
        [('sgot', '19 to 27')]
        >>> fit.effects(contrasts={"sgot": (20, 40)}).loc["sgot"].index.tolist()
        ['20 to 40']
        """
        level, debias = check_share("level", level), check_flag("debias", debias)
        return effect_table(self._fit, scale, level, variables, debias, contrasts)

    def effect_curve(
        self,
        variable: str,
        *,
        at: Label | Iterable[Label] | None = None,
        by: str | None = None,
        scale: CurveScale = "probability",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The mean prediction with `variable` set to each value: partial dependence.

        Parameters
        ----------
        variable : str
            A predictor, whatever terms it enters.
        at : list, optional
            The default is a factor's levels, or 25 values over the middle 95% of a
            numeric variable.
        by : str, optional
            A factor, which is set to each of its levels in turn.
        scale : {"probability", "decision"}
            What to average.
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            By value, and level of `by`: ``estimate``, ``lower`` and ``upper``. The
            limits of a probability are symmetric in its log odds.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.effect_curve("sgot", at=[20, 30]).estimate.is_monotonic_increasing
        True
        """
        request = curve_request(self._fit, variable, at, by)
        return curve_table(self._fit, request, scale, check_share("level", level))

    def plot_effects(
        self,
        variables: str | Iterable[str] | None = None,
        *,
        by: str | None = None,
        scale: CurveScale = "probability",
        axes: AxesLike | None = None,
    ) -> Figure:
        """A panel of `effect_curve` for each variable, with refits as faint lines.

        Parameters
        ----------
        variables : str or list of str, optional
            The default is the twelve with the greatest `importance`, in that order.
        by : str, optional
            A factor, which gets a line for each level.
        scale : {"probability", "decision"}
            What to average.
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Its panels share one vertical scale.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> len(fit.plot_effects().axes)
        2
        """
        return effects_figure(self._fit, Canvas(axes), variables, by, scale)

    def contributions(
        self, data: TableLike | None = None, *, unseen: Unseen = "raise"
    ) -> pd.DataFrame:
        """Split each row's decision value into a part for each term.

        As in R's ``predict(type="terms")``, a term is measured from its mean on the
        training rows. A kernel has no terms.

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
            A column for ``Intercept``, the mean decision value, and one for each term.
            With several classes the columns are by class and term.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.contributions().columns.tolist()
        ['Intercept', 'sgpt', 'sgot']
        """
        return contribution_table(self._fit, self._fit.training.rows(data, unseen))

    def selection_frequencies(self) -> pd.DataFrame:
        """How often a lasso keeps each column, over the draws.

        Returns
        -------
        DataFrame
            A row per design column: the share of the draws in which it is not 0 (its
            ``frequency``); whether the fit itself ``kept`` it; its ``term``; and the
            ``term_frequency``, which counts all of a factor's dummies as one. With
            several classes, any boundary counts. An average counts the folds' fits of
            its candidates, by their weights.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> fit = lm.fit_classifier("selector ~ .", liver, l1_ratio=1)
        >>> fit.selection_frequencies().columns.tolist()
        ['frequency', 'kept', 'term', 'term_frequency']
        """
        return frequency_table(self._fit)

    def coef_path(self) -> pd.DataFrame:
        """The coefficients along the grid of penalties.

        For an average, they are those of the loss whose candidate has the largest
        weight.

        Returns
        -------
        DataFrame
            A row for each ``penalty``, and a column for each coefficient, in the data's
            units.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.coef_path().shape
        (9, 3)
        """
        return path_table(self._fit)

    def plot_path(self, *, focus: Label | None = None, ax: Axes | None = None) -> Axes:
        """The `coef_path`, per standard deviation of each column.

        Parameters
        ----------
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, in which the largest columns are named.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_path().get_xscale()
        'log'
        """
        return path_figure(self._fit, Canvas(ax), focus)

    def plot_frequencies(self, *, max_terms: int = 20, ax: Axes | None = None) -> Axes:
        """The highest of `selection_frequencies`, with a curve as one term.

        A ridge uses every column, so it shows how often each keeps its sign instead.

        Parameters
        ----------
        max_terms : int, default 20
            Show this many.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot, with a row for each column.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> len(fit.plot_frequencies().get_yticks())
        2
        """
        return frequency_figure(self._fit, Canvas(ax), max_terms)
