"""From a total to a probability: the table, and how far a reading can be off."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from largemargin.export.cards.card import Line, Lookup
from largemargin.export.cards.rounding import Rounding
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Vector

# Between two rows, interpolation is off by no more than this; nor by more than this
# share of a small probability.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.0015, 0.06
# A table reaches this near to 0 and 1; or nearer if the training rows do, but no nearer
# than the second.
_USUAL_END, _FARTHEST_END = 0.001, 1e-6


class Link(NamedTuple):
    """The default probability of the positive class, from the decision value."""

    fit: Fitted

    def __call__(self, decisions: Vector) -> Vector:
        return self.fit.probabilities(np.asarray(decisions)[None], "auto")[:, 1]

    @property
    def log_odds(self) -> Line | None:
        line = self.fit.log_odds_line
        if line is None:
            return None
        return Line(float(line.offset[0]), float(line.slope[0]))

    @property
    def slope(self) -> float:
        """Log odds per unit of the decision value; without a line, at the steepest."""
        if (line := self.log_odds) is not None:
            return line.slope
        return 4 * float(np.diff(self(np.linspace(-5, 5, 2001))).max()) / 0.005

    @property
    def heading(self) -> str:
        """Such as "Probability of default = yes"."""
        label = self.fit.probability_label()
        return label[0].upper() + label[1:]

    def description(self) -> str:
        """Which probability a card or a nomogram shows."""
        remedy = (
            " For probabilities that describe the sampled population, call "
            "recalibrate() first."
        )
        return self.fit.probability_note() + remedy * self.fit.is_class_weighted


def useful_totals(
    probability: Callable[[Vector], Vector], low: float, high: float, training: Vector
) -> tuple[float, float]:
    """The part of a range of totals over which the probability still changes.

    It covers nearly all of the `training` rows' probabilities.
    """
    nearest = np.quantile(np.minimum(training, 1 - training), 0.005)
    for end in np.clip(nearest, _FARTHEST_END, _USUAL_END), _USUAL_END:
        # A second pass, since an outlier can make the first steps very wide.
        totals = np.linspace(low, high, 2001)
        found = probability(totals)
        side = (found > 1 - end) * 1 - (found < end)
        (changing,) = np.nonzero((side[:-1] != side[1:]) | (side[1:] == 0))
        if len(changing):
            return float(totals[changing[0]]), float(totals[changing[-1] + 1])
    return low, high


def lookup_table(
    probability: Callable[[Vector], Vector], low: float, high: float, is_whole: bool
) -> Lookup:
    """Round totals that cover a range, closest where the probability bends most."""
    rounding = Rounding(is_whole)
    totals = [float(math.floor(low)), float(math.ceil(high))]
    for values in rounding.multiples(low, high):
        if len(values) > 10:
            totals = values.tolist()
            break

    def between(left: float, right: float) -> list[float]:
        exact = probability(np.linspace(left, right, 9))
        error = np.abs(np.linspace(exact[0], exact[-1], 9) - exact)
        smaller = np.minimum(exact, 1 - exact).clip(_FARTHEST_END)
        allowed = np.minimum(_TOLERANCE, _RELATIVE_TOLERANCE * smaller)
        third = (right - left) / 3
        middle = rounding.roundest(left + third, right - third, (left + right) / 2)
        if (error <= allowed).all() or (is_whole and middle % 1) or third < least:
            return []
        return [*between(left, middle), middle, *between(middle, right)]

    least = (high - low) / 5000
    inner = [total for pair in pairwise(totals) for total in between(*pair)]
    listed = np.unique([*totals, *inner])
    printed = [float(probability_text(each)) for each in probability(listed)]
    return Lookup(listed, np.array(printed))


def probability_text(probability: float, digits: int = 3) -> str:
    """With more decimals near 0 and 1, so that two digits of the odds are kept."""
    nearest = max(min(probability, 1 - probability), _FARTHEST_END / 10)
    return f"{probability:.{max(digits, 1 - math.floor(math.log10(nearest)))}f}"


def largest_error(
    link: Link, decision: Line, slack: Vector, totals: Vector, readings: list[Vector]
) -> float:
    """A bound for any row, rounded up. Each of the `readings` is for the `totals`.

    The model's decision value is the card's, plus an amount within the `slack`.
    """
    truths = [link(decision.at(totals) + amount) for amount in slack]
    error = max(np.abs(read - truth).max() for read in readings for truth in truths)
    # The margin is for what lies between the totals, and for the printed formula.
    return math.ceil(1e4 * (1.005 * error + 2e-5)) / 1e4
