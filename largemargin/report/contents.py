"""What the HTML report says, and in which order.

Its readers did not fit the model. So it leads with discrimination and calibration, then
says what drives the prediction and how stable that is, and ends with how it was fitted.
"""

from functools import partial

import numpy as np

from largemargin.exceptions import ArgumentError
from largemargin.plots.boundaries import fit_boundaries, selection_boundaries
from largemargin.plots.columns import coefficient_figure
from largemargin.plots.stages import (
    alpha_figure,
    stability_figure,
    stages_figure,
    tuning_figure,
)
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record
from largemargin.records.selection import Selection
from largemargin.report import sections
from largemargin.report.call import call_text, fit_call, versions
from largemargin.report.page import Picture, render_page
from largemargin.report.sections import BUNDLE, CANVAS, Part, attempt
from largemargin.studies.validation import Validation
from largemargin.tables.layout import Paragraph
from largemargin.tables.measures import predictor_table
from largemargin.tables.summaries import summary_of
from largemargin.tables.threshold import Threshold


def report_page(
    record: Record,
    fit: Fitted,
    validation: Validation | None,
    threshold: float | Threshold | None,
) -> str:
    """`fit` is the record's classifier, with any recalibration."""
    # A result without its rows has nothing to report, and this says so.
    fit.training.sample  # noqa: B018
    _check_validation(fit, validation, threshold)
    facts, *fitting, notes = summary_of(record, fit).blocks
    if fit.recalibration is None:
        verdict = attempt(partial(sections.verdict, fit, validation))
        performance = attempt(partial(sections.measures_table, fit))
        performance += attempt(partial(sections.performance_pictures, fit))
    else:
        verdict, performance = (
            [
                Paragraph(
                    f"This model was recalibrated on {fit.recalibration.description}."
                )
            ],
            [],
        )
    stability = attempt(partial(sections.agreement, fit))
    if validation is not None:
        stability += sections.row_stability(validation, threshold)
    contents: dict[str, list[Part]] = {
        "Verdict": [*verdict, notes],
        "Performance": performance,
        "Validation": list(validation.summary().blocks) if validation else [],
        "What drives the prediction": attempt(partial(sections.drivers, fit))
        + attempt(partial(sections.pairs, fit)),
        "Which columns": attempt(partial(sections.columns_chosen, fit)),
        "Scorecard": attempt(partial(sections.scorecard, fit)),
        "Stability": stability + attempt(partial(_boundaries, record, fit)),
        "Data and settings": [facts, predictor_table(fit)],
        "How it was fitted": [
            *fitting,
            *attempt(partial(_fitting_pictures, record, fit)),
        ],
    }
    title, call = _title_and_call(record)
    if fit.recalibration is not None:
        call += f".recalibrate(new, slope={fit.recalibration.fits_slope})"
    shown = {heading: parts for heading, parts in contents.items() if parts}
    return render_page(
        f"{title} for {fit.coding.response.name}", shown, call, versions()
    )


def _title_and_call(record: Record) -> tuple[str, str]:
    formula = record.training.coding.encoder.formula.text
    if isinstance(record, Selection):
        return "Classifier selection", call_text(
            "select_classifier", formula, record.options
        )
    if isinstance(record, Average):
        return "Averaged classifier", call_text(
            "average_classifiers", formula, record.options
        )
    return "Large-margin classifier", fit_call(record)


def _check_validation(
    fit: Fitted, validation: Validation | None, threshold: float | Threshold | None
) -> None:
    if validation is None:
        if threshold is not None:
            raise ArgumentError(
                "threshold is for the stability of a validation: pass one too."
            )
        return
    if (
        isinstance(validation, Validation)
        and len(validation.rows) == fit.training.sizes.n_rows
    ):
        chances = fit.probabilities(
            fit.values(fit.training.task.x), fit.method_as_sampled
        )
        followed = chances.max(axis=1) if fit.coding.multiclass else chances[:, 1]
        if np.allclose(validation.rows["probability"], followed):
            return
    raise ArgumentError("validation must be what this same result's validate() gave.")


def _boundaries(record: Record, fit: Fitted) -> list[Part]:
    if isinstance(record, Selection) and fit.recalibration is None:
        return [Picture(selection_boundaries(record, CANVAS), BUNDLE)]
    return [Picture(fit_boundaries(fit, CANVAS), BUNDLE)]


def _fitting_pictures(record: Record, fit: Fitted) -> list[Part]:
    if fit.recalibration is not None:
        return []
    parts: list[Part] = []
    if isinstance(record, Average):
        caption = "What other settings of stability would cost and gain."
        parts.append(Picture(stability_figure(record, CANVAS), caption))
    if isinstance(record, Selection):
        caption = "A loss is kept if its interval on the left reaches down to 0."
        parts.append(Picture(stages_figure(record, CANVAS), caption))
        caption = "What is kept and selected at other alphas."
        parts.append(Picture(alpha_figure(record, CANVAS).figure, caption))
        if record.options.plan.n_penalties > 1:
            caption = "CV error along the penalty grid; rings mark the penalties used."
            parts.append(Picture(tuning_figure(record.fits, CANVAS).figure, caption))
        if fit.coding.features.kernel_map is None:
            caption = "The direction of each loss's boundary."
            parts.append(
                Picture(coefficient_figure(record, CANVAS, 12).figure, caption)
            )
    return parts
