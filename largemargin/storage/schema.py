"""The words in which a format is written down: types, shapes and objects.

A `Spec` takes one of the package's values to plain ones, and checks the way back.
Sizes have names, and a name has one size throughout a file.
"""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.exceptions import StorageError
from largemargin.runtime.arrays import Array
from largemargin.runtime.checks import is_number
from largemargin.storage.values import Node


@dataclass
class Context:
    """What one pass over a file knows."""

    has_rows: bool
    # The user's functions, tables and losses, by name: those given, or those needed.
    variables: dict[str, Any]
    trusted: bool = False
    # How many values may still be checked. Format 1 can name one array many times.
    room: int = 0
    # An upgraded file has the draws in place of their summaries.
    upgraded: bool = False
    sizes: dict[str, int] = field(default_factory=dict)
    where: tuple[str, ...] = ()
    # In writing: the columns that the call named as its groups or folds.
    named_columns: Collection[str] = ()

    def require(self, holds: Any, what: str) -> None:
        if not holds:
            raise ValueError(f"{'.'.join(self.where) or 'it'} {what}")

    def use(self, size: int) -> None:
        self.room -= size
        self.require(self.room >= 0, "repeats more values than the file holds")

    def match(self, name: str | int | None, size: int) -> None:
        known = self.sizes.setdefault(name, size) if isinstance(name, str) else name
        self.require(known in (None, size), f"has {size:,} {name}, not {known}")


class Spec(NamedTuple):
    read: Callable[[Any, Context], Any]
    write: Callable[[Any, Context], Any] = lambda value, _: value


def instance(
    types: Any, holds: Callable[[Any], Any] = lambda _: True, plain: Any = None
) -> Spec:
    def read(value: Any, context: Context) -> Any:
        context.use(1)
        context.require(isinstance(value, types) and holds(value), "has no valid value")
        return value

    return Spec(read, lambda value, _: plain(value) if plain else value)


ANY, TEXT, FLAG = instance(object), instance(str, plain=str), instance(bool, plain=bool)
NUMBER = instance(
    float | int, lambda v: (is_number(v) and not abs(v) > 1.8e308) or v == np.inf, float
)
FINITE = instance(float | int, lambda v: is_number(v) and math.isfinite(v), float)
POSITIVE = instance(float | int, lambda v: is_number(v) and 0 < v < 1.8e308, float)
SHARE = instance(float | int, lambda v: is_number(v) and 0 <= v <= 1, float)
SCALAR = instance(object, pd.api.types.is_scalar)


def choice(names: Collection[str]) -> Spec:
    return instance(str, names.__contains__)


def count(least: int = 0, *, below: str | None = None, of: str | None = None) -> Spec:
    """A whole number: perhaps a position `below` a size, or the size `of` something."""

    def read(value: Any, context: Context) -> int:
        most = context.sizes[below] if below else 2**53
        context.require(
            type(value) is int and least <= value < most, "is no valid count"
        )
        context.match(of, value)
        return value

    return Spec(read, lambda value, _: int(value))


def array(
    *sizes: str | int | None,
    kinds: str = "f",
    below: str | None = None,
    finite: bool = True,
) -> Spec:
    def read(value: Any, context: Context) -> Array:
        context.require(
            isinstance(value, np.ndarray) and value.dtype.kind in kinds,
            "is of the wrong type",
        )
        context.require(
            value.ndim == len(sizes) and value.size, "is of the wrong shape"
        )
        context.require(
            kinds != "f" or value.itemsize == 8, "is of the wrong precision"
        )
        context.use(value.size)
        for name, size in zip(sizes, value.shape, strict=True):
            context.match(name, size)
        if finite:
            context.require(np.isfinite(value).all(), "is not finite")
        if kinds == "iu":
            context.require(
                value.min() >= 0
                and value.max() < (context.sizes[below] if below else 2**40),
                "is out of range",
            )
        return value

    return Spec(read)


def optional(spec: Spec) -> Spec:
    return Spec(
        lambda value, context: None if value is None else spec.read(value, context),
        lambda value, context: None if value is None else spec.write(value, context),
    )


def either(types: Any, spec: Spec, otherwise: Spec) -> Spec:
    return Spec(
        lambda v, context: (spec if isinstance(v, types) else otherwise).read(
            v, context
        ),
        lambda v, context: (spec if isinstance(v, types) else otherwise).write(
            v, context
        ),
    )


def many(
    spec: Spec, size: str | int | None = None, into: Any = list, least: int = 0
) -> Spec:
    def read(values: Any, context: Context) -> Any:
        context.require(
            isinstance(values, list | tuple) and len(values) >= least, "is no full list"
        )
        context.match(size, len(values))
        return into(spec.read(value, context) for value in values)

    return Spec(read, lambda values, context: [spec.write(v, context) for v in values])


def mapping(keys: Spec, values: Spec) -> Spec:
    def read(pairs: Any, context: Context) -> dict[Any, Any]:
        context.require(isinstance(pairs, dict), "is no mapping")
        return {
            keys.read(k, context): values.read(v, context) for k, v in pairs.items()
        }

    return Spec(
        read,
        lambda pairs, context: {k: values.write(v, context) for k, v in pairs.items()},
    )


def converted(
    spec: Spec, there: Callable[[Any], Any], back: Callable[[Any], Any]
) -> Spec:
    return Spec(
        lambda v, context: back(spec.read(v, context)),
        lambda v, context: spec.write(there(v), context),
    )


def one_of(kinds: Mapping[str, tuple[type, Spec]]) -> Spec:
    """An object with a single key, which names its kind."""

    def read(node: Any, context: Context) -> Any:
        context.require(
            isinstance(node, Node) and len(node) == 1 and node.keys() <= kinds.keys(),
            "is of no known kind",
        )
        ((kind, parts),) = node.items()
        return kinds[kind][1].read(parts, context)

    def write(value: Any, context: Context) -> Node:
        for kind, (cls, spec) in kinds.items():
            if type(value) is cls:
                return Node({kind: spec.write(value, context)})
        raise StorageError(f"A {type(value).__name__} of your own cannot be saved.")

    return Spec(read, write)


class Key(NamedTuple):
    """One key of an object, and the attribute that it stands for."""

    spec: Spec
    # A dotted path, if it is not the key itself. Its last name is the argument's.
    attribute: str = ""
    # Whether it may be absent, so that the class's own default holds.
    has_default: bool = False


Keys = Mapping[str, Any]
_NONE: Keys = {}


def record(
    make: Callable[..., Any],
    always: Keys,
    *,
    with_rows: Keys = _NONE,
    computed: Keys = _NONE,
    summaries: Keys = _NONE,
    own_sizes: Collection[str] = (),
    check: Callable[[Any, Context], Any] | None = None,
) -> Spec:
    """An object. A file without rows holds what is listed for it here, and no more.

    `always` and `with_rows` are the arguments of `make`. The others are cached
    properties: `computed` is in every file, and `summaries` in one without rows.
    """
    always, with_rows, computed, summaries = (
        {name: key if isinstance(key, Key) else Key(key) for name, key in keys.items()}
        for keys in (always, with_rows, computed, summaries)
    )

    def values_of(
        node: Node, keys: Any, needed: bool, context: Context
    ) -> dict[str, Any]:
        values, outer = {}, context.where
        for name, key in keys.items():
            context.where = (*outer, name)
            if name in node:
                values[(key.attribute or name).split(".")[-1]] = key.spec.read(
                    node[name], context
                )
            else:
                context.require(key.has_default or not needed, "is missing")
        context.where = outer
        return values

    def read(node: Any, context: Context) -> Any:
        context.require(isinstance(node, Node), "is no object")
        for name in own_sizes:
            context.sizes.pop(name, None)
        absent = {
            (key.attribute or name).split(".")[-1]: None
            for name, key in with_rows.items()
        }
        made = make(
            **values_of(node, always, True, context),
            **absent | values_of(node, with_rows, context.has_rows, context),
        )
        cached = values_of(node, computed, not context.upgraded, context)
        if cached := cached | values_of(
            node, summaries, not (context.has_rows or context.upgraded), context
        ):
            vars(made).update(cached)
        context.require(
            check is None or check(made, context), "has parts that disagree"
        )
        return made

    def write(value: Any, context: Context) -> Node:
        keys: Any = {
            **always,
            **computed,
            **(with_rows if context.has_rows else summaries),
        }
        get = (
            value.get
            if isinstance(value, dict)
            else lambda path: operator.attrgetter(path)(value)
        )
        return Node(
            {
                name: key.spec.write(get(key.attribute or name), context)
                for name, key in keys.items()
            }
        )

    return Spec(read, write)
