"""What a file without rows may hold when there are more columns than rows.

Every fit is then a combination of the training rows. A few dozen of them, such as the
draws or a path of penalties, span those rows: anyone could test whether a person was
in the sample, and often recover the rows. So the file keeps one set of coefficients
for each classifier, with their standard errors, and no other vector of that kind.
"""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from largemargin.design.matrix.features import Features
from largemargin.fitting.resampled import Resampled
from largemargin.procedures.candidates import Candidate
from largemargin.records.average import Average
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record
from largemargin.records.selection import Selection
from largemargin.records.training import Training
from largemargin.runtime.arrays import Array
from largemargin.runtime.copies import changed

Estimate = TypeVar("Estimate", bound=Resampled)


def is_wide(training: Training) -> bool:
    features = training.coding.features
    n_columns = len(features.multiplier)
    return features.kernel_map is None and n_columns >= training.sizes.n_rows


def summaries_to_keep(fit: Fitted) -> dict[str, object]:
    """What stands in for a fit's covariance, in its summary and its intervals."""
    return {
        "sandwich_roots": None,
        "tuning_root": None,
        "wide_errors": fit.coefficient_errors,
    }


def without_span(result: Record) -> Record:
    training = result.training
    features = training.coding.features
    coding = training.coding._replace(features=replace(features, span=None))
    # These two rest on the features as they were.
    summaries = {"sizes": training.sizes, "high_leverage": training.high_leverage}
    other = changed(result, training=changed(training, coding=coding, **summaries))
    if not isinstance(result, Selection):
        vars(other)["estimate"] = _reduced(result.estimate, features)
        if isinstance(result, Average):
            vars(other)["pool"] = result.pool._replace(theta=cast(Array, None))
        return other
    candidates = []
    for at, candidate in enumerate(result.entered.candidates):
        candidate = _reduced(candidate, features)
        if at not in result.decision.representatives:
            # Its row of the table needs to know only which columns it uses.
            candidate = changed(candidate, theta=np.not_equal(candidate.theta, 0) * 1.0)
        candidates.append(candidate)
    return changed(
        other,
        entered=replace(result.entered, candidates=tuple(candidates)),
        has_thin_winner=result.has_thin_winner,
        tied_disagreement=result.tied_disagreement,
    )


def _reduced(estimate: Estimate, features: Features) -> Estimate:
    theta = features.on_scaled_columns(estimate.theta)
    # These two rest on the coefficients as they were fitted.
    counts = {"n_unmoved": estimate.n_unmoved, "n_reversed": estimate.n_reversed}
    other = changed(estimate, theta=theta, stored_covariance_root=None, **counts)
    if isinstance(estimate, Candidate):
        vars(other)["path"] = replace(estimate.path, theta=None)
    return other
