"""How a card reads on the page."""

import numpy as np
import pandas as pd

from largemargin.export.cards.card import Card
from largemargin.export.cards.probabilities import probability_text
from largemargin.tables.layout import Block, Facts, Notes, Paragraph, Summary, Table

_EDITED = (
    "Some points were changed after the card was made. score(), reasons() and to_sql() "
    "use the new points, but the error and any measures above are for the old ones."
)


def card_summary(
    card: Card, table: pd.DataFrame, places: list[tuple[int, int]]
) -> Summary:
    """`places` has the scale and the row of the card, for each row of the `table`."""
    made = np.array([card.scales[scale].points[row] for scale, row in places])
    is_edited = bool((table["points"].to_numpy() != made).any())
    blocks: list[Block] = [
        _points(card, table, places),
        _probabilities(card),
        Paragraph(" ".join(card.statements)),
    ]
    if (found := card.discrimination) is not None:
        facts = [
            ("AUC of the model", f"{found.model_auc:.4f}"),
            ("AUC of the card", f"{found.auc:.4f}"),
            ("Cost of binning", f"{found.model_auc - found.auc:z.4f} of AUC"),
            ("Gini", f"{2 * found.auc - 1:.4f}"),
            ("KS", f"{found.ks:.4f}"),
        ]
        caution = "These are for the training rows, so AUC, Gini and KS are optimistic."
        blocks += [Facts(facts), Paragraph(caution)]
    return Summary("Scorecard", (*blocks, Notes(card.notes + [_EDITED] * is_edited)))


def _points(card: Card, table: pd.DataFrame, places: list[tuple[int, int]]) -> Table:
    points = table["points"].to_numpy(float)
    decimals = next((d for d in range(12) if (points.round(d) == points).all()), 12)
    rows, last = [], None
    for (at, row), amount in zip(places, points, strict=True):
        scale = card.scales[at]
        name = scale.name if at != last else ""
        rows.append([name, scale.rows[row].label, f"{amount:z.{decimals}f}"])
        last = at
    header = ["variable", "value", "points"]
    key = "Add up the points of one row for each variable."
    if any(scale.kind == "interpolated" for scale in card.scales):
        key += (
            " Where a number lies between two listed values, interpolate. Do not use "
            "the card beyond them."
        )
    if any(scale.codes for scale in card.scales):
        key += " A special code gets the points of its own row, not those of an amount."
    if card.discrimination is not None:
        header += ["share", "event rate"]
        for cells, *shares in zip(
            rows, table["share"], table["event_rate"], strict=True
        ):
            cells += ["" if np.isnan(share) else f"{share:.1%}" for share in shares]
        key += (
            " The share is that of the training sample, and the event rate is the "
            f"share of those rows with {card.event}."
        )
    return Table("", header, rows, key, n_labels=2)


def _probabilities(card: Card) -> Table:
    totals, probabilities = card.lookup
    rows = [
        [f"{total:.12g}", probability_text(probability)]
        for total, probability in zip(totals, probabilities, strict=True)
    ]
    if round(sum(scale.points.min() for scale in card.scales), 9) < totals[0]:
        rows[0][0] += " or less"
    if round(sum(scale.points.max() for scale in card.scales), 9) > totals[-1]:
        rows[-1][0] += " or more"
    key = "Between two totals, interpolate."
    return Table(card.heading, ["total points", "probability"], rows, key)
