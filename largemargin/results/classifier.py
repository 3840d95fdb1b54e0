"""What a fit and an average share: one classifier, with its draws."""

from dataclasses import dataclass

import pandas as pd

from largemargin.plots.boundaries import fit_boundaries
from largemargin.plots.canvas import Axes, Canvas, Figure
from largemargin.results.base import Result
from largemargin.runtime.aliases import Label, TableLike
from largemargin.runtime.checks import check_choice, check_flag, check_share
from largemargin.runtime.limits import MAX_CELLS, check_size
from largemargin.tables.fit_tables import as_odds_ratios, coefficient_intervals, tidy


@dataclass(frozen=True, eq=False, repr=False)
class Classifier(Result):
    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._fit.coding.encoder.formula.text

    @property
    def cv_error(self) -> float:
        """The cross-validated error; a little optimistic if it chose the penalty."""
        self._refuse_if_recalibrated("cv_error")
        return self._fit.estimate.cv_error

    @property
    def cv_se(self) -> float:
        """The standard error of `cv_error`."""
        self._refuse_if_recalibrated("cv_se")
        return self._fit.estimate.cv_se

    @property
    def dbi(self) -> float:
        """Decision boundary instability (equation 11), on the training rows."""
        self._refuse_if_recalibrated("dbi")
        return self._fit.estimate.dbi

    @property
    def dbi_se(self) -> float:
        """The Monte Carlo standard error of `dbi`, due to the number of draws."""
        self._refuse_if_recalibrated("dbi_se")
        return self._fit.estimate.dbi_se

    @property
    def classes(self) -> list[Label]:
        """The class labels. Of two, the second is the positive one."""
        return self._fit.coding.response.classes.tolist()

    @property
    def converged(self) -> bool:
        """Whether every fit behind this one did: the path, folds and draws."""
        return self._fit.estimate.n_failed == 0

    def _glance(self, **settings: object) -> pd.DataFrame:
        """One row: the `settings`, and then how the fitting went."""
        estimate = self._fit.estimate
        merits = {
            name: getattr(estimate, name)
            for name in ("cv_error", "cv_se", "dbi", "dbi_se")
        }
        row = settings | merits | {"converged": self.converged, "nobs": self.nobs}
        return self._of_first_fit(pd.DataFrame([row]))

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """Standard errors: the standard deviation of the perturbed coefficients.

        They are NaN with a lasso, and for a boundary that no draw moves.
        """
        return self._fit.coding.by_term(self._fit.coefficient_errors[0].copy())

    @property
    def draws(self) -> pd.DataFrame:
        """The perturbed coefficients, a row per draw."""
        fit, estimate = self._fit, self._fit.estimate
        cells = fit.n_draws * fit.coefficients.size
        check_size(cells, MAX_CELLS, "Draws times columns", "Use fewer draws.")
        # Stretching a jackknife's refits would fill in a lasso's zeros.
        draws = fit.coding.features.in_data_units(
            estimate.refits.theta if fit.is_sparse else estimate.draws
        )
        index = pd.RangeIndex(len(draws), name="draw")
        return pd.DataFrame(
            draws.reshape(len(draws), -1), index, self._fit.coding.flat_index
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the perturbed coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.cov_params().shape
        (3, 3)
        """
        fit, index = self._fit, self._fit.coding.flat_index
        fit.refuse_if_sparse("Covariances")
        what = "The cells of the covariance matrix"
        check_size(
            len(index) ** 2, MAX_CELLS, what, "Use bse, or a few columns of draws."
        )
        root = fit.coding.features.in_data_units(fit.estimate.covariance_root).reshape(
            -1, len(index)
        )
        return pd.DataFrame(root.T @ root, index, index)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the coefficients.

        Each is ``estimate ± t * bse``, widened for leverage as HC3 widens HC0, which
        matters in small samples. It covers the penalised coefficient that unlimited
        data would give at this penalty, not an unpenalised one, and ignores that the
        penalty and the loss were chosen from the same data. An average's intervals do
        allow for its weights having been estimated. With a lasso there are none: see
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
        self._fit.refuse_if_sparse("Intervals")
        return coefficient_intervals(self._fit, check_share("level", level))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The intervals of `confint`, as statsmodels asks for them.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By term: ``lower`` and ``upper``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.conf_int().shape
        (3, 2)
        """
        return self.confint(1 - check_share("alpha", alpha))[["lower", "upper"]]

    def vcov(self) -> pd.DataFrame:
        """R's name for `cov_params`.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.vcov().shape
        (3, 3)
        """
        return self.cov_params()

    def instability(
        self, data: TableLike | None = None, method: str = "plugin"
    ) -> float:
        """How much the perturbed fits differ, on the training rows or on new ones.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The rows to average over, unweighted, leaving out incomplete ones.
        method : {"plugin", "direct", "cis"}
            DBI by equation (11), which is `dbi`; DBI by equation (8); or the
            probability that two perturbed fits disagree on a row.

        Returns
        -------
        float
            A squared distance, or for ``"cis"`` a probability.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> 0 < fit.instability(method="cis") < 0.5
        True
        """
        check_choice("method", method, ("plugin", "direct", "cis"))
        fit = self._fit
        if data is None:
            task = fit.training.task
            return fit.instability(task.x, task.weights, method)
        return fit.instability_on(fit.training.rows(data), method)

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
            clusters, ``df`` is that of their t. With a lasso the standard errors and
            intervals are NaN, and each column has a ``frequency``.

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
        view: str = "auto",
        focus: Label = None,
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
        return fit_boundaries(self._fit, Canvas(ax), x, y, view, focus)
