"""Gather what each plot shows, and have `display` draw it."""

from typing import Any

import numpy as np
import pandas as pd

from largemargin.display import plots
from largemargin.display.boundaries import draw_boundaries
from largemargin.display.canvas import Axes, Canvas, Figure
from largemargin.exceptions import ArgumentError, show
from largemargin.losses import LUM
from largemargin.model.fitted import Fitted
from largemargin.model.selection import Selection
from largemargin.reporting import views
from largemargin.reporting.fit_tables import coefficient_intervals
from largemargin.reporting.loss_tables import loss_intervals, loss_table, tuning_table
from largemargin.runtime.checks import check_choice, check_count
from largemargin.selection.decision import least_among_kept
from largemargin.selection.screening import error_differences


def fit_boundaries(fit: Fitted, canvas: Canvas, *view: Any) -> Figure:
    titled = {f"{fit.candidate.loss}\nDBI {fit.candidate.dbi:.3g}": fit.candidate}
    return draw_boundaries(views.boundary_view(fit.training, titled, *view), canvas)


def boundaries(selection: Selection, canvas: Canvas, losses: Any, *view: Any) -> Figure:
    fits, titled = selection.fits, {}
    if losses is not None and not (isinstance(losses, list | tuple) and losses):
        raise ArgumentError(f"losses must be a list of labels; got {show(losses)}.")
    for label in losses or fits:
        candidate = fits[check_choice("losses", label, fits)].candidate
        status = selection.statuses[label]
        status += ", least CV error" if label == selection.best_cv else ""
        titled[f"{label}: DBI {candidate.dbi:.3g}\n{status}"] = candidate
    drawing = views.boundary_view(selection.training, titled, *view)
    return draw_boundaries(drawing, canvas)


def stages(selection: Selection, canvas: Canvas) -> Figure:
    options = selection.options
    return plots.draw_stages(
        loss_intervals(selection, "diff"),
        loss_intervals(selection, "dbi"),
        list(selection.statuses.values()),
        selection.best_cv,
        1 - options.alpha,
        options.criterion if options.rule.criterion.own_column else None,
        canvas,
    )


def tuning(selection: Selection, canvas: Canvas) -> Axes:
    return plots.draw_tuning(tuning_table(selection), loss_table(selection), canvas)


def alpha(selection: Selection, canvas: Canvas) -> Axes:
    evidence, decision = selection.evidence, selection.decision
    alphas, own = np.arange(1, 51) / 100, evidence.of_each_loss
    kept = np.array(
        [error_differences(evidence, a, decision.rule.interval).kept for a in alphas]
    )
    winners = least_among_kept(decision.scores.values, kept, evidence.best_cv)
    statuses = np.where(kept[:, own].any(axis=2), "kept", "eliminated")
    statuses[(own == winners[:, None, None]).any(axis=2)] = "selected"
    table = pd.DataFrame(statuses, alphas, list(selection.fits))
    return plots.draw_alpha(table, decision.rule.alpha, canvas)


def gamma(selection: Selection, canvas: Canvas) -> Figure:
    family = [loss for loss in selection.evidence.plan.losses if isinstance(loss, LUM)]
    gammas = pd.Series({loss.label: loss.gamma for loss in family}).sort_values()
    if len(gammas) < 2:
        raise ArgumentError(
            "plot_gamma needs at least two LUM losses. Select with "
            "losses=lum_family(11)."
        )
    error, dbi = (
        loss_intervals(selection, of).loc[gammas.index] for of in ("error", "dbi")
    )
    statuses = [selection.statuses[label] for label in gammas.index]
    return plots.draw_gamma(gammas.to_numpy(), error, dbi, statuses, canvas)


def coefficients(
    selection: Selection, canvas: Canvas, max_terms: int, focus: Any
) -> Axes:
    check_count("max_terms", max_terms, 1, 200)
    coding, directions = selection.training.coding, {}
    boundary, which = views.boundary_in_focus(selection.training, focus)
    for label, fit in selection.fits.items():
        table = coefficient_intervals(fit, 0.95)
        if coding.multiclass:
            table = table.loc[coding.boundaries[boundary]]
        slopes = table.iloc[1:].mul(coding.features.spread, axis=0)
        directions[label] = slopes / (np.linalg.norm(slopes["estimate"]) or np.nan)
    size = directions[selection.selected]["estimate"].abs()
    terms = size.sort_values(ascending=False, kind="stable").index[:max_terms]
    remarks = [which] if which else []
    if len(terms) < len(size):
        remarks.append(f"the {len(terms)} largest of {len(size):,} terms")
    largest = {label: table.loc[terms] for label, table in directions.items()}
    return plots.draw_coefficients(largest, "; ".join(remarks), canvas)
