"""Write a call down, so that a reader of a report can repeat it."""

import platform
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from largemargin.losses import Loss
from largemargin.version import __version__

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "matplotlib")


def describe_arguments(options: Mapping[str, Any]) -> dict[str, str]:
    return {name: _as_code(name, value) for name, value in options.items()}


def _as_code(name: str, value: Any) -> str:
    if isinstance(value, Loss) and type(value).__module__ == Loss.__module__:
        return repr(value.label)
    if isinstance(value, np.generic | np.ndarray) and not value.shape:
        return repr(value.item())
    if isinstance(value, Mapping):
        pairs = (f"{_as_code(name, k)}: {_as_code(name, v)}" for k, v in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, str) or not isinstance(value, Iterable):
        return repr(value)
    if name in ("weights", "groups", "folds"):
        # A value for each row is data, and stays out of the report.
        return name
    return "[" + ", ".join(_as_code(name, each) for each in value) + "]"


def call_text(formula: str, arguments: Mapping[str, str]) -> str:
    lines = [repr(formula), "data=data", *(f"{k}={v}" for k, v in arguments.items())]
    return "select_classifier(\n" + "".join(f"    {line},\n" for line in lines) + ")"


def versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()}"
    return ", ".join([f"largemargin {__version__}", python, *libraries])
