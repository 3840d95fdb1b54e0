"""What a file without rows may hold when there are more columns than rows.

Every fit is then a combination of the training rows. A few dozen of them, such as the
draws or a path of penalties, span those rows: anyone could test whether a person was
in the sample, and often recover the rows. So the file keeps one set of coefficients
for each classifier, with their standard errors, and no other vector of that kind.
"""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from largemargin.design.solver_space.features import Features
from largemargin.fitting.resampled import DrawSummaries, Resampled
from largemargin.procedures.candidates import Candidate
from largemargin.records.average import Average
from largemargin.records.cross_validated import CrossValidated
from largemargin.records.kinds import Record
from largemargin.records.samples.training import Training
from largemargin.records.selection import Selection
from largemargin.runtime.arrays import Array
from largemargin.runtime.derived import with_derived_stored

Estimate = TypeVar("Estimate", bound=Resampled)


def is_wide(training: Training) -> bool:
    features = training.coding.features
    n_columns = len(features.multiplier)
    return features.kernel_map is None and n_columns >= training.sizes.n_rows


def without_covariance(fit: CrossValidated) -> CrossValidated:
    """Standard errors stand in for the covariance, in the summary and the intervals."""
    return with_derived_stored(
        fit, sandwich_roots=None, tuning_root=None, wide_errors=fit.coefficient_errors
    )


def without_span(result: Record) -> Record:
    """The derived values of `result` must be stored, as they rest on its features."""
    features = result.training.coding.features
    coding = result.training.coding._replace(features=replace(features, span=None))
    result = replace(result, training=replace(result.training, coding=coding))
    if isinstance(result, Average):
        pool = result.pool._replace(theta=cast(Array, None))
        return replace(result, estimate=_reduced(result.estimate, features), pool=pool)
    if not isinstance(result, Selection):
        return replace(result, estimate=_reduced_candidate(result.estimate, features))
    candidates = []
    for at, candidate in enumerate(result.entered.candidates):
        candidate = _reduced_candidate(candidate, features)
        if at not in result.decision.representatives:
            # Its row of the table needs to know only which columns it uses.
            candidate = replace(candidate, theta=np.not_equal(candidate.theta, 0) * 1.0)
        candidates.append(candidate)
    entered = replace(result.entered, candidates=tuple(candidates))
    return replace(result, entered=entered)


def _reduced(estimate: Estimate, features: Features) -> Estimate:
    return replace(
        estimate,
        theta=features.on_scaled_columns(estimate.theta),
        stored=DrawSummaries(None, estimate.n_unmoved, estimate.n_reversed),
    )


def _reduced_candidate(candidate: Candidate, features: Features) -> Candidate:
    path = replace(candidate.path, theta=None)
    return replace(_reduced(candidate, features), path=path)
