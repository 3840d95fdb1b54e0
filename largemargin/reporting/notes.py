"""Reasons not to trust a fit or a selection, each with its remedy."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from largemargin.exceptions import (
    ConvergenceWarning,
    DataWarning,
    Note,
    listing,
    percent,
    show,
)
from largemargin.model.fitted import Fitted
from largemargin.model.predictor import Coding
from largemargin.model.selection import Selection
from largemargin.selection.decision import Decision
from largemargin.selection.evidence import Candidate, Evidence

# A choice that wins fewer resamples than this is reported as a tie.
CLEAR_WIN = 0.8
# Solver error above this share of a DBI is warned of.
TOLERABLE_NOISE = 0.01
# A winner is doubted if the rows' variance across it is under this share of a rival's.
THIN_SPREAD = 0.2
FEW_DRAWS = 50
FEW_CLUSTERS = 20
FEW_EFFECTIVE_ROWS = 50


def warn_of(notes: Iterable[Note], stacklevel: int = 3) -> None:
    """Warn at the line that called the function that calls this."""
    for note in notes:
        if note.warning is not None:
            warnings.warn(note.text, note.warning, stacklevel=stacklevel)


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def fit_notes(fit: Fitted) -> list[Note]:
    return _all_notes(fit, [fit.candidate], [])


def selection_notes(selection: Selection) -> list[Note]:
    shown = [fit.candidate for fit in selection.fits.values()]
    return _all_notes(selection.winner, shown, _choice_notes(selection))


def _all_notes(fit: Fitted, shown: list[Candidate], choice: list[Note]) -> list[Note]:
    return [
        *(note for candidate in shown for note in _solver_notes(candidate)),
        *_classifier_notes(fit),
        *choice,
        *(note for candidate in shown for note in _pinned_notes(fit.coding, candidate)),
        *_no_boundary_notes(fit.coding, shown),
        *_resampling_notes(fit.evidence),
        *_class_weight_notes(fit),
        *fit.training.notes,
    ]


def _solver_notes(candidate: Candidate) -> list[Note]:
    label, texts = candidate.loss.label, []
    if candidate.n_failed:
        texts.append(
            f"{candidate.n_failed:,} of {candidate.n_fits:,} fits of the {label} loss "
            "did not converge, so its error and DBI may be off. Use larger penalties, "
            "keep standardize=True, and look for extreme values."
        )
    if candidate.solver_noise > TOLERABLE_NOISE:
        texts.append(
            f"The subgradient solver's error is about {candidate.solver_noise:.0%} of "
            f"the DBI of the {label} loss, enough to distort it. Use a larger "
            "penalty, or a loss with curvature and solver='auto'."
        )
    return [Note(text, ConvergenceWarning) for text in texts]


def _no_boundary_notes(coding: Coding, candidates: list[Candidate]) -> list[Note]:
    flat = {
        c.loss.label: ~c.theta[:, 1:].any(axis=1) for c in candidates if np.isinf(c.dbi)
    }
    if not flat:
        return []
    reason = "every coefficient of a fit is 0, so it has no boundary."
    if coding.multiclass and not all(each.all() for each in flat.values()):
        classes = map(show, coding.boundaries[np.any(list(flat.values()), axis=0)])
        reason = (
            f"no line does better than none at setting {in_words(list(classes))} "
            "against the rest, so that boundary is flat, with every coefficient 0. "
            "That is usual for a middle class of ordered ones. Such a loss cannot win "
            "on DBI: add squared terms or a kernel, or compare with criterion='cis'."
        )
    return [Note(f"DBI is infinite for {in_words(list(flat))}: {reason}")]


def _pinned_notes(coding: Coding, candidate: Candidate) -> list[Note]:
    """A fit whose margin is held by tied rows looks steadier than any estimate is."""
    theta, notes = candidate.theta, []
    for at, stays in enumerate(candidate.unmoved.T):
        if stays.mean() <= 0.5 or not theta[at, 1:].any():
            continue
        subject = f"The {candidate.loss.label} fit"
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
        if not stays.all():
            draws = (
                f"only {(~stays).sum()} of {len(stays)} draws move it, so its standard "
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
    training, evidence, candidate = fit.training, fit.evidence, fit.candidate
    subject, path = f"The {candidate.loss.label} fit", candidate.path
    classes, se, texts = fit.coding.response.classes, fit.cv_se, []

    guess = evidence.census.majority_error
    comparison = (
        f"Its CV error is {candidate.cv_error:.3f}, against {guess:.3f} for "
        "always predicting the majority class."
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
        texts.append(f"{subject} never predicts {never}. Try class_weight='balanced'.")

    if any((each.path.training_error == 0).any() for each in evidence.candidates):
        texts.append(
            "There is perfect separation: a boundary classifies every training row "
            "correctly. The penalty then sets the size of the coefficients, and "
            "intervals and probabilities look surer than they are."
        )
    tilted = (candidate.draws[..., 1:] * candidate.theta[:, 1:]).sum(axis=2) <= 0
    if np.isfinite(candidate.dbi) and tilted.any():
        texts.append(
            f"{tilted.any(axis=1).sum()} of {len(tilted)} perturbed boundaries of the "
            f"{candidate.loss.label} fit vanish or turn by 90 degrees or more. Its "
            "direction is poorly determined, and DBI is only a rough guide."
        )
    for end, inner, side in [
        (0, 1, "smaller"),
        (len(path.penalties) - 1, -2, "larger"),
    ]:
        if len(path.penalties) > 1 and candidate.position == end:
            if path.cv_error[inner] - path.cv_error[end] > se:
                texts.append(
                    f"{subject} has its least error at the end of the penalty grid, "
                    f"{candidate.penalty:g}. Try a grid with {side} values."
                )
    notes = [Note(text) for text in texts]
    if fit.is_sparse and not candidate.theta[:, 1:].any():
        text = (
            f"{subject} has no column left at the penalty {candidate.penalty:.3g}, and "
            "so no boundary. Use a smaller penalty or l1_ratio, or the default grid."
        )
        notes.insert(0, Note(text, DataWarning))
    return notes


def _class_weight_notes(fit: Fitted) -> list[Note]:
    if fit.training.options.class_weight is None:
        return []
    pairs = zip(
        fit.coding.response.classes, fit.evidence.census.class_shares, strict=True
    )
    shares = [f"{percent(share)} {show(label)}" for label, share in pairs]
    return [
        Note(
            "With the class weights, the CV error and predict_proba are for a "
            f"population of {in_words(shares[:8])}. For the population that was "
            "sampled, use metrics() and predict_proba(method='calibrated')."
        )
    ]


def _resampling_notes(evidence: Evidence) -> list[Note]:
    census, texts = evidence.census, []
    if evidence.plan.n_resamples < FEW_DRAWS:
        texts.append(
            f"With only {evidence.plan.n_resamples} draws, DBI and the intervals are "
            "rough. Use n_resamples=100 or more."
        )
    if evidence.wide and not evidence.resampling.leaves_out:
        texts.append(
            "With so many columns for the rows, Exp(1) weights hardly move a fit, so "
            "DBI and the standard errors are far too small. Use resample='auto'."
        )
    effective = census.n_rows / census.mean_square_weight
    if effective < min(census.n_rows / 4, FEW_EFFECTIVE_ROWS):
        texts.append(
            f"The weights are so unequal that the {census.n_rows:,} rows count as "
            f"about {effective:.0f}, too few for reliable intervals or DBI."
        )
    if census.n_clusters and census.n_clusters < FEW_CLUSTERS:
        texts.append(
            f"With only {census.n_clusters} clusters, DBI is likely too small, and "
            "the intervals are rough, though widened for it."
        )
    return [Note(text) for text in texts]


def _choice_notes(selection: Selection) -> list[Note]:
    """Doubts about the choice among the losses."""
    evidence, decision, notes = selection.evidence, selection.decision, []
    if decision.scores.n_failed:
        text = (
            f"{decision.scores.n_failed:,} leave-one-out fits did not converge, so "
            "criterion='be' may be off. Use larger penalties."
        )
        notes.append(Note(text, ConvergenceWarning))
    if decision.selected_if_guarded != decision.selected:
        other = evidence.candidates[decision.selected_if_guarded]
        notes.append(
            Note(
                f"With interval='guarded' the choice would be {other.loss.label} "
                f"(penalty {other.penalty:.3g}). The paper's interval can be too "
                "narrow, and then eliminates good losses; compare with "
                "reselect(interval='guarded')."
            )
        )
    if decision.rule.criterion.favours_long_w:
        notes += _thin_direction_notes(evidence, decision)
    return notes + _tie_notes(selection)


def _thin_direction_notes(evidence: Evidence, decision: Decision) -> list[Note]:
    """Weights that cancel on the rows lengthen w, and so shrink DBI for nothing."""

    def spread_across_boundary(at: int) -> float:
        w = evidence.candidates[at].theta[:, 1:]
        variances = ((w @ evidence.moment_root[1:]) ** 2).sum(axis=1)
        return float(np.mean(variances / np.maximum((w**2).sum(axis=1), 1e-300)))

    kept = np.flatnonzero(decision.differences.kept).tolist()
    widest = max(map(spread_across_boundary, kept))
    if spread_across_boundary(decision.selected) >= THIN_SPREAD * widest:
        return []
    return [
        Note(
            f"DBI may flatter {evidence.candidates[decision.selected].loss.label}: the "
            "rows spread much less across its boundary than across that of another "
            "kept fit, so small movements count for more. Nearly collinear columns, a "
            "rare reference level or a kernel can do this. Compare with "
            "reselect(criterion='cis')."
        )
    ]


def _tie_notes(selection: Selection) -> list[Note]:
    labels, shares = list(selection.fits), selection.decision.p_selected
    winner = labels.index(selection.selected)
    if shares[winner] >= CLEAR_WIN:
        return []
    rivals = [at for at in np.argsort(-shares, kind="stable") if at != winner]
    tied = [winner, rivals[0], *(at for at in rivals[1:] if shares[at] >= 0.1)]
    return [
        Note(
            f"The choice is a near tie: {in_words([labels[at] for at in tied])} cannot "
            f"be told apart, winning {in_words([f'{shares[at]:.0%}' for at in tied])} "
            "of resamples of the draws. Raise n_resamples and repeats (to 1000 and 10, "
            "say); if the tie stays, any of them will do."
        )
    ]
