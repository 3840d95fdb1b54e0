"""The parts of the HTML report that are about one classifier."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from largemargin.effects.contrasts import chosen_variables, contrasts_of
from largemargin.evaluation.measures import MEASURES
from largemargin.exceptions import InputError, percent
from largemargin.export.scorecard import card_table, make_card
from largemargin.plots.canvas import Canvas
from largemargin.plots.columns import frequency_figure, path_figure
from largemargin.plots.effects import effects_figure, interactions_figure
from largemargin.plots.nomogram import card_figure
from largemargin.plots.performance import (
    calibration_figure,
    net_benefit_figure,
    precision_recall_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.records.fitted import Fitted
from largemargin.report.page import Folded, Picture
from largemargin.studies.honest import has_own_scale
from largemargin.studies.validation import Validation
from largemargin.tables.effects import (
    importance_table,
    interaction_table,
    population_notes,
    shrinkage_note,
)
from largemargin.tables.fit_tables import frequency_caveat
from largemargin.tables.layout import Block, Paragraph, Table, readable
from largemargin.tables.measures import AS_SAMPLED, measure_intervals
from largemargin.tables.summaries import pair_tables
from largemargin.tables.threshold import Threshold

CANVAS = Canvas(detached=True)
BUNDLE = "The tighter the grey bundle, the more stable the classifier."
_MOST_VARIABLES, _MOST_CONTRASTS, _MOST_PANELS, _MOST_ON_CARD = 15, 24, 9, 20
# Discrimination and calibration first. The error means little for a rare outcome.
_ORDER = [
    "auc",
    "calibration_slope",
    "brier",
    "log_loss",
    "sensitivity",
    "specificity",
    "precision",
    "balanced_error",
    "error",
]

Part = Block | Picture | Folded


def _number(value: float, style: str = "z.3f") -> str:
    return "-" if np.isnan(value) else format(value, style)


def verdict(fit: Fitted, validation: Validation | None) -> list[Part]:
    """A few sentences for a reader who goes no further."""
    measures = measure_intervals(fit, None, fit.method_as_sampled, 0.95)
    how = "In cross-validation"
    caveat = " The same data shaped the model, so expect a little less on new rows."
    if validation is not None:
        how, caveat = "By bootstrap validation of the whole procedure", ""
        measures = validation.table[["honest", "lower", "upper"]]

    def said(name: str, style: str = ".2f") -> str:
        return "{:{s}} (95% interval {:{s}} to {:{s}})".format(
            *measures.loc[name], s=style
        )

    sample = fit.training.sample
    shares = np.bincount(sample.codes, sample.row_weights(None)) / len(sample.codes)
    if fit.coding.multiclass:
        ranks = "a row of a class above a row of another, for that class"
        calibration = ""
    else:
        positive = f"{fit.coding.response.name} = {fit.coding.boundaries[0]}"
        ranks = f"a row with {positive} ({shares[1]:.1%} of all) above one without"
        calibration = _calibration_in_words(
            fit, measures.loc["calibration_slope"], said
        )
    guess_brier = (1 - shares @ shares) / (1 + (not fit.coding.multiclass))
    error, low, high = measures.loc["error"]
    weighted = ""
    if fit.training.options.class_weight is not None:
        weighted = (
            f" With the class weights, its CV error is {fit.estimate.cv_error:.1%}."
        )
    return [
        Paragraph(
            f"{how}, the AUC is {said('auc')}. That is the chance that the model ranks "
            f"{ranks}; 0.5 is a guess.{calibration} The Brier score is "
            f"{measures.loc['brier'].iloc[0]:.3f}, against {guess_brier:.3f} for "
            f"giving every row the same probability.{caveat}"
        ),
        Paragraph(
            f"As a classifier it gets {error:.1%} of the rows wrong (95% interval "
            f"{low:.1%} to {high:.1%}), against {1 - shares.max():.1%} for always "
            f"predicting the largest class.{weighted}"
            + " With so rare an outcome, the error says little: use the probabilities."
            * bool(shares.max() > 0.9)
        ),
    ]


def _calibration_in_words(
    fit: Fitted, slope: pd.Series, said: Callable[[str], str]
) -> str:
    if slope.isna().any():
        return ""
    text = f" The calibration slope is {said('calibration_slope')}, where 1 is ideal"
    if not has_own_scale(fit):
        text += "; it was set on these rows, so only new ones can test it"
    return text + "."


def measures_table(fit: Fitted) -> list[Part]:
    table = measure_intervals(fit, None, fit.method_as_sampled, 0.95)
    rows = [
        [MEASURES[name].label, *map(_number, row)]
        for name, row in table.loc[_ORDER].dropna().iterrows()
    ]
    key = " ".join(note for note in table.attrs["notes"] if note != AS_SAMPLED)
    return [
        Table(
            f"The {fit.label} fit", ["measure", "estimate", "2.5%", "97.5%"], rows, key
        )
    ]


def performance_pictures(fit: Fitted) -> list[Part]:
    calibration = calibration_figure(fit, CANVAS, method=fit.method_as_sampled)
    pictures = [
        (roc_figure(fit, CANVAS), "How well the decision values rank the rows."),
        (calibration, "Good probabilities follow the diagonal."),
    ]
    if not fit.coding.multiclass:
        pictures += [
            (
                precision_recall_figure(fit, CANVAS),
                "How many of the flagged rows are truly positive.",
            ),
            (
                net_benefit_figure(fit, CANVAS),
                "The fit is of use at thresholds where its curve is highest.",
            ),
            (threshold_figure(fit, CANVAS), "What another cut-off would give."),
        ]
    return [Picture(ax.figure, caption) for ax, caption in pictures]


def drivers(fit: Fitted) -> list[Part]:
    """The importance of each variable, and the effects of the leading ones."""
    importance = importance_table(fit, 0.95)
    leading = importance.head(_MOST_VARIABLES)
    key = " ".join(importance.attrs["notes"])
    if len(leading) < len(importance):
        key += f" These are the {len(leading)} largest of {len(importance):,}."
    rows = [[name, *map(_number, row)] for name, row in leading.iterrows()]
    names = list(leading.index)
    return [
        Table("Importance", ["variable", "estimate", "2.5%", "97.5%"], rows, key),
        *attempt(lambda: [_effects_picture(fit, names[:_MOST_PANELS])]),
        *attempt(lambda: [_contrast_table(fit, names)]),
    ]


def _effects_picture(fit: Fitted, names: list[str]) -> Picture:
    caption = (
        "The most important variables. An effect is stable where the faint lines keep "
        "close."
    )
    return Picture(effects_figure(fit, CANVAS, names), caption)


def _contrast_table(fit: Fitted, names: list[str]) -> Table:
    """With several classes, a column of estimates for each."""
    variables = chosen_variables(fit, names)
    found = contrasts_of(fit, variables, "probability", 0.95, debias=False)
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
        cells = [_number(value, "+z.3f") for value in bounds[:, 0]]
        cells.append("-" if np.isnan(agree) else percent(agree))
        if fit.coding.multiclass:
            cells = [
                _number(b, "+z.3f") + "*" * bool(low * high > 0)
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
        "Mean change in probability", header, rows[:_MOST_CONTRASTS], key, n_labels=2
    )


def pairs(fit: Fitted) -> list[Part]:
    parts: list[Part] = list(pair_tables(fit))
    if parts and len(interaction_table(fit)):
        caption = "How one variable's effect depends on another."
        parts.append(Picture(interactions_figure(fit, CANVAS), caption))
    return parts


def scorecard(fit: Fitted) -> list[Part]:
    if (count := len(fit.coding.encoder.types)) > _MOST_ON_CARD:
        text = (
            f"With {count:,} variables it is too long for this page: see scorecard()."
        )
        return [Paragraph(text)]
    card = make_card(fit, 100)
    picture = Picture(
        card_figure(fit, card, CANVAS, None).figure, "The model as a nomogram."
    )
    return [
        picture,
        Folded("The same as a table of points", card_table(fit, card).summary().blocks),
    ]


def agreement(fit: Fitted) -> list[Part]:
    task = fit.training.task
    text = (
        "Two refits to resampled rows give different classes to "
        f"{fit.instability(task.x, task.weights, 'cis'):.1%} of the rows. Decision "
        "boundary instability (DBI) measures how far the boundary itself moves."
    )
    return [Paragraph(text)]


def row_stability(
    validation: Validation, threshold: float | Threshold | None
) -> list[Part]:
    caption = (
        "Would a row get the same risk, and the same decision, from another sample? "
        "MAPE is its mean absolute change in probability."
    )
    return [Picture(validation._stability_figure(threshold, CANVAS), caption)]


def columns_chosen(fit: Fitted) -> list[Part]:
    if not fit.is_sparse:
        return []
    return [
        Picture(path_figure(fit, CANVAS).figure, "How the columns come in as λ falls."),
        Picture(frequency_figure(fit, CANVAS).figure, frequency_caveat(fit)),
    ]


def attempt(make: Callable[[], Sequence[Part]]) -> list[Part]:
    """What cannot be computed says why, and leaves the rest of the page alone."""
    try:
        return list(make())
    except InputError as error:
        return [Paragraph(f"This part is left out. {error}")]
