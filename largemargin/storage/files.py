"""A result to a file, and back."""

import contextlib
import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.table.reading import read_table
from largemargin.design.terms.curves import is_curve, rank_curve
from largemargin.design.terms.factors import evaluate
from largemargin.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    Note,
    StorageError,
    listing,
    show,
    warn_of,
)
from largemargin.losses import Loss
from largemargin.records.coding import Coding
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.training import Training
from largemargin.runtime.arrays import Matrix
from largemargin.runtime.checks import is_number
from largemargin.storage.archive import read_archive, write_archive
from largemargin.storage.format1 import read_format1
from largemargin.storage.result_schema import read_result, write_result
from largemargin.storage.schema import FLAG, TEXT, Context, many
from largemargin.storage.values import ValueReader, ValueWriter
from largemargin.tables.notes import all_notes

_ROWS_CHECKED = 50
_PROBES = np.array([-1e4, -100, -10, -1, -0.1, 0, 0.1, 0.5, 1, 2, 10, 100, 1e4])


def save_record(result: Record, path: Path, rows: bool) -> None:
    training, writer = result.training, ValueWriter()
    context = Context(rows and training.kept is not None, {})
    content = write_result(result, context)
    checks = (
        {} if context.has_rows else _fingerprints(training.coding, context.variables)
    )
    head = {
        "kind": content["kind"],
        "rows": context.has_rows,
        "needs": sorted(context.variables),
        "fingerprints": checks,
    }
    document = head | {"model": _scoring(classifier_of(result))} | writer.write(content)

    def read_back(draft: Path) -> None:
        try:
            again = _read(draft, True, context.variables)[0].training.coding
        except Exception as error:
            raise StorageError(
                f"The result could not be read back, so it was not saved: {error}"
            ) from error
        if training.kept is not None and not training.coding.encoder.unrepeatable:
            frame = training.sample.frame.iloc[
                :: len(training.sample.x) // _ROWS_CHECKED + 1
            ]
            if not _encodes(
                again,
                frame,
                training.coding.encoder.encode(frame[list(again.encoder.types)])[0],
            ):
                raise StorageError(
                    "The result would predict otherwise once loaded, so it was not "
                    "saved. Add the formula's computed terms to the data as columns, "
                    "and fit again."
                )

    write_archive(path, document, writer.arrays, read_back)


def _scoring(fit: Fitted) -> dict[str, Any]:
    """What another program needs to score rows. Loading does not read it."""
    coding, encoder = fit.coding, fit.coding.encoder
    line = fit.calibrations["calibrated"]
    restore = encoder.formula.names.restore
    fills = encoder.imputation.values if encoder.imputation else {}
    linear = coding.features.kernel_map is None
    return {
        "formula": encoder.formula.text,
        "loss": fit.label,
        "classes": list(map(str, coding.response.classes)),
        "boundaries": list(map(str, coding.boundaries)),
        "terms": coding.terms.tolist(),
        "coefficients": fit.coefficients.tolist() if linear else None,
        "calibration": {
            "slope": line.slope.tolist(),
            "offset": line.offset.tolist(),
            "joint": line.joint,
        },
        "levels": {
            restore(c): list(map(str, each)) for c, each in encoder.levels.items()
        },
        "curves": {
            restore(step): _curve(state)
            for learned in encoder.learned.values()
            for step, state in learned.states.items()
            if is_curve(state)
        },
        "fills": {n: float(v) if is_number(v) else str(v) for n, v in fills.items()},
    }


def _curve(state: dict[str, Any]) -> dict[str, Any]:
    slopes = rank_curve(state["knots"], state["ranks"])(state["knots"], 1)
    return {
        key: np.asarray(value).tolist()
        for key, value in (state | {"slopes": slopes}).items()
    }


def load_record(path: Path, trusted: bool, variables: Mapping[str, Any]) -> Record:
    losses = {v.label: v for v in variables.values() if isinstance(v, Loss)}
    try:
        with np.errstate(all="ignore"):
            result, document = _read(path, trusted, losses | dict(variables))
            # These use most of the parts, and so show whether they belong together.
            all_notes(result)
            _check_formula(result.training, document)
    except (StorageError, PermissionError):
        raise
    # zipfile, json and pandas each have many ways to fail on a damaged file.
    except Exception as error:
        raise StorageError(
            f"{show(str(path))} is damaged, or is no saved result: {str(error)[:200]}"
        ) from error
    return result


def _read(
    path: Path, trusted: bool, variables: Mapping[str, Any]
) -> tuple[Record, dict[str, Any]]:
    document, arrays = read_archive(path)
    context = Context(False, {}, trusted, room=100_000 + 50 * path.stat().st_size)
    context.has_rows = FLAG.read(document["rows"], context)
    needs = many(TEXT).read(document["needs"], context)
    if absent := [name for name in needs if name not in variables]:
        raise StorageError(
            f"{show(str(path))} uses your own functions, tables or losses, which are "
            f"stored by name: {listing(absent, 50)}. Give them back with "
            f"load(path, variables={{{show(absent[0])}: ...}})."
        )
    context.variables = {name: variables[name] for name in needs}
    if document["format_version"] == 1:
        return read_format1(document, arrays, context), document
    content = ValueReader(arrays).read(
        {key: document[key] for key in ("kind", "result", "fits")}
    )
    return read_result(content, context), document


def _check_formula(training: Training, document: dict[str, Any]) -> None:
    """A function that has changed since the fit would predict wrongly, in silence."""
    coding, formula = training.coding, training.coding.encoder.formula
    own = {
        name: formula.borrowed[name]
        for name in document["needs"]
        if name in formula.borrowed
    }
    if training.kept is None:
        found = _fingerprints(coding, own, run_all=True)
        same = all(
            found.get(k) == v for k, v in document.get("fingerprints", {}).items()
        )
    else:
        sample = training.sample
        rows = slice(None, None, 1 if own else len(sample.x) // _ROWS_CHECKED + 1)
        frame = sample.frame.iloc[rows]
        same = bool(coding.encoder.unrepeatable) or _encodes(
            coding, frame, sample.x[rows]
        )
        if own and coding.response.learned.repeatable:
            try:
                codes = coding.response.codes(
                    read_table(frame), np.ones(len(frame), bool)
                )
                same &= np.array_equal(codes, sample.codes)
            except DataError:
                same = False
    if not same and own:
        raise StorageError(
            "With these variables the formula no longer gives the columns that were "
            f"fitted. Pass {listing(own)} as they were then."
        )
    if not same:
        text = (
            "The stored formula does not give the columns that were fitted, so "
            "predictions for new rows may be wrong. Fit again."
        )
        warn_of([Note(text, DataWarning)])


def _encodes(coding: Coding, frame: pd.DataFrame, x: Matrix) -> bool:
    try:
        again, _ = coding.encoder.encode(frame[list(coding.encoder.types)])
    except (DataError, FormulaError):
        return False
    return again.shape == x.shape and bool(
        (np.abs(again - x) <= 1e-6 * np.abs(x).max(axis=0)).all()
    )


def _fingerprints(
    coding: Coding, own: Mapping[str, Any], run_all: bool = False
) -> dict[str, str]:
    """With no rows to check by: hashes of tables, and of terms on made-up numbers.

    `run_all` tries the other terms too, so that lost state shows at once.
    """
    formula, found = coding.encoder.formula, {}
    for name, value in own.items():
        if isinstance(value, pd.DataFrame | pd.Series):
            found[name] = value.to_csv(lineterminator="\n")
        elif isinstance(value, Mapping | set | frozenset):
            found[name] = str(
                sorted(map(str, value.items() if isinstance(value, Mapping) else value))
            )
        elif isinstance(value, list | tuple | np.ndarray):
            found[name] = str(np.asarray(value, object).tolist())
    for code, learned in (
        coding.encoder.learned | {formula.response: coding.response.learned}
    ).items():
        names = formula.names.columns_in(code)
        is_own = not own.keys().isdisjoint(re.findall(r"\w+", code))
        if (
            (is_own or run_all)
            and learned.repeatable
            and learned.dtypes.keys() == set(names)
        ):
            frame = pd.DataFrame(
                {name: np.roll(_PROBES, at) for at, name in enumerate(names)}
            )
            with contextlib.suppress(DataError, FormulaError):
                term = evaluate(code, formula, frame, learned)
                values = (
                    [f"{v:.5g}" for v in term.numbers().flat]
                    if term.kind == "numbers"
                    else map(str, term.series)
                )
                found[code] = " ".join(values)
    return {
        key: hashlib.sha256(text.encode()).hexdigest() for key, text in found.items()
    }
