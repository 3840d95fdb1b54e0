"""What the HTML report says, and in which order.

Its readers did not fit the model. So it leads with discrimination and calibration, then
says what drives the prediction and how stable that is, and ends with how it was fitted.
"""

from functools import partial

import numpy as np

from largemargin.exceptions import ArgumentError
from largemargin.records.fitted import Fitted
from largemargin.report import sections
from largemargin.report.call import versions
from largemargin.report.fitting import Fitting
from largemargin.report.page import Picture, render_page
from largemargin.report.sections import BUNDLE, Part, attempt
from largemargin.studies.validation import Validation
from largemargin.tables.layout import Summary
from largemargin.tables.measures import predictor_table
from largemargin.tables.threshold import Threshold


def report_page(
    fit: Fitted,
    summary: Summary,
    fitting: Fitting,
    validation: Validation | None,
    threshold: float | Threshold | None,
) -> str:
    fit.training.need_rows("A report")
    _check_validation(fit, validation, threshold)
    facts, *estimates, notes = summary.blocks
    verdict = attempt(partial(sections.verdict, fit, validation))
    performance = []
    if fit.fold_fits is not None:
        performance = attempt(partial(sections.measures_table, fit))
        performance += attempt(partial(sections.performance_pictures, fit))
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
        "Stability": stability
        + attempt(lambda: [Picture(fitting.boundaries(), BUNDLE)]),
        "Data and settings": [facts, predictor_table(fit)],
        "How it was fitted": [*estimates, *attempt(fitting.pictures)],
    }
    shown = {heading: parts for heading, parts in contents.items() if parts}
    return render_page(
        f"{fitting.title} for {fit.coding.response.name}",
        shown,
        fitting.call,
        versions(),
    )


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
