"""The stored form of a call's options, and of a loss."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from largemargin.exceptions import StorageError, show
from largemargin.losses import LUM, Exponential, Logistic, Loss, Squared
from largemargin.options.settings import AverageOptions, Check, Options
from largemargin.storage.schema import (
    FINITE,
    POSITIVE,
    SCALAR,
    SHARE,
    TEXT,
    Context,
    Key,
    Spec,
    array,
    choice,
    count,
    either,
    instance,
    many,
    mapping,
    optional,
    record,
)
from largemargin.storage.schemas.design import KERNEL
from largemargin.storage.values import Node

_PROBES = np.linspace(-3, 3, 13)
_BUILT_IN = {each.label: each for each in (Squared(), Exponential(), Logistic())}
_OWN_LOSS = record(SimpleNamespace, {"label": TEXT, "values": array(len(_PROBES))})


def _write_loss(loss: Loss, context: Context) -> Any:
    if type(loss) is LUM:
        return loss.gamma
    if loss in _BUILT_IN.values():
        return loss.label
    context.variables[loss.label] = loss
    return Node(label=loss.label, values=np.asarray(loss.value(_PROBES), float))


def _read_loss(node: Any, context: Context) -> Loss:
    if not isinstance(node, Node):
        return (
            _BUILT_IN[choice(_BUILT_IN).read(node, context)]
            if isinstance(node, str)
            else LUM(SHARE.read(node, context))
        )
    stored = _OWN_LOSS.read(node, context)
    loss = context.variables[stored.label]
    if not (
        isinstance(loss, Loss)
        and loss.label == stored.label
        and np.allclose(loss.value(_PROBES), stored.values)
    ):
        raise StorageError(
            f"variables[{show(stored.label)}] is not the loss that was saved. Pass an "
            "instance with the same label and values."
        )
    return loss


LOSS = Spec(_read_loss, _write_loss)
_PENALTY = instance(int | float, lambda penalty: 0 <= penalty < np.inf)
_CODES = many(FINITE, into=tuple, least=1)
_PER_ROW = instance(str | type(...) | None)
# Any other option is a number, text or a flag, and goes through its own check. Counts
# are here because a file may hold more than today's limits allow, and they are sizes.
_SPECIAL = {
    "losses": many(LOSS, into=tuple, least=1),
    "penalty": optional(many(_PENALTY, into=tuple, least=1)),
    "l1_ratio": either(list | tuple, many(SHARE, into=tuple, least=1), SHARE),
    "penalty_factor": either(
        dict, mapping(TEXT, FINITE), optional(many(FINITE, into=tuple))
    ),
    "special": either(dict, mapping(TEXT, _CODES), optional(_CODES)),
    "monotone": optional(mapping(TEXT, choice(["increasing", "decreasing"]))),
    "n_resamples": count(2, of="draws"),
    "folds": either(int, count(2), instance(str | type(...))),
    "repeats": count(1),
    "groups": _PER_ROW,
    "weights": _PER_ROW,
    "counts": _PER_ROW,
    "class_weight": either(
        dict, mapping(SCALAR, POSITIVE), optional(choice(["balanced"]))
    ),
    "kernel": optional(KERNEL),
    "random_state": instance(int, lambda seed: seed >= 0),
}
# The others may be absent, as a new option is from an older file.
_REQUIRED = ("losses", "n_resamples", "repeats", "focused")
_MOST_LEARNERS = 10_000


def _checked_by(name: str, check: Check) -> Spec:
    return Spec(lambda value, context: check(name, SCALAR.read(value, context)))


# What a file means by leaving these out, where that is not today's default.
_AS_BEFORE: dict[type[Options], dict[str, object]] = {
    AverageOptions: {"learn_variances": False}
}


def _spec_of(kind: type[Options]) -> Spec:
    keys = {
        name: Key(
            _SPECIAL.get(name) or _checked_by(name, check),
            has_default=name not in _REQUIRED,
        )
        for name, check in kind.checks().items()
    }
    return record(
        partial(kind.unchecked, **_AS_BEFORE.get(kind, {})),
        keys,
        check=lambda options, _: (
            len(options.losses) * np.size(options.l1_ratio) <= _MOST_LEARNERS
        ),
    )


SELECTING, AVERAGING = _spec_of(Options), _spec_of(AverageOptions)
