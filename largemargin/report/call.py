"""Write a call down, so that a reader of a report can repeat it."""

import platform
from collections.abc import Iterable, Mapping
from dataclasses import fields
from importlib import metadata
from typing import Any

import numpy as np

from largemargin.losses import Loss
from largemargin.options.settings import Options
from largemargin.records.selection import LossFit
from largemargin.runtime.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib")


def _as_code(name: str, value: object) -> str:
    if value is ...:
        # A value for each row is data, and stays out of the report.
        return name
    if isinstance(value, Loss) and type(value).__module__ == Loss.__module__:
        return repr(value.label)
    if isinstance(value, np.generic | np.ndarray) and not value.shape:
        return repr(value.item())
    if isinstance(value, Mapping):
        pairs = (f"{_as_code(name, k)}: {_as_code(name, v)}" for k, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, str) or not isinstance(value, Iterable):
        return repr(value)
    return "[" + ", ".join(_as_code(name, each) for each in value) + "]"


def call_text(function: str, formula: str, options: Options, **more: object) -> str:
    """The options that differ from their defaults, and the seed."""
    lines, defaults = [repr(formula), "data=data"], type(options)()
    lines += [f"{name}={_as_code(name, value)}" for name, value in more.items()]
    for name in (each.name for each in fields(options) if each.init):
        value, default = (_as_code(name, getattr(o, name)) for o in (options, defaults))
        if value != default or name in ("random_state", "focused", "learn_variances"):
            lines.append(f"{name}={value}")
    return f"{function}(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def fit_call(fit: LossFit) -> str:
    options = fit.training.options
    if options.plan.tuning.enters_all:
        # The stages chose this penalty, by settings that fit_classifier lacks.
        fixed: Any = {
            "penalty": fit.estimate.penalty,
            "resample": fit.training.resampling.name,
        }
        options = options.changed(tune=Options.tune, **fixed)
    stages: Any = {
        name: getattr(Options(), name)
        for name in ("losses", "criterion", "interval", "alpha")
    }
    # Unchecked, since the default losses need not go with this fit's penalty.
    shown = options.unchecked(**options.as_arguments() | stages)
    formula = fit.coding.encoder.formula.text
    return call_text("fit_classifier", formula, shown, loss=fit.estimate.loss)


def versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()}"
    return ", ".join([f"largemargin {__version__}", python, *libraries])
