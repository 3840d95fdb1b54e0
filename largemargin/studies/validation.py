"""The outcome of validating a result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import MEASURES
from largemargin.exceptions import Note
from largemargin.plots.canvas import AxesLike, Canvas, Figure
from largemargin.runtime.version import Versioned
from largemargin.studies.stability import (
    Repetitions,
    repetitions_figure,
    row_stability_figure,
    stability_table,
)
from largemargin.tables.layout import (
    Block,
    Facts,
    Notes,
    Paragraph,
    Printable,
    Summary,
    Table,
    noted,
)
from largemargin.tables.threshold import Threshold

# A row whose class changes in more of the repetitions than this is called unsettled.
_UNSETTLED = 0.2
# Why the honest value can be better than each of the two that are called optimistic.
_EXPLANATIONS = {
    "out_of_fold": (
        "It is a separate estimate, not a correction of that one. Both have sampling "
        "error, and each fold's fit is a little worse for having fewer rows. When "
        "tuning adds little optimism, either estimate can look better."
    ),
    "apparent": "That is sampling error, and means that there is little overfitting.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Versioned, Printable):
    """How a whole procedure performs on bootstrap samples. Made by ``validate``.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_liver
    >>> check = fit_classifier("selector ~ .", load_liver()).validate(20)
    >>> bool(check.table.loc["error", "honest"] > check.table.loc["error", "apparent"])
    True
    >>> check.rows.columns.tolist()
    ['class', 'prediction', 'probability', 'flip_rate']
    """

    _table: pd.DataFrame
    _choices: pd.Series
    _rows: pd.DataFrame
    _repetitions: Repetitions
    _facts: list[tuple[str, str]]
    _notes: list[Note]

    @property
    def table(self) -> pd.DataFrame:
        """The ``error``, ``auc``, ``brier`` score, and calibration slope and intercept.

        ``apparent`` is measured on the training rows, and is optimistic.
        ``out_of_fold`` is what ``metrics`` gives, and the tuning can make it optimistic
        too. ``out_of_bag`` is measured on the rows that a repetition did not draw, and
        is pessimistic, since each fit saw only 63% of the rows.

        ``honest`` is the value to report, with its 95% interval from ``lower`` to
        ``upper``. It is the .632+ mix of ``apparent`` and ``out_of_bag``, not a
        correction of ``out_of_fold``, so it can be better than that value.
        ``optimism`` is how much better ``apparent`` looks. ``monte_carlo_se`` is the
        simulation error of ``out_of_bag``, which falls with more repetitions. The
        calibration rows are NaN with more than two classes.
        """
        return noted(self._table.copy(), self._ordering_notes())

    def _ordering_notes(self) -> list[str]:
        """Explain an honest value that is better than one that is called optimistic."""
        table = self._table.loc[["error", "auc", "brier"]].round(3)
        notes = []
        for column, explanation in _EXPLANATIONS.items():
            gain = (table["honest"] - table[column]) * [-1, 1, -1]
            if better := [MEASURES[name].label for name in table.index[gain > 0]]:
                names = ", the ".join(better[:-1]) + " and the " * (len(better) > 1)
                notes.append(
                    f"For the {names}{better[-1]}, the honest value is better "
                    f"than the {column.replace('_', '-')} one. {explanation}"
                )
        return notes

    @property
    def choices(self) -> pd.Series:
        """The share of repetitions that chose each loss; for an average, its weight."""
        return self._choices.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """A row per training row, with the result's own prediction.

        ``probability`` is that of the positive class, or with several classes of the
        predicted one. ``flip_rate`` is the share of repetitions that disagree.
        """
        return self._rows.copy()

    def summary(self) -> Summary:
        """The measures, the choices, and how often classes change.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "honest" in fit.validate(5).summary().as_text()
        True
        """
        shown = ["apparent", "out_of_fold", "out_of_bag", "honest"]
        flips = self._rows["flip_rate"]
        measures = [
            [
                MEASURES[name].label,
                *("-" if np.isnan(value) else f"{value:z.3f}" for value in row[shown]),
                "-"
                if np.isnan(row["lower"])
                else f"[{row['lower']:z.3f}, {row['upper']:z.3f}]",
            ]
            for name, row in self._table.dropna(subset="honest").iterrows()
        ]
        header = ["measure", *(name.replace("_", " ") for name in shown), "95% CI"]
        key = (
            "Report the honest value, with its interval. The measures use sampling "
            "weights, but not class weights."
        )
        blocks: list[Block] = [Facts(self._facts), Table("", header, measures, key)]
        if len(self._choices) > 1:
            shares = [[loss, f"{share:.0%}"] for loss, share in self._choices.items()]
            blocks.append(Table("", ["loss", str(self._choices.name)], shares))
        stability = (
            f"On average, a repetition classifies {flips.mean():.1%} of the rows "
            f"differently from this result. For {(flips > _UNSETTLED).sum():,} of the "
            f"{len(flips):,} rows that happens in over {_UNSETTLED:.0%} of the "
            "repetitions."
        )
        notes = Notes([note.text for note in self._notes] + self._ordering_notes())
        title = "Bootstrap validation of the whole procedure"
        return Summary(title, (*blocks, Paragraph(stability), notes))

    def plot(self, axes: AxesLike | None = None) -> Figure:
        """Plot how much the probabilities vary, and how often the classes change.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Two panels, with at most 500 rows and 50 repetitions.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> len(fit.validate(5).plot().axes)
        2
        """
        return repetitions_figure(self._rows, self._repetitions, Canvas(axes))

    def stability(self, threshold: float | Threshold | None = None) -> pd.DataFrame:
        """How much each row's probability and class vary between bootstrap fits.

        Parameters
        ----------
        threshold : float or Threshold, optional
            The ``probability`` at which the decision changes. The default is each
            classifier's own boundary.

        Returns
        -------
        DataFrame
            A row per training row: the result's own ``probability``; ``lower`` and
            ``upper``, the middle 95% of the repetitions' probabilities; ``mape``, their
            mean absolute difference from it; and ``changed``, the share of them on the
            other side of the threshold.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.validate(5).stability(threshold=0.6).columns.tolist()
        ['probability', 'lower', 'upper', 'mape', 'changed']
        """
        cut = self._repetitions.checked_threshold(threshold)
        return stability_table(self._rows, self._repetitions, cut)

    def plot_stability(
        self,
        threshold: float | Threshold | None = None,
        *,
        axes: AxesLike | None = None,
    ) -> Figure:
        """The columns of `stability`, against the predicted risk.

        Parameters
        ----------
        threshold : float or Threshold, optional
            The ``probability`` at which the decision changes. The default is each
            classifier's own boundary.
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Three panels: the probabilities with their limits, the MAPE, and the changed
            decisions.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> len(fit.validate(5).plot_stability(0.6).axes)
        3
        """
        return self._stability_figure(threshold, Canvas(axes))

    def _stability_figure(
        self, threshold: float | Threshold | None, canvas: Canvas
    ) -> Figure:
        cut = self._repetitions.checked_threshold(threshold)
        return row_stability_figure(self.stability(cut), self._repetitions, cut, canvas)
