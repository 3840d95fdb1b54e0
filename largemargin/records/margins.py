"""Each row's loss and dual coefficient under a fit, and the support vectors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from largemargin.exceptions import ArgumentError
from largemargin.fitting.duals import DualRule, class_signs, dual_rules
from largemargin.fitting.task import Task
from largemargin.records.fitted import Fitted
from largemargin.records.samples.rows import Rows
from largemargin.records.selection import LossFit
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.evidence import Absent


def need_one_loss(fit: Fitted, what: str) -> LossFit:
    """Margins belong to a fit that minimises one loss."""
    if isinstance(fit, LossFit):
        return fit
    if fit.original is not fit:
        raise Absent.FITTING.error(what)
    raise ArgumentError(
        f"{what} needs a single loss, and an average combines several. Fit one with "
        "fit_classifier(formula, data, loss='hinge')."
    )


def rules_of(fit: Fitted) -> list[DualRule]:
    theta = fit.theta
    if isinstance(fit, LossFit):
        learner, penalty = fit.estimate.learner, fit.estimate.penalty
        return dual_rules(fit.training.task, learner, penalty, theta)
    return [DualRule(fit.link, each) for each in theta]


def training_duals(task: Task, rules: Sequence[DualRule]) -> Matrix:
    """A row for each boundary, and a column for each training row."""
    signs = class_signs(task.codes, len(rules))
    return np.array([rule(task.x, y) for rule, y in zip(rules, signs, strict=True)])


def support_vectors(fit: Fitted) -> pd.Index:
    rules = rules_of(need_one_loss(fit, "support_vectors"))
    duals = training_duals(fit.training.task, rules)
    return fit.training.sample.frame.index[duals.any(axis=0)]


def losses_and_duals(fit: Fitted, rows: Rows, codes: Vector) -> Matrix:
    """Both for each row, summed over the boundaries; NaN where its class code is -1."""
    found, rules = np.full((2, len(codes)), np.nan), rules_of(fit)
    for block in rows.blocks():
        x, truth = fit.coding.features(block.design), codes[block.rows][block.complete]
        values, signs = fit.values(x), class_signs(truth, len(rules))
        if fit.joint and fit.coding.multiclass:
            loss = -log_softmax(values, axis=0)[truth, np.arange(len(truth))]
            dual = -np.expm1(-loss)
        else:
            loss = fit.link.value(signs * values).sum(axis=0)
            dual = np.sum([rule(x, y) for rule, y in zip(rules, signs, strict=True)], 0)
        found[:, block.rows][:, block.complete] = loss, dual
    return np.where(codes < 0, np.nan, found)
