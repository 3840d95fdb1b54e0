"""What is deployed: the scales, and the way from their total to a probability."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from largemargin.design.checks.ranges import Ranges, count_far_outside
from largemargin.design.table.reading import read_table
from largemargin.exceptions import DataError, DataWarning, Note, listing, show, warn_of
from largemargin.export.cards.scales import Scale
from largemargin.runtime.aliases import TableLike
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.checks import check_choice, check_count

_MOST_REASONS = 1000


class Line(NamedTuple):
    offset: float
    slope: float

    def at(self, x: Vector) -> Vector:
        return self.offset + self.slope * x


class Lookup(NamedTuple):
    """The table of probabilities, with the digits that are printed."""

    totals: Vector
    probabilities: Vector

    def at(self, totals: Vector) -> Vector:
        return np.interp(totals, self.totals, self.probabilities)


class Discrimination(NamedTuple):
    """Of a binned card, on the training rows."""

    auc: float
    model_auc: float
    ks: float


@dataclass(frozen=True, eq=False)
class Card:
    scales: list[Scale]
    # Both are functions of the total. Some losses have no line for the log odds.
    decision: Line
    log_odds: Line | None
    lookup: Lookup
    decimals: int
    # The positive class with the outcome's name, as in "default = yes".
    event: str
    # That of the table of probabilities.
    heading: str
    # What the card says of itself: its probability, its scale and its error.
    statements: list[str]
    notes: list[str]
    discrimination: Discrimination | None = None
    # The rounded training ranges of the numbers whose outer bins are open.
    ranges: Ranges = field(default_factory=dict)
    # By variable, the bins, special codes and missing values that training lacked.
    unestimated: dict[str, list[int]] = field(default_factory=dict)

    def probabilities(self, totals: Vector) -> Vector:
        if self.log_odds is None:
            return self.lookup.at(totals)
        return expit(self.log_odds.at(totals))

    def score(self, data: TableLike, unseen: str) -> pd.DataFrame:
        points, index = self._points(data, unseen)
        totals = points.sum(axis=1)
        columns = {"points": totals, "probability": self.probabilities(totals)}
        return pd.DataFrame(columns, index)

    def reasons(self, data: TableLike, top: int, unseen: str) -> pd.DataFrame:
        top = check_count("top", top, 1, _MOST_REASONS)
        points, index = self._points(data, unseen)
        # The best row is the one with the lowest probability, on either kind of scale.
        sign = np.sign(self.decision.slope)
        best = [
            np.delete(sign * scale.points, self.unestimated.get(scale.name, [])).min()
            for scale in self.scales
        ]
        lost = (sign * points - best).round(9)
        lost[np.isnan(lost).any(axis=1)] = 0
        order = np.argsort(-lost, axis=1, kind="stable")[:, :top]
        names = np.array([scale.name for scale in self.scales], dtype=object)
        reasons = np.full((len(index), top), None, dtype=object)
        is_reason = np.take_along_axis(lost, order, axis=1) > 0
        reasons[:, : order.shape[1]][is_reason] = names[order[is_reason]]
        columns = [f"reason_{rank}" for rank in range(1, top + 1)]
        return pd.DataFrame(reasons, index, columns, dtype=object)

    def _points(self, data: TableLike, unseen: str) -> tuple[Matrix, pd.Index]:
        """A column for each variable, with NaN where the card has no row."""
        check_choice("unseen", unseen, ("raise", "missing"))
        table = read_table(data)
        frame = table.columns([scale.name for scale in self.scales])
        located = [scale.locate(frame[scale.name]) for scale in self.scales]
        rows, points = (np.column_stack(each) for each in zip(*located, strict=True))
        beyond = []
        for scale, found in zip(self.scales, points.T, strict=True):
            values = frame[scale.name][np.isnan(found)].dropna()
            if not len(values):
                continue
            if scale.kind != "levels":
                beyond.append(
                    f"{show(scale.name)} ({len(values):,} row(s), such as "
                    f"{show(values.iloc[0])})"
                )
            elif unseen == "raise":
                raise DataError(
                    f"{show(scale.name)} has values that are not on the card: "
                    f"{listing(values.unique())}. The card lists "
                    f"{listing(scale.levels)}. Recode those rows, or pass "
                    "unseen='missing' to leave them without a score."
                )
        if beyond:
            text = (
                f"The card does not cover some values of {', '.join(beyond)}. Those "
                "rows have no score."
            )
            warn_of([Note("beyond_card", text, DataWarning)])
        warn_of([*self._unestimated_notes(rows), *self._far_outside_notes(frame, rows)])
        return points, table.index

    def _unestimated_notes(self, located: Matrix) -> list[Note]:
        cases = [
            f"{show(scale.name)} is {scale.rows[at].label} in {_rows(count)}"
            for scale, rows in zip(self.scales, located.T, strict=True)
            for at in self.unestimated.get(scale.name, ())
            if (count := int((rows == at).sum()))
        ]
        text = (
            f"Some values never occurred in training: {'; '.join(cases)}. Their points "
            "are not an estimate of their own risk. Check those rows, or set their "
            "points on the card."
        )
        return [Note("unestimated_points", text, DataWarning)] if cases else []

    def _far_outside_notes(self, frame: pd.DataFrame, located: Matrix) -> list[Note]:
        cases = []
        for scale, rows in zip(self.scales, located.T, strict=True):
            if scale.name in self.ranges:
                amounts = frame.loc[
                    (rows >= 0) & (rows < scale.n_ordinary), [scale.name]
                ]
                limits = {scale.name: self.ranges[scale.name]}
                if count := int(count_far_outside(limits, amounts)[0]):
                    cases.append(f"{show(scale.name)} ({_rows(count)})")
        text = (
            f"Values lie far outside the training range in {', '.join(cases)}. They "
            "get the points of the card's range that holds them. Check the units, and "
            "any codes for missing values."
        )
        return [Note("outside_range", text, DataWarning)] if cases else []


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
