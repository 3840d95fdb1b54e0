"""The methods that a fit and an average share, and a selection has in its own form."""

from dataclasses import dataclass

import pandas as pd

from largemargin.plots.boundaries import fit_boundaries
from largemargin.plots.boundary_views import Viewpoint
from largemargin.plots.canvas import Axes, Canvas, Figure
from largemargin.results.base import Result
from largemargin.runtime.aliases import Label
from largemargin.runtime.checks import check_flag, check_share
from largemargin.runtime.choices import BoundaryView
from largemargin.tables.fit_tables import as_odds_ratios, tidy


@dataclass(frozen=True, eq=False, repr=False)
class Classifier(Result):
    def _glance(self, **settings: object) -> pd.DataFrame:
        """One row: the `settings`, and then how the fitting went."""
        estimate = self._fit.estimate
        merits = {
            name: getattr(estimate, name)
            for name in ("cv_error", "cv_se", "dbi", "dbi_se")
        }
        row = settings | merits | {"converged": self.converged, "nobs": self.nobs}
        return self._of_first_fit(pd.DataFrame([row]))

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the coefficients.

        Each is ``estimate ± t * bse``, widened for leverage as HC3 widens HC0, which
        matters in small samples. Its target is the population value of the penalised
        coefficient at this penalty, not the unpenalised one, and it ignores that the
        penalty and the loss were chosen from the same data. The intervals of an average
        do account for the estimation of its weights. With a lasso there are none: see
        `selection_frequencies`.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of the intervals.

        Returns
        -------
        DataFrame
            By term: ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.confint(0.9).columns.tolist()
        ['estimate', 'lower', 'upper']
        """
        return self._coefficient_intervals(level)

    def tidy(
        self,
        conf_int: bool = True,
        conf_level: float = 0.95,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """A row per coefficient, with broom's column names.

        There are no p-values, since the coefficients are penalised.

        Parameters
        ----------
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
            ``term``, ``estimate``, ``std.error``, ``statistic`` and the limits.
            ``std.error`` is `bse` widened for leverage, as the intervals are. With
            clusters, ``df`` gives the degrees of freedom of the t distribution. With a
            lasso the standard errors and intervals are NaN, and each column has a
            ``frequency``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.tidy(conf_int=False).columns.tolist()
        ['term', 'estimate', 'std.error', 'statistic']
        """
        table = tidy(self._fit, check_share("conf_level", conf_level))
        if check_flag("exponentiate", exponentiate):
            table = as_odds_ratios(self._fit, table)
        return (
            table
            if check_flag("conf_int", conf_int)
            else table.drop(columns=["conf.low", "conf.high"])
        )

    def plot_boundaries(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        view: BoundaryView = "auto",
        focus: Label | None = None,
        margins: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """The rows, the fitted boundary in black, and the perturbed ones in grey.

        Parameters
        ----------
        x, y : str, optional
            Two predictors for a slice: numbers, dates or factors. The others are held
            at their mean or their most common level.
        view : {"auto", "rotated"}
            With one or two numeric predictors, ``"auto"`` plots them as they are.
            Otherwise it gives the rotated view of the paper's Figure 1, in which a
            row's height is its distance from the boundary.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        margins : bool, default False
            Also draw the lines where the decision value is -1 and +1, and size each
            point by its dual coefficient: its weight times its ``.dual`` in `augment`.
            An average has no margins.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            It shows at most 2,000 rows and 100 draws.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_boundaries().axes[0].get_xlabel()
        'sgpt'
        """
        viewpoint = Viewpoint(x, y, view, focus)
        return fit_boundaries(self._fit, Canvas(ax), viewpoint, margins)
