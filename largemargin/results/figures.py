"""Gather what each plot of a selection shows. `display` draws it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from largemargin.checks import check_choice, check_count
from largemargin.display import plots
from largemargin.display.boundaries import draw_boundaries
from largemargin.display.canvas import Canvas
from largemargin.exceptions import ArgumentError, show
from largemargin.losses import LUM
from largemargin.results import views
from largemargin.selection.decision import least_among_kept
from largemargin.selection.screening import error_differences

if TYPE_CHECKING:
    from largemargin.results.selection import SelectionResult


@dataclass(frozen=True)
class Figures:
    result: "SelectionResult"
    canvas: Canvas

    def boundaries(
        self, x: str | None, y: str | None, losses: Any, view: str, focus: Any
    ) -> Figure:
        result, titled = self.result, {}
        if losses is not None and not (isinstance(losses, list | tuple) and losses):
            raise ArgumentError(f"losses must be a list of labels; got {show(losses)}.")
        for label in losses or result.fits:
            fit = result.fits[check_choice("losses", label, result.fits)]
            status = result._statuses[label]
            status += ", least CV error" if label == result.best_cv else ""
            titled[f"{label}: DBI {fit.dbi:.3g}\n{status}"] = fit._candidate
        task = result._evidence.task
        drawing = views.boundary_view(result._training, task, titled, x, y, view, focus)
        return draw_boundaries(drawing, self.canvas)

    def stages(self) -> Figure:
        result = self.result
        criterion = result.criterion if result.criterion not in ("dbi", "cv") else None
        return plots.draw_stages(
            result.confint("diff"),
            result.confint("dbi"),
            list(result._statuses.values()),
            result.best_cv,
            1 - result.alpha,
            criterion,
            self.canvas,
        )

    def tuning(self) -> Axes:
        return plots.draw_tuning(self.result.tuning, self.result.table, self.canvas)

    def alpha(self) -> Axes:
        result, evidence = self.result, self.result._evidence
        alphas, per_loss = np.arange(1, 51) / 100, evidence.plan.n_candidates
        kept = np.array(
            [error_differences(evidence, a, result.interval).kept for a in alphas]
        )
        winners = least_among_kept(
            result._decision.scores.values, kept, evidence.best_cv
        )
        by_loss = kept.reshape(len(alphas), -1, per_loss).any(axis=2)
        statuses = np.where(by_loss, "kept", "eliminated")
        statuses[np.arange(len(alphas)), winners // per_loss] = "selected"
        table = pd.DataFrame(statuses, alphas, list(result.fits))
        return plots.draw_alpha(table, result.alpha, self.canvas)

    def gamma(self) -> Figure:
        result = self.result
        gammas = pd.Series(
            {
                label: fit.loss.gamma
                for label, fit in result.fits.items()
                if isinstance(fit.loss, LUM)
            }
        ).sort_values()
        if len(gammas) < 2:
            raise ArgumentError(
                "plot_gamma needs at least two LUM losses. Select with "
                "losses=lum_family(11)."
            )
        error, dbi = (result.confint(of).loc[gammas.index] for of in ("error", "dbi"))
        statuses = [result._statuses[label] for label in gammas.index]
        return plots.draw_gamma(gammas.to_numpy(), error, dbi, statuses, self.canvas)

    def coefficients(self, max_terms: int, focus: Any) -> Axes:
        check_count("max_terms", max_terms, 1, 200)
        training, directions = self.result._training, {}
        boundary, which = views.boundary_in_focus(training, focus)
        for label, fit in self.result.fits.items():
            table = fit.confint()
            if fit._multiclass:
                table = table.loc[fit._boundaries[boundary]]
            slopes = table.iloc[1:].mul(training.spread, axis=0)
            directions[label] = slopes / (np.linalg.norm(slopes["estimate"]) or np.nan)
        size = directions[self.result.selected]["estimate"].abs()
        terms = size.sort_values(ascending=False, kind="stable").index[:max_terms]
        remarks = [which] if which else []
        if len(terms) < len(size):
            remarks.append(f"the {len(terms)} largest of {len(size):,} terms")
        largest = {label: table.loc[terms] for label, table in directions.items()}
        return plots.draw_coefficients(largest, "; ".join(remarks), self.canvas)
