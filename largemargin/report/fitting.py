"""What a report shows of how each kind of result was fitted."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from largemargin.plots.boundaries import fit_boundaries, selection_boundaries
from largemargin.plots.canvas import Figure
from largemargin.plots.columns import coefficient_figure
from largemargin.plots.stages import (
    alpha_figure,
    stability_figure,
    stages_figure,
    tuning_figure,
)
from largemargin.records.average import Average
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.selection import LossFit, Selection
from largemargin.report.call import call_text, fit_call
from largemargin.report.page import CANVAS, Picture


class Fitting(NamedTuple):
    """The figures are drawn when the page is made, since any of them may be refused."""

    title: str
    call: str
    boundaries: Callable[[], Figure]
    pictures: Callable[[], list[Picture]] = list


def fit_fitting(fit: LossFit) -> Fitting:
    boundaries = partial(fit_boundaries, fit, CANVAS)
    return Fitting("Large-margin classifier", fit_call(fit), boundaries)


def average_fitting(average: Average) -> Fitting:
    formula = average.coding.encoder.formula.text
    caption = "Accuracy and stability under other values of the stability setting."
    return Fitting(
        "Averaged classifier",
        call_text("average_classifiers", formula, average.options),
        partial(fit_boundaries, average, CANVAS),
        lambda: [Picture(stability_figure(average, CANVAS), caption)],
    )


def selection_fitting(selection: Selection) -> Fitting:
    formula = selection.training.coding.encoder.formula.text
    return Fitting(
        "Classifier selection",
        call_text("select_classifier", formula, selection.options),
        partial(selection_boundaries, selection, CANVAS),
        partial(_selection_pictures, selection),
    )


def recalibrated_fitting(fit: Recalibrated, before: Fitting) -> Fitting:
    line = fit.line
    earlier = {None: "", "folds": ".recalibrate()", "rows": ".recalibrate(earlier)"}
    arguments = ["new"] * (not line.out_of_fold) + [f"slope={line.fits_slope}"]
    call = (
        f"{before.call}{earlier[line.slope_from]}.recalibrate({', '.join(arguments)})"
    )
    return Fitting(before.title, call, partial(fit_boundaries, fit, CANVAS))


def _selection_pictures(selection: Selection) -> list[Picture]:
    pictures = [
        Picture(
            stages_figure(selection, CANVAS),
            "A loss is kept if its interval in the left panel reaches 0.",
        ),
        Picture(
            alpha_figure(selection, CANVAS).figure,
            "The losses that are kept and selected at other values of alpha.",
        ),
    ]
    if selection.options.plan.n_penalties > 1:
        caption = "CV error along the penalty grid. Circles mark the chosen penalties."
        pictures.append(Picture(tuning_figure(selection.fits, CANVAS).figure, caption))
    if selection.training.coding.features.kernel_map is None:
        figure = coefficient_figure(selection, CANVAS, 12).figure
        pictures.append(Picture(figure, "The direction of each loss's boundary."))
    return pictures
