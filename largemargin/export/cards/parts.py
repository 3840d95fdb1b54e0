"""One variable's part of the model's decision value, at any value of the variable."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from largemargin.design.matrix.special import code_label, rounded_codes
from largemargin.design.table.column_types import MISSING_LEVEL, codes_in
from largemargin.design.terms.curves import as_numbers
from largemargin.design.terms.factors import evaluate
from largemargin.effects.changes import Changer
from largemargin.effects.contrasts import chosen_variables
from largemargin.effects.variables import Variable
from largemargin.exceptions import ArgumentError, DataError, FormulaError, listing
from largemargin.export.cards.rounding import Rounding
from largemargin.export.cards.scales import LARGEST, Piece, Row, Scale, spellings
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import is_number
from largemargin.tables.layout import readable

# Codes that a term looks up are listed one by one, up to this many.
_MOST_LISTED = 60
# This share of the rows at each end, and at least one row, may be outliers.
_TAIL = 0.01


def parts_of(fit: Fitted) -> list["Part"]:
    """One for each variable. It refuses a model that is not their sum."""
    fit.coding.need_two_classes("A scorecard")
    fit.training.need_rows("A scorecard or nomogram")
    encoder = fit.coding.encoder
    encoder.check_repeatable()
    if fit.coding.features.kernel_map is not None:
        raise ArgumentError(
            "A fit with a kernel has no points for single variables. Use curves, with "
            "s()."
        )
    names = encoder.formula.names
    joint = [
        names.restore(":".join(term))
        for term in encoder.formula.terms
        if names.columns_in(" ".join(term))[1:]
    ]
    remedy = "Leave those terms out, or compute each as a column of the data"
    if encoder.products is not None:
        joint += dict.fromkeys(encoder.column_terms[encoder.n_main_columns :])
        remedy = "Fit with interactions=False"
    if joint:
        raise ArgumentError(
            "A scorecard adds up points for one variable at a time, and these terms "
            f"have two or more: {listing(joint)}. {remedy}; or use to_sql()."
        )
    slopes = fit.coefficients[0, 1:]
    return [Part(fit, variable, slopes) for variable in chosen_variables(fit, None)]


class Part:
    """Its values are called heights. Dates and durations are numbers of days."""

    def __init__(self, fit: Fitted, variable: Variable, slopes: Vector) -> None:
        self.variable, self.name = variable, variable.name
        self._encoder, self._changer = fit.coding.encoder, Changer(fit, [variable])
        self._sample, self._slopes = fit.training.sample, slopes[self._changer.columns]
        self.column_type = self._encoder.types[self.name]
        self.on_rows = self._changer.before(slice(None)) @ self._slopes
        # These leave out missing values and special codes, as `variable.observed` does.
        self.heights = self.on_rows[variable.is_observed]

    @cached_property
    def numbers(self) -> Vector:
        return as_numbers(self.variable.observed)

    @cached_property
    def codes(self) -> tuple[float, ...]:
        special = self._encoder.special
        return tuple(special.codes.get(self.name, ())) if special else ()

    @cached_property
    def levels(self) -> list[Label] | None:
        """The values that the card lists one by one; or None for an amount."""
        variable = self.variable
        if variable.levels is None and variable.is_looked_up:
            values = variable.observed.drop_duplicates().sort_values().tolist()
            distinct = np.unique(self.numbers)
            between = (distinct[:-1] + distinct[1:])[:_MOST_LISTED] / 2
            if len(values) <= _MOST_LISTED or np.isnan(self.at(between)).all():
                return values
        return variable.levels

    @cached_property
    def rounding(self) -> Rounding:
        is_date = self.column_type.kind in ("date", "period")
        has_zone = self.column_type.has_time_zone
        zone = self.variable.observed.iloc[0].tz if has_zone else None
        return Rounding(bool((self.numbers % 1 == 0).all()), is_date, zone)

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """The range of the heights without the most extreme 1% at each end."""
        ordered = np.sort(self.heights)
        skipped = min(max(int(_TAIL * len(ordered)), 1), (len(ordered) - 1) // 2)
        return float(ordered[skipped]), float(ordered[-1 - skipped])

    @property
    def is_straight(self) -> bool:
        return all(code in self._encoder.direct for code in self._factors)

    @property
    def may_jump(self) -> bool:
        """A line and a curve cannot. Nor is there anything between two whole days."""
        stand_in = self._encoder.formula.names.stand_in(self.name)
        is_smooth = set(self._factors) <= {stand_in, f"s({stand_in})"}
        return not (is_smooth or self.is_discrete)

    @property
    def is_discrete(self) -> bool:
        """Whether it holds periods, or dates that cannot have a time of day."""
        kind, dtype = self.column_type.kind, self.column_type.dtype
        return kind == "period" or (kind == "date" and dtype == np.dtype(object))

    @property
    def _factors(self) -> list[str]:
        return list(chain(*self.variable.terms))

    def at(self, numbers: ArrayLike) -> Vector:
        """The heights at these amounts, with NaN where the model is not defined."""
        numbers = np.array(numbers, dtype=float)
        if self.codes:
            # A special code may lie among the amounts, where the curve passes over it.
            precision = np.result_type(self.column_type.dtype, np.float16).type
            is_code = np.isin(numbers, [*self.codes, *rounded_codes(self.codes)])
            numbers[is_code] = np.nextafter(numbers[is_code].astype(precision), np.inf)
        heights = np.full(len(numbers), np.nan)
        if not len(numbers):
            return heights
        values = self.variable.from_numbers(numbers)
        try:
            known = self._has_levels(values)
            settings = [(value,) for value, ok in zip(values, known, strict=True) if ok]
            if settings:
                columns = self._changer.after(np.zeros(1, dtype=int), settings)[:, 0]
                heights[known] = columns @ self._slopes
        except (DataError, FormulaError):
            # A spline refuses all the values if one is beyond its bounds.
            if len(numbers) > 1:
                return np.concatenate([self.at(h) for h in np.array_split(numbers, 2)])
        return heights

    def _has_levels(self, values: list[Label]) -> Vector:
        """Whether each value falls in a bin that the training rows had, if any."""
        encoder, known = self._encoder, np.ones(len(values), dtype=bool)
        for code in filter(encoder.levels.__contains__, self._factors):
            given = self.variable.holding(values).to_frame(self.name)
            frame, learned = encoder.filled(given)[0], encoder.learned[code]
            found = evaluate(code, encoder.formula, frame, learned).series
            known &= codes_in(encoder.levels[code], found) >= 0
        return known

    def snapped(self, numbers: ArrayLike) -> Vector:
        """The nearest numbers that the column can hold. Times are whole seconds."""
        numbers = np.asarray(numbers, dtype=float)
        if self.column_type.is_numeric:
            dtype = self.column_type.dtype
            with np.errstate(over="ignore"):
                return numbers.astype(dtype if dtype.kind == "f" else float).astype(
                    float
                )
        if not len(numbers):
            return numbers
        values = self.variable.from_numbers((numbers * 86_400).round() / 86_400)
        times = pd.Series(values)
        return as_numbers(times if self.is_discrete else times.dt.round("s"))

    def value(self, number: float) -> Any:
        """A number as the user would write it: a date, or 0.2 for a float32 0.2."""
        dtype = self.column_type.dtype
        if self.column_type.is_numeric:
            return (
                float(str(dtype.type(number))) if dtype.kind == "f" else float(number)
            )
        (value,) = self.variable.from_numbers([number])
        is_stamp = isinstance(value, pd.Timestamp | pd.Timedelta)
        return value.round("s") if is_stamp else value

    def label(self, number: float) -> str:
        """With every digit, so that the printed value is the one that is used."""
        value = self.value(number)
        if isinstance(value, pd.Timedelta):
            return f"{number:.12g} days"
        if not is_number(value):
            return readable(value)
        if value.is_integer() and abs(value) < 1e15:
            return f"{value:,.0f}" if abs(value) >= 1e4 else str(int(value))
        return repr(value)

    def level_scale(self) -> Scale:
        """With heights in place of points, as for every scale until it is rounded."""
        levels = self.levels or []
        codes = codes_in(pd.Index(levels, dtype=object), self.variable.observed)
        heights = self.heights[np.unique(codes, return_index=True)[1]]
        rows = [Row(level, self._level_label(level)) for level in levels]
        return self.completed(
            Scale(self.name, self.column_type, "levels", rows, heights)
        )

    def range_scale(self, pieces: Sequence[Piece], heights: Vector) -> Scale:
        labels = [range_label(piece, self) for piece in pieces]
        rows = [Row(label, label) for label in labels]
        cuts = tuple(self.value(piece.low) for piece in pieces[1:])
        scale = Scale(self.name, self.column_type, "ranges", rows, heights, cuts=cuts)
        return self.completed(replace(scale, pieces=tuple(pieces)))

    def completed(self, scale: Scale) -> Scale:
        """With a row for each special code, and one for missing values if any were."""
        labels = [f"{code_label(code)} (special)" for code in self.codes]
        heights = self._of_codes()
        is_missing = self.variable.is_missing
        if is_missing.any():
            labels.append(missing_label(scale))
            heights = np.r_[heights, self.on_rows[is_missing][0]]
        return replace(
            scale,
            rows=[*scale.rows, *(Row(label, label) for label in labels)],
            points=np.r_[scale.points, heights],
            pieces=tuple(map(self._with_spellings, scale.pieces)),
            codes=self.codes,
            has_missing=bool(is_missing.any()),
        )

    def _with_spellings(self, piece: Piece) -> Piece:
        """With each end moved so that its spellings fall on the same side of it."""
        low, high = (spellings(end, self.column_type) for end in piece[:2])
        return piece._replace(
            low=low[0 if piece.has_low else -1], high=high[-1 if piece.has_high else 0]
        )

    def _of_codes(self) -> Vector:
        """From the encoder, since the training rows need not have had every code."""
        if not self.codes:
            return np.zeros(0)
        rows = self._sample.frame[list(self._encoder.types)].iloc[[0] * len(self.codes)]
        rows = rows.reset_index(drop=True)
        rows[self.name] = self.snapped(self.codes)
        return self.of_design(self._encoder.encode(rows)[0])

    def of_design(self, design: Vector) -> Vector:
        return design[:, self._changer.columns] @ self._slopes

    def _level_label(self, level: Label) -> str:
        if not is_number(level):
            return readable(level)
        return (
            str(int(level)) if float(level).is_integer() else repr(self._short(level))
        )

    def _short(self, level: float) -> float:
        return self.value(level) if self.column_type.is_numeric else float(level)


def missing_label(scale: Scale) -> str:
    """A level may have the usual name already."""
    is_taken = any(row.label == MISSING_LEVEL for row in scale.rows)
    return "(missing value)" if is_taken else MISSING_LEVEL


def range_label(piece: Piece, part: Part) -> str:
    """In words that leave no doubt about which range holds a cut."""
    low, high = (part.label(end) if abs(end) < LARGEST else "" for end in piece[:2])
    if low == high:
        return low or "any value"
    is_date = part.rounding.is_date
    over, under = ("after", "before") if is_date else ("over", "under")
    if not low:
        return f"up to {high}" if piece.has_high else f"{under} {high}"
    if not high:
        more = "later" if is_date else "more"
        return f"{low} or {more}" if piece.has_low else f"{over} {low}"
    start = low if piece.has_low else f"{over} {low}"
    return f"{start} to {high if piece.has_high else f'{under} {high}'}"
