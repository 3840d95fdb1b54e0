"""What the HTML report says."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import MEASURES
from largemargin.exceptions import ArgumentError, percent
from largemargin.plots.boundaries import fit_boundaries, selection_boundaries
from largemargin.plots.canvas import Canvas
from largemargin.plots.columns import coefficient_figure, frequency_figure, path_figure
from largemargin.plots.effects import effects_figure
from largemargin.plots.performance import (
    calibration_figure,
    net_benefit_figure,
    precision_recall_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.plots.stages import (
    alpha_figure,
    stability_figure,
    stages_figure,
    tuning_figure,
)
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.selection import Selection
from largemargin.report.call import call_text, fit_call, versions
from largemargin.report.page import Picture, render_page
from largemargin.studies.validation import Validation
from largemargin.tables.effects import effect_table
from largemargin.tables.fit_tables import frequency_caveat
from largemargin.tables.layout import Paragraph, Table
from largemargin.tables.measures import measure_intervals, predictor_table
from largemargin.tables.summaries import (
    average_summary,
    fit_summary,
    selection_summary,
)

_CANVAS = Canvas(detached=True)
_BUNDLE = "The tighter the grey bundle, the more stable the classifier."
_Sections = dict[str, list[Any]]


def report_page(record: Record, validation: Any = None) -> str:
    fit, validated = classifier_of(record), _checked(record, validation)
    measures = measure_intervals(fit, None, fit.method_as_sampled, 0.95)
    sections: _Sections = {
        "Verdict": [_verdict(fit, measures, validated)],
        "Data and settings": [],
    }
    formula = fit.coding.encoder.formula.text
    own: _Sections = {}
    if isinstance(record, Selection):
        title = "Classifier selection"
        call = call_text("select_classifier", formula, record.options)
        facts, stages, choice, _, *tables, notes = selection_summary(record).blocks
        sections["Verdict"].insert(0, choice)
        caption = "A loss is kept if its interval on the left reaches down to 0."
        sections["The two stages"] = [
            stages,
            Picture(stages_figure(record, _CANVAS), caption),
        ]
        own = _selection_sections(record)
    elif isinstance(record, Average):
        title = "Averaged classifier"
        call = call_text("average_classifiers", formula, record.options)
        facts, *tables, notes = average_summary(record).blocks
        own["Sensitivity"] = [
            Picture(
                stability_figure(record, _CANVAS),
                "What other settings of stability would cost and gain.",
            )
        ]
    else:
        title, call = "Large-margin classifier", fit_call(record)
        facts, *tables, notes = fit_summary(record).blocks
    sections["Verdict"].append(notes)
    sections["Data and settings"] += [facts, predictor_table(fit)]
    sections["Performance"] = _performance(fit, measures)
    if validated is not None:
        sections["Validation"] = [*validated.summary().blocks]
    if not fit.coding.encoder.unrepeatable:
        sections["Effects"] = _effects(fit)
    sections["Coefficients"] = [*tables, *own.pop("Coefficients", [])]
    sections["Boundaries"] = own.pop("Boundaries", []) or [
        Picture(fit_boundaries(fit, _CANVAS), _BUNDLE)
    ]
    if fit.is_sparse:
        sections["Which columns"] = [
            Picture(
                path_figure(fit, _CANVAS).figure, "How the columns come in as λ falls."
            ),
            Picture(frequency_figure(fit, _CANVAS).figure, frequency_caveat(fit)),
        ]
    return render_page(
        f"{title} for {fit.coding.response.name}", sections | own, call, versions()
    )


def _checked(record: Record, validation: Any) -> Validation | None:
    if validation is None:
        return None
    fit = classifier_of(record)
    if (
        isinstance(validation, Validation)
        and len(validation.rows) == fit.training.sizes.n_rows
    ):
        chances = fit.probabilities(
            fit.values(fit.training.task.x), fit.method_as_sampled
        )
        if np.allclose(
            validation.rows["probability"],
            chances.max(axis=1) if fit.coding.multiclass else chances[:, 1],
        ):
            return validation
    raise ArgumentError("validation must be what this same result's validate() gave.")


def _verdict(
    fit: Fitted, measures: pd.DataFrame, validation: Validation | None
) -> Paragraph:
    sample, task = fit.training.sample, fit.training.task
    guess = 1 - np.bincount(sample.codes, sample.row_weights(None)).max() / task.n_rows
    how = "In cross-validation it got"
    caveat = " The same data chose it, so expect a little more on new rows."
    error, low, high = measures.loc["error"]
    if validation is not None:
        how, caveat = "By bootstrap validation of the whole procedure, it gets", ""
        error, low, high = validation.table.loc["error", ["honest", "lower", "upper"]]
    if fit.training.options.class_weight is not None:
        weighted = f"{fit.estimate.cv_error:.1%}"
        caveat += f" With the class weights, its CV error is {weighted}."
    return Paragraph(
        f"{how} {error:.1%} of the rows wrong (95% interval {low:.1%} to {high:.1%}), "
        f"against {guess:.1%} for always predicting the largest class.{caveat} "
        "Decision boundary instability (DBI) measures how far the boundary moves when "
        "the rows are resampled; two such refits disagree on "
        f"{fit.instability(task.x, task.weights, 'cis'):.1%} of them."
    )


def _performance(fit: Fitted, table: pd.DataFrame) -> list[Any]:
    rows = [
        [MEASURES[name].label, *(f"{v:.3f}" for v in row)]
        for name, row in table.dropna().iterrows()
    ]
    drawn: dict[str, Callable[..., Any]] = {
        "How well the decision values rank the rows.": roc_figure,
        "Good probabilities follow the diagonal.": partial(
            calibration_figure, method=fit.method_as_sampled
        ),
    }
    if not fit.coding.multiclass:
        drawn["How many of the flagged rows are truly positive."] = (
            precision_recall_figure
        )
        drawn["The fit is of use at thresholds where its curve is highest."] = (
            net_benefit_figure
        )
        drawn["What another cut-off would give."] = threshold_figure
    key = " ".join(note for note in table.attrs["notes"] if "Pass method=" not in note)
    return [
        Table(
            f"The {fit.label} fit", ["measure", "estimate", "2.5%", "97.5%"], rows, key
        ),
        *(
            Picture(draw(fit, _CANVAS).figure, caption)
            for caption, draw in drawn.items()
        ),
    ]


def _effects(fit: Fitted) -> list[Any]:
    table = effect_table(fit, "probability", 0.95)
    ranked = table.sort_values("estimate", key=abs, ascending=False, kind="stable")
    rows = [
        [
            ": ".join(map(str, labels)),
            *("-" if np.isnan(v) else f"{v:+.3f}" for v in row.iloc[:3]),
            "-" if np.isnan(row.iloc[3]) else percent(row.iloc[3]),
        ]
        for labels, row in ranked.head(20).iterrows()
    ]
    key = "same sign: the share of the refits that agree in direction. " + " ".join(
        table.attrs["notes"]
    )
    key += f" These are the {len(rows)} largest of {len(table):,}." * (
        len(rows) < len(table)
    )
    names = list(ranked.index.unique("variable"))
    return [
        Table(
            "Mean change in probability",
            ["contrast", "estimate", "2.5%", "97.5%", "same sign"],
            rows,
            key,
        ),
        Picture(
            effects_figure(fit, _CANVAS, names[:9]),
            "The largest effects. One is stable where the faint lines keep close.",
        ),
    ]


def _selection_sections(selection: Selection) -> _Sections:
    sections = {
        "Boundaries": [Picture(selection_boundaries(selection, _CANVAS), _BUNDLE)],
        "Sensitivity": [
            Picture(
                alpha_figure(selection, _CANVAS).figure,
                "What is kept and selected at other alphas.",
            )
        ],
    }
    if selection.options.plan.n_penalties > 1:
        caption = "CV error along the penalty grid; rings mark the penalties used."
        sections["Sensitivity"].append(
            Picture(tuning_figure(selection.fits, _CANVAS).figure, caption)
        )
    if selection.training.coding.features.kernel_map is None:
        drawn = coefficient_figure(selection, _CANVAS, 12).figure
        sections["Coefficients"] = [
            Picture(drawn, "The direction of each loss's boundary.")
        ]
    return sections
