"""What a summary says."""

from typing import cast

import numpy as np
import pandas as pd

from largemargin.design.table.counts import CBIND
from largemargin.evaluation.measures import MEASURES, around
from largemargin.exceptions import percent
from largemargin.records.average import Average
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import Fitted
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.selection import LossFit, Selection
from largemargin.runtime.arrays import Vector
from largemargin.tables.average_tables import learner_table
from largemargin.tables.effects import interaction_table
from largemargin.tables.fit_tables import frequency_caveat, tidy
from largemargin.tables.layout import Block, Facts, Notes, Paragraph, Summary, Table
from largemargin.tables.loss_tables import loss_table
from largemargin.tables.measures import was_tuned
from largemargin.tables.notes import all_notes, recalibration_notes

_MOST_TERMS, _MOST_IN_ORDER = 50, 40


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
            *_own_coefficients(selection.winner),
        ]
    notes = Notes([note.text for note in all_notes(selection)])
    return Summary("Two-stage classifier selection", (*blocks, notes))


def fit_summary(fit: LossFit) -> Summary:
    estimate, notes = fit.estimate, Notes([note.text for note in all_notes(fit)])
    loss = "Loss", f"{estimate.loss}, penalty {estimate.penalty:.3g}"
    facts = Facts([*data_facts(fit), loss, *_merits(fit)])
    return Summary("Large-margin classifier", (facts, *_own_coefficients(fit), notes))


def average_summary(average: Average) -> Summary:
    fit = average
    setting = (
        "Weighting",
        "by log loss and variance, "
        f"with the setting stability={fit.options.stability:g}",
    )
    against = " relative to the mean over the classes" * (
        fit.joint and fit.coding.multiclass
    )
    key = (
        f"Shrunken log odds{against}, in the data's units. The intervals account for "
        "the estimation of the averaging weights, but not for the bias due to "
        "shrinkage."
    )
    blocks = (
        Facts([*data_facts(fit), setting, *_merits(fit)]),
        learner_table(average),
        *coefficient_tables(fit, key),
        *pair_tables(fit),
        Notes([note.text for note in all_notes(fit)]),
    )
    return Summary("Averaged large-margin classifier", blocks)


def recalibrated_summary(fit: Recalibrated) -> Summary:
    line = fit.line
    df, se = line.degrees_of_freedom, np.linalg.norm(line.root, axis=0)
    bounds = around(np.array([line.offset, line.slope]), se, 0.95, df) / [
        1,
        line.slope_before,
    ]
    offset, slope = (
        "{:z.3f} (95% interval {:z.3f} to {:z.3f})".format(*b) for b in bounds.T
    )
    slope += ", which multiplies the original log odds"
    slope += "; kept from the earlier recalibration" * (not line.fits_slope)
    source = "the out-of-fold values of " * line.out_of_fold
    facts = [
        *data_facts(fit.original),
        ("Recalibrated", f"on {source}{line.description}"),
        ("Intercept", f"{offset}, added to the original log odds"),
        ("Slope", slope if line.has_estimated_slope else "kept at 1"),
    ]
    notes = Notes([note.text for note in recalibration_notes(fit)])
    key = (
        "Log odds after the recalibration, in the data's units. The intervals also "
        "account for the sampling error of the recalibration."
    )
    return Summary(
        "Recalibrated classifier",
        (Facts(facts), *coefficient_tables(fit, key), *pair_tables(fit), notes),
    )


def _own_coefficients(fit: LossFit) -> list[Block]:
    key = (
        "Penalised estimates, in the data's units. The intervals are adjusted for "
        "leverage, but do not account for the choice of the loss or the penalty."
    )
    if fit.training.options.is_unpenalised:
        key = "Unpenalised estimates, in the data's units, with robust standard errors."
    advice = (
        " It favours small penalties there, so check the choice with criterion='cis'."
    )
    among_losses = len(fit.training.options.plan.losses) > 1
    return coefficient_tables(fit, key, advice * among_losses)


def _merits(fit: CrossValidated) -> list[tuple[str, str]]:
    estimate, likelihood = fit.estimate, fit.likelihood_measures
    deviance = []
    if np.isfinite(likelihood.get("deviance", np.nan)):
        text = "{deviance:.2f} (AIC {AIC:.2f})".format(**likelihood)
        if CBIND.fullmatch(str(fit.coding.response.name)):
            text += ", of the single trials; glm's differ from these by constants"
        deviance = [("Deviance", text)]
    dbi = f"{estimate.dbi:.3g}"
    if np.isfinite(estimate.dbi_se):
        dbi += f" (Monte Carlo error {estimate.dbi_se:.2g})"
    return [
        *_columns(fit),
        *deviance,
        ("CV error", f"{estimate.cv_error:.4f} (std. error {fit.estimate.cv_se:.4f})"),
        headline(fit),
        ("DBI", dbi),
    ]


def _columns(fit: Fitted) -> list[tuple[str, str]]:
    if not (fit.is_sparse and fit.usage):
        return []
    kept, index = fit.columns_used(fit.estimate.theta), fit.usage.stability_index
    stability = "not defined" if np.isnan(index) else f"{index:.2f}"
    return [
        (
            "Columns",
            f"{kept.sum():,} of {len(kept):,} kept; Nogueira's stability index "
            f"{stability}",
        )
    ]


def headline(fit: CrossValidated) -> tuple[str, str]:
    parts = [
        f"{MEASURES[name].label} {value:.3f}" for name, value in fit.headline.items()
    ]
    return "Held out", ", ".join(parts) + " (optimistic)" * was_tuned(fit)


def data_facts(fit: CrossValidated) -> list[tuple[str, str]]:
    """What was fitted, and how."""
    training, sizes, coding = fit.training, fit.training.sizes, fit.coding
    settings, classes = training.options, coding.response.classes
    dropped = training.n_missing
    rows = f"{sizes.n_rows:,} used, {dropped:,} dropped for missing values"
    if training.n_weightless:
        rows += f" and {training.n_weightless:,} for a weight of 0"
    if (imputation := coding.encoder.imputation) and imputation.counts:
        rows += f"; {sum(imputation.counts.values()):,} missing values imputed"
    if sizes.n_clusters:
        rows += f"; {sizes.n_clusters:,} clusters"
    pairs = zip(classes, sizes.class_sizes, strict=True)
    counts = ", ".join(f"{label} ({size:,})" for label, size in pairs)
    positive_class = (
        f"positive: {classes[1]}"
        if len(classes) == 2
        else "multinomial model"
        if fit.joint
        else "each against the rest"
    )

    folds = f"{training.n_folds}-fold CV"
    if settings.n_folds is None:
        folds += " (folds given)"
    elif settings.repeats > 1:
        folds += f" repeated {settings.repeats} times"
    options = [
        folds,
        f"{settings.plan.n_resamples:,} draws ({fit.training.resampling.description})",
        f"seed {settings.plan.seed}",
    ]
    options.append("standardised columns" if settings.standardize else "raw columns")
    options += ["sampling weights"] * (settings.weights is not None)
    options += ["rows repeated by their counts"] * (
        settings.counts is not None
        or bool(CBIND.fullmatch(str(fit.coding.response.name)))
    )
    options += ["class weights"] * (settings.class_weight is not None)
    options += ["subgradient solver"] * (settings.plan.solver == "subgradient")

    grid, how = fit.penalty_choice
    penalty = f"fixed at {grid[0]:g}" if grid[0] else "none"
    if (count := settings.plan.n_penalties) > 1:
        penalty = f"{how} {count} values from {grid.min():.3g} to {grid.max():.3g}"
    if settings.learns_variances:
        penalty += "; other candidates learn one for each predictor"
    if settings.plan.n_lasso_penalties and len(settings.plan.learners) > 1:
        penalty += " (each loss has its own)"
    if settings.has_lasso:
        penalty += "; l1 ratio " + ", ".join(
            f"{r:g}" for r in np.ravel(settings.l1_ratio)
        )
    facts = [
        ("Formula", coding.encoder.formula.text),
        ("Rows", rows),
        ("Classes", f"{counts}; {positive_class}"),
        ("Settings", ", ".join(options)),
        ("Penalty", penalty),
    ]
    if directions := settings.directions:
        each = (f"{way} in {name}" for name, way in directions.items())
        facts.append(("Monotone", "; ".join(each)))
    if coding.features.kernel_map is not None:
        facts.append(("Kernel", str(coding.features.kernel_map)))
    return facts


def stage_table(selection: Selection) -> Table:
    table, statuses = loss_table(selection), selection.statuses
    extra = [selection.options.criterion] * selection.options.rule.criterion.own_column
    rows = [
        [
            f"{label}{' *' if label == selection.best_cv else ''}",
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
    level = f"{100 * (1 - selection.options.alpha):.4g}%"
    header = ["loss", "penalty", "CV error", f"diff, {level} CI", "DBI", *extra]
    key = "* lowest CV error"
    if selection.options.plan.n_candidates > 1:
        best = selection.entered.candidates[selection.entered.best_cv]
        key += (
            f": {best.cv_error:.4f}, at the penalty {best.penalty:.2g}. Each row is "
            f"its loss's best of {len(best.path.penalties)} penalties"
        )
    key += (
        ". diff: CV error minus the lowest. wins: bootstrap selection probability"
        + _resampling_note(selection)
        + _wins_though_eliminated(selection)
    )
    highlight = list(statuses).index(selection.selected)
    return Table("", [*header, "wins", "status"], rows, key, highlight)


def _wins_though_eliminated(selection: Selection) -> str:
    pairs = zip(selection.statuses.values(), selection.decision.p_selected, strict=True)
    # A share that prints as 0% needs no explanation.
    if not any(status == "eliminated" and share >= 0.005 for status, share in pairs):
        return ""
    return (
        " An eliminated loss can have wins because both stages are repeated in each "
        "resample, and in some of them it passes Stage 1."
    )


def _resampling_note(selection: Selection) -> str:
    """What the selection probabilities allow for."""
    options = selection.options
    if selection.automatic:
        end = (
            "the choice was settled"
            if len(selection.tied) == 1
            else "it is still a tie"
        )
        return (
            f", over the folds and draws. repeats='auto' took {options.repeats} "
            f"repeats and {options.n_resamples:,} draws, and {end}."
        )
    if options.repeats > 1:
        return ", over the folds and draws."
    remedy = (
        " repeats='auto' averages over several random splits."
        if options.n_folds
        else ""
    )
    return f", over the draws only. Another seed may select another loss.{remedy}"


def verdict(selection: Selection) -> str:
    """One plain sentence on why the winner won."""
    entered, decision = selection.entered, selection.decision
    winner, measure = selection.selected, selection.options.rule.criterion.description
    n_kept, n_all = int(decision.differences.kept.sum()), len(entered.candidates)
    things = (
        "losses"
        if selection.options.plan.n_candidates == 1
        else "(loss, penalty) pairs"
    )
    lowest = "the lowest"
    if decision.selected != entered.best_cv and things == "losses":
        lowest += f" (that of {selection.best_cv})"
    if n_all == 1:
        reason = "it is the only candidate"
    elif selection.options.rule.criterion.by_error:
        reason = "it has the lowest CV error, and criterion='cv' ignores stability"
    elif n_kept == 1:
        reason = "it has the lowest CV error, and every other is significantly higher"
    elif np.isinf(decision.scores.values[decision.selected]):
        reason = "it has the lowest CV error, and no kept fit has a boundary to compare"
    else:
        among = f"the {n_kept} of {n_all}" if n_kept < n_all else f"all {n_all}"
        reason = (
            f"it has the lowest {measure} among {among} {things} whose CV error is "
            f"not significantly above {lowest}"
        )
    return f"Selected {winner}: {reason}."


def coefficient_tables(fit: Fitted, key: str, kernel_advice: str = "") -> list[Block]:
    """`key` says what the coefficients are, unless they are those of a lasso."""
    if fit.coding.features.kernel_map is not None:
        return [
            Paragraph(
                "A kernel fit has no coefficients for the data's columns. DBI is "
                f"measured among its {fit.estimate.theta.shape[1] - 1} features, and "
                "cannot be compared with that of another kernel." + kernel_advice
            )
        ]
    whole, n_terms = tidy(fit), len(fit.coding.terms)
    return [
        table
        for at in range(len(fit.coding.boundaries))
        for table in _boundary_tables(
            fit, at, whole.iloc[at * n_terms : (at + 1) * n_terms], key
        )
    ]


def pair_tables(fit: Fitted) -> list[Block]:
    """Those that ``interactions=True`` found, if it was asked."""
    if not getattr(fit.training.options, "interactions", False):
        return []
    table = interaction_table(fit)
    notes = " ".join(table.attrs["notes"])
    if table.empty:
        return [Paragraph(f"Interactions: {notes}")]
    rows = [
        [f"{first} and {second}", f"{row['size']:.3f}", percent(row["same_sign"])]
        for (first, second), row in table.iterrows()
    ]
    key = (
        "size: the standard deviation of the pair's contribution to the decision "
        f"value. {notes} See plot_interactions()."
    )
    return [Table("Interactions", ["pair", "size", "same sign"], rows, key)]


def _boundary_tables(fit: Fitted, at: int, part: pd.DataFrame, key: str) -> list[Block]:
    coding, last = fit.coding, at == len(fit.coding.boundaries) - 1
    size = np.abs(part["estimate"].to_numpy()[1:]) * coding.features.spread
    straight = ~coding.encoder.in_curves
    straight[coding.encoder.n_main_columns :] = False
    shown = np.flatnonzero(straight & ((size > 0) | (not fit.is_sparse)))
    key = (_lasso_key(fit) if fit.is_sparse else key) * last
    if len(shown) > _MOST_TERMS:
        key += (
            f" These are the {_MOST_TERMS} largest per standard deviation, of "
            f"{len(shown):,} terms; tidy() has them all."
        )
    if straight.sum() > _MOST_IN_ORDER:
        shown = shown[np.argsort(-size[shown], kind="stable")[:_MOST_TERMS]]
        key += " The largest per standard deviation come first."
    part = part.iloc[[0, *shown + 1]]
    header = ["term", "estimate", "std. error", "2.5%", "97.5%"]
    cells = list(
        map(
            _formatted,
            part[["estimate", "std.error", "conf.low", "conf.high"]].to_numpy(),
        )
    )
    if fit.is_sparse:
        header = ["term", "estimate", "frequency"]
        cells = [
            [f"{value:#.4g}", percent(share)]
            for value, share in part[header[1:]].to_numpy()
        ]
        cells[0][1] = ""
    rows = [[term, *row] for term, row in zip(part["term"], cells, strict=True)]
    of = f"the {fit.label} fit"
    if coding.multiclass:
        of += f": {coding.outcome(at)}" + " against the rest" * (not fit.joint)
    tables: list[Block] = [Table(f"Coefficients of {of}", header, rows, key.strip())]
    if sizes := {term: each[:, at] for term, each in fit.curve_sizes.items()}:
        ranked = sorted(sizes, key=lambda term: -sizes[term][0])[:_MOST_TERMS]
        rows = [
            [term, f"{sizes[term][0]:.3f}", percent(sizes[term][1].round(9))]
            for term in ranked
        ]
        header = ["curve", "size", "nonlinear"]
        if df := cast(CrossValidated, fit.original).curve_df:
            header.append("edf")
            rows = [[*row, f"{df[row[0]][at]:.1f}"] for row in rows]
        key = (
            "size: the standard deviation of the curve's contribution to the decision "
            "value. nonlinear: the share of its variance that a straight line does "
            "not explain. "
            + "edf: its effective degrees of freedom; an unshrunk line has 1. "
            * bool(df)
            + "See plot_effects(); tidy() has the coefficients."
        )
        title = f"Curves of {of}" + f" (the largest of {len(sizes):,})" * (
            len(ranked) < len(sizes)
        )
        tables.append(Table(title, header, rows, key * last))
    return tables


def _lasso_key(fit: Fitted) -> str:
    return (
        "The nonzero coefficients, in the data's units. Intervals are not valid for a "
        "lasso. frequency: share of the refits that use the column. "
    ) + frequency_caveat(fit)


def _formatted(row: Vector) -> list[str]:
    """One style for a term's numbers, with two digits of its standard error."""
    if np.isnan(row[1]):
        return [f"{row[0]:z.4f}", "-", "-", "-"]
    plain = (row[1] == 0 or row[1] >= 1e-3) and np.abs(row).max() < 1e5
    return [format(value, "z.4f" if plain else ".2e") for value in row]
