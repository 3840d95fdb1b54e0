"""The outcome of validating a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import MEASURES
from largemargin.exceptions import Note
from largemargin.plots.canvas import COLOURS, Canvas, Figure, label_axes
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.version import Versioned
from largemargin.tables.layout import (
    Block,
    Facts,
    Notes,
    Paragraph,
    Printable,
    Summary,
    Table,
)

# A row whose class changes in more of the repetitions than this is called unsettled.
_UNSETTLED = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Versioned, Printable):
    """How a whole procedure does on bootstrap samples. Made by ``validate``.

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
    # A few rows' positions, their probabilities in a few repetitions, and of what.
    _shown: Vector
    _chances: Matrix
    _followed: str
    _facts: list[tuple[str, str]]
    _notes: list[Note]

    @property
    def table(self) -> pd.DataFrame:
        """The ``error``, ``auc``, ``brier`` score, and calibration slope and intercept.

        ``apparent`` is on the training rows, and ``out_of_fold`` is what ``metrics``
        gives: both are optimistic. ``out_of_bag`` is on the rows that a repetition did
        not draw, and errs the other way, since it saw only 63% of the rows. ``honest``
        is the one to report, with its 95% interval from ``lower`` to ``upper``.
        ``optimism`` is how much better ``apparent`` looks. ``monte_carlo_se`` is that
        of ``out_of_bag``: it falls with more repetitions, and says nothing of other
        samples. The calibration rows are NaN with more than two classes.
        """
        return self._table.copy()

    @property
    def choices(self) -> pd.Series:
        """The share of repetitions that chose each loss; for an average, its weight."""
        return self._choices.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """A row per training row, with the result's own prediction.

        ``probability`` is that of the positive class, or with several classes of the
        predicted one. ``flip_rate`` is the share of repetitions that predict another.
        """
        return self._rows.copy()

    def summary(self) -> Summary:
        """The measures, the choices and the flips, as text, HTML or LaTeX."""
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
            "Report the honest value, with its interval. Sampling weights count, and "
            "class weights do not."
        )
        blocks: list[Block] = [Facts(self._facts), Table("", header, measures, key)]
        if len(self._choices) > 1:
            shares = [[loss, f"{share:.0%}"] for loss, share in self._choices.items()]
            blocks.append(Table("", ["loss", str(self._choices.name)], shares))
        stability = (
            f"A repetition gives {flips.mean():.1%} of the rows another class than "
            f"this result does. For {(flips > _UNSETTLED).sum():,} of the "
            f"{len(flips):,} rows that happens in over {_UNSETTLED:.0%} of the "
            "repetitions."
        )
        notes = Notes([note.text for note in self._notes])
        title = "Bootstrap validation of the whole procedure"
        return Summary(title, (*blocks, Paragraph(stability), notes))

    def plot(self, axes: Any = None) -> Figure:
        """On two axes, how far probabilities move, and how often classes flip.

        At most 500 rows and 50 repetitions are shown.
        """
        own, flips = self._rows[["probability", "flip_rate"]].to_numpy()[self._shown].T
        figure, (left, right) = Canvas(axes).grid(2, (8.5, 4))
        points = (
            np.broadcast_to(own, self._chances.shape).ravel(),
            self._chances.ravel(),
        )
        left.scatter(
            *points, s=3, color="0.4", alpha=0.2, linewidths=0, rasterized=True
        )
        left.plot([0, 1], [0, 1], color="black", linewidth=0.8)
        right.scatter(own, flips, s=9, color=COLOURS[0], alpha=0.7, linewidths=0)
        for ax, up, of in [
            (left, "probability in a repetition", "probabilities"),
            (right, "share of repetitions with another class", "classes"),
        ]:
            label_axes(
                ax,
                f"this result's probability of {self._followed}",
                up,
                f"Instability of {of}",
            )
            ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        return figure
