"""The outcome of a study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from largemargin.display.summary import Facts, Notes, Printable, Summary, Table
from largemargin.exceptions import Note
from largemargin.runtime.version import Versioned

_MEASURES = ("error", "dbi", "disagreement")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Versioned, Printable):
    """How a selection procedure did on held-out rows. Made by `assess`.

    Examples
    --------
    >>> from largemargin.studies import assess
    >>> study = assess("y ~ .", "sim4", ["squared", "hinge"], n_repetitions=2)
    >>> study.choices.sum(axis=1).tolist()
    [1.0, 1.0, 1.0]
    """

    _runs: pd.DataFrame
    _choices: pd.DataFrame
    _facts: list[tuple[str, str]]
    _notes: list[Note]
    _caveat: str

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each repetition and criterion.

        Repetitions are compared in pairs, so every second has a ``disagreement``.
        """
        return self._runs.copy()

    @property
    def table(self) -> pd.DataFrame:
        """For each criterion and rival, means over the repetitions, and their errors.

        ``error`` and ``dbi`` are measured on the test rows. ``disagreement`` is
        how often classifiers from two training sets differ on rows that neither
        saw. ``dbi_median`` is there because a few collapsed fits can rule the
        mean, and ``cv_error`` to show the winner's optimism. ``balanced_error`` is
        the mean over the classes: it shows up a rule that is steady because it
        predicts the larger one. A rival has no ``dbi`` or ``cv_error``.

        For a table, the standard errors cover the random splitting only.
        """
        by_criterion = self._runs.groupby("criterion", sort=False)
        columns = {}
        for name in _MEASURES:
            with np.errstate(invalid="ignore"):
                columns[name] = by_criterion[name].agg(lambda runs: runs.mean())
                columns[f"{name}_se"] = by_criterion[name].sem()
        columns["dbi_median"] = by_criterion["dbi"].median()
        columns["cv_error"] = by_criterion["cv_error"].mean()
        columns["balanced_error"] = by_criterion["balanced_error"].mean()
        columns["balanced_error_se"] = by_criterion["balanced_error"].sem()
        return pd.DataFrame(columns)

    @property
    def choices(self) -> pd.DataFrame:
        """For each criterion, the share of repetitions that chose each loss.

        For ``"average"`` it is the loss's mean weight.
        """
        return self._choices.copy()

    def summary(self) -> Summary:
        """Both tables and the notes, as text, HTML or LaTeX."""

        def cell(row: pd.Series, name: str, style: str) -> str:
            if np.isnan(row[name]):
                return "-"
            if f"{name}_se" not in row:
                return format(row[name], style)
            return (
                f"{row[name]:{style}} ({row[name + '_se']:{style.replace('3g', '2g')}})"
            )

        styles = {
            "error": ".4f",
            "balanced_error": ".3f",
            "cv_error": ".4f",
            "dbi": ".3g",
            "disagreement": ".4f",
        }
        table = self.table.drop(columns="balanced_error_se")
        measures = [
            [rule, *(cell(row, *each) for each in styles.items())]
            for rule, row in table.iterrows()
        ]
        header = ["rule", "test error", "balanced", "CV error", "test DBI"]
        header.append("disagreement")
        key = "Means over the repetitions, with standard errors in brackets."
        key += self._caveat
        choices = self.choices.T
        shares = [
            [loss, *(f"{s:.0%}" for s in row)] for loss, row in choices.iterrows()
        ]
        blocks = (
            Facts(self._facts),
            Table("", header, measures, key),
            Table(
                "How often each loss was chosen, or its weight",
                ["loss", *choices.columns],
                shares,
            ),
            Notes([note.text for note in self._notes]),
        )
        return Summary("Assessment on held-out rows", blocks)
