"""The notes of a summary: reasons for caution, each with its remedy."""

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
from largemargin.fitting.task import SampleSizes
from largemargin.procedures.candidates import Candidate
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, fits_of, own_classifier
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.samples.coding import Coding
from largemargin.records.samples.training import Training
from largemargin.records.selection import AUTO_STEPS, Selection

# A warning is given if solver error exceeds this share of a DBI.
TOLERABLE_NOISE = 0.01
# The held-out loss is still falling if it is below this share of its neighbour's.
STILL_FALLING = 0.98
# More than the usual 2, since an out-of-fold AUC varies more than an AUC on new rows.
STANDARD_ERRORS_ABOVE_CHANCE = 2.5
# A calibration slope is noted if it differs from 1 significantly, and by this factor.
POOR_CALIBRATION = 1.25
FEW_DRAWS = 50
FEW_CLUSTERS = 20
FEW_EFFECTIVE_ROWS = 50
# Half of the ten that are usually advised for an unpenalised logistic regression.
FEW_EVENTS_PER_COLUMN = 5


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def all_notes(record: Record) -> list[Note]:
    fit, shown = own_classifier(record), fits_of(record)
    return [
        *(note for each in shown for note in solver_notes(each)),
        *_classifier_notes(fit),
        *(_choice_notes(record) if isinstance(record, Selection) else []),
        *(note for each in shown for note in _pinned_notes(each)),
        *_no_boundary_notes(fit.coding, shown),
        *_few_events_notes(fit.training),
        *_resampling_notes(fit.training),
        *_calibration_notes(fit),
        *_class_weight_notes(fit),
        *fit.training.notes,
    ]


def recalibration_notes(fit: Recalibrated) -> list[Note]:
    """Doubts about the original fit's cut and calibration no longer apply."""
    text = (
        "The out-of-fold measures describe the fit before it was recalibrated. Its "
        "calibration will look too good on the data that were used to recalibrate it, "
        "so evaluate it on other rows."
    )
    if fit.line.out_of_fold:
        text = (
            "The probabilities were calibrated on the out-of-fold values, so only new "
            "rows can test their calibration. predict() now uses a threshold of 0.5; "
            "pass threshold= to change it."
        )
    notes = [Note("recalibrated", text), *_signal_notes(fit.original)]
    if fit.original.wide_errors is not None and fit.line.wide_errors is None:
        text = (
            "The coefficients have no standard errors, because the result was saved "
            "with rows=False from data with more columns than rows."
        )
        notes.append(Note("no_standard_errors", text))
    return [
        *notes,
        *solver_notes(fit.original),
        *_resampling_notes(fit.training),
        *fit.training.notes,
    ]


def _signal_notes(fit: CrossValidated) -> list[Note]:
    """A recalibration cannot help a fit that does not rank the rows."""
    return [note for note in _guessing_notes(fit) if note.kind == "no_signal"]


def _calibration_notes(fit: CrossValidated) -> list[Note]:
    """A penalty that is tuned on the error rate can leave the probabilities far off."""
    if fit.calibration_slope is None:
        return []
    slope, lower, upper = fit.calibration_slope
    if slope > POOR_CALIBRATION and lower > 1:
        fault = "too close to the overall rate"
    elif 0 < slope < 1 / POOR_CALIBRATION and upper < 1:
        fault = "too extreme"
    else:
        return []
    remedy = "Call recalibrate() before you use them."
    if len(fit.path.penalties) > 1 and fit.training.options.tune != "loss":
        remedy = (
            "The penalty was tuned for the error rate, which does not depend on "
            "calibration. Before you use them, call recalibrate(), or fit again with "
            "tune='loss'."
        )
    text = (
        f"The probabilities of the {fit.label} fit are {fault}: out of fold, their "
        f"calibration slope is {slope:.2f} (95% interval {lower:.2f} to {upper:.2f}), "
        f"where 1 is ideal. {remedy}"
    )
    return [Note("poor_calibration", text)]


def solver_notes(fit: Fitted) -> list[Note]:
    """Fits that did not converge, or were not solved precisely enough for their DBI."""
    label, candidate, notes = fit.label, fit.estimate, []
    if candidate.n_failed:
        text = (
            f"{candidate.n_failed:,} of {candidate.n_fits:,} fits of the {label} loss "
            "did not converge, so its error and DBI may be inaccurate. Use larger "
            "penalties, keep standardize=True, and look for extreme values."
        )
        notes.append(Note("not_converged", text, ConvergenceWarning))
    if isinstance(candidate, Candidate) and candidate.solver_noise > TOLERABLE_NOISE:
        text = (
            f"The subgradient solver's error is about {candidate.solver_noise:.0%} of "
            f"the DBI of the {label} loss, enough to distort it. Use a larger "
            "penalty, or a loss with curvature and solver='auto'."
        )
        notes.append(Note("solver_noise", text, ConvergenceWarning))
    return notes


def _no_boundary_notes(coding: Coding, fits: Sequence[Fitted]) -> list[Note]:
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
            f"the boundary of {in_words(list(classes))} against the rest does no "
            "better than a constant, so its coefficients are all 0. This is common "
            "for the middle one of several ordered classes. Such a DBI cannot be "
            "compared with others. Use a smooth loss such as "
            f"'logistic'{_or_curves(coding)}."
        )
    return [
        Note("infinite_dbi", f"DBI is infinite for {in_words(list(flat))}: {reason}")
    ]


def _pinned_notes(fit: Fitted) -> list[Note]:
    """A hinge fit can rest on the same rows in every draw, and so look stable."""
    coding, theta, notes = fit.coding, fit.estimate.theta, []
    for at, moved in enumerate(fit.n_draws - fit.estimate.n_unmoved):
        if moved >= fit.n_draws / 2 or not theta[at, 1:].any():
            continue
        subject = f"The {fit.label} fit"
        if coding.multiclass:
            subject += f" of {show(coding.boundaries[at])} against the rest"
        rule, remedy = "has the same few rows on its margin under any weights", ""
        if coding.features.kernel_map is None:
            slopes = coding.features.in_data_units(theta[at])[1:]
            size = np.abs(slopes) * coding.features.spread
            is_used = size > 1e-4 * size.max()
            if (~is_used & (coding.features.spread > 0)).any():
                rule = f"depends on {listing(coding.terms[1:][is_used])} alone"
                remedy = " and the effects of the other columns"
        draws = (
            "it is the same in every draw, so it has no standard errors or intervals"
        )
        if moved:
            draws = (
                f"it changes in only {moved} of {fit.n_draws} draws, so its standard "
                "errors are too small and its intervals too narrow"
            )
        text = (
            f"{subject} {rule}: {draws}. Its small DBI does not show that another "
            f"sample would give the same fit. For standard errors{remedy}, use a "
            "smooth loss such as 'logistic'."
        )
        notes.append(Note("pinned", text))
    return notes


def _or_curves(coding: Coding) -> str:
    """The advice to add curves, where the formula could take them and has none."""
    encoder, has_kernel = coding.encoder, coding.features.kernel_map is not None
    if has_kernel or encoder.curve_terms or not encoder.continuous:
        return ""
    return ", or add curves with s()"


def _classifier_notes(fit: CrossValidated) -> list[Note]:
    """Notes on how well the fit works as a classifier."""
    candidate, notes = fit.estimate, []
    if fit.is_sparse and not candidate.theta[:, 1:].any():
        text = (
            f"The {fit.label} fit has no nonzero coefficient at the penalty "
            f"{fit.typical_penalty:.3g}, and so no boundary. Use a smaller penalty or "
            "l1_ratio, or the default grid."
        )
        notes.append(Note("no_columns", text, DataWarning))
    notes += _guessing_notes(fit)
    notes += _separation_notes(fit)
    if np.isfinite(candidate.dbi) and candidate.n_reversed:
        text = (
            f"{candidate.n_reversed} of {fit.n_draws} perturbed boundaries of the "
            f"{fit.label} fit vanish or turn by 90 degrees or more. Its "
            "direction is poorly determined, and DBI is only a rough guide."
        )
        notes.append(Note("reversed_boundaries", text))
    return notes + _grid_notes(fit)


def _separation_notes(fit: CrossValidated) -> list[Note]:
    consequence = (
        "coefficients then depends on the penalty, and intervals and probabilities are "
        "overconfident."
    )
    if fit.estimate.training_error == 0:
        text = (
            "There is perfect separation: the fit classifies every training row "
            f"correctly. The size of the {consequence}"
        )
    elif fit.separated_classes is not None and fit.separated_classes.any():
        labels = list(map(show, fit.coding.response.classes[fit.separated_classes]))
        text = (
            f"There is perfect separation of {in_words(labels)} from the other classes "
            f"in the training rows. The size of {'their' if labels[1:] else 'its'} "
            f"{consequence}"
        )
    else:
        return []
    return [Note("perfect_separation", text)]


def _few_events_notes(training: Training) -> list[Note]:
    """The rule of thumb of events per variable, for the smallest class."""
    encoder, class_sizes = training.coding.encoder, training.sizes.class_sizes
    # A curve's bends are shrunk heavily, and so are the products that a search adds.
    in_curves = encoder.in_curves[: encoder.n_main_columns]
    n_columns = int((~in_curves).sum()) + len(encoder.curve_terms)
    if (n_events := class_sizes.min()) >= FEW_EVENTS_PER_COLUMN * n_columns:
        return []
    outcome = training.coding.outcome(int(class_sizes.argmin()))
    columns = f"{n_columns:,} predictor column{'s' * (n_columns > 1)}"
    if encoder.curve_terms:
        columns += " (counting a curve as one)"
    text = (
        f"There are very few events for the size of the model: {n_events:,} rows with "
        f"{outcome}, for {columns}. With fewer than {FEW_EVENTS_PER_COLUMN} for each "
        "column, another sample could give quite different coefficients and "
        "predictions. Use fewer predictors or more rows, and check with validate()."
    )
    return [Note("few_events", text)]


def _guessing_notes(fit: CrossValidated) -> list[Note]:
    """For a fit that does little better than always predicting the largest class.

    The error cannot tell a fit with no signal from one with a rare outcome. The AUC
    can, and the two need different advice.
    """
    training, candidate = fit.training, fit.estimate
    classes, predicted = fit.coding.response.classes, fit.predicted_classes
    guess = training.sizes.majority_error
    beats_guess = candidate.cv_error + candidate.cv_se < guess
    if beats_guess and predicted.all():
        return []
    if any(note.kind == "counts_as_weights" for note in training.notes):
        # A held-out cell of a table says nothing about the signal. That note says why.
        return []
    subject = f"The {fit.label} fit"
    if predicted.sum() == 1:
        only = show(classes[predicted.argmax()])
        finding = f"{subject} predicts one class only, {only}, on every row."
    elif not beats_guess:
        finding = (
            f"{subject} has an error rate that is not clearly better than a guess."
        )
    else:
        never = in_words([show(label) for label in classes[~predicted]])
        finding = f"{subject} never predicts {never}."
    auc = fit.headline["auc"]
    if beats_guess or _ranks_above_chance(auc, training.sizes):
        remedy = (
            f"Use the probabilities from predict_proba{_or_curves(fit.coding)}."
            if fit.coding.multiclass
            else "Use its probabilities, or pass the result of choose_threshold() to "
            "predict()."
        )
        text = (
            f"{finding} This is common when a class is rare or overlaps the others. "
            f"The fit still ranks the rows, with an out-of-fold AUC of {auc:.2f}. "
            f"{remedy}"
        )
        return [Note("rare_class", text)]
    largest = "the majority" if training.options.class_weight is None else "one"
    text = (
        f"{finding} Its CV error is {candidate.cv_error:.3f}, against {guess:.3f} for "
        f"always predicting {largest} class, and its AUC is {auc:.2f}. The predictors "
        "may carry no signal"
    )
    if fit.is_sparse or (isinstance(candidate, Candidate) and candidate.loss.is_hinge):
        text += ", or this fit may miss it: try the logistic loss with l1_ratio=0"
    return [Note("no_signal", text + ".")]


def _ranks_above_chance(auc: float, sizes: SampleSizes) -> bool:
    """By the Mann-Whitney test of the smallest class against the rest."""
    smallest = sizes.class_sizes.min()
    variance = (1 / smallest + 1 / (sizes.n_rows - smallest)) / 12
    if sizes.n_clusters is None:
        variance *= sizes.mean_square_weight
    else:
        # Clusters lie between being independent rows and being copies of one.
        variance *= (sizes.n_rows / sizes.effective_units) ** 0.5
    return auc - 0.5 > STANDARD_ERRORS_ABOVE_CHANCE * variance**0.5


def _grid_notes(fit: Fitted) -> list[Note]:
    """The end of the grid matters if the error or the loss is still falling there."""
    path, candidate = fit.path, fit.estimate
    grid, used = path.penalties, path.penalty_used
    if len(grid) == 1 or used not in grid[[0, -1]]:
        return []
    # An average that spreads its weight along the grid gains nothing from a wider one.
    if path.weight_at_penalty < 0.5:
        return []
    end, inner = (0, 1) if used == grid[0] else (-1, -2)
    falling = path.held_out_loss[end] < STILL_FALLING * path.held_out_loss[inner]
    if isinstance(candidate, Candidate):
        errors = candidate.path.cv_error
        falling |= errors[inner] - errors[end] > candidate.cv_se
    # Above λ_max nothing changes, and below a light penalty separable rows only drift.
    if not falling or (fit.is_sparse and end) or candidate.cv_error == 0:
        return []
    low, high = np.log10(grid[[0, -1]]) + (np.array([0, 2]) if end else [-2, 0])
    text = (
        f"The {fit.label} fit does best at the end of the penalty grid, {used:.3g}, "
        f"and is still improving there. Try penalty=np.logspace({low:.3g}, {high:.3g}, "
        f"{len(grid) + 4})."
    )
    return [Note("end_of_grid", text)]


def _class_weight_notes(fit: Fitted) -> list[Note]:
    if fit.training.options.class_weight is None:
        return []
    pairs = zip(
        fit.coding.response.classes, fit.training.sizes.class_shares, strict=True
    )
    shares = [f"{percent(share)} {show(label)}" for label, share in pairs]
    return [
        Note(
            "class_weights",
            "With the class weights, the CV error and predict_proba are for a "
            f"population of {in_words(shares[:8])}. For the population that was "
            "sampled, use predict_proba(method='calibrated'), or call recalibrate().",
        )
    ]


def _resampling_notes(training: Training) -> list[Note]:
    sizes, n_draws, notes = training.sizes, training.options.n_resamples, []
    if n_draws < FEW_DRAWS:
        text = (
            f"With only {n_draws} draws, DBI and the intervals are imprecise. Use "
            "n_resamples=100 or more."
        )
        notes.append(Note("few_draws", text))
    if training.high_leverage and not training.resampling.leaves_out:
        text = (
            "With so many columns for the number of rows, Exp(1) weights hardly "
            "change a fit, so DBI and the standard errors are far too small. Use "
            "resample='auto'."
        )
        notes.append(Note("weights_barely_move", text))
    effective = sizes.n_rows / sizes.mean_square_weight
    if effective < min(sizes.n_rows / 4, FEW_EFFECTIVE_ROWS):
        text = (
            f"The weights are so unequal that the {sizes.n_rows:,} rows have an "
            f"effective sample size of about {effective:.0f}, which is too few for "
            "reliable intervals or DBI."
        )
        notes.append(Note("unequal_weights", text))
    if sizes.n_clusters and sizes.n_clusters < FEW_CLUSTERS:
        text = (
            f"With only {sizes.n_clusters} clusters, DBI is probably too small. The "
            "intervals are widened to allow for this, but are still approximate."
        )
        notes.append(Note("few_clusters", text))
    return notes


def _choice_notes(selection: Selection) -> list[Note]:
    """Notes on the choice among the losses."""
    entered, decision, notes = selection.entered, selection.decision, []
    if decision.scores.n_failed:
        text = (
            f"{decision.scores.n_failed:,} leave-one-out fits did not converge, so "
            "criterion='be' may be inaccurate. Use larger penalties."
        )
        notes.append(Note("not_converged", text, ConvergenceWarning))
    if decision.selected_if_guarded != decision.selected:
        other = entered.candidates[decision.selected_if_guarded]
        notes.append(
            Note(
                "guarded_differs",
                f"With interval='guarded' the choice would be {other.loss.label} "
                f"(penalty {other.penalty:.3g}). The paper's interval can be too "
                "narrow, and then eliminates good losses; compare with "
                "reselect(interval='guarded').",
            )
        )
    if selection.options.rule.criterion.favours_long_w and selection.has_thin_winner:
        text = (
            f"The DBI of {selection.selected} may be optimistic. The data vary much "
            "less in the direction perpendicular to its boundary than they do for "
            "another fit that was kept, so a small movement changes more predictions. "
            "Nearly collinear columns, a rare reference level or a kernel can cause "
            "this. Compare with reselect(criterion='cis')."
        )
        notes.append(Note("thin_winner", text))
    return notes + _tie_notes(selection)


def _tie_notes(selection: Selection) -> list[Note]:
    tied, options = selection.tied, selection.options
    if len(tied) == 1:
        return []
    shares = dict(zip(selection.fits, selection.decision.p_selected, strict=True))
    text = (
        f"The choice is a near tie: {in_words(tied)} cannot be distinguished, with "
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
    return [Note("near_tie", text + " To avoid choosing, use average_classifiers.")]
