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
    _labels: list[str]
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
        """For each criterion, means over the repetitions and their standard errors.

        ``error`` and ``dbi`` are measured on the test rows. ``disagreement`` is
        how often classifiers from two training sets differ on rows that neither
        saw. ``dbi_median`` is there because a few collapsed fits can rule the
        mean, and ``cv_error`` to show the winner's optimism.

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
        return pd.DataFrame(columns)

    @property
    def choices(self) -> pd.DataFrame:
        """For each criterion, the share of repetitions that chose each loss."""
        runs = self._runs
        shares = pd.crosstab(runs["criterion"], runs["selected"], normalize="index")
        order = runs["criterion"].unique()
        return shares.reindex(index=order, columns=self._labels, fill_value=0.0)

    def summary(self) -> Summary:
        """Both tables and the notes, as text, HTML or LaTeX."""
        measures = [
            [
                criterion,
                f"{row['error']:.4f} ({row['error_se']:.4f})",
                f"{row['cv_error']:.4f}",
                f"{row['dbi']:.3g} ({row['dbi_se']:.2g})",
                f"{row['disagreement']:.4f} ({row['disagreement_se']:.4f})",
            ]
            for criterion, row in self.table.iterrows()
        ]
        header = ["criterion", "test error", "CV error", "test DBI", "disagreement"]
        key = "Means over the repetitions, with standard errors in brackets."
        key += self._caveat
        choices = self.choices.T
        shares = [
            [loss, *(f"{s:.0%}" for s in row)] for loss, row in choices.iterrows()
        ]
        blocks = (
            Facts(self._facts),
            Table("", header, measures, key),
            Table("How often each loss was chosen", ["loss", *choices.columns], shares),
            Notes([note.text for note in self._notes]),
        )
        return Summary("Assessment on held-out rows", blocks)
