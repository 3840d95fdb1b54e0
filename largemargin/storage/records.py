"""The package's own records in a file. Their names and fields are the format.

A record that gains, loses or renames a field needs a new format and a migration.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from largemargin.design.encoder import Encoder
from largemargin.design.expression import Learned
from largemargin.design.features import Features
from largemargin.design.filling import Filling
from largemargin.design.formula import Formula
from largemargin.design.kernel_maps import KernelMap, MonomialMap
from largemargin.design.kernels import PolynomialKernel, RBFKernel
from largemargin.design.names import Names
from largemargin.design.namespace import Borrowed
from largemargin.design.response import Response
from largemargin.design.sample import Sample
from largemargin.evaluation.calibration import Calibration
from largemargin.exceptions import (
    ConvergenceWarning,
    DataWarning,
    Note,
    StorageError,
    show,
)
from largemargin.losses import LUM, Loss
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.predictor import Coding
from largemargin.model.probabilities import Probabilities
from largemargin.model.selection import Selection
from largemargin.model.training import Training
from largemargin.options.loss_input import as_loss
from largemargin.options.settings import AverageOptions, Options
from largemargin.runtime.arrays import Vector
from largemargin.selection.averaging import Averaged
from largemargin.selection.criteria import CRITERIA, Scores
from largemargin.selection.decision import Decision, Rule
from largemargin.selection.evidence import Candidate, Evidence, Plan
from largemargin.selection.fitter import Family
from largemargin.selection.perturbation import RESAMPLINGS
from largemargin.selection.pool import Pool
from largemargin.selection.screening import INTERVALS, Differences
from largemargin.selection.task import Census
from largemargin.selection.tuning import TUNINGS, Path
from largemargin.storage.safety import first_unsafe
from largemargin.storage.values import ValueReader, ValueWriter

RECORDS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(Names, Formula, Learned, Filling, Encoder, Response, Sample, Note),
        *(RBFKernel, PolynomialKernel, KernelMap, MonomialMap, Features, Coding),
        *(Options, AverageOptions, Training, Family, Plan, Census, Path, Candidate),
        *(Evidence, Rule, Differences, Scores, Decision, Pool, Calibration),
        *(Probabilities, Fitted, Selection, Average),
    )
}
# What summaries and predictions take from the rows, stored when those are not.
DIGESTS = {
    Fitted: ("headline", "predicted_classes", "sandwich_roots", "probabilities"),
    Probabilities: ("calibrations",),
    Selection: ("fits",),
}
_TABLES: dict[str, Mapping[str, Any]] = {
    "criterion": CRITERIA,
    "interval": INTERVALS,
    "tuning": TUNINGS,
    "resampling": RESAMPLINGS,
    "warning": {"data": DataWarning, "convergence": ConvergenceWarning},
}
_NAMED = {
    id(value): [table, name]
    for table, entries in _TABLES.items()
    for name, value in entries.items()
    if value is not None
}
# More numbers than this in one stored summary are taken for rows.
_MOST_SUMMARY_VALUES = 12
_PROBES = np.linspace(-3, 3, 13)


def field_names(cls: Any) -> list[str]:
    return list(getattr(cls, "_fields", None) or (each.name for each in fields(cls)))


class RecordWriter(ValueWriter):
    """Each record is written once, after those that it refers to."""

    def __init__(self, rows: bool) -> None:
        super().__init__()
        self.records: list[dict[str, Any]] = []
        # The names of the user's functions and losses.
        self.needs: set[str] = set()
        self._rows = rows
        self._written: dict[int, tuple[int, Any]] = {}

    def write(self, value: Any) -> Any:
        cls = type(value)
        if id(value) in _NAMED:
            return {"named": _NAMED[id(value)]}
        if RECORDS.get(cls.__name__) is cls:
            if id(value) not in self._written:
                self.records.append({"record": cls.__name__} | self._fields(value))
                self._written[id(value)] = len(self.records) - 1, value
            return {"record": [self._written[id(value)][0]]}
        if isinstance(value, Loss):
            return self._loss(value)
        if cls is Borrowed:
            return {"borrowed": [[n, self._variable(n, v)] for n, v in value.items()]}
        return super().write(value)

    def _fields(self, record: Any) -> dict[str, Any]:
        own = {name: getattr(record, name) for name in field_names(type(record))}
        digest = {}
        if not self._rows:
            _refuse_rows(record)
            own |= {"kept": None} if isinstance(record, Training) else {}
            digest = {n: getattr(record, n) for n in DIGESTS.get(type(record), ())}
        parts = {"fields": own, "digest": digest}
        return {
            k: {n: self.write(v) for n, v in part.items()} for k, part in parts.items()
        }

    def _loss(self, loss: Loss) -> Any:
        if type(loss) is LUM:
            return {"lum": [loss.gamma]}
        if type(loss) is Averaged or type(loss).__module__ == Loss.__module__:
            return {"loss": [loss.label]}
        self.needs.add(loss.label)
        return {"own_loss": [loss.label, self.write(np.asarray(loss.value(_PROBES)))]}

    def _variable(self, name: str, value: Any) -> Any:
        """Constants are stored, and anything else goes by its name."""
        try:
            ValueWriter().write(value)
        except StorageError:
            self.needs.add(name)
            return {"variable": [name]}
        return self.write(value)


def _terms(record: Encoder | Response) -> dict[str, Learned]:
    if isinstance(record, Encoder):
        return record.learned
    return {record.formula.response: record.learned}


def _refuse_rows(record: Any) -> None:
    what = ""
    if isinstance(record, KernelMap):
        what = f"The kernel ({record.kernel}) predicts by comparing with training rows"
    elif isinstance(record, Encoder | Response):
        for code, learned in _terms(record).items():
            if any(
                np.size(each) > _MOST_SUMMARY_VALUES
                for each in learned.summaries.values()
            ):
                what = (
                    f"The term {record.formula.names.restore(code)} holds many of the "
                    "training values"
                )
    if what:
        raise StorageError(
            f"{what}, so it cannot be saved with rows=False. Save it with its rows, or "
            "fit without it."
        )


class RecordReader(ValueReader):
    def __init__(
        self, arrays: bytes, trusted: bool, variables: Mapping[str, Any]
    ) -> None:
        super().__init__(arrays)
        self._records: list[Any] = []
        self._trusted, self._variables = trusted, variables

    def add(self, entry: dict[str, Any]) -> Any:
        cls = RECORDS[entry["record"]]
        record = cls(**{name: self.read(v) for name, v in entry["fields"].items()})
        for name in DIGESTS.get(cls, ()) if entry["digest"] else ():
            vars(record)[name] = self.read(entry["digest"][name])
        if not self._trusted:
            _refuse_code(record)
        self._records.append(record)
        return record

    def make(self, tag: str, parts: list[Any]) -> Any:
        match tag:
            case "record":
                return self._records[parts[0]]
            case "named":
                return _TABLES[parts[0]][parts[1]]
            case "lum":
                return LUM(*parts)
            case "loss":
                return Averaged() if parts == [Averaged.label] else as_loss(str(*parts))
            case "own_loss":
                return self._own_loss(*parts)
            case "borrowed":
                return Borrowed(parts)
            case "variable":
                return self._variables[parts[0]]
        return super().make(tag, parts)

    def _own_loss(self, label: str, values: Vector) -> Loss:
        loss = self._variables[label]
        if not (
            isinstance(loss, Loss)
            and loss.label == label
            and np.allclose(loss.value(_PROBES), values)
        ):
            raise StorageError(
                f"variables[{show(label)}] is not the loss that was saved. Pass an "
                "instance with the same label and values."
            )
        return loss


def _refuse_code(record: Any) -> None:
    """These two records are the only ones that run anything."""
    if not isinstance(record, Encoder | Response):
        return
    formula = record.formula
    for code in _terms(record):
        if (part := first_unsafe(code, formula.borrowed)) is not None:
            raise StorageError(
                f"The file's formula has {show(formula.names.restore(part))}, which is "
                "beyond operators, the package's transforms and NumPy's elementwise "
                "functions. A formula is code: if you trust the file, pass "
                "trusted=True."
            )
