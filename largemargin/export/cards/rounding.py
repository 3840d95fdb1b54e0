"""Round values of a number, a date or a duration."""

import datetime
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.terms.curves import as_numbers
from largemargin.runtime.arrays import Vector

# Dates are rounded to these, coarsest first.
_DATE_STEPS = ("Y", "Q", "M", "D")


class Rounding(NamedTuple):
    """What counts as round for a variable. Dates and durations are numbers of days."""

    is_whole: bool = False
    is_date: bool = False
    # Days start at midnight in this time zone.
    zone: datetime.tzinfo | None = None

    def _local(self, days: list[float]) -> pd.DatetimeIndex:
        times = pd.to_datetime(days, unit="D", utc=True).round("s")
        return times.tz_convert(self.zone).tz_localize(None)

    def multiples(self, low: float, high: float) -> Iterator[Vector]:
        """Round values from `low` to `high`, and one beyond each: coarsest first."""
        if self.is_date:
            ends = self._local([low, high])
            for period in _DATE_STEPS:
                first, last = ends.to_period(period)
                starts = pd.period_range(first, last + 1).to_timestamp()
                # If the clocks change at midnight, take the day's first instant.
                earlier = np.ones(len(starts), dtype=bool)
                starts = starts.tz_localize(self.zone, earlier, "shift_forward")
                yield as_numbers(pd.Series(starts))
        top = math.floor(math.log10(max(abs(low), abs(high), 1e-290)))
        for power in range(top, top - 16, -1):
            for leading in (10, 5, 2):
                step = float(f"{leading}e{power}")
                if (self.is_whole and step < 1) or (high - low) / step > 1e4:
                    return
                counts = range(math.floor(low / step), math.ceil(high / step) + 1)
                yield np.array(
                    [float(f"{count * leading}e{power}") for count in counts]
                )

    def roundest(self, low: float, high: float, near: float) -> float:
        """In that range, and nearest to `near`; or `near` itself, if none is round."""
        for values in self.multiples(low, high):
            if len(inside := values[(low <= values) & (values <= high)]):
                return float(inside[np.abs(inside - near).argmin()])
        return float(near)

    def evenly(self, low: float, high: float, at_least: int = 4) -> Vector:
        """Evenly spaced round values within a range."""
        inside = np.array([])
        for values in self.multiples(low, high):
            inside = values[(low <= values) & (values <= high)]
            if len(inside) >= at_least:
                break
        return inside[:: max(len(inside) // (2 * at_least), 1)]

    def digits(self, number: float) -> float:
        """How far from round it is: its significant digits, a final 5 counting half."""
        if self.is_date:
            (date,) = self._local([number])
            return (
                1.0
                + (date.day_of_year > 1)
                + (date.day > 1)
                + (date != date.normalize())
            )
        digits = repr(abs(float(number))).split("e")[0].replace(".", "").strip("0")
        return max(len(digits) - 0.5 * digits.endswith("5"), 1.0)
