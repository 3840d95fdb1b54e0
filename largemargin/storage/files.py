"""A result to a file, and back."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from largemargin.design.sample import Sample
from largemargin.exceptions import StorageError, listing, show
from largemargin.losses import Loss
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.selection import Selection
from largemargin.reporting.notes import fit_notes
from largemargin.runtime.checks import is_number
from largemargin.storage.archive import read_archive, write_archive
from largemargin.storage.records import RecordReader, RecordWriter

Stored = Fitted | Selection | Average


def save_record(record: Stored, fit: Fitted, path: Path, rows: bool) -> None:
    rows = rows and fit.training.kept is not None
    writer = RecordWriter(rows)
    writer.write(record)
    document = {
        "kind": {Fitted: "fit", Selection: "selection", Average: "average"}[
            type(record)
        ],
        "rows": rows,
        "needs": sorted(writer.needs),
        "model": _scoring(fit),
        "records": writer.records,
    }
    write_archive(path, document, writer.arrays)


def _scoring(fit: Fitted) -> dict[str, Any]:
    """What another program needs to score rows. Loading does not read it."""
    coding, encoder = fit.coding, fit.coding.encoder
    line, restore = (
        fit.probabilities.calibrations["calibrated"],
        encoder.formula.names.restore,
    )
    fills = encoder.filling.values if encoder.filling else {}
    linear = coding.features.kernel_map is None
    return {
        "formula": encoder.formula.text,
        "loss": fit.label,
        "classes": list(map(str, coding.response.classes)),
        "boundaries": list(map(str, coding.boundaries)),
        "terms": coding.terms.tolist(),
        "coefficients": fit.coefficients.tolist() if linear else None,
        "calibration": {"slope": line.slope.tolist(), "offset": line.offset.tolist()},
        "levels": {
            restore(c): list(map(str, each)) for c, each in encoder.levels.items()
        },
        "fills": {n: float(v) if is_number(v) else str(v) for n, v in fills.items()},
    }


def load_record(path: Path, trusted: bool, variables: Mapping[str, Any]) -> Stored:
    losses = {v.label: v for v in variables.values() if isinstance(v, Loss)}
    known = losses | dict(variables)
    try:
        document, arrays = read_archive(path)
        if absent := [name for name in document["needs"] if name not in known]:
            raise StorageError(
                f"{show(str(path))} uses functions or losses of your own, which are "
                f"stored by name: {listing(absent, 50)}. Give them back with "
                f"load(path, variables={{{show(absent[0])}: ...}})."
            )
        reader = RecordReader(arrays, trusted, known)
        *_, record = map(reader.add, document["records"])
        if not isinstance(record, Stored):
            raise ValueError("it holds no result")
        fit = record.winner if isinstance(record, Selection) else record
        fit = fit.fit if isinstance(fit, Average) else fit
        # This reads most of the parts, and so shows whether they belong together.
        fit_notes(fit)
        kept = fit.training.kept
    except (StorageError, PermissionError):
        raise
    # zipfile, json and pandas each have many ways to fail on a damaged file.
    except Exception as error:
        raise StorageError(
            f"{show(str(path))} is damaged, or is no saved result: {str(error)[:200]}"
        ) from error
    if document["needs"] and kept is not None and not kept[0].encoder.unrepeatable:
        _check_variables(kept[0])
    return record


def _check_variables(sample: Sample) -> None:
    """A function that has changed since the fit would predict wrongly, in silence."""
    rows = slice(None, None, len(sample.x) // 200 + 1)
    again, _ = sample.encoder.encode(
        sample.frame.iloc[rows][list(sample.encoder.types)]
    )
    noise = 1e-6 * np.abs(sample.x[rows]).max(axis=0)
    if (np.abs(again - sample.x[rows]) <= noise).all():
        return
    raise StorageError(
        "With these variables the formula no longer gives the columns that were "
        "fitted. "
        f"Pass {listing(sample.encoder.formula.borrowed)} as they were then."
    )
