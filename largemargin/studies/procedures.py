"""A whole procedure, from rows to a classifier, to be run again on other rows."""

from collections.abc import Sequence
from typing import NamedTuple

from largemargin.exceptions import ConvergenceWarning, Note
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import fits_of
from largemargin.records.selection import Selection
from largemargin.tables.average_tables import weight_table
from largemargin.tables.notes import solver_notes


class Outcome(NamedTuple):
    fit: Fitted
    # Each loss's part in the classifier: 1 for a selected one, or else its weight.
    shares: dict[str, float]
    converged: bool

    @classmethod
    def of(cls, record: Selection | Average) -> "Outcome":
        converged = not any(map(solver_notes, fits_of(record)))
        if isinstance(record, Average):
            shares = weight_table(record).groupby("loss")["weight"].sum().to_dict()
            return cls(record, shares, converged)
        converged &= not record.decision.scores.n_failed
        return cls(record.winner, {record.selected: 1.0}, converged)


def convergence_notes(converged: Sequence[bool]) -> list[Note]:
    if all(converged):
        return []
    failed, count = len(converged) - sum(converged), len(converged)
    text = f"Some fits did not converge in {failed} of {count} repetitions."
    return [Note(text, ConvergenceWarning)]
