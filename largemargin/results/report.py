"""What the HTML report says. `display.page` lays it out."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from largemargin.display.canvas import Canvas
from largemargin.display.page import Picture, render_page
from largemargin.display.summary import Notes, Paragraph
from largemargin.exceptions import ArgumentError, show
from largemargin.results import call
from largemargin.results.figures import Figures

if TYPE_CHECKING:
    from largemargin.results.selection import SelectionResult


def write_report(result: "SelectionResult", path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must name a file; got {show(path)}.")
    target = Path(path).expanduser()
    if target.is_dir() or not target.parent.is_dir():
        raise ArgumentError(
            f"path must name a file in a folder that exists; got {show(str(target))}."
        )
    facts, stages, verdict, *coefficients, _ = result.summary().blocks
    figures, training = Figures(result, Canvas(detached=True)), result._training
    if training.features.kernel_map is None:
        drawn = figures.coefficients(12, None).figure
        caption = "The direction of each loss's boundary, with 95% intervals."
        coefficients.append(Picture(drawn, caption))  # type: ignore[arg-type]
    checks = [
        Picture(figures.alpha().figure, "What is kept and selected at other alphas.")
    ]
    if len(training.settings.plan.penalties) > 1:
        caption = "CV error along the penalty grid; rings mark the penalties used."
        checks.append(Picture(figures.tuning().figure, caption))
    sections: dict[str, list[Any]] = {
        "Verdict": [verdict, Paragraph(_in_plain_words(result)), Notes(result.notes)],
        "Data and settings": [facts],
        "The two stages": [
            stages,
            Picture(
                figures.stages(),
                "A loss is kept if its interval on the left reaches down to 0.",
            ),
        ],
        "Boundaries": [
            Picture(
                figures.boundaries(None, None, None, "auto", None),
                "The tighter the grey bundle, the more stable the classifier.",
            )
        ],
        "Coefficients": coefficients,
        "Sensitivity": checks,
    }
    page = render_page(
        f"Classifier selection for {training.response.name}",
        sections,
        _call(result),
        call.versions(),
    )
    target.write_text(page, encoding="utf-8")
    return target


def _in_plain_words(result: "SelectionResult") -> str:
    guess = result._evidence.task.majority_error
    low, high = result.confint("error").loc[result.selected, ["lower", "upper"]]
    return (
        f"In cross-validation it got {result.model.cv_error:.1%} of the rows wrong "
        f"(95% interval {low:.1%} to {high:.1%}), against {guess:.1%} for always "
        "predicting the largest class. The same data chose it, so expect a little more "
        "on new rows. Decision boundary instability (DBI) measures how far the "
        "boundary moves when the rows are randomly reweighted; two such refits "
        f"disagree on {result.model.instability(method='cis'):.1%} of them."
    )


def _call(result: "SelectionResult") -> str:
    training = result._training
    exact = vars(result._decision.rule) | {"random_state": training.settings.plan.seed}
    arguments = training.arguments | call.describe_arguments(exact)
    return call.call_text(training.encoder.formula.text, arguments)
