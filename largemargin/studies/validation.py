"""The outcome of validating a result."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from largemargin.display.canvas import Canvas, Figure
from largemargin.display.curves import draw_instability
from largemargin.display.summary import (
    Block,
    Facts,
    Notes,
    Paragraph,
    Printable,
    Summary,
    Table,
)
from largemargin.exceptions import Note
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.version import Versioned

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
        """A row each for the ``error``, ``auc`` and ``brier`` score.

        ``apparent`` is on the training rows, and ``out_of_fold`` is what ``metrics``
        gives: both flatter. ``out_of_bag`` is on the rows that a repetition did not
        draw, and errs the other way, since it saw only 63% of the rows. ``honest``
        weighs the first and the last by the .632+ rule, but is never better than
        ``out_of_fold``. ``optimism`` is how much better ``apparent`` looks.
        ``monte_carlo_se`` is that of ``out_of_bag``: it
        falls with more repetitions, and says nothing of other samples.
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
        names = {"error": "error", "auc": "AUC", "brier": "Brier score"}
        table, flips = self._table.iloc[:, :-1], self._rows["flip_rate"]
        measures = [
            [names[name], *(f"{value:z.4f}" for value in row)]
            for name, row in table.iterrows()
        ]
        header = ["measure", *(name.replace("_", " ") for name in table)]
        key = (
            "Report the honest value: the .632+ rule's, or the out-of-fold one if "
            "that is worse. Sampling weights count, and class weights do not."
        )
        blocks: list[Block] = [Facts(self._facts), Table("", header, measures, key)]
        if len(self._choices) > 1:
            shares = [[loss, f"{share:.0%}"] for loss, share in self._choices.items()]
            blocks.append(Table("", ["loss", str(self._choices.name)], shares))
        steadiness = (
            f"A repetition gives {flips.mean():.1%} of the rows another class than "
            "this "
            f"result does. For {(flips > _UNSETTLED).sum():,} of the {len(flips):,} "
            f"rows that happens in over {_UNSETTLED:.0%} of the repetitions."
        )
        notes = Notes([note.text for note in self._notes])
        title = "Bootstrap validation of the whole procedure"
        return Summary(title, (*blocks, Paragraph(steadiness), notes))

    def plot(self, axes: Any = None) -> Figure:
        """On two axes, how far probabilities move, and how often classes flip.

        At most 500 rows and 50 repetitions are shown.
        """
        own, flips = self._rows[["probability", "flip_rate"]].to_numpy()[self._shown].T
        return draw_instability(own, self._chances, flips, self._followed, Canvas(axes))
