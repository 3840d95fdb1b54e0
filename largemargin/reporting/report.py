"""What the HTML report says. `display.page` lays it out."""

import os
from pathlib import Path
from typing import Any

from largemargin.display.canvas import Canvas
from largemargin.display.page import Picture, render_page
from largemargin.display.summary import Paragraph
from largemargin.exceptions import ArgumentError, show
from largemargin.model.selection import Selection
from largemargin.reporting import call, figures
from largemargin.reporting.loss_tables import loss_intervals
from largemargin.reporting.summaries import selection_summary


def write_report(result: Selection, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must name a file; got {show(path)}.")
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise ArgumentError(
            f"path must name a file in a folder that exists; got {show(str(target))}."
        )
    facts, stages, verdict, *coefficients, notes = selection_summary(result).blocks
    canvas, coding = Canvas(detached=True), result.training.coding
    if coding.features.kernel_map is None:
        drawn = figures.coefficients(result, canvas, 12, None).figure
        caption = "The direction of each loss's boundary, with 95% intervals."
        coefficients.append(Picture(drawn, caption))  # type: ignore[arg-type]
    checks = [
        Picture(
            figures.alpha(result, canvas).figure,
            "What is kept and selected at other alphas.",
        )
    ]
    if len(result.evidence.plan.penalties) > 1:
        caption = "CV error along the penalty grid; rings mark the penalties used."
        checks.append(Picture(figures.tuning(result, canvas).figure, caption))
    sections: dict[str, list[Any]] = {
        "Verdict": [verdict, Paragraph(_in_plain_words(result)), notes],
        "Data and settings": [facts],
        "The two stages": [
            stages,
            Picture(
                figures.stages(result, canvas),
                "A loss is kept if its interval on the left reaches down to 0.",
            ),
        ],
        "Boundaries": [
            Picture(
                figures.boundaries(result, canvas, None, None, None, "auto", None),
                "The tighter the grey bundle, the more stable the classifier.",
            )
        ],
        "Coefficients": coefficients,
        "Sensitivity": checks,
    }
    page = render_page(
        f"Classifier selection for {coding.response.name}",
        sections,
        call.call_text(
            "select_classifier", coding.encoder.formula.text, result.options
        ),
        call.versions(),
    )
    target.write_text(page, encoding="utf-8")
    return target


def _in_plain_words(result: Selection) -> str:
    guess = result.evidence.census.majority_error
    fit, task = result.winner, result.training.task
    low, high = loss_intervals(result, "error").loc[result.selected].iloc[1:]
    return (
        f"In cross-validation it got {fit.candidate.cv_error:.1%} of the rows wrong "
        f"(95% interval {low:.1%} to {high:.1%}), against {guess:.1%} for always "
        "predicting the largest class. The same data chose it, so expect a little more "
        "on new rows. Decision boundary instability (DBI) measures how far the "
        "boundary moves when the rows are randomly reweighted; two such refits "
        f"disagree on {fit.instability(task.x, task.weights, 'cis'):.1%} of them."
    )
