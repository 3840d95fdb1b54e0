"""What holds a boundary in place, and what more rows would bring."""

from collections.abc import Iterable
from typing import Literal

import pandas as pd

from largemargin.plots.animation import Animation, animation_of
from largemargin.plots.boundary_views import Viewpoint
from largemargin.records.margins import need_one_loss, support_vectors
from largemargin.records.sweep import sweep
from largemargin.results.core import Core
from largemargin.runtime.aliases import Label, PerRow
from largemargin.runtime.checks import check_count
from largemargin.runtime.choices import Auto, BoundaryView
from largemargin.runtime.limits import MAX_RESAMPLES
from largemargin.runtime.workers import Workers
from largemargin.studies.diagnostics.extrapolation import LearningCurve
from largemargin.studies.diagnostics.influence import influence_table
from largemargin.studies.diagnostics.learning_curve import learning_curve
from largemargin.tables.threshold import Threshold, check_threshold


class Diagnosing(Core):
    """For all three kinds of result."""

    def influence(
        self,
        *,
        by: PerRow | None = None,
        n_jobs: int | None = None,
        progress: bool | Auto = "auto",
    ) -> pd.DataFrame:
        """How far the boundary moves without each row, or each cluster.

        The classifier is refitted with a weight of 0 on the row, or on its whole
        cluster if the result has ``groups``. The loss, the penalty, the other rows'
        weights and the scaling of the columns are held fixed. An average is refitted
        as in its draws, with its weights and its calibration estimated again.

        Parameters
        ----------
        by : column name or one label per row, optional
            Leave out each of these groups instead, such as a site or a year.
        n_jobs : int, optional
            Batches of fits to run at a time. It does not affect the results.
        progress : "auto" or bool
            ``"auto"`` shows a progress bar in a terminal or a notebook, after two
            seconds.

        Returns
        -------
        DataFrame
            A row per training row, or per group of `by`. ``boundary`` is the root mean
            square distance that the boundary moves, in the units of the square root of
            DBI: standard deviations, by default. ``changed`` is the share of the
            training rows whose predicted class changes.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.influence().nlargest(3, "boundary").shape
        (3, 2)
        """
        fit = self._as_fitted(self._fit, "influence()")
        return influence_table(fit, by, Workers.checked(n_jobs, progress))

    def learning_curve(
        self,
        rows: Iterable[int] | None = None,
        *,
        n_repetitions: int = 20,
        threshold: float | Threshold | None = None,
        n_jobs: int | None = None,
        progress: bool | Auto = "auto",
    ) -> LearningCurve:
        """Repeat the whole procedure on subsamples, to show the effect of sample size.

        Each repetition draws two samples that share no row or cluster. The whole
        procedure, including tuning, is run on each, and both fits are evaluated on the
        remaining rows.

        Parameters
        ----------
        rows : list of int, optional
            The sample sizes, each at most 40% of the rows. The default is four sizes
            from 5% to 40%, starting higher if a class is rare.
        n_repetitions : int, default 20
            The number of pairs of samples of each size.
        threshold : float or Threshold, optional
            As in `predict`. Give it if a class is rare, since the default boundary
            then puts nearly every row in the other class.
        n_jobs : int, optional
            Fits to run at a time, through joblib. It does not affect the results.
        progress : "auto" or bool
            ``"auto"`` shows a progress bar in a terminal or a notebook, after two
            seconds.

        Returns
        -------
        LearningCurve
            A DataFrame indexed by ``rows``, with the ``error``, the ``auc``, and
            ``changed``, the share of decisions on which two samples differ. Its
            ``plot()`` draws them, and its ``rows_needed()`` extrapolates.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy", 500))
        >>> fit.learning_curve(n_repetitions=2).index.tolist()
        [25, 50, 100, 200]
        """
        record = self._as_fitted(self._record, "learning_curve()")
        count = check_count("n_repetitions", n_repetitions, 2, MAX_RESAMPLES)
        cut = check_threshold(self._fit, threshold)
        workers = Workers.checked(n_jobs, progress)
        return learning_curve(record, rows, count, cut, workers)


class WithMargins(Core):
    """For a fit of one loss, and for a selection through its selected fit."""

    @property
    def support_vectors(self) -> pd.Index:
        """The index labels of the training rows that are support vectors.

        They are those whose ``.dual`` in `augment` is not 0. For the hinge, these are
        the rows on or inside the margin, or misclassified. The logistic loss and the
        other smooth ones use every row. With more than two classes, a row counts if it
        supports any class's boundary.

        If more rows lie exactly on the margin than are needed to determine it, as with
        tied rows, the set is not unique. The dual coefficients are then divided as
        evenly as possible, whereas other software may pick fewer of those rows.
        """
        return support_vectors(self._fit)

    def animate(
        self,
        over: Literal["penalty", "gamma"] = "penalty",
        *,
        values: Iterable[float] | None = None,
        x: str | None = None,
        y: str | None = None,
        view: BoundaryView = "auto",
        focus: Label | None = None,
    ) -> Animation:
        """The boundary, its margins and its perturbed copies, with a slider.

        Every frame is a refit to the same rows, perturbed by the same random weights.

        Parameters
        ----------
        over : {"penalty", "gamma"}
            Move λ for this loss; or move through the LUM losses, from γ = 0 to the
            hinge at γ = 1, at this fit's λ.
        values : list of float, optional
            The value in each frame. The default is λ from 1e-4 to 10 (for a lasso, up
            to where no column is left), or γ in steps of 0.1, with the fit's own.
        x, y : str, optional
            Two predictors for a slice, as in `plot_boundaries`.
        view : {"auto", "rotated"}
            As in `plot_boundaries`. The rotated view turns with the boundary, so there
            the points move instead.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.

        Returns
        -------
        Animation
            It shows in a notebook, and its ``save(path)`` writes a page or a GIF.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy"), "hinge")
        >>> fit.animate("gamma", values=[0, 1]).table.index.tolist()
        [0.0, 1.0]
        """
        fit = need_one_loss(self._fit, "animate()")
        frames = sweep(fit, over, values, Workers(progress="auto"))
        return animation_of(fit, frames, Viewpoint(x, y, view, focus))
