"""What each predictor does, for all three kinds of result."""

from typing import Any

import pandas as pd

from largemargin.plots.canvas import Canvas, Figure
from largemargin.plots.effects import effects_figure
from largemargin.runtime.checks import check_share
from largemargin.tables.effects import (
    contribution_table,
    curve_table,
    effect_table,
    probability_bands,
)


class Explaining:
    """These take variables as the user knows them, whatever terms they enter."""

    _fit: Any

    def effects(self, scale: str = "probability", level: float = 0.95) -> pd.DataFrame:
        """The mean change in the prediction, when one variable changes on every row.

        A number goes from its lower to its upper quartile; or if those are equal, over
        its middle 90%, or its range. A factor goes from its reference to each level.
        Past 1,000 rows the mean is over a seeded sample. These are associations in a
        penalised fit, and no causal effects.

        Parameters
        ----------
        scale : {"probability", "decision"}
        level : float, default 0.95

        Returns
        -------
        DataFrame
            By ``variable`` and ``contrast``, and with several classes by ``class``
            first: the ``estimate``; ``lower`` and ``upper``, to be read as in
            ``confint``, and NaN for a lasso; and ``same_sign``, the share of the draws
            that agree in direction.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ s(.)", lm.datasets.load_liver())
        >>> fit.effects().loc["sgot"].index.tolist()
        ['19 to 27']
        """
        return effect_table(self._fit, scale, check_share("level", level))

    def effect_curve(
        self,
        variable: str,
        *,
        at: Any = None,
        by: str | None = None,
        scale: str = "probability",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The mean prediction with `variable` set to each value: partial dependence.

        Parameters
        ----------
        variable : str
        at : list, optional
            The default is a factor's levels, or 25 values over a number's middle 95%.
        by : str, optional
            A factor, which is set to each of its levels in turn.
        scale, level
            As in `effects`.

        Returns
        -------
        DataFrame
            By value, and level of `by`: ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ s(.)", lm.datasets.load_liver())
        >>> fit.effect_curve("sgot", at=[20, 30]).estimate.is_monotonic_increasing
        True
        """
        return curve_table(
            self._fit, variable, at, by, scale, check_share("level", level)
        )

    def plot_effects(
        self,
        variables: Any = None,
        *,
        by: str | None = None,
        scale: str = "probability",
        axes: Any = None,
    ) -> Figure:
        """A panel of `effect_curve` for each variable, with refits as faint lines.

        Parameters
        ----------
        variables : str or list of str, optional
            The default is the twelve with the largest `effects`, in that order.
        by, scale
            As in `effect_curve`.
        axes : array of matplotlib Axes, optional

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ s(.)", lm.datasets.load_liver())
        >>> len(fit.plot_effects().axes)
        6
        """
        return effects_figure(self._fit, Canvas(axes), variables, by, scale)

    def contributions(self, data: Any = None) -> pd.DataFrame:
        """Each term's part of each row's decision value, to which they sum.

        As in R's ``predict(type="terms")``, a term is measured from its mean on the
        training rows, and ``Intercept`` is the mean decision value. With several
        classes the columns are by class and term. A kernel has no terms.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> fit = lm.fit_classifier("selector ~ s(sgot) + mcv", liver)
        >>> fit.contributions().columns.tolist()
        ['Intercept', 's(sgot)', 'mcv']
        """
        return contribution_table(self._fit, data)

    def predict_interval(self, data: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The positive class's probability: ``estimate``, ``lower`` and ``upper``.

        It covers what a fit at the same penalty, or the same average, gives in the mean
        over samples. That is shrunk towards the base rate, so the true probability can
        lie outside. It needs two classes, and a lasso has none.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgot", lm.datasets.load_liver())
        >>> fit.predict_interval({"sgot": 30}).shape
        (1, 3)
        """
        return probability_bands(
            self._fit, self._fit.training.rows(data), check_share("level", level)
        )
