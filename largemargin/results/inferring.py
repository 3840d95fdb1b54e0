"""A classifier's error and uncertainty. A selection gives its selected fit's."""

import pandas as pd

from largemargin.records.samples.rows import Unseen
from largemargin.results.core import Core
from largemargin.runtime.aliases import Label, TableLike
from largemargin.runtime.checks import check_choice, check_share
from largemargin.runtime.choices import InstabilityMethod
from largemargin.runtime.limits import MAX_CELLS, check_size
from largemargin.tables.fit_tables import coefficient_intervals


class Inferring(Core):
    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._fit.coding.encoder.formula.text

    @property
    def classes(self) -> list[Label]:
        """The class labels. Of two, the second is the positive one."""
        return self._fit.coding.response.classes.tolist()

    @property
    def cv_error(self) -> float:
        """The cross-validated error; slightly optimistic if it was used in tuning."""
        return self._as_fitted(self._fit.estimate, "cv_error").cv_error

    @property
    def cv_se(self) -> float:
        """The standard error of `cv_error`."""
        return self._as_fitted(self._fit.estimate, "cv_se").cv_se

    @property
    def dbi(self) -> float:
        """Decision boundary instability (equation 11), on the training rows."""
        return self._as_fitted(self._fit.estimate, "dbi").dbi

    @property
    def dbi_se(self) -> float:
        """The Monte Carlo standard error of `dbi`, due to the number of draws."""
        return self._as_fitted(self._fit.estimate, "dbi_se").dbi_se

    @property
    def converged(self) -> bool:
        """Whether all the fits converged: the penalty path, folds and draws."""
        return self._fit.estimate.n_failed == 0

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """Standard errors: the standard deviation of the perturbed coefficients.

        They are NaN with a lasso, and for a boundary that is the same in every draw.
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

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the coefficients, in the form of statsmodels.

        They are those of `ClassifierFit.confint`.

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
        table = self._coefficient_intervals(1 - check_share("alpha", alpha))
        return table[["lower", "upper"]]

    def _coefficient_intervals(self, level: float) -> pd.DataFrame:
        self._fit.refuse_if_sparse("Intervals")
        return coefficient_intervals(self._fit, check_share("level", level))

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
        self,
        data: TableLike | None = None,
        method: InstabilityMethod = "plugin",
        *,
        unseen: Unseen = "raise",
    ) -> float:
        """How much the perturbed fits differ, on the training rows or on new ones.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The rows to average over, unweighted, leaving out incomplete ones.
        method : {"plugin", "direct", "cis"}
            DBI by equation (11), which is `dbi`; DBI by equation (8); or the
            probability that two perturbed fits disagree on a row.
        unseen : {"raise", "missing"}
            What to do with a factor level that was not in the training data: raise an
            error, or give that row no prediction and warn with the number of such rows.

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
        return fit.instability_on(fit.training.rows(data, unseen), method)
