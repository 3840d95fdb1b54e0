"""The parts of the HTML report that explain a classifier, and its stability."""

from typing import Literal

import numpy as np

from largemargin.effects.contrasts import chosen_variables, contrasts_of
from largemargin.exceptions import percent
from largemargin.export.cards.building import scorecard_of
from largemargin.plots.columns import frequency_figure, path_figure
from largemargin.plots.effects import effects_figure, interactions_figure
from largemargin.plots.nomogram import nomogram_figure
from largemargin.records.fitted import Fitted
from largemargin.report.page import CANVAS, Folded, Part, Picture, attempt, cell
from largemargin.studies.validation import Validation
from largemargin.tables.effects import (
    importance_table,
    interaction_table,
    population_notes,
    shrinkage_note,
)
from largemargin.tables.fit_tables import frequency_caveat
from largemargin.tables.layout import Paragraph, Table, readable
from largemargin.tables.summaries import pair_tables

_SCALE_NAMES = {"probability": "probability", "decision": "the decision value"}
BUNDLE = "The closer together the grey lines are, the more stable the classifier is."
_MOST_VARIABLES, _MOST_CONTRASTS, _MOST_PANELS, _MOST_ON_CARD = 15, 24, 9, 20


def _scale(fit: Fitted) -> Literal["probability", "decision"]:
    """A page shows no class-weighted probabilities beside its calibrated ones."""
    return "decision" if fit.is_class_weighted else "probability"


def drivers(fit: Fitted) -> list[Part]:
    """The importance of each variable, and the effects of the leading ones."""
    importance = importance_table(fit, 0.95)
    leading = importance[["estimate", "lower", "upper"]].head(_MOST_VARIABLES)
    key = " ".join(importance.attrs["notes"])
    if len(leading) < len(importance):
        key += f" These are the {len(leading)} largest of {len(importance):,}."
    rows = [[name, *map(cell, row)] for name, row in leading.iterrows()]
    names = list(leading.index)
    return [
        Table("Importance", ["variable", "estimate", "2.5%", "97.5%"], rows, key),
        *attempt(lambda: [_effects_picture(fit, names[:_MOST_PANELS])]),
        *attempt(lambda: [_contrast_table(fit, names)]),
    ]


def _effects_picture(fit: Fitted, names: list[str]) -> Picture:
    caption = (
        "The most important variables. An effect is stable where the faint lines are "
        "close together."
    )
    return Picture(effects_figure(fit, CANVAS, names, scale=_scale(fit)), caption)


def _contrast_table(fit: Fitted, names: list[str]) -> Table:
    """With several classes, a column of estimates for each."""
    variables = chosen_variables(fit, names)
    found = contrasts_of(fit, variables, _scale(fit), 0.95, debias=False)
    are_levels = {variable.name: variable.levels is not None for variable in variables}
    header, rows = ["estimate", "2.5%", "97.5%", "same sign"], []
    key = "same sign: the share of the refits that agree in direction."
    if fit.coding.multiclass:
        header = list(map(str, fit.coding.boundaries))
        key = "* The 95% interval excludes 0."
    for at, (name, label, values) in enumerate(found.contrasts):
        words = [readable(value) for value in values]
        if len(set(words)) == 2 and not are_levels[name]:
            label = " to ".join(words)
        bounds, (agree, *_) = found.bounds[:, at], found.same_sign[at]
        cells = [cell(value, "+z.3f") for value in bounds[:, 0]]
        cells.append("-" if np.isnan(agree) else percent(agree))
        if fit.coding.multiclass:
            cells = [
                cell(b, "+z.3f") + "*" * bool(low * high > 0)
                for b, low, high in bounds.T
            ]
        rows.append([name, label, *cells])
    if rows[_MOST_CONTRASTS:]:
        key += (
            f" These are the first {_MOST_CONTRASTS} contrasts; effects() has them all."
        )
    key = " ".join([key, shrinkage_note(fit), *population_notes(fit), *found.notes])
    header = ["variable", "contrast", *header]
    return Table(
        f"Mean change in {_SCALE_NAMES[_scale(fit)]}",
        header,
        rows[:_MOST_CONTRASTS],
        key,
        n_labels=2,
    )


def pairs(fit: Fitted) -> list[Part]:
    parts: list[Part] = list(pair_tables(fit))
    if parts and len(interaction_table(fit)):
        caption = "How one variable's effect depends on another."
        parts.append(
            Picture(interactions_figure(fit, CANVAS, scale=_scale(fit)), caption)
        )
    return parts


def scorecard(fit: Fitted) -> list[Part]:
    if (count := len(fit.coding.encoder.types)) > _MOST_ON_CARD:
        text = (
            f"With {count:,} variables it is too long for this page: see scorecard()."
        )
        return [Paragraph(text)]
    picture = Picture(
        nomogram_figure(fit, CANVAS, None).figure, "The model as a nomogram."
    )
    return [
        picture,
        Folded("The model as a table of points", scorecard_of(fit).summary().blocks),
    ]


def agreement(fit: Fitted) -> list[Part]:
    task = fit.training.task
    text = (
        "Under predict() without a threshold, two refits to resampled rows disagree on "
        f"{fit.instability(task.x, task.weights, 'cis'):.1%} of the rows. Decision "
        "boundary instability (DBI) measures how far the boundary itself moves."
    )
    return [Paragraph(text)]


def row_stability(validation: Validation, threshold: float | None) -> list[Part]:
    caption = (
        "Would a row get the same risk, and the same decision, from another sample? "
        "MAPE is its mean absolute change in probability."
    )
    return [Picture(validation._stability_figure(threshold, CANVAS), caption)]


def columns_chosen(fit: Fitted) -> list[Part]:
    if not fit.is_sparse:
        return []
    return [
        Picture(
            path_figure(fit, CANVAS).figure,
            "How the columns enter the model as λ decreases.",
        ),
        Picture(frequency_figure(fit, CANVAS).figure, frequency_caveat(fit)),
    ]
