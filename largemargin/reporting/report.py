"""What the HTML report says. `display.page` lays it out."""

from typing import Any

from scipy.special import ndtri

from largemargin.display.canvas import Canvas
from largemargin.display.page import Picture, render_page
from largemargin.display.summary import Paragraph, Summary, Table
from largemargin.evaluation.measures import wilson
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.selection import Selection
from largemargin.reporting import call, figures, measure_figures
from largemargin.reporting.average_tables import stability_figure
from largemargin.reporting.measures import measure_intervals
from largemargin.reporting.sparsity import (
    frequency_caveat,
    frequency_figure,
    path_figure,
)
from largemargin.reporting.summaries import (
    average_summary,
    fit_summary,
    selection_summary,
)

_CANVAS = Canvas(detached=True)
_BUNDLE = "The tighter the grey bundle, the more stable the classifier."


def _page(title: str, fit: Fitted, sections: dict[str, list[Any]], text: str) -> str:
    title = f"{title} for {fit.coding.response.name}"
    return render_page(title, sections, text, call.versions())


def _performance(fit: Fitted) -> list[Any]:
    table = measure_intervals(fit, None, "auto", 0.95)
    rows = [
        [
            name.replace("_", " ")
            .replace("auc", "AUC")
            .replace("brier", "Brier score"),
            *(f"{v:.3f}" for v in row),
        ]
        for name, row in table.dropna().iterrows()
    ]
    key = " ".join(table.attrs["notes"])
    drawn = {
        "How well the decision values rank the rows.": measure_figures.roc,
        "Good probabilities follow the diagonal.": measure_figures.calibration,
    }
    if not fit.coding.multiclass:
        drawn["What another cut-off would give."] = measure_figures.threshold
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
    boundary = figures.fit_boundaries(fit, _CANVAS, None, None, "auto", None)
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


def fit_page(fit: Fitted) -> str:
    sections = _fit_sections(fit, fit_summary(fit))
    return _page("Large-margin classifier", fit, sections, call.fit_call(fit))


def average_page(average: Average) -> str:
    fit = average.fit
    sections = _fit_sections(fit, average_summary(average))
    caption = "What other settings of stability would cost and gain."
    sections["Sensitivity"] = [Picture(stability_figure(average, _CANVAS), caption)]
    formula = fit.coding.encoder.formula.text
    text = call.call_text("average_classifiers", formula, average.options)
    return _page("Averaged classifier", fit, sections, text)


def selection_page(result: Selection) -> str:
    facts, stages, verdict, _, *coefficients, notes = selection_summary(result).blocks
    canvas, fit, coding = _CANVAS, result.winner, result.training.coding
    if coding.features.kernel_map is None:
        drawn = figures.coefficients(result, canvas, 12, None).figure
        caption = "The direction of each loss's boundary."
        coefficients.append(Picture(drawn, caption))  # type: ignore[arg-type]
    checks = [
        Picture(
            figures.alpha(result, canvas).figure,
            "What is kept and selected at other alphas.",
        )
    ]
    if result.evidence.plan.n_penalties > 1:
        caption = "CV error along the penalty grid; rings mark the penalties used."
        checks.append(Picture(figures.tuning(result, canvas).figure, caption))
    sections: dict[str, list[Any]] = {
        "Verdict": [verdict, Paragraph(_in_plain_words(fit)), notes],
        "Data and settings": [facts],
        "The two stages": [
            stages,
            Picture(
                figures.stages(result, canvas),
                "A loss is kept if its interval on the left reaches down to 0.",
            ),
        ],
        "Performance": _performance(fit),
        "Boundaries": [
            Picture(
                figures.boundaries(result, canvas, None, None, None, "auto", None),
                _BUNDLE,
            )
        ],
        "Coefficients": coefficients,
        **_column_section(fit),
        "Sensitivity": checks,
    }
    text = call.call_text(
        "select_classifier", coding.encoder.formula.text, result.options
    )
    return _page("Classifier selection", fit, sections, text)


def _in_plain_words(fit: Fitted) -> str:
    census, task = fit.evidence.census, fit.training.task
    _, low, high = wilson(
        fit.candidate.cv_error, fit.cv_se, ndtri(0.975), census.n_units
    )
    guess = census.majority_error
    return (
        f"In cross-validation it got {fit.candidate.cv_error:.1%} of the rows wrong "
        f"(95% interval {low:.1%} to {high:.1%}), against {guess:.1%} for always "
        "predicting the largest class. The same data chose it, so expect a little more "
        "on new rows. Decision boundary instability (DBI) measures how far the "
        "boundary moves when the rows are randomly reweighted; two such refits "
        f"disagree on {fit.instability(task.x, task.weights, 'cis'):.1%} of them."
    )
