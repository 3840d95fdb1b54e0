"""The weighted mean of many fits."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from largemargin.plots.canvas import AxesLike, Canvas, Figure
from largemargin.plots.effects import interactions_figure
from largemargin.plots.stages import stability_figure
from largemargin.records.average import Average
from largemargin.report.fitting import Fitting, average_fitting
from largemargin.results.classifier import Classifier
from largemargin.runtime.aliases import Label
from largemargin.runtime.choices import CurveScale
from largemargin.runtime.workers import Workers
from largemargin.tables.average_tables import pool_table, weight_table
from largemargin.tables.effects import interaction_table
from largemargin.tables.layout import Summary
from largemargin.tables.summaries import average_summary


@dataclass(frozen=True, eq=False, repr=False)
class AveragedResult(Classifier):
    """A classifier on the log-odds scale, averaged over losses and penalties.

    Made by `average_classifiers`. It has the methods of a `ClassifierFit`, and also the
    averaging weights. It is immutable.

    Examples
    --------
    >>> from largemargin import average_classifiers
    >>> from largemargin.datasets import load_breast
    >>> result = average_classifiers("diagnosis ~ .", load_breast())
    >>> result.weights.columns.tolist()
    ['loss', 'penalty', 'l1_ratio', 'weight']
    >>> result.reweight(stability=4).dbi < result.reweight(stability=0).dbi
    True
    """

    _record: Average

    @property
    def stability(self) -> float:
        """The ``stability`` setting that was used for the averaging weights."""
        return self._record.options.stability

    @property
    def weights(self) -> pd.DataFrame:
        """The ``weight`` of each ``loss``, ``penalty`` and ``l1_ratio``; they sum to 1.

        Focused fits and those with learned variances count towards the logistic loss;
        `candidates` lists them separately.
        """
        return weight_table(self._record)

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate, and the ``log_loss`` and ``variance`` that weight it."""
        return self._of_first_fit(pool_table(self._record))

    @property
    def interactions(self) -> pd.DataFrame:
        """The pairs that ``interactions=True`` found, by ``first`` and ``second``.

        Only those that pass a score test, corrected for the number of pairs screened,
        are listed. ``size`` is the standard deviation of the pair's contribution to the
        decision value, and ``same_sign`` is the share of the draws in which that
        contribution has the same direction.
        """
        return interaction_table(self._fit)

    def reweight(self, stability: float = 1.0) -> "AveragedResult":
        """The result that another value of `stability` would have given.

        The candidates and their folds are kept. Only the perturbed fits (draws) are
        recomputed.

        Parameters
        ----------
        stability : float, default 1
            As in `average_classifiers`.

        Returns
        -------
        AveragedResult
            A new result. The original is not modified.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> model = lm.average_classifiers("selector ~ s(sgpt) + s(sgot)", liver)
        >>> model.reweight(4).stability
        4.0
        """
        average = self._as_fitted(self._record, "reweight()")
        return self._with(average.reweighted(Workers(progress="auto"), stability))

    def glance(self) -> pd.DataFrame:
        """One row that describes the average.

        Returns
        -------
        DataFrame
            ``stability``, ``cv_error``, ``cv_se``, ``dbi``, ``dbi_se``, ``converged``
            and ``nobs``.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> model = lm.average_classifiers("selector ~ s(sgpt) + s(sgot)", liver)
        >>> model.glance()["nobs"].item()
        345
        """
        return self._glance(stability=self.stability)

    def plot_stability(self, axes: AxesLike | None = None) -> Figure:
        """Error and instability against `stability`, from the folds' fits.

        The folds' fits share most of their rows, so they disagree less than fits to new
        samples would. Interpret the shape of those curves, not their height.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Two panels: accuracy, and stability.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> model = lm.average_classifiers("selector ~ s(sgpt) + s(sgot)", liver)
        >>> len(model.plot_stability().axes)
        2
        """
        average = self._as_fitted(self._record, "plot_stability()")
        return stability_figure(average, Canvas(axes))

    def plot_interactions(
        self,
        pairs: Iterable[tuple[str, str]] | None = None,
        *,
        scale: CurveScale = "probability",
        focus: Label | None = None,
        axes: AxesLike | None = None,
    ) -> Figure:
        """For each pair, one variable's effect curve at a few values of the other.

        Lines that are not parallel on the decision scale show an interaction.

        Parameters
        ----------
        pairs : list of (str, str), optional
            Any pairs of predictors. The default is the six largest of `interactions`.
        scale : {"probability", "decision"}
            What to average.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            A panel for each pair.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> model = lm.average_classifiers("selector ~ s(sgpt) + s(sgot)", liver)
        >>> len(model.plot_interactions([("sgpt", "sgot")]).axes)
        1
        """
        return interactions_figure(self._fit, Canvas(axes), pairs, scale, focus)

    def _own_summary(self) -> Summary:
        return average_summary(self._record)

    def _own_fitting(self) -> Fitting:
        return average_fitting(self._record)
