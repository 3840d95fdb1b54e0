"""What a fit and an average share: one classifier, with its draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from largemargin.exceptions import DataError
from largemargin.plots.boundaries import fit_boundaries
from largemargin.plots.canvas import Axes, Canvas, Figure
from largemargin.results.base import Result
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
        return self._fit.estimate.cv_error

    @property
    def cv_se(self) -> float:
        """The standard error of `cv_error`."""
        return self._fit.estimate.cv_se

    @property
    def dbi(self) -> float:
        """Decision boundary instability (equation 11), on the training rows."""
        return self._fit.estimate.dbi

    @property
    def dbi_se(self) -> float:
        """The Monte Carlo standard error of `dbi`, due to the number of draws."""
        return self._fit.estimate.dbi_se

    @property
    def classes(self) -> list[Any]:
        """The class labels. Of two, the second is the positive one."""
        return self._fit.coding.response.classes.tolist()

    @property
    def converged(self) -> bool:
        """Whether every fit behind this one did: the path, folds and draws."""
        return self._fit.estimate.n_failed == 0

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """Standard errors: the standard deviation of the perturbed coefficients.

        They are NaN with a lasso, and for a boundary that no draw moves.
        """
        return self._fit.coding.by_term(self._fit.standard_errors)

    @property
    def draws(self) -> pd.DataFrame:
        """The perturbed coefficients, a row per draw."""
        fit, own = self._fit, self._fit.estimate
        cells = fit.n_draws * fit.coefficients.size
        check_size(cells, MAX_CELLS, "Draws times columns", "Use fewer draws.")
        # Stretching a jackknife's refits would fill in a lasso's zeros.
        draws = fit.coding.features.in_data_units(
            own.refits.theta if fit.is_sparse else own.draws
        )
        index = pd.RangeIndex(len(draws), name="draw")
        return pd.DataFrame(
            draws.reshape(len(draws), -1), index, self._fit.coding.flat_index
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the perturbed coefficients."""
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
        """Intervals for the coefficients: ``estimate``, ``lower`` and ``upper``.

        Each is ``estimate ± t * bse``, widened for leverage as HC3 widens HC0,
        which matters in small samples. It covers the penalised coefficient that
        unlimited data would give at this penalty, not an unpenalised one, and
        ignores that the penalty and the loss were chosen from the same data.
        An average's intervals do allow for its weights having been estimated.
        With a lasso there are none: see `selection_frequencies`.

        Parameters
        ----------
        level : float, default 0.95
        """
        self._fit.refuse_if_sparse("Intervals")
        return coefficient_intervals(self._fit, check_share("level", level))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` columns of `confint`, at level 1 - alpha."""
        return self.confint(1 - check_share("alpha", alpha))[["lower", "upper"]]

    def vcov(self) -> pd.DataFrame:
        """R's name for `cov_params`."""
        return self.cov_params()

    def instability(self, data: Any = None, method: str = "plugin") -> float:
        """How much the perturbed fits differ, on the training rows or on new ones.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The rows to average over, unweighted, leaving out incomplete ones.
        method : {"plugin", "direct", "cis"}
            DBI by equation (11), which is `dbi`; DBI by equation (8); or the
            probability that two perturbed fits disagree on a row.
        """
        check_choice("method", method, ("plugin", "direct", "cis"))
        x = self._fit.training.rows(data).x
        if not len(x):
            raise DataError("The data have no row without missing values.")
        weights = self._fit.training.task.weights if data is None else np.ones(len(x))
        return self._fit.instability(x, weights, method)

    def tidy(
        self,
        conf_int: bool = True,
        conf_level: float = 0.95,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """A row per coefficient, with broom's column names.

        ``std.error`` is `bse` widened for leverage, as the intervals are, so that the
        ``statistic`` agrees with them. With clusters, ``df`` is that of their t. There
        are no p-values, since the coefficients are penalised. With a lasso the standard
        errors and intervals are NaN, and each column has a ``frequency``.

        Parameters
        ----------
        conf_int : bool, default True
            Add ``conf.low`` and ``conf.high``.
        conf_level : float, default 0.95
        exponentiate : bool, default False
            Give odds ratios, for the logistic loss. As in broom, ``std.error`` and
            ``statistic`` stay on the log scale.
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
        focus: Any = None,
        ax: Axes | None = None,
    ) -> Figure:
        """The rows, the fitted boundary in black, and the perturbed ones in grey.

        Parameters
        ----------
        x, y, view, focus
            As in `SelectionResult.plot_boundaries`.
        ax : matplotlib Axes, optional
        """
        return fit_boundaries(self._fit, Canvas(ax), x, y, view, focus)
