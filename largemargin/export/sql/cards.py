"""A scorecard as a query. It follows `Scale.locate`, step for step."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from largemargin.exceptions import ArgumentError, show
from largemargin.export.cards.card import Card
from largemargin.export.cards.scales import Piece, Scale
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.columns import Column, read_column
from largemargin.export.sql.nodes import Sql
from largemargin.export.sql.steps import Steps
from largemargin.export.sql.values import UntranslatableError, Value, constant
from largemargin.runtime.arrays import Vector

# Nearer than this to the start of a piece, the product with its slope could underflow.
_NEGLIGIBLE = 1e-150


def card_query(
    card: Card,
    table: str | Sequence[str],
    dialect: str,
    keep: str | Iterable[str],
    explain: bool,
) -> str:
    steps = Steps(table, dialect, keep)
    columns = [_column(scale, steps) for scale in card.scales]
    parts = [_points(s, c, steps) for s, c in zip(card.scales, columns, strict=True)]
    if explain:
        parts = list(map(steps.named, parts))
    total = steps.named(sql.double(sql.total(parts)))
    if card.log_odds is None:
        probability = sql.double(_looked_up(card, total, steps))
    else:
        offset, slope = card.log_odds
        probability = sql.logistic(
            steps.named(sql.plus(offset, sql.times(slope, total)))
        )
    comment = "points and probability are those of the scorecard's score()."
    outputs = {"points": total, "probability": probability}
    if explain:
        outputs["null_reason"] = sql.case(
            (sql.is_null(points), _fault(scale, column))
            for scale, column, points in zip(card.scales, columns, parts, strict=True)
        )
    return steps.select(outputs, comment)


def _fault(scale: Scale, column: Column) -> Sql:
    """Why a value has no points, in the words of the model's query."""
    faults = [
        (column.is_missing, "missing"),
        (sql.is_null(column.value), f"cannot be read as {column.expected}"),
    ]
    other = "unknown level" if scale.kind == "levels" else "not covered by the card"
    return sql.case(
        [(when, sql.text(f"{scale.name}: {words}")) for when, words in faults],
        sql.text(f"{scale.name}: {other}"),
    )


def _column(scale: Scale, steps: Steps) -> Column:
    with _translating(scale, steps):
        return read_column(steps, scale.name, scale.column_type, scale.levels)


@contextmanager
def _translating(scale: Scale, steps: Steps) -> Iterator[None]:
    try:
        yield
    except UntranslatableError as error:
        raise ArgumentError(
            f"The points of {show(scale.name)} cannot be written in {steps.dialect}, "
            f"because of {error}. Convert the column to numbers or text, and fit again."
        ) from error


def _points(scale: Scale, column: Column, steps: Steps) -> Sql:
    """NULL where the card has no row for the value."""
    with _translating(scale, steps):
        listed = [
            (column.constant(value), sql.number(float(scale.points_at(row))))
            for value, row in scale.listed.items()
        ]
    branches = [(column.is_missing, scale.points[-1])] if scale.has_missing else []
    is_time = scale.pieces and not scale.column_type.is_numeric
    value = steps.named(column.in_days if is_time else column.value)
    branches += [(sql.equals(value, level), points) for level, points in listed]
    if scale.pieces:
        branches += _by_piece(value, scale.pieces, scale.points, steps)
    return sql.case(branches)


def _by_piece(
    value: Sql, pieces: Sequence[Piece], points: Vector, steps: Steps
) -> list[tuple[Sql, Sql]]:
    """Branches in rising order, so each tests its upper end alone."""

    def exactly(number: float) -> Sql:
        return constant(number, Value(value), steps.dialect)

    branches, end, has_end = [], -np.inf, False
    for piece in pieces:
        if piece.low > end or not (has_end or piece.has_low or piece.low < end):
            is_before = sql.below if piece.has_low else sql.at_most
            branches.append((is_before(value, exactly(piece.low)), sql.number(np.nan)))
        height = sql.number(points[piece.first_row])
        if slope := piece.slope(points):
            if not piece.low:
                branches.append((sql.below(value, _NEGLIGIBLE), height))
            rise = sql.times(slope, sql.minus(value, exactly(piece.low)))
            height = sql.plus(height, rise)
        is_within = sql.at_most if piece.has_high else sql.below
        branches.append((is_within(value, exactly(piece.high)), height))
        end, has_end = piece.high, piece.has_high
    return branches


def _looked_up(card: Card, total: Sql, steps: Steps) -> Sql:
    """Interpolation in the table of probabilities, which is level beyond its ends."""
    totals, probabilities = card.lookup
    pieces = [
        Piece(totals[row], totals[row + 1], True, True, row, row + 1)
        for row in range(len(totals) - 1)
    ]
    ends = [
        (sql.at_most(total, totals[0]), probabilities[0]),
        (sql.at_least(total, totals[-1]), probabilities[-1]),
    ]
    return sql.case([*ends, *_by_piece(total, pieces, probabilities, steps)])
