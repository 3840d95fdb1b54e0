"""The outcome of the two stages."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from largemargin.checks import check_choice, check_share
from largemargin.display.summary import Summary
from largemargin.exceptions import ArgumentError, Note, listing
from largemargin.parallel import Workers
from largemargin.results import intervals, notes, summaries
from largemargin.results.fit import ClassifierFit
from largemargin.results.training import Training
from largemargin.selection.decision import Decision, Rule, decide
from largemargin.selection.evidence import Evidence
from largemargin.selection.screening import error_differences, error_standard_errors
from largemargin.settings import check_rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from largemargin.results.figures import Figures


@dataclass(frozen=True, eq=False, repr=False)
class SelectionResult:
    """Every candidate's fit, what each stage made of it, and the choice.

    Made by `select_classifier`. It is immutable. Its pickles open only in the
    same version of the package. Plots return matplotlib objects, and never call
    ``show``.

    Examples
    --------
    >>> from largemargin import select_classifier
    >>> from largemargin.datasets import load_liver
    >>> result = select_classifier("selector ~ .", load_liver())
    >>> result.confint().columns.tolist()
    ['estimate', 'lower', 'upper']
    >>> result.reselect(criterion="cv").selected == result.best_cv
    True
    >>> len(result.plot_boundaries().axes)
    6
    """

    _training: Training
    _evidence: Evidence
    _decision: Decision

    @property
    def selected(self) -> str:
        """The label of the chosen loss."""
        return self._evidence.candidates[self._decision.selected].loss.label

    @property
    def best_cv(self) -> str:
        """The label of the loss with the least CV error; the first, if tied."""
        return self._evidence.candidates[self._evidence.best_cv].loss.label

    @property
    def kept(self) -> list[str]:
        """The labels of the losses that passed Stage 1."""
        kept = self._decision.differences.kept[self._decision.representatives]
        return self._labels[kept].tolist()

    @property
    def alpha(self) -> float:
        """One minus the level of Stage 1's intervals."""
        return self._decision.rule.alpha

    @property
    def criterion(self) -> str:
        """What Stage 2 minimised."""
        return self._decision.rule.criterion

    @property
    def interval(self) -> str:
        """Which interval Stage 1 used."""
        return self._decision.rule.interval

    @property
    def table(self) -> pd.DataFrame:
        """A row per loss.

        The columns are ``penalty``; ``cv_error`` and ``cv_se``; ``diff``, the
        error above the least, with ``diff_lower`` and ``diff_upper``; ``kept``;
        ``dbi`` and its Monte Carlo error ``dbi_se``; the criterion, if it is
        ``varcv``, ``be`` or ``cis``; and ``p_selected``.

        ``p_selected`` is the share of bootstrap resamples of the draws in which
        the loss wins. It covers the draws only: other folds, or other data, can
        change the choice too.

        With ``tune="stability"`` a row shows the loss's best pair in `candidates`.
        """
        table = self.candidates.iloc[self._decision.representatives]
        return table.set_index("loss").assign(p_selected=self._decision.p_selected)

    @property
    def candidates(self) -> pd.DataFrame:
        """Every (loss, penalty) pair that entered the stages, as in `table`."""
        candidates, differences = self._evidence.candidates, self._decision.differences
        columns = {
            "loss": [each.loss.label for each in candidates],
            "penalty": [each.penalty for each in candidates],
            "cv_error": self._evidence.cv_errors,
            "cv_se": error_standard_errors(self._evidence),
            "diff": differences.estimate,
            "diff_lower": differences.lower,
            "diff_upper": differences.upper,
            "kept": differences.kept,
            "dbi": [each.dbi for each in candidates],
            "dbi_se": [each.dbi_se for each in candidates],
        }
        if self.criterion not in ("dbi", "cv"):
            columns[self.criterion] = self._decision.scores.values
        return pd.DataFrame(columns, copy=True)

    @property
    def tuning(self) -> pd.DataFrame:
        """CV error and held-out loss, for each loss at each penalty of the grid."""
        parts = (
            pd.DataFrame(
                {
                    "loss": label,
                    "penalty": fit._candidate.path.penalties,
                    "cv_error": fit._candidate.path.cv_error,
                    "held_out_loss": fit._candidate.path.held_out_loss,
                }
            )
            for label, fit in self.fits.items()
        )
        return pd.concat(parts, ignore_index=True)

    @property
    def fits(self) -> Mapping[str, ClassifierFit]:
        """Each loss's fit, by label."""
        return MappingProxyType(self._fits)

    @property
    def model(self) -> ClassifierFit:
        """The selected fit."""
        return self._fits[self.selected]

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients of `model`."""
        return self.model.params

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self.model.nobs

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what deserves distrust."""
        return [note.text for note in self._notes]

    def coef(self) -> pd.Series | pd.DataFrame:
        """R's name for `params`."""
        return self.params

    def predict(self, data: Any = None) -> pd.Series:
        """`ClassifierFit.predict` of the selected fit."""
        return self.model.predict(data)

    def decision_function(
        self, data: Any = None, interval: bool = False, level: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """`ClassifierFit.decision_function` of the selected fit."""
        return self.model.decision_function(data, interval, level)

    def predict_proba(self, data: Any = None) -> pd.DataFrame:
        """`ClassifierFit.predict_proba` of the selected fit."""
        if self.model.loss.has_probability:
            return self.model.predict_proba(data)
        able = [each for each in self.kept if self.fits[each].loss.has_probability]
        remedy = "No other kept loss does either: fit a smooth one, such as 'logistic'."
        if able:
            remedy = (
                f"These kept losses do: {listing(able, 12)}. Use, for instance, "
                f"result.fits[{able[0]!r}].predict_proba(data)."
            )
        raise ArgumentError(
            f"The selected loss, {self.selected}, gives no probabilities. {remedy}"
        )

    def confint(self, parm: str = "diff", level: float | None = None) -> pd.DataFrame:
        """Confidence intervals, with the columns ``estimate``, ``lower``, ``upper``.

        None of them allows for the selection of the penalty or the loss.

        Parameters
        ----------
        parm : {"diff", "error", "dbi", "coef"}
            ``"diff"``: each loss's generalisation error minus that of `best_cv`,
            as Stage 1 uses it. ``"error"``: each loss's generalisation error.
            ``"dbi"``: the DBI that unlimited draws would give on these data; the
            interval does not cover the variation between data sets. ``"coef"``:
            the selected fit's penalised coefficients.
        level : float, optional
            The default is 1 - alpha for ``"diff"``, and 0.95 for the others.
        """
        check_choice("parm", parm, ("diff", "error", "dbi", "coef"))
        alpha = self.alpha if level is None else 1 - check_share("level", level)
        level = 0.95 if level is None else level
        evidence, table = self._evidence, self.candidates
        if parm == "coef":
            return self.model.confint(level)
        if parm == "diff":
            bounds = np.array(error_differences(evidence, alpha, self.interval))
        elif parm == "error":
            error, se = table[["cv_error", "cv_se"]].to_numpy().T
            bounds = intervals.for_error(error, se, level, evidence.task.n_units)
        else:
            dbi, se = table[["dbi", "dbi_se"]].to_numpy().T
            bounds = intervals.for_dbi(dbi, se, level, evidence.plan.n_resamples)
        shown = bounds[:, self._decision.representatives]
        return intervals.interval_table(shown, self._labels)

    def reselect(
        self,
        alpha: float | None = None,
        criterion: str | None = None,
        interval: str | None = None,
    ) -> "SelectionResult":
        """Run both stages again on the stored folds and draws.

        Nothing is refitted, except the leave-one-out fits that
        ``criterion="be"`` needs.

        Parameters
        ----------
        alpha, criterion, interval : optional
            As in `select_classifier`. Each defaults to this result's.
        """
        asked = {"alpha": alpha, "criterion": criterion, "interval": interval}
        changes = {name: value for name, value in asked.items() if value is not None}
        rule = check_rule(**vars(self._decision.rule) | changes)
        result = self._under(rule, Workers(progress="auto"))
        notes.warn_of(note for note in result._notes if note not in self._notes)
        return result

    def summary(self) -> Summary:
        """The data, both stages, the winner and the notes, as text, HTML or LaTeX."""
        return summaries.selection_summary(self)

    def tidy(
        self, component: str = "coef", conf_int: bool = True, conf_level: float = 0.95
    ) -> pd.DataFrame:
        """A tidy table of the selected fit's coefficients, or of the losses.

        Parameters
        ----------
        component : {"coef", "losses"}
            ``"losses"`` gives `table`, with ``loss`` and ``selected`` columns.
        conf_int, conf_level
            For the coefficients, as in `ClassifierFit.tidy`.
        """
        if check_choice("component", component, ("coef", "losses")) == "coef":
            return self.model.tidy(conf_int, conf_level)
        return self.table.assign(selected=self._labels == self.selected).reset_index()

    def glance(self) -> pd.DataFrame:
        """One row that describes the selection and the selected fit."""
        choice = {
            "selected": self.selected,
            "best_cv": self.best_cv,
            "n_losses": len(self.fits),
            "n_kept": len(self.kept),
            "p_selected": self.table.loc[self.selected, "p_selected"],
            **vars(self._decision.rule),
        }
        return pd.DataFrame([choice]).join(self.model.glance().drop(columns="loss"))

    def augment(self, data: Any = None) -> pd.DataFrame:
        """`ClassifierFit.augment` of the selected fit."""
        return self.model.augment(data)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the verdict, the tables, figures and notes, and the call, seed and
        versions needed to repeat the selection. An existing file is replaced.
        """
        from largemargin.results.report import write_report

        return write_report(self, path)

    def plot_boundaries(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        losses: list[str] | None = None,
        view: str = "auto",
        focus: Any = None,
        axes: Any = None,
    ) -> "Figure":
        """A panel per loss: the rows, the fitted boundary, and the perturbed ones.

        At most 2,000 rows and 100 draws are shown.

        Parameters
        ----------
        x, y : str, optional
            Two numeric predictors, for a slice. The others are held at their
            mean or their most common level.
        losses : list of str, optional
            The labels to show. The default is all.
        view : {"auto", "rotated"}
            With one or two numeric predictors, ``"auto"`` plots them as they are.
            Otherwise it gives the rotated view of the paper's Figure 1, in which
            a row's height is its exact distance from the boundary.
        focus : label, optional
            With more than two classes, the class whose boundary the rotated view
            follows. The default is the last.
        axes : array of matplotlib Axes, optional
            One for each loss shown.
        """
        return self._figures(axes).boundaries(x, y, losses, view, focus)

    def plot(self, axes: Any = None) -> "Figure":
        """Both stages on two axes: error differences, beside the DBIs."""
        return self._figures(axes).stages()

    def plot_tuning(self, ax: "Axes | None" = None) -> "Axes":
        """CV error against the penalty, with each loss's choice ringed."""
        return self._figures(ax).tuning()

    def plot_alpha(self, ax: "Axes | None" = None) -> "Axes":
        """Which losses are kept, and which is selected, as alpha goes up to 0.5."""
        return self._figures(ax).alpha()

    def plot_gamma(self, axes: Any = None) -> "Figure":
        """CV error and DBI against γ on two axes, for the LUM losses (section 4)."""
        return self._figures(axes).gamma()

    def plot_coefficients(
        self, *, max_terms: int = 20, focus: Any = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Every loss's coefficients with 95% intervals, on a common scale.

        Losses differ in the length of ``w``, which does not affect the boundary.
        So each ``w`` is taken per standard deviation and scaled to length 1.

        Parameters
        ----------
        max_terms : int, default 20
            Show this many terms: those that are largest in the selected fit.
        focus : label, optional
            With more than two classes, the class to show. The default is the last.
        ax : matplotlib Axes, optional
        """
        return self._figures(ax).coefficients(max_terms, focus)

    def __repr__(self) -> str:
        return summaries.selection_summary(self, brief=True).as_text()

    def _repr_html_(self) -> str:
        return summaries.selection_summary(self, brief=True).as_html()

    def _under(self, rule: Rule, workers: Workers) -> "SelectionResult":
        known = self._decision.scores if rule.criterion == self.criterion else None
        return replace(self, _decision=decide(self._evidence, rule, workers, known))

    def _figures(self, axes: Any) -> "Figures":
        # Imported here so that matplotlib loads on first use.
        from largemargin.display.canvas import Canvas
        from largemargin.results.figures import Figures

        return Figures(self, Canvas(axes))

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(list(self._fits), name="loss")

    @property
    def _statuses(self) -> dict[str, str]:
        statuses = dict.fromkeys(self._fits, "eliminated")
        return statuses | dict.fromkeys(self.kept, "kept") | {self.selected: "selected"}

    @cached_property
    def _fits(self) -> dict[str, ClassifierFit]:
        fits = (
            ClassifierFit(self._training, self._evidence, int(at))
            for at in self._decision.representatives
        )
        return {fit.loss.label: fit for fit in fits}

    @cached_property
    def _notes(self) -> tuple[Note, ...]:
        training, evidence, decision = self._training, self._evidence, self._decision
        shown = [fit._candidate for fit in self._fits.values()]
        return (
            *(note for candidate in shown for note in notes.solver_notes(candidate)),
            *notes.fit_notes(training, evidence, decision.selected),
            *notes.selection_notes(training, evidence, decision),
            *notes.no_boundary_notes(shown),
            *notes.resampling_notes(evidence),
            *training.notes,
        )
