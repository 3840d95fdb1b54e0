"""Read format 1, the dump of release 0.2.0's records, by upgrading it to today's.

This only moves values to their new keys. The schema then checks them, as it does any.
"""

import operator
import re
import zoneinfo
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

import numpy as np
import pandas as pd

from largemargin.evaluation.calibration import Calibration, platt
from largemargin.fitting.predictions import held_out_scores
from largemargin.fitting.resampled import cv_standard_error
from largemargin.records.cross_validated import FitSummaries
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, fits_of, with_fit_summaries
from largemargin.runtime.arrays import Array
from largemargin.storage.schema import Context, array
from largemargin.storage.schemas.design import STATES, kind_of_state
from largemargin.storage.schemas.result import read_result
from largemargin.storage.values import Node, ValueReader, named_dtype, period_dtype


class _Reader(ValueReader):
    """A record is a `Node` of its fields. A tag has no ``$``."""

    def __init__(self, arrays: bytes) -> None:
        super().__init__(arrays)
        self.records: list[Node] = []

    def read(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return super().read(node)
        ((tag, parts),) = node.items()
        # A record may be named many times, so it must not hide among plain values.
        if tag == "record":
            return _Reference(self.records[operator.index(*parts)])
        return self.make(tag, list(map(self.read, parts)))

    def make(self, tag: str, parts: list[Any]) -> Any:
        match tag, parts:
            case ("named", [_, str(value)]) | ("lum" | "loss", [value]):
                return value
            case "own_loss", [label, values]:
                return Node(label=label, values=values)
            case "borrowed", _:
                return dict(parts)
            case "variable", [_]:
                return _BY_NAME
            case "timestamp", [instant, str(zone)]:
                return super().make(tag, [instant, _zone(zone)])
            case "pandas_dtype", [str(name)]:
                return self._dtype(name)
        return super().make(tag, parts)

    def _dtype(self, name: str) -> Any:
        """These were stored as they print."""
        if found := re.fullmatch(r"datetime64\[(\w+), (.+)\]", name):
            return self.make("zoned_dtype", [found[1], _zone(found[2])])
        if found := re.fullmatch(r"interval\[(datetime64.+), (\w+)\]", name):
            subtype = (
                self._dtype(found[1]) if "," in found[1] else np.dtype(found[1][:16])
            )
            return pd.IntervalDtype(subtype, found[2])
        found = re.fullmatch(r"period\[(.+)\]", name)
        return period_dtype(found[1]) if found else named_dtype(name)


class _Reference:
    def __init__(self, fields: Node) -> None:
        self.fields = fields

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def node(self, *same: str, **renamed: Any) -> Node:
        return Node({name: self.fields[name] for name in same} | renamed)


_BY_NAME = object()


def _zone(printed: str) -> str | float:
    if found := re.fullmatch(
        r"tzoffset\(.*, (-?\d+)\)|pytz\.FixedOffset\((-?\d+)\)", printed
    ):
        return int(found[1] or 60 * int(found[2]))
    if found := re.fullmatch(r"UTC([+-])(\d\d):(\d\d)", printed):
        return int(found[1] + "60") * (60 * int(found[2]) + int(found[3]))
    if printed in ("tzlocal()", "UTC"):
        return "local" if printed != "UTC" else 0
    name = re.sub(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", r"\1", printed)
    # A zone that printed a name of the user's own is lost, but its instants are not.
    return name if name in _known_zones() or not _known_zones() else 0


_known_zones = lru_cache(zoneinfo.available_timezones)


def _kernel(old: Any) -> Node | None:
    kind = old and {"RBFKernel": "rbf", "PolynomialKernel": "polynomial"}[old["record"]]
    return old and Node({kind: old.fields})


def _options(old: Any) -> Node:
    return Node(old.fields | {"kernel": _kernel(old["kernel"])})


def _state(old: dict[Any, Any]) -> Node:
    kind = kind_of_state(old)
    if kind not in STATES:
        return Node(
            {kind: old if kind == "own" else {k: _state(v) for k, v in old.items()}}
        )
    new = {name: old[key.attribute] for name, key in STATES[kind].items()}
    for name in new.keys() & {"means", "squared_norms"}:
        new[name] = [new[name][degree] for degree in sorted(new[name])]
    for name in new.keys() & {"means", "squared_norms", "knots"}:
        new[name] = np.array(list(map(float, new[name])))
    for name in new.keys() & {"lower", "upper", "degrees_lost"}:
        new[name] = float(new[name])
    return Node({kind: Node(new)})


def _learned(old: Any) -> Node:
    states = {step: _state(state) for step, state in old["states"].items()}
    return old.node(
        "dtypes",
        "summaries",
        "repeatable",
        states=states,
        row_by_row=old["opaque"],
        width=int(old["width"]),
    )


def _coding(old: Any) -> Node:
    encoder, response, features = old["encoder"], old["response"], old["features"]
    formula = encoder["formula"]
    filling = encoder["filling"]
    kernel = features["kernel_map"]
    borrowed, learned = formula["borrowed"], encoder["learned"]
    if len({id(each.fields) for each in learned.values()}) < len(learned):
        raise ValueError("its terms share what they learned")
    if kernel:
        kind = {"KernelMap": "landmarks", "MonomialMap": "monomials"}[kernel["record"]]
        kernel = Node(
            {kind: Node(kernel.fields | {"kernel": _kernel(kernel["kernel"])})}
        )
    return Node(
        formula=formula.node(
            *("text", "response", "terms"),
            columns=formula["names"]["columns"],
            constants={
                name: value for name, value in borrowed.items() if value is not _BY_NAME
            },
            variables=[name for name, value in borrowed.items() if value is _BY_NAME],
        ),
        predictors=encoder.node(
            *("types", "column_terms", "levels"),
            columns=encoder["column_names"],
            learned={code: _learned(each) for code, each in learned.items()},
            imputation=filling
            and filling.node(
                "values", "counts", indicators=filling["marked"], exempt={}
            ),
        ),
        response=response.node(
            "classes",
            categories=response["categorical"],
            learned=_learned(response["learned"]),
        ),
        features=Node(features.fields | {"kernel": kernel}),
    )


def _training(old: Any, evidence: Any) -> Node:
    new = old.node(
        *("n_missing", "n_weightless", "n_folds"),
        options=_options(old["options"]),
        coding=_coding(old["coding"]),
        notes=[note.fields for note in old["notes"]],
        sizes=evidence["census"].fields,
        high_leverage=evidence["wide"],
    )
    if old["kept"] is not None:
        sample, folds = old["kept"]
        names = {
            "design": "x",
            "table": "frame",
            "classes": "codes",
            "clusters": "groups",
            "given_folds": "folds",
        }
        # Only a note kept how many values each column missed, for the worst eight.
        texts = " ".join(
            note["text"] for note in old["notes"] if "were dropped for" in note["text"]
        )
        dropped = {
            name: int(n.replace(",", ""))
            for name, n in re.findall(r"'(.{1,80}?)' \(([\d,]{1,12})\)", texts[:2000])
        }
        new["rows"] = sample.node(
            "factors",
            "weights",
            folds=folds,
            dropped_for=dropped,
            **{k: sample[v] for k, v in names.items()},
        )
    return new


def _candidate(old: Any, cv_se: Any) -> Node:
    path, at = old["path"], operator.index(old["position"])
    return old.node(
        *("dbi", "dbi_se", "n_fits", "n_failed", "solver_noise"),
        coefficients=path["theta"][at],
        training_error=float(path["training_error"][at]),
        cv_error=float(path["cv_error"][at]),
        cv_se=cv_se,
        learner=old["family"].fields,
        path=Node(path.fields | {"coefficients": path["theta"]}),
        position=at,
        fold_fits=old["fold_theta"],
        refits=old.node("stretch", "unmoved", "w_star", coefficients=old["refits"]),
    )


def _selection(old: Any) -> Node:
    evidence, decision, candidates = old["evidence"], old["decision"], []
    n_rows = evidence["census"]["class_sizes"].sum()
    variances = np.diag(np.atleast_2d(evidence["cv_covariance"]))
    for each, variance in zip(evidence["candidates"], variances, strict=True):
        new, perturbed = _candidate(each, 0.0), each["w_star"].var(ddof=1) / n_rows
        new["cv_se"] = cv_standard_error(
            new["training_error"], new["cv_error"], variance, perturbed
        )
        candidates.append(new)
    return Node(
        training=_training(old["training"], evidence),
        options=_options(old["options"]),
        candidates=candidates,
        automatic=False,
        runners_up=[],
        resampled_errors=None,
        cv_covariance=evidence["cv_covariance"],
        decision=Node(
            decision.fields
            | {
                "differences": decision["differences"].fields,
                "criterion": decision["scores"].fields,
            }
        ),
    )


def _single(old: Any, fit: Any) -> Node:
    new = Node(
        training=_training(fit["training"], fit["evidence"]),
        classifier=_candidate(fit["candidate"], fit["cv_se"]),
    )
    if old is not fit:
        pool = fit["pool"]
        names = {
            "coefficients": "theta",
            "unscaled_coefficients": "raw_theta",
            "fold_fits": "fold_theta",
        }
        renamed = {k: pool[v] for k, v in names.items()} | {
            "learners": [each.fields for each in pool["families"]]
        }
        new |= {
            "options": _options(old["options"]),
            "candidates": Node(pool.fields | renamed),
            "weights": fit["weights"],
            "joint": False,
        }
    return new


def _derived(fit: Any) -> Node:
    lines = fit["probabilities"]["calibrations"]
    return fit.node(
        "predicted_classes",
        "sandwich_roots",
        held_out=fit["headline"],
        curves={},
        calibrations=Node(
            {m: Node(line.fields, joint=False) for m, line in lines.items()}
        ),
    )


def read_format1(document: dict[str, Any], arrays: bytes, context: Context) -> Record:
    reader, context.upgraded = _Reader(arrays), True
    for entry in document["records"]:
        parts = entry["fields"] | entry["digest"]
        reader.records.append(
            Node({k: reader.read(v) for k, v in parts.items()}, record=entry["record"])
        )
    old, kind = _Reference(reader.records[-1]), document["kind"]
    fit = old["fit"] if kind == "average" else old
    new = Node(
        kind=kind, result=_selection(old) if kind == "selection" else _single(old, fit)
    )
    if context.has_rows:
        count = len(old["options"]["losses"]) if kind == "selection" else 1
        new["fits"] = [Node()] * count
    else:
        new["fits"] = list(
            map(_derived, old["fits"].values() if kind == "selection" else [fit])
        )
    result = read_result(new, context)
    if context.has_rows:
        summaries = [FitSummaries(_calibrations(each)) for each in fits_of(result)]
        return with_fit_summaries(result, summaries)
    if kind == "selection":
        root = array("coefficients", None).read(old["evidence"]["moment_root"], context)
        stored = replace(result.training.stored, moment_root=root)
        return replace(result, training=replace(result.training, stored=stored))
    return result


def _calibrations(fit: Fitted) -> dict[str, Calibration]:
    """Those of 0.2.0, which it did not store, so that the file predicts as it did."""
    training, task = fit.training, fit.training.task
    values = held_out_scores(
        cast(Array, fit.estimate.fold_theta), training.folds, task.x
    )
    count = len(values)
    shared = platt(
        values.ravel(), task.indicators.ravel(), np.tile(task.weights, count), count > 1
    )
    return {
        "auto": Calibration._make([*(np.full(count, each) for each in shared), False]),
        "calibrated": Calibration(
            *platt(values, task.indicators, training.sample.row_weights(None)),
            joint=False,
        ),
    }
