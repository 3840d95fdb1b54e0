"""Choose a large-margin classifier that is both accurate and stable."""

from typing import TYPE_CHECKING

from largemargin import datasets, studies
from largemargin.api import average_classifiers, fit_classifier, load, select_classifier
from largemargin.design.solver_space.kernels import PolynomialKernel, RBFKernel
from largemargin.exceptions import (
    ArgumentError,
    CallError,
    ConvergenceWarning,
    DataError,
    DataWarning,
    FormulaError,
    InputError,
    LargeMarginWarning,
    SizeError,
    StorageError,
)
from largemargin.export.cards.table import Scorecard
from largemargin.fitting.instability import (
    decision_boundary_instability,
    rotation_matrix,
)
from largemargin.losses import LUM, Exponential, Logistic, Loss, Squared, lum_family
from largemargin.plots.animation import Animation
from largemargin.plots.loss_curves import plot_losses
from largemargin.results.average import AveragedResult
from largemargin.results.fit import ClassifierFit
from largemargin.results.selection import SelectionResult
from largemargin.runtime.keywords import unknown_member
from largemargin.runtime.version import __version__
from largemargin.tables.layout import Summary
from largemargin.tables.threshold import Threshold

__all__ = [
    "LUM",
    "Animation",
    "ArgumentError",
    "AveragedResult",
    "CallError",
    "ClassifierFit",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Exponential",
    "FormulaError",
    "InputError",
    "LargeMarginWarning",
    "Logistic",
    "Loss",
    "PolynomialKernel",
    "RBFKernel",
    "Scorecard",
    "SelectionResult",
    "SizeError",
    "Squared",
    "StorageError",
    "Summary",
    "Threshold",
    "__version__",
    "average_classifiers",
    "datasets",
    "decision_boundary_instability",
    "fit_classifier",
    "load",
    "lum_family",
    "plot_losses",
    "rotation_matrix",
    "select_classifier",
    "studies",
]

# A type checker would take this to mean that the package has every name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        raise unknown_member("module 'largemargin'", name, __all__)
