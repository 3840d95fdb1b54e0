"""One fitted classifier."""

from dataclasses import dataclass

import pandas as pd

from largemargin.losses import Loss
from largemargin.plots.canvas import Axes, Canvas
from largemargin.plots.stages import tuning_figure
from largemargin.records.selection import LossFit
from largemargin.report.fitting import Fitting, fit_fitting
from largemargin.results.classifier import Classifier
from largemargin.results.diagnosing import WithMargins
from largemargin.tables.layout import Summary
from largemargin.tables.summaries import fit_summary


@dataclass(frozen=True, eq=False, repr=False)
class ClassifierFit(Classifier, WithMargins):
    """One loss, fitted at its chosen penalty, with its perturbed refits.

    Made by `fit_classifier`, and found in `SelectionResult.fits`. It is
    immutable. Keep it with `save`: a pickle opens in the same version only.

    With more than two classes there is a boundary for each class against the
    rest: `params` and `bse` have a column per class, and the other coefficient
    tables are indexed by (class, term).

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_breast
    >>> breast = load_breast()
    >>> fit = fit_classifier("diagnosis ~ cell_size + mitoses", breast)
    >>> fit.confint().shape
    (3, 3)
    >>> fit.predict(breast.head(2)).tolist()
    ['benign', 'malignant']
    >>> fit.augment().columns[-6:].tolist()
    ['.pred_class', '.fitted', '.margin', '.disagreement', '.loss', '.dual']
    """

    _record: LossFit

    @property
    def loss(self) -> Loss:
        """The `Loss`. It prints as its label, and equals it."""
        return self._record.estimate.loss

    @property
    def penalty(self) -> float:
        """The λ of this fit."""
        return self._record.estimate.penalty

    @property
    def l1_ratio(self) -> float:
        """The elastic-net mixing parameter: 0 is ridge, and 1 is the lasso."""
        return self._record.estimate.learner.l1_ratio

    def glance(self) -> pd.DataFrame:
        """One row that describes the fit.

        Returns
        -------
        DataFrame
            ``loss``, ``penalty``, ``cv_error``, ``cv_se``, ``dbi``, ``dbi_se``,
            ``converged`` and ``nobs``. An unpenalised logistic fit also has glm's
            ``deviance`` and ``AIC``, which are NaN with weights or several classes.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.glance()["loss"].item()
        'logistic'
        """
        table = self._glance(loss=self.loss.label, penalty=self.penalty)
        for name, value in self._record.likelihood_measures.items():
            table[name] = value
        return table

    def plot_tuning(self, ax: Axes | None = None) -> Axes:
        """CV error against the penalty, with standard errors, and the choice circled.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes
            The plot.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.plot_tuning().get_xscale()
        'log'
        """
        return tuning_figure({self.loss.label: self._record}, Canvas(ax))

    def _own_summary(self) -> Summary:
        return fit_summary(self._record)

    def _own_fitting(self) -> Fitting:
        return fit_fitting(self._record)
