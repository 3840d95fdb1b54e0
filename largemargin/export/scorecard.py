"""A model as a table of points, which a person can add up."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.table.column_types import MISSING_LEVEL, codes_in
from largemargin.design.terms.curves import as_numbers, is_time
from largemargin.effects.changes import Changer
from largemargin.effects.contrasts import chosen_variables
from largemargin.effects.variables import Variable
from largemargin.exceptions import ArgumentError, DataError, FormulaError, listing
from largemargin.export.round_values import Rounding, round_values
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import is_number
from largemargin.tables.effects import population_notes
from largemargin.tables.layout import Notes, Paragraph, Summary, Table, readable

# The largest error in probability that a card aims at, and the most that it should
# have.
_AIM, _MOST_ERROR = 0.008, 0.01
# How closely each variable is followed, in log odds: loosely first, for a short card.
_TOLERANCES = (0.024, 0.012, 0.006, 0.003, 0.001)
# A number with no more values than this lists them all.
_FEW_VALUES = 6
RISKS = (
    0.001,
    0.01,
    0.02,
    0.05,
    0.1,
    0.2,
    0.3,
    0.4,
    0.5,
    0.6,
    0.7,
    0.8,
    0.9,
    0.95,
    0.98,
    0.99,
    0.999,
)


class Scale(NamedTuple):
    """One variable's entries on the card."""

    variable: Variable
    values: list[Label]
    # The same as numbers, if values between them are interpolated.
    numbers: Vector | None
    # For each value, and then for a missing one if training had any.
    points: Vector

    @property
    def labels(self) -> list[Label]:
        return [*self.values, *[MISSING_LEVEL] * (len(self.points) - len(self.values))]

    def on_training_rows(self) -> Vector:
        variable, listed = self.variable, self.points[: len(self.values)]
        points = np.full(len(variable.column), self.points[-1])
        if self.numbers is None:
            found = listed[codes_in(pd.Index(self.values), variable.observed)]
        else:
            found = np.interp(as_numbers(variable.observed), self.numbers, listed)
        points[variable.is_observed] = found
        return points


class Card(NamedTuple):
    """The decision value is ``offset + scale * total``."""

    scales: list[Scale]
    offset: float
    scale: float
    max_error: float


class Scorecard(pd.DataFrame):
    """A table of ``points`` by ``variable`` and ``value``. Made by ``scorecard``.

    It is a DataFrame that prints with its table of probabilities. ``attrs["offset"]``
    and ``attrs["scale"]`` give the decision value as ``offset + scale * total``, and
    ``attrs["max_error"]`` is the largest error in probability on the training rows.

    Examples
    --------
    >>> import largemargin as lm
    >>> fit = lm.fit_classifier("selector ~ sgot + sgpt", lm.datasets.load_liver())
    >>> float(fit.scorecard()["points"].max())
    100.0
    """

    @property
    def probabilities(self) -> pd.Series:
        """The positive class's probability, at round numbers of ``total`` points."""
        totals, chances = self.attrs["probabilities"]
        return pd.Series(chances, pd.Index(totals, name="total"), name="probability")

    def summary(self) -> Summary:
        """The points, the probabilities, and the largest error.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.scorecard().summary().title
        'Scorecard'
        """
        attrs, rows, last = self.attrs, [], None
        names = self.index.get_level_values("variable")
        for name, label, points in zip(
            names, attrs["labels"], self["points"], strict=False
        ):
            rows.append(
                [name * (name != last), label, f"{points:.{attrs['decimals']}f}"]
            )
            last = name
        risks = [[f"{t:g}", f"{p:.3f}"] for t, p in self.probabilities.items()]
        key = (
            "Add up one entry for each variable. Between two values of a number, "
            "interpolate. Do not use the card beyond them."
        )
        rule = (
            f"The decision value is {attrs['offset']:.5g} + {attrs['scale']:.5g} * "
            "total. On the training rows, the probability from that is within "
            f"{attrs['max_error']:.4f} of the model's."
        )
        blocks = (
            Table("", ["variable", "value", "points"], rows, key, n_labels=2),
            Table("", ["total points", f"probability of {attrs['positive']}"], risks),
            Paragraph(rule),
            Notes(attrs["notes"]),
        )
        return Summary("Scorecard", blocks)

    def as_text(self) -> str:
        """As plain text.

        Returns
        -------
        str
            Lines of at most 80 characters.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "sgot" in fit.scorecard().as_text()
        True
        """
        return self.summary().as_text()

    def as_html(self) -> str:
        """As HTML.

        Returns
        -------
        str
            A fragment that needs no style sheet.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.scorecard().as_html().startswith("<div")
        True
        """
        return self.summary().as_html()

    def as_latex(self) -> str:
        """As LaTeX.

        Returns
        -------
        str
            A fragment that needs no packages. Names in scripts other than Latin need an
            engine and a font that have them.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "tabular" in fit.scorecard().as_latex()
        True
        """
        return self.summary().as_latex()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def card_label(value: Label, is_listed: bool) -> str:
    """A code is written as it is, and an amount with its thousands apart."""
    if is_number(value) and float(value).is_integer():
        return (
            f"{value:,.0f}" if abs(value) >= 1e4 and not is_listed else str(int(value))
        )
    return f"{value:.12g}" if is_number(value) else readable(value)


def scorecard_of(fit: Fitted, most_points: float) -> Scorecard:
    return card_table(fit, make_card(fit, most_points))


def card_table(fit: Fitted, card: Card) -> Scorecard:
    labels = [(s.variable.name, value) for s in card.scales for value in s.labels]
    names, values = (
        pd.Index(level, dtype=object, tupleize_cols=False)
        for level in zip(*labels, strict=True)
    )
    # As objects, so that numbers and text stay as they are.
    codes, levels = pd.factorize(values)
    index = pd.MultiIndex(
        [names.unique(), levels],
        [pd.factorize(names)[0], codes],
        names=["variable", "value"],
    )
    points = np.concatenate([scale.points for scale in card.scales])
    totals = Rounding(False, False).evenly(*total_range(fit, card), at_least=12)
    notes = population_notes(fit) if fit.recalibration is None else []
    if card.max_error > _MOST_ERROR:
        notes.append(
            f"The error is above {_MOST_ERROR}, since a term changes too quickly for a "
            "table. Use to_sql(), or a smoother term."
        )
    table = Scorecard({"points": points}, index)
    table.attrs = {
        "offset": card.offset,
        "scale": card.scale,
        "max_error": card.max_error,
        "probabilities": (totals.tolist(), probability_at(fit, card, totals).tolist()),
        # The index cannot tell True from 1, if two variables have those.
        "labels": [
            card_label(v, s.numbers is None) for s in card.scales for v in s.labels
        ],
        "positive": str(fit.coding.boundaries[0]),
        "decimals": next(
            d for d in range(13) if d == 12 or (points.round(d) == points).all()
        ),
        "interpolated": [s.variable.name for s in card.scales if s.numbers is not None],
        "notes": notes,
    }
    return table


def probability_at(fit: Fitted, card: Card, totals: Vector) -> Vector:
    return fit.probabilities(card.offset + card.scale * totals[None], "auto")[:, 1]


def total_range(fit: Fitted, card: Card) -> tuple[float, float]:
    """The totals that the card allows, as far as the probability still changes."""
    totals = np.linspace(0, sum(scale.points.max() for scale in card.scales), 2001)
    changing = totals[np.abs(probability_at(fit, card, totals) - 0.5) < 0.5 - RISKS[0]]
    return (changing[0], changing[-1]) if len(changing) > 1 else (totals[0], totals[-1])


def make_card(fit: Fitted, most_points: float) -> Card:
    """The shortest card, with the fewest decimals, that follows the model closely."""
    variables = _checked_variables(fit)
    values = fit.values_on(fit.training.rows(None))
    chances = fit.probabilities(values, "auto")[:, 1]
    per_unit = float((fit.log_odds_line or fit.calibrations["auto"]).slope[0])
    for tolerance in _TOLERANCES:
        scales = [
            _scale_of(fit, variable, tolerance / per_unit) for variable in variables
        ]
        widest = max(np.ptp(scale.points) for scale in scales)
        if not widest:
            raise DataError(
                "No variable moves the decision value, so there are no points."
            )
        unit = widest / most_points
        offset = fit.coefficients[0, 0] + sum(scale.points.min() for scale in scales)
        # Rounding must not change the number of points that was asked for.
        fewest = next(
            (d for d in range(12) if round(most_points, d) == most_points), 12
        )
        for decimals in range(fewest, fewest + 2 + 4 * (tolerance == _TOLERANCES[-1])):
            rounded = [
                scale._replace(
                    points=((scale.points - scale.points.min()) / unit).round(decimals)
                )
                for scale in scales
            ]
            card = Card(rounded, float(offset), float(unit), np.nan)
            totals = reduce(np.add, (scale.on_training_rows() for scale in rounded))
            error = np.abs(probability_at(fit, card, totals) - chances).max()
            card = card._replace(max_error=float(error))
            if error <= _AIM:
                return card
    return card


def _checked_variables(fit: Fitted) -> list[Variable]:
    fit.coding.need_two_classes("A scorecard")
    encoder = fit.coding.encoder
    encoder.check_repeatable()
    if fit.coding.features.kernel_map is not None:
        raise ArgumentError(
            "A fit with a kernel has no points for single variables. Use curves, with "
            "s()."
        )
    restore, columns_in = (
        encoder.formula.names.restore,
        encoder.formula.names.columns_in,
    )
    joint = [
        restore(":".join(t))
        for t in encoder.formula.terms
        if columns_in(" ".join(t))[1:]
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
    return chosen_variables(fit, None)


def _scale_of(fit: Fitted, variable: Variable, tolerance: float) -> Scale:
    """With each value's part of the decision value in place of its points."""
    changer = Changer(fit, [variable])
    parts = changer.before(slice(None)) @ fit.coefficients[0, 1:][changer.columns]
    missing, parts = parts[~variable.is_observed][:1], parts[variable.is_observed]
    if variable.levels is not None:
        _, first_rows = np.unique(
            codes_in(pd.Index(variable.levels), variable.observed), return_index=True
        )
        return Scale(variable, variable.levels, None, np.r_[parts[first_rows], missing])
    observed, first_rows = np.unique(as_numbers(variable.observed), return_index=True)
    if len(observed) <= _FEW_VALUES or variable.is_looked_up:
        values = variable.observed.iloc[first_rows].tolist()
        return Scale(variable, values, observed, np.r_[parts[first_rows], missing])
    is_date = is_time(variable.column) and variable.column.dtype.kind != "m"
    rounding = Rounding(bool((observed % 1 == 0).all()), is_date)

    def part_at(numbers: Sequence[float]) -> Vector:
        settings = [(value,) for value in variable.from_numbers(numbers)]
        try:
            columns = changer.after(np.zeros(1, dtype=int), settings)[:, 0]
        except (DataError, FormulaError):
            # A spline or a set of bins may end where the data do.
            return np.array(
                [part_at([n])[0] for n in numbers] if numbers[1:] else [np.nan]
            )
        return columns @ fit.coefficients[0, 1:][changer.columns]

    numbers, heights = round_values(
        observed, parts[first_rows], part_at, rounding, tolerance
    )
    return Scale(
        variable, variable.from_numbers(numbers), numbers, np.r_[heights, missing]
    )
