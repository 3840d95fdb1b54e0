"""The parts of a report that say how well the classifier predicts."""

import numpy as np
import pandas as pd

from largemargin.evaluation.measures import MEASURES
from largemargin.monitoring.overlap import n_training_rows, was_recalibrated_on
from largemargin.plots.performance import (
    calibration_figure,
    net_benefit_figure,
    precision_recall_figure,
    roc_figure,
    threshold_figure,
)
from largemargin.records.fitted import Fitted
from largemargin.records.samples.labelled import Labelled
from largemargin.report.page import CANVAS, Part, Picture, cell
from largemargin.report.subject import Subject
from largemargin.runtime.arrays import Vector
from largemargin.studies.honest import has_own_scale
from largemargin.tables.layout import Paragraph, Table
from largemargin.tables.measures import was_tuned

# Discrimination and calibration first. The error means little for a rare outcome.
_ORDER = [
    "auc",
    "calibration_slope",
    "calibration_intercept",
    "brier",
    "log_loss",
    "sensitivity",
    "specificity",
    "precision",
    "balanced_error",
    "error",
]


def verdict(subject: Subject) -> list[Part]:
    """A few sentences for a reader who goes no further, from the best evidence."""
    fit, rows = subject.fit, subject.new_rows
    sample, caveat = fit.training.sample, ""
    codes, weights = sample.codes, sample.row_weights(None)
    if rows is not None:
        how, codes, weights = (
            f"On {len(rows.codes):,} new rows",
            rows.codes,
            rows.weights,
        )
        measures = classes = subject.external
        if n_seen := n_training_rows(fit, rows):
            how = f"On the {len(rows.codes):,} rows that were passed as new"
            caveat = (
                f" The model appears to have been fitted to {n_seen:,} of them, so "
                "this is optimistic, and is not an external validation."
            )
        elif was_recalibrated_on(fit, rows):
            caveat = (
                " The model appears to have been recalibrated on these rows, so they "
                "cannot test its calibration."
            )
    elif subject.validation is not None:
        how = "By bootstrap validation of the whole procedure"
        measures = subject.validation.table[["honest", "lower", "upper"]]
        classes = measures if subject.threshold is None else subject.out_of_fold
    else:
        how, measures = "In cross-validation", subject.out_of_fold
        classes = measures
        if was_tuned(fit):
            caveat = (
                " The same data were used to tune the model, so this is optimistic."
            )
    shares = np.bincount(codes, weights, len(fit.coding.response.classes))
    shares = shares / shares.sum()
    is_set = rows is None and not has_own_scale(fit)
    summary = _discrimination(fit, measures, shares, is_set)
    return [
        Paragraph(f"{how}, {summary}{caveat}"),
        Paragraph(_classification(subject, classes, shares)),
    ]


def basis(subject: Subject) -> Paragraph:
    fit, method = subject.fit, subject.method
    text = (
        "This page uses the same probabilities throughout. "
        f"{fit.probability_note(method)} {fit.cut_note(subject.threshold, method)}"
    )
    if subject.threshold is not None:
        text += (
            " Only the figures that describe the fitting are for predict() without a "
            "threshold: the boundary and its refits, the error rates under "
            + "Validation and " * (subject.validation is not None)
            + "Data and settings, and the sensitivity and specificity there."
        )
    return Paragraph(text)


def _with_interval(measure: pd.Series, style: str = "z.2f") -> str:
    return "{:{s}} (95% interval {:{s}} to {:{s}})".format(*measure, s=style)


def _discrimination(
    fit: Fitted, measures: pd.DataFrame, shares: Vector, slope_is_set: bool
) -> str:
    if fit.coding.multiclass:
        ranks = "a row of a class above a row of another, for that class"
    else:
        ranks = (
            f"a row with {fit.coding.outcome(1)} ({shares[1]:.1%} of all) above one "
            "without"
        )
    text = (
        f"the AUC is {_with_interval(measures.loc['auc'])}. That is the probability "
        f"that the model ranks {ranks}; guessing gives 0.5."
    )
    if (slope := measures.loc["calibration_slope"]).notna().all():
        text += f" The calibration slope is {_with_interval(slope)}, where 1 is ideal"
        if slope_is_set:
            text += (
                "; the probabilities were calibrated on these rows (Platt scaling), so "
                "only new rows can test it"
            )
        text += "."
    constant = (1 - shares @ shares) / (1 + (not fit.coding.multiclass))
    return (
        f"{text} The Brier score is {measures.loc['brier'].iloc[0]:.3f}, against "
        f"{constant:.3f} for giving every row the same probability."
    )


def _classification(subject: Subject, measures: pd.DataFrame, shares: Vector) -> str:
    fit = subject.fit
    error = _with_interval(measures.loc["error"], ".1%")
    text = (
        f"Its misclassification rate is {error}, "
        f"against {1 - shares.max():.1%} for always predicting the largest class."
    )
    if subject.threshold is not None:
        where = "out of fold" if subject.new_rows is None else "on the new rows"
        sensitivity, specificity = measures["estimate"][["sensitivity", "specificity"]]
        text += (
            f" These rates are at the chosen threshold, {where}: the sensitivity is "
            f"{sensitivity:.1%} and the specificity {specificity:.1%}."
        )
    elif fit.is_class_weighted:
        text += f" With the class weights, its CV error is {fit.estimate.cv_error:.1%}."
    if shares.max() > 0.9:
        text += (
            " With such a rare outcome, the probabilities are more informative than "
            "this rate."
        )
    return text


def measures_table(title: str, table: pd.DataFrame) -> list[Part]:
    shown = table.reindex(_ORDER).dropna()
    rows = [[MEASURES[name].label, *map(cell, row)] for name, row in shown.iterrows()]
    header = ["measure", "estimate", "2.5%", "97.5%"]
    return [Table(title, header, rows, " ".join(table.attrs["notes"]))]


def pictures(subject: Subject, rows: Labelled | None) -> list[Part]:
    """Out of fold, or on new rows."""
    fit, method = subject.fit, subject.method
    found = [
        (roc_figure(fit, CANVAS, rows), "How well the model ranks the rows."),
        (
            calibration_figure(fit, CANVAS, rows, method),
            "Well calibrated probabilities follow the diagonal.",
        ),
    ]
    if not fit.coding.multiclass:
        found += [
            (
                precision_recall_figure(fit, CANVAS, rows),
                "How many of the flagged rows are truly positive.",
            ),
            (
                net_benefit_figure(fit, CANVAS, rows, method=method),
                "The model is useful at the thresholds where its curve is highest.",
            ),
            (
                threshold_figure(fit, CANVAS, rows, method, subject.cut),
                "Sensitivity and specificity at other thresholds.",
            ),
        ]
    return [Picture(ax.figure, caption) for ax, caption in found]


def validation(subject: Subject) -> list[Part]:
    if subject.validation is None:
        return []
    parts: list[Part] = list(subject.validation.summary().blocks)
    if subject.threshold is not None:
        text = (
            "The validation's error rate and changes of class are for predict() "
            "without a threshold. The section on stability uses the chosen one."
        )
        parts.append(Paragraph(text))
    return parts


def by_group(subject: Subject) -> list[Part]:
    if subject.by_group is None:
        return []
    caption = "Each group's measures under the model that was fitted without it."
    forest = Picture(subject.by_group._figure(CANVAS), caption)
    return [forest, *subject.by_group.summary().blocks]
