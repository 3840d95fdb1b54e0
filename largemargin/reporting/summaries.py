"""What a summary says. `display.summary` lays it out."""

import numpy as np

from largemargin.display.summary import Block, Facts, Notes, Paragraph, Summary, Table
from largemargin.exceptions import percent
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.selection import Selection
from largemargin.reporting.average_tables import family_table
from largemargin.reporting.fit_tables import tidy
from largemargin.reporting.loss_tables import loss_table
from largemargin.reporting.notes import fit_notes, selection_notes
from largemargin.reporting.sparsity import column_fact, frequency_caveat
from largemargin.runtime.arrays import Vector

_MOST_TERMS = 50


def selection_summary(selection: Selection, brief: bool = False) -> Summary:
    facts, options = data_facts(selection.winner), selection.options
    stages = (
        f"{options.interval} interval, alpha = {options.alpha:g}; "
        f"least {options.rule.criterion.description}"
    )
    blocks: list[Block] = [
        Facts(facts[:2] if brief else [*facts, ("Stages", stages)]),
        stage_table(selection),
        Paragraph(verdict(selection)),
    ]
    if not brief:
        blocks += [
            Facts([headline(selection.winner), *_columns(selection.winner)]),
            *coefficient_tables(selection.winner),
        ]
    notes = Notes([note.text for note in selection_notes(selection)])
    return Summary("Two-stage classifier selection", (*blocks, notes))


def fit_summary(fit: Fitted) -> Summary:
    own, notes = fit.candidate, Notes([note.text for note in fit_notes(fit)])
    loss = "Loss", f"{own.loss}, penalty {own.penalty:.3g}"
    facts = Facts([*data_facts(fit), loss, *_merits(fit)])
    return Summary("Large-margin classifier", (facts, *coefficient_tables(fit), notes))


def average_summary(average: Average) -> Summary:
    fit, dial = average.fit, ("Stability", f"{average.options.stability:g}")
    blocks = (
        Facts([*data_facts(fit), dial, *_merits(fit)]),
        family_table(average),
        *coefficient_tables(fit),
        Notes([note.text for note in fit_notes(fit)]),
    )
    return Summary("Averaged large-margin classifier", blocks)


def _merits(fit: Fitted) -> list[tuple[str, str]]:
    own = fit.candidate
    return [
        *_columns(fit),
        ("CV error", f"{own.cv_error:.4f} (std. error {fit.cv_se:.4f})"),
        headline(fit),
        ("DBI", f"{own.dbi:.3g} (Monte Carlo error {own.dbi_se:.2g})"),
    ]


def _columns(fit: Fitted) -> list[tuple[str, str]]:
    return [column_fact(fit)] if fit.is_sparse else []


def headline(fit: Fitted) -> tuple[str, str]:
    named = {"auc": "AUC", "balanced_error": "balanced error"}
    parts = [
        f"{named.get(name, name)} {value:.3f}" for name, value in fit.headline.items()
    ]
    return "Held out", ", ".join(parts) + " (optimistic)"


def data_facts(fit: Fitted) -> list[tuple[str, str]]:
    training, census, coding = fit.training, fit.evidence.census, fit.coding
    settings, classes = training.options, coding.response.classes
    dropped = training.n_missing
    rows = f"{census.n_rows:,} used, {dropped:,} dropped for missing values"
    if training.n_weightless:
        rows += f" and {training.n_weightless:,} for a weight of 0"
    if (filling := coding.encoder.filling) and filling.counts:
        rows += f"; {sum(filling.counts.values()):,} gaps filled"
    if census.n_clusters:
        rows += f"; {census.n_clusters:,} clusters"
    sizes = zip(classes, census.class_sizes, strict=True)
    counts = ", ".join(f"{label} ({size:,})" for label, size in sizes)
    sides = f"positive: {classes[1]}" if len(classes) == 2 else "one versus all"

    folds = f"{training.n_folds}-fold CV"
    if settings.n_folds is None:
        folds += " (folds given)"
    elif settings.repeats > 1:
        folds += f" repeated {settings.repeats} times"
    options = [
        folds,
        f"{settings.plan.n_resamples:,} draws ({fit.evidence.resampling.description})",
        f"seed {settings.plan.seed}",
    ]
    options.append("standardised columns" if settings.standardize else "raw columns")
    options += ["sampling weights"] * (settings.weights is not None)
    options += ["class weights"] * (settings.class_weight is not None)
    options += ["subgradient solver"] * (settings.plan.solver == "subgradient")

    grid = fit.candidate.path.penalties if fit.pool is None else fit.pool.penalties
    penalty = f"fixed at {grid[0]:g}"
    if (count := settings.plan.n_penalties) > 1:
        how = f"by {settings.plan.tuning.description}, among"
        penalty = "averaged over" if fit.is_average else how
        penalty += f" {count} values from {grid.min():.3g} to {grid.max():.3g}"
    if settings.plan.n_lasso_penalties and len(settings.plan.families) > 1:
        penalty += " (each loss has its own)"
    if settings.has_lasso:
        penalty += "; l1 ratio " + ", ".join(
            f"{r:g}" for r in np.ravel(settings.l1_ratio)
        )
    facts = [
        ("Formula", coding.encoder.formula.text),
        ("Rows", rows),
        ("Classes", f"{counts}; {sides}"),
        ("Settings", ", ".join(options)),
        ("Penalty", penalty),
    ]
    if coding.features.kernel_map is not None:
        facts.append(("Kernel", str(coding.features.kernel_map)))
    return facts


def stage_table(result: Selection) -> Table:
    table, statuses = loss_table(result), result.statuses
    extra = [result.options.criterion] * result.decision.rule.criterion.own_column
    rows = [
        [
            f"{label}{' *' if label == result.best_cv else ''}",
            f"{row['penalty']:.2g}",
            f"{row['cv_error']:.4f}",
            f"[{row['diff_lower']:z.4f}, {row['diff_upper']:z.4f}]",
            *(
                f"{row[name]:#.3g}".rstrip(".") if row[name] else "0"
                for name in ["dbi", *extra]
            ),
            f"{row['p_selected']:.0%}",
            statuses[label],
        ]
        for label, row in table.iterrows()
    ]
    level = f"{100 * (1 - result.options.alpha):.4g}%"
    header = ["loss", "penalty", "CV error", f"diff, {level} CI", "DBI", *extra]
    key = "* least CV error"
    if result.evidence.plan.n_candidates > 1:
        best = result.evidence.candidates[result.evidence.best_cv]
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


def verdict(result: Selection) -> str:
    """One plain sentence on why the winner won."""
    evidence, decision = result.evidence, result.decision
    winner, measure = result.selected, decision.rule.criterion.description
    n_kept, n_all = int(decision.differences.kept.sum()), len(evidence.candidates)
    things = "losses" if evidence.plan.n_candidates == 1 else "(loss, penalty) pairs"
    least = "the least"
    if decision.selected != evidence.best_cv and things == "losses":
        least += f" (that of {result.best_cv})"
    if n_all == 1:
        reason = "it is the only candidate"
    elif decision.rule.criterion.verdict:
        reason = decision.rule.criterion.verdict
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


def coefficient_tables(fit: Fitted) -> list[Block]:
    if fit.coding.features.kernel_map is not None:
        advice = (
            " It favours small penalties there, so check the choice with "
            "criterion='cis'."
        ) * (not fit.is_average)
        return [
            Paragraph(
                "A kernel fit has no coefficients for the data's columns. DBI is "
                f"measured among its {fit.candidate.theta.shape[1] - 1} features, and "
                "cannot be compared with that of another kernel." + advice
            )
        ]
    whole, n_terms = tidy(fit), len(fit.coding.terms)
    tables: list[Block] = []
    for at, label in enumerate(fit.coding.boundaries):
        part, key = whole.iloc[at * n_terms : (at + 1) * n_terms], _coefficient_key(fit)
        size = np.abs(part["estimate"].to_numpy()[1:]) * fit.coding.features.spread
        count = np.count_nonzero(size) if fit.is_sparse else len(size)
        largest = np.argsort(-size, kind="stable")[: min(count, _MOST_TERMS)]
        part = part.iloc[[0, *np.sort(largest) + 1]]
        if cut := count > _MOST_TERMS:
            key += (
                f" These are the {_MOST_TERMS} of {count:,} terms that are largest per "
                "standard deviation; tidy() has them all."
            )
        header = ["term", "estimate", "std. error", "2.5%", "97.5%"]
        numbers = part[["estimate", "std.error", "conf.low", "conf.high"]].to_numpy()
        cells = list(map(_formatted, numbers))
        if fit.is_sparse:
            header = ["term", "estimate", "frequency"]
            pairs = part[["estimate", "frequency"]].to_numpy()
            cells = [[f"{value:#.4g}", percent(share)] for value, share in pairs]
            cells[0][1] = ""
        rows = [[term, *row] for term, row in zip(part["term"], cells, strict=True)]
        title = f"Coefficients of the {fit.candidate.loss} fit"
        if fit.coding.multiclass:
            title += f": {label} against the rest"
        last = at == len(fit.coding.boundaries) - 1
        tables.append(Table(title, header, rows, key if last or cut else ""))
    return tables


def _coefficient_key(fit: Fitted) -> str:
    if fit.is_sparse:
        return (
            "Those that are not 0, in the data's units. Intervals are not valid for a "
            "lasso. frequency: share of the refits that use the column. "
        ) + frequency_caveat(fit)
    if fit.is_average:
        return (
            "Shrunken log odds, in the data's units. The intervals allow for the "
            "weights having been estimated, but not for the shrinkage."
        )
    return (
        "Penalised, in the data's units. The intervals allow for leverage, but not "
        "for the selection."
    )


def _formatted(row: Vector) -> list[str]:
    """One style for a term's numbers, with two digits of its standard error."""
    if np.isnan(row[1]):
        return [f"{row[0]:z.4f}", "-", "-", "-"]
    plain = (row[1] == 0 or row[1] >= 1e-3) and np.abs(row).max() < 1e5
    return [format(value, "z.4f" if plain else ".2e") for value in row]
