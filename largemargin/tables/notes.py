"""Reasons not to trust a fit or a selection, each with its remedy."""

from collections.abc import Sequence

import numpy as np

from largemargin.exceptions import (
    ConvergenceWarning,
    DataWarning,
    Note,
    listing,
    percent,
    show,
)
from largemargin.procedures.candidates import Candidate
from largemargin.records.coding import Coding
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of, fits_of
from largemargin.records.selection import AUTO_STEPS, Selection
from largemargin.records.training import Training

# Solver error above this share of a DBI is warned of.
TOLERABLE_NOISE = 0.01
# A held-out loss under this share of that at the next penalty is still falling.
STILL_FALLING = 0.98
FEW_DRAWS = 50
FEW_CLUSTERS = 20
FEW_EFFECTIVE_ROWS = 50


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def all_notes(record: Record) -> list[Note]:
    fit, shown = classifier_of(record), fits_of(record)
    return [
        *(note for each in shown for note in solver_notes(each)),
        *_classifier_notes(fit),
        *(_choice_notes(record) if isinstance(record, Selection) else []),
        *(note for each in shown for note in _pinned_notes(each)),
        *_no_boundary_notes(fit.coding, shown),
        *_resampling_notes(fit.training),
        *_class_weight_notes(fit),
        *fit.training.notes,
    ]


def solver_notes(fit: Fitted) -> list[Note]:
    label, candidate, texts = fit.label, fit.estimate, []
    if candidate.n_failed:
        texts.append(
            f"{candidate.n_failed:,} of {candidate.n_fits:,} fits of the {label} loss "
            "did not converge, so its error and DBI may be off. Use larger penalties, "
            "keep standardize=True, and look for extreme values."
        )
    if isinstance(candidate, Candidate) and candidate.solver_noise > TOLERABLE_NOISE:
        texts.append(
            f"The subgradient solver's error is about {candidate.solver_noise:.0%} of "
            f"the DBI of the {label} loss, enough to distort it. Use a larger "
            "penalty, or a loss with curvature and solver='auto'."
        )
    return [Note(text, ConvergenceWarning) for text in texts]


def _no_boundary_notes(coding: Coding, fits: list[Fitted]) -> list[Note]:
    flat = {
        fit.label: ~fit.estimate.theta[:, 1:].any(axis=1)
        for fit in fits
        if np.isinf(fit.estimate.dbi)
    }
    if not flat:
        return []
    reason = "every coefficient of a fit is 0, so it has no boundary."
    if coding.multiclass and not all(each.all() for each in flat.values()):
        classes = map(show, coding.boundaries[np.any(list(flat.values()), axis=0)])
        reason = (
            f"no line does better than none at setting {in_words(list(classes))} "
            "against the rest, so that boundary is flat, with every coefficient 0. "
            "That is usual for a middle class of ordered ones. Its DBI cannot be "
            "compared: add curves with s(), or use a smooth loss."
        )
    return [Note(f"DBI is infinite for {in_words(list(flat))}: {reason}")]


def _pinned_notes(fit: Fitted) -> list[Note]:
    """A fit whose margin is held by tied rows looks more stable than it is."""
    coding, theta, notes = fit.coding, fit.estimate.theta, []
    for at, moved in enumerate(fit.n_draws - fit.estimate.n_unmoved):
        if moved >= fit.n_draws / 2 or not theta[at, 1:].any():
            continue
        subject = f"The {fit.label} fit"
        if coding.multiclass:
            subject += f" of {show(coding.boundaries[at])} against the rest"
        rule = "rests on the same few rows under any weights"
        if coding.features.kernel_map is None:
            size = (
                np.abs(coding.features.in_data_units(theta[at])[1:])
                * coding.features.spread
            )
            used = coding.terms[1:][size > 1e-4 * size.max()]
            if len(used) < len(size) or len(used) < 7:
                rule = f"is a rule on {listing(used)} alone"
        draws = "no draw moves it, so it has no standard errors or intervals"
        if moved:
            draws = (
                f"only {moved} of {fit.n_draws} draws move it, so its standard "
                "errors and intervals are too small"
            )
        notes.append(
            Note(
                f"{subject} {rule}: {draws}. A DBI near 0 says only that. For the "
                "effects of the other columns, use a smooth loss such as 'logistic'."
            )
        )
    return notes


def _classifier_notes(fit: Fitted) -> list[Note]:
    """Doubts about one candidate as a classifier."""
    training, candidate, subject = fit.training, fit.estimate, f"The {fit.label} fit"
    classes, se, texts = fit.coding.response.classes, fit.estimate.cv_se, []

    guess = training.sizes.majority_error
    comparison = (
        f"Its CV error is {candidate.cv_error:.3f}, against {guess:.3f} for always "
        "predicting "
        f"{'the majority' if training.options.class_weight is None else 'one'} class."
    )
    predicted = fit.predicted_classes
    remedy = "The predictors may carry no signal"
    if training.options.class_weight is None:
        remedy += "; if a rare class matters, try class_weight='balanced'"
    if predicted.sum() == 1:
        texts.append(
            f"{subject} predicts one class only, {show(classes[predicted.argmax()])}, "
            f"on every row. {comparison} {remedy}."
        )
    elif candidate.cv_error + se >= guess:
        texts.append(
            f"{subject} is not clearly better than a guess. {comparison} {remedy}."
        )
    elif not predicted.all():
        never = in_words([show(label) for label in classes[~predicted]])
        balanced = training.options.class_weight == "balanced"
        advice = (
            "Add curves with s(), or other terms"
            if balanced
            else "Try class_weight='balanced'"
        )
        texts.append(f"{subject} never predicts {never}. {advice}.")

    if candidate.training_error == 0:
        texts.append(
            "There is perfect separation: the fit classifies every training row "
            "correctly. The penalty then sets the size of the coefficients, and "
            "intervals and probabilities look surer than they are."
        )
    if np.isfinite(candidate.dbi) and candidate.n_reversed:
        texts.append(
            f"{candidate.n_reversed} of {fit.n_draws} perturbed boundaries of the "
            f"{fit.label} fit vanish or turn by 90 degrees or more. Its "
            "direction is poorly determined, and DBI is only a rough guide."
        )
    texts += _grid_remarks(fit)
    notes = [Note(text) for text in texts]
    if fit.is_sparse and not candidate.theta[:, 1:].any():
        text = (
            f"{subject} has no column left at the penalty {fit.typical_penalty:.3g}, "
            "and so no boundary. Use a smaller penalty or l1_ratio, or the default "
            "grid."
        )
        notes.insert(0, Note(text, DataWarning))
    return notes


def _grid_remarks(fit: Fitted) -> list[str]:
    """The end of the grid matters if the error or the loss is still falling there."""
    (_, grid, _, used, losses), own = fit.path, fit.estimate
    errors = own.path.cv_error if isinstance(own, Candidate) else np.zeros(len(grid))
    if len(grid) == 1 or used not in grid[[0, -1]]:
        return []
    end, inner = (0, 1) if used == grid[0] else (-1, -2)
    falling = (
        errors[inner] - errors[end] > own.cv_se
        or losses[end] < STILL_FALLING * losses[inner]
    )
    # Above λ_max nothing changes, and below a light penalty separable rows only drift.
    if not falling or (fit.is_sparse and end) or (own.cv_error == 0):
        return []
    low, high = np.log10(grid[[0, -1]]) + (np.array([0, 2]) if end else [-2, 0])
    return [
        f"The {fit.label} fit does best at the end of the penalty grid, {used:.3g}, "
        f"and is still improving there. Try penalty=np.logspace({low:.3g}, {high:.3g}, "
        f"{len(grid) + 4})."
    ]


def _class_weight_notes(fit: Fitted) -> list[Note]:
    if fit.training.options.class_weight is None:
        return []
    pairs = zip(
        fit.coding.response.classes, fit.training.sizes.class_shares, strict=True
    )
    shares = [f"{percent(share)} {show(label)}" for label, share in pairs]
    return [
        Note(
            "With the class weights, the CV error and predict_proba are for a "
            f"population of {in_words(shares[:8])}. For the population that was "
            "sampled, use metrics() and predict_proba(method='calibrated')."
        )
    ]


def _resampling_notes(training: Training) -> list[Note]:
    sizes, n_draws, texts = training.sizes, training.options.n_resamples, []
    if n_draws < FEW_DRAWS:
        texts.append(
            f"With only {n_draws} draws, DBI and the intervals are "
            "rough. Use n_resamples=100 or more."
        )
    if training.high_leverage and not training.resampling.leaves_out:
        texts.append(
            "With so many columns for the rows, Exp(1) weights hardly move a fit, so "
            "DBI and the standard errors are far too small. Use resample='auto'."
        )
    effective = sizes.n_rows / sizes.mean_square_weight
    if effective < min(sizes.n_rows / 4, FEW_EFFECTIVE_ROWS):
        texts.append(
            f"The weights are so unequal that the {sizes.n_rows:,} rows count as "
            f"about {effective:.0f}, too few for reliable intervals or DBI."
        )
    if sizes.n_clusters and sizes.n_clusters < FEW_CLUSTERS:
        texts.append(
            f"With only {sizes.n_clusters} clusters, DBI is likely too small, and "
            "the intervals are rough, though widened for it."
        )
    return [Note(text) for text in texts]


def _choice_notes(selection: Selection) -> list[Note]:
    """Doubts about the choice among the losses."""
    entered, decision, notes = selection.entered, selection.decision, []
    if decision.scores.n_failed:
        text = (
            f"{decision.scores.n_failed:,} leave-one-out fits did not converge, so "
            "criterion='be' may be off. Use larger penalties."
        )
        notes.append(Note(text, ConvergenceWarning))
    if decision.selected_if_guarded != decision.selected:
        other = entered.candidates[decision.selected_if_guarded]
        notes.append(
            Note(
                f"With interval='guarded' the choice would be {other.loss.label} "
                f"(penalty {other.penalty:.3g}). The paper's interval can be too "
                "narrow, and then eliminates good losses; compare with "
                "reselect(interval='guarded')."
            )
        )
    if selection.options.rule.criterion.favours_long_w and selection.has_thin_winner:
        text = (
            f"The DBI of {selection.selected} may be optimistic: the rows spread much "
            "less across its boundary than across that of another kept fit, so small "
            "movements count for more. Nearly collinear columns, a rare reference "
            "level or a kernel can do this. Compare with reselect(criterion='cis')."
        )
        notes.append(Note(text))
    return notes + _tie_notes(selection)


def _tie_notes(selection: Selection) -> list[Note]:
    tied, options = selection.tied, selection.options
    if len(tied) == 1:
        return []
    shares = dict(zip(selection.fits, selection.decision.p_selected, strict=True))
    text = (
        f"The choice is a near tie: {in_words(tied)} cannot be told apart, with "
        "bootstrap selection probabilities of "
        f"{in_words([f'{shares[label]:.0%}' for label in tied])}."
    )
    if (differ := selection.tied_disagreement) is not None:
        text += (
            f" Their predictions differ from those of {tied[0]} on "
            f"{'up to ' * bool(tied[2:])}{differ:.1%} of the rows."
        )
    if (
        options.n_folds
        and options.repeats < AUTO_STEPS[-1][0]
        and not selection.automatic
    ):
        text += " repeats='auto' may settle it."
    return [Note(text + " average_classifiers needs no choice among them.")]
