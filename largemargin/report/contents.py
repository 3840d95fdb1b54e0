"""What the HTML report says."""

from typing import Any

from scipy.special import ndtri

from largemargin.evaluation.measures import MEASURES, wilson
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.records import Record
from largemargin.model.selection import LossFit, Selection
from largemargin.plots.boundaries import fit_boundaries, selection_boundaries
from largemargin.plots.canvas import Canvas
from largemargin.plots.columns import coefficient_figure, frequency_figure, path_figure
from largemargin.plots.performance import (
    calibration_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.plots.stages import (
    alpha_figure,
    stability_figure,
    stages_figure,
    tuning_figure,
)
from largemargin.report.call import call_text, fit_call, versions
from largemargin.report.page import Picture, render_page
from largemargin.reporting.fit_tables import frequency_caveat
from largemargin.reporting.layout import Paragraph, Summary, Table
from largemargin.reporting.measures import measure_intervals
from largemargin.reporting.summaries import (
    average_summary,
    fit_summary,
    selection_summary,
)

_CANVAS = Canvas(detached=True)
_BUNDLE = "The tighter the grey bundle, the more stable the classifier."


def _page(title: str, fit: Fitted, sections: dict[str, list[Any]], text: str) -> str:
    title = f"{title} for {fit.coding.response.name}"
    return render_page(title, sections, text, versions())


def _performance(fit: Fitted) -> list[Any]:
    table = measure_intervals(fit, None, "auto", 0.95)
    rows = [
        [
            MEASURES[name].label,
            *(f"{v:.3f}" for v in row),
        ]
        for name, row in table.dropna().iterrows()
    ]
    key = " ".join(table.attrs["notes"])
    drawn = {
        "How well the decision values rank the rows.": roc_figure,
        "Good probabilities follow the diagonal.": calibration_figure,
    }
    if not fit.coding.multiclass:
        drawn["What another cut-off would give."] = threshold_figure
    return [
        Table(
            f"The {fit.label} fit", ["measure", "estimate", "2.5%", "97.5%"], rows, key
        ),
        *(
            Picture(draw(fit, _CANVAS).figure, caption)
            for caption, draw in drawn.items()
        ),
    ]


def _fit_sections(fit: Fitted, summary: Summary) -> dict[str, list[Any]]:
    boundary = fit_boundaries(fit, _CANVAS)
    return {
        "Verdict": [Paragraph(_in_plain_words(fit)), summary.blocks[-1]],
        "The fit": list(summary.blocks[:-1]),
        "Performance": _performance(fit),
        "Boundary": [Picture(boundary, _BUNDLE)],
    } | _column_section(fit)


def _column_section(fit: Fitted) -> dict[str, list[Any]]:
    if not fit.is_sparse:
        return {}
    path = Picture(
        path_figure(fit, _CANVAS).figure, "How the columns come in as λ falls."
    )
    again = Picture(frequency_figure(fit, _CANVAS).figure, frequency_caveat(fit))
    return {"Which columns": [path, again]}


def fit_page(fit: LossFit) -> str:
    sections = _fit_sections(fit, fit_summary(fit))
    return _page("Large-margin classifier", fit, sections, fit_call(fit))


def average_page(average: Average) -> str:
    fit = average
    sections = _fit_sections(fit, average_summary(average))
    caption = "What other settings of stability would cost and gain."
    sections["Sensitivity"] = [Picture(stability_figure(average, _CANVAS), caption)]
    formula = fit.coding.encoder.formula.text
    text = call_text("average_classifiers", formula, average.options)
    return _page("Averaged classifier", fit, sections, text)


def selection_page(result: Selection) -> str:
    facts, stages, verdict, _, *coefficients, notes = selection_summary(result).blocks
    canvas, fit, coding = _CANVAS, result.winner, result.training.coding
    if coding.features.kernel_map is None:
        drawn = coefficient_figure(result, canvas, 12, None).figure
        caption = "The direction of each loss's boundary."
        coefficients.append(Picture(drawn, caption))  # type: ignore[arg-type]
    checks = [
        Picture(
            alpha_figure(result, canvas).figure,
            "What is kept and selected at other alphas.",
        )
    ]
    if result.options.plan.n_penalties > 1:
        caption = "CV error along the penalty grid; rings mark the penalties used."
        checks.append(Picture(tuning_figure(result.fits, canvas).figure, caption))
    sections: dict[str, list[Any]] = {
        "Verdict": [verdict, Paragraph(_in_plain_words(fit)), notes],
        "Data and settings": [facts],
        "The two stages": [
            stages,
            Picture(
                stages_figure(result, canvas),
                "A loss is kept if its interval on the left reaches down to 0.",
            ),
        ],
        "Performance": _performance(fit),
        "Boundaries": [
            Picture(
                selection_boundaries(result, canvas),
                _BUNDLE,
            )
        ],
        "Coefficients": coefficients,
        **_column_section(fit),
        "Sensitivity": checks,
    }
    text = call_text("select_classifier", coding.encoder.formula.text, result.options)
    return _page("Classifier selection", fit, sections, text)


def _in_plain_words(fit: Fitted) -> str:
    sizes, task = fit.training.sizes, fit.training.task
    _, low, high = wilson(
        fit.estimate.cv_error, fit.estimate.cv_se, ndtri(0.975), sizes.n_units
    )
    guess = sizes.majority_error
    return (
        f"In cross-validation it got {fit.estimate.cv_error:.1%} of the rows wrong "
        f"(95% interval {low:.1%} to {high:.1%}), against {guess:.1%} for always "
        "predicting the largest class. The same data chose it, so expect a little more "
        "on new rows. Decision boundary instability (DBI) measures how far the "
        "boundary moves when the rows are randomly reweighted; two such refits "
        f"disagree on {fit.instability(task.x, task.weights, 'cis'):.1%} of them."
    )


def report_page(record: Record) -> str:
    if isinstance(record, Selection):
        return selection_page(record)
    return average_page(record) if isinstance(record, Average) else fit_page(record)
