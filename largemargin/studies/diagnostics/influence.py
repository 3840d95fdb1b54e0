"""Case-deletion influence: refit without each row or cluster, and see what moves.

The deleted rows get a weight of 0 and everything else is held fixed, as for Cook's
distance. So a row that is not a support vector has no influence at all.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.exceptions import ConvergenceWarning, DataError, Note, warn_of
from largemargin.fitting.instability import boundary_movements
from largemargin.fitting.perturbation import Perturbations
from largemargin.fitting.predictions import classify, predictions_in_blocks
from largemargin.procedures.averaging import weighted_mean
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.margins import need_one_loss, rules_of, training_duals
from largemargin.runtime.aliases import PerRow
from largemargin.runtime.arrays import Array, Matrix, Vector, memory_blocks
from largemargin.runtime.limits import MAX_LEAVE_ONE_OUT, check_size
from largemargin.runtime.workers import Workers
from largemargin.tables.layout import noted


def influence_table(fit: Fitted, by: PerRow | None, workers: Workers) -> pd.DataFrame:
    sample = fit.training.sample
    if not fit.theta[:, 1:].any():
        raise DataError(
            f"Every coefficient of the {fit.label} fit is 0, so it has no boundary "
            "that a row could move. Use a smooth loss, or a smaller penalty."
        )
    groups = None if by is None else sample.grouping("by", by)
    if groups is not None:
        unit_of = groups.codes.astype(int)
    else:
        unit_of = np.arange(len(sample.x)) if sample.groups is None else sample.groups
    found = np.zeros((unit_of.max() + 1, 2))
    is_needed = _holds_a_whole_class(sample, unit_of)
    found[is_needed] = np.nan
    # Identical rows, as from a table of counts, need only one refit between them.
    is_by_row = groups is None and sample.groups is None
    stand_in = _first_identical_row(fit) if is_by_row else np.arange(len(found))
    has_support_vector = np.bincount(unit_of, _is_support_vector(fit)) > 0
    units = np.unique(stand_in[has_support_vector & ~is_needed])
    remedy = "Leave out groups of rows instead, as in influence(by='site')."
    check_size(len(units), MAX_LEAVE_ONE_OUT, "The number of refits", remedy)

    width = 8 * max(len(unit_of), fit.theta.size)
    blocks = [units[block] for block in memory_blocks(len(units), width)]
    job = partial(_changes, fit, unit_of)
    outcomes = workers.map(job, blocks, len(units), "fit")
    for block, (changes, _) in zip(blocks, outcomes, strict=True):
        found[block] = changes
    notes = _notes(fit, is_needed, sum(n_failed for _, n_failed in outcomes))
    warn_of(notes)

    texts, columns = [note.text for note in notes], ["boundary", "changed"]
    texts.append(
        "'boundary' is how far the boundary moves without those rows, in the units of "
        "the square root of DBI; it is infinite if the boundary vanishes. 'changed' is "
        "the share of all rows for which predict() then gives another value of "
        f"{fit.coding.response.name}."
    )
    if groups is not None:
        index = pd.Index(groups.categories, name=by if isinstance(by, str) else None)
        return noted(pd.DataFrame(found, index, columns), texts)
    if sample.groups is not None:
        texts.append("Whole clusters were left out, so a cluster's rows share a value.")
    table = pd.DataFrame(found[stand_in[unit_of]], sample.frame.index, columns)
    return noted(table, texts)


def _first_identical_row(fit: Fitted) -> Vector:
    task = fit.training.task
    # An average's weights depend on the folds.
    folds = list(fit.training.folds) if isinstance(fit, Average) else []
    rows = np.column_stack([task.x, task.codes, task.weights, *folds])
    _, first, kind = np.unique(rows, return_index=True, return_inverse=True, axis=0)
    return first[kind.ravel()]


def _holds_a_whole_class(sample: Sample, unit_of: Vector) -> Vector:
    holds = np.zeros(unit_of.max() + 1, dtype=bool)
    for code in range(len(sample.response.classes)):
        units = np.unique(unit_of[sample.codes == code])
        holds[units] |= len(units) == 1
    return holds


def _is_support_vector(fit: Fitted) -> Vector:
    """Whether each row has a dual coefficient. Without one it needs no refit."""
    task = fit.training.task
    if isinstance(fit, Average):
        return np.ones(task.n_rows, dtype=bool)
    return np.count_nonzero(training_duals(task, rules_of(fit)), axis=0) > 0


def _refit(fit: Fitted, weights: Matrix) -> tuple[Array, int]:
    """The coefficients under each row of `weights`, and how many fits failed."""
    setup = fit.training.setup()
    if isinstance(fit, Average):
        # The draws' approximations would show even with no row deleted, so the first
        # refit deletes none, and the others are measured from it.
        weights = np.vstack([setup.task.weights, weights])
        setup.perturbations = Perturbations.given(setup.task, weights)
        mean, _ = weighted_mean(fit.pool, setup, fit.options.stability, Workers())
        refits = mean.refits.theta
        return fit.theta + refits[1:] - refits[0], mean.n_failed - fit.pool.n_failed
    candidate = need_one_loss(fit, "influence()").estimate
    fitter, penalty = setup.fitter(candidate.learner), np.array([candidate.penalty])
    return fitter.fit(weights, penalty, fit.theta[None])[0], fitter.n_failed


def _changes(
    fit: Fitted,
    unit_of: Vector,
    units: Vector,
    advance: Callable[[int], None],
) -> tuple[Matrix, int]:
    """For each unit: the boundary's movement, and the share of changed classes."""
    task, theta = fit.training.task, fit.theta
    refits, n_failed = _refit(fit, task.weights * (unit_of != units[:, None]))
    exists = theta[:, 1:].any(axis=1)
    # The plug-in form would miss a turn of a boundary that is far from the centre.
    both = np.concatenate([theta[None], refits])[:, exists]
    heights = boundary_movements(theta[exists], both, fit.training.moment_root, True)
    distances = np.linalg.norm(heights[1:] - heights[0], axis=1)
    own, changed = classify(fit.values(task.x)), np.zeros(len(units))
    weights = fit.training.sample.row_weights(None)
    for rows, predicted in predictions_in_blocks(refits, task.x):
        changed += (predicted != own[rows]) @ weights[rows] / task.n_rows
    advance(len(units))
    return np.c_[np.where(np.isnan(distances), np.inf, distances), changed], n_failed


def _notes(fit: Fitted, is_needed: Vector, n_failed: int) -> list[Note]:
    notes = []
    if n_failed:
        text = (
            f"{n_failed:,} of the refits did not converge, so some values may be "
            "inaccurate. Use a larger penalty."
        )
        notes.append(Note("not_converged", text, ConvergenceWarning))
    if is_needed.any():
        text = (
            "The values are missing for a group that holds every row of a class, "
            "since nothing can be fitted without it."
        )
        notes.append(Note("whole_class", text))
    if not fit.theta[:, 1:].any(axis=1).all():
        text = "A class whose coefficients are all 0 has no boundary, and is ignored."
        notes.append(Note("flat_boundary", text))
    return notes
