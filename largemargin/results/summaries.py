"""What a summary says. `display.summary` lays it out."""

from typing import TYPE_CHECKING

import numpy as np

from largemargin.arrays import Vector
from largemargin.display.summary import Block, Facts, Notes, Paragraph, Summary, Table
from largemargin.results.training import Training
from largemargin.selection.criteria import CRITERIA
from largemargin.selection.task import Task

if TYPE_CHECKING:
    from largemargin.results.fit import ClassifierFit
    from largemargin.results.selection import SelectionResult

_MOST_TERMS = 50
_TUNING = {"error": "CV error", "loss": "held-out loss", "stability": "both stages"}


def selection_summary(result: "SelectionResult", brief: bool = False) -> Summary:
    facts = data_facts(result._training, result._evidence.task)
    stages = (
        f"{result.interval} interval, alpha = {result.alpha:g}; "
        f"least {CRITERIA[result.criterion]}"
    )
    blocks: list[Block] = [
        Facts(facts[:2] if brief else [*facts, ("Stages", stages)]),
        _stage_table(result),
        Paragraph(verdict(result)),
    ]
    if not brief:
        blocks += _coefficient_tables(result.model)
    return Summary("Two-stage classifier selection", (*blocks, Notes(result.notes)))


def fit_summary(fit: "ClassifierFit") -> Summary:
    facts = [
        *data_facts(fit._training, fit._evidence.task),
        ("Loss", f"{fit.loss}, penalty {fit.penalty:.3g}"),
        ("CV error", f"{fit.cv_error:.4f} (std. error {fit.cv_se:.4f})"),
        ("DBI", f"{fit.dbi:.3g} (Monte Carlo error {fit.dbi_se:.2g})"),
    ]
    blocks = (Facts(facts), *_coefficient_tables(fit), Notes(fit.notes))
    return Summary("Large-margin classifier", blocks)


def data_facts(training: Training, task: Task) -> list[tuple[str, str]]:
    settings, classes = training.settings, training.response.classes
    rows = f"{task.n_rows:,} used, {training.n_missing:,} dropped for missing values"
    if training.n_weightless:
        rows += f" and {training.n_weightless:,} for a weight of 0"
    if task.groups is not None:
        rows += f"; {task.n_units:,} clusters"
    sizes = zip(classes, np.bincount(task.codes), strict=True)
    counts = ", ".join(f"{label} ({size:,})" for label, size in sizes)
    coding = f"positive: {classes[1]}" if len(classes) == 2 else "one versus all"

    folds = f"{training.n_folds}-fold CV"
    if settings.n_folds is None:
        folds += " (folds given)"
    elif settings.repeats > 1:
        folds += f" repeated {settings.repeats} times"
    options = [
        folds,
        f"{settings.plan.n_resamples:,} draws",
        f"seed {settings.plan.seed}",
    ]
    options.append("standardised columns" if settings.standardize else "raw columns")
    options += ["sampling weights"] * training.weighted
    options += ["class weights"] * (settings.class_weight is not None)
    options += ["subgradient solver"] * (settings.plan.solver == "subgradient")

    grid = settings.plan.penalties
    penalty = f"fixed at {grid[0]:g}"
    if len(grid) > 1:
        penalty = (
            f"by {_TUNING[settings.plan.tune]}, among {len(grid)} values from "
            f"{grid[0]:g} to {grid[-1]:g}"
        )
    facts = [
        ("Formula", training.encoder.formula.text),
        ("Rows", rows),
        ("Classes", f"{counts}; {coding}"),
        ("Settings", ", ".join(options)),
        ("Penalty", penalty),
    ]
    if training.features.kernel_map is not None:
        facts.append(("Kernel", str(training.features.kernel_map)))
    return facts


def _stage_table(result: "SelectionResult") -> Table:
    table, statuses = result.table, result._statuses
    extra = [result.criterion] if result.criterion in table.columns[9:] else []
    rows = [
        [
            f"{label}{' *' if label == result.best_cv else ''}",
            f"{row['penalty']:.2g}",
            f"{row['cv_error']:.4f}",
            f"[{row['diff_lower']:z.4f}, {row['diff_upper']:z.4f}]",
            *(f"{row[name]:#.3g}".rstrip(".") for name in ["dbi", *extra]),
            f"{row['p_selected']:.0%}",
            statuses[label],
        ]
        for label, row in table.iterrows()
    ]
    level = f"{100 * (1 - result.alpha):.4g}%"
    header = ["loss", "penalty", "CV error", f"diff, {level} CI", "DBI", *extra]
    key = "* least CV error"
    if result._evidence.plan.n_candidates > 1:
        best = result._evidence.candidates[result._evidence.best_cv]
        key += (
            f": {best.cv_error:.4f}, at the penalty {best.penalty:.2g}. Each row is "
            f"its loss's best of {len(best.path.penalties)} penalties"
        )
    key += (
        ". diff: error above the least. wins: share of resamples of the draws won. "
        "It covers the draws only: other folds (see repeats) or other data can "
        "change the choice."
    )
    highlight = list(statuses).index(result.selected)
    return Table("", [*header, "wins", "status"], rows, key, highlight)


def verdict(result: "SelectionResult") -> str:
    """One plain sentence on why the winner won."""
    evidence, decision = result._evidence, result._decision
    winner, measure = result.selected, CRITERIA[result.criterion]
    n_kept, n_all = int(decision.differences.kept.sum()), len(evidence.candidates)
    things = "losses" if evidence.plan.n_candidates == 1 else "(loss, penalty) pairs"
    least = "the least"
    if decision.selected != evidence.best_cv and things == "losses":
        least += f" (that of {result.best_cv})"
    if n_all == 1:
        reason = "it is the only candidate"
    elif result.criterion == "cv":
        reason = "it has the least CV error, and criterion='cv' ignores stability"
    elif n_kept == 1:
        reason = "it has the least CV error, and every other is significantly higher"
    elif np.isinf(decision.scores.values[decision.selected]):
        reason = "it has the least CV error, and no kept fit has a boundary to compare"
    else:
        among = f"the {n_kept} of {n_all}" if n_kept < n_all else f"all {n_all}"
        reason = (
            f"it has the least {measure} among {among} {things} whose CV error is "
            f"not significantly above {least}"
        )
    return f"Selected {winner}: {reason}."


def _coefficient_tables(fit: "ClassifierFit") -> list[Block]:
    if fit._training.features.kernel_map is not None:
        return [
            Paragraph(
                "A kernel fit has no coefficients for the data's columns. DBI is "
                f"measured among its {fit._evidence.task.x.shape[1]} features, and "
                "cannot be compared with that of another kernel. It favours small "
                "penalties there, so check the choice with criterion='cis'."
            )
        ]
    tidy, n_terms = fit.tidy(), len(fit._terms)
    tables: list[Block] = []
    for at, label in enumerate(fit._boundaries):
        part = tidy.iloc[at * n_terms : (at + 1) * n_terms]
        key = (
            "Penalised, in the data's units. The intervals allow for leverage, but "
            "not for the selection."
        )
        if n_terms > _MOST_TERMS + 1:
            size = np.abs(part["estimate"].to_numpy()[1:]) * fit._training.spread
            part = part.iloc[[0, *np.sort(np.argsort(-size)[:_MOST_TERMS]) + 1]]
            key += (
                f" These are the {_MOST_TERMS} of {n_terms - 1:,} terms that are "
                "largest per standard deviation; tidy() has them all."
            )
        numbers = part[["estimate", "std.error", "conf.low", "conf.high"]].to_numpy()
        rows = [
            [term, *_formatted(row)]
            for term, row in zip(part["term"], numbers, strict=True)
        ]
        title = f"Coefficients of the {fit.loss} fit"
        if fit._multiclass:
            title += f": {label} against the rest"
        header = ["term", "estimate", "std. error", "2.5%", "97.5%"]
        last = at == len(fit._boundaries) - 1
        tables.append(Table(title, header, rows, key if last else ""))
    return tables


def _formatted(row: Vector) -> list[str]:
    """One style for a term's numbers, with two digits of its standard error."""
    plain = (row[1] == 0 or row[1] >= 1e-3) and np.abs(row).max() < 1e5
    return [format(value, "z.4f" if plain else ".2e") for value in row]
