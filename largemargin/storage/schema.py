"""The words in which a format is written down: types, shapes and objects.

A `Spec` takes one of the package's values to plain ones, and checks the way back. Small
specs make larger ones, so that a class's whole format is one expression::

    record(Path, {"penalties": array("grid"), "errors": optional(array("grid"))})

This writes two attributes of a `Path`, and reads them back into ``Path(penalties=...,
errors=...)``. Sizes have names, such as "grid", and a name has one size throughout a
file. So a file whose arrays disagree is refused before any of them is used.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from types import UnionType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from largemargin.exceptions import StorageError
from largemargin.runtime.arrays import Array
from largemargin.runtime.checks import is_number
from largemargin.storage.values import Node

# A size that is named, given, or free.
Size: TypeAlias = str | int | None


@dataclass
class Context:
    """What one pass over a file knows."""

    has_rows: bool
    # The user's functions, tables and losses, by name: those given, or those needed.
    variables: dict[str, object]
    trusted: bool = False
    # How many values may still be checked. Format 1 can name one array many times.
    room: int = 0
    # An upgraded file has the draws in place of their summaries.
    upgraded: bool = False
    sizes: dict[str, int] = field(default_factory=dict)
    where: tuple[str, ...] = ()
    # In reading: what to show as the formula, if the stored text is misleading.
    formula_text: str | None = None
    # In writing: the columns that the call named as its groups or folds.
    named_columns: Collection[str] = ()

    def require(self, holds: object, what: str) -> None:
        """Refuse the file unless this holds, naming the key that is being read."""
        if not holds:
            raise ValueError(f"{'.'.join(self.where) or 'it'} {what}")

    def use(self, size: int) -> None:
        """Count values as checked, so that the work is bounded by the file's size."""
        self.room -= size
        self.require(self.room >= 0, "repeats more values than the file holds")

    def match(self, name: Size, size: int) -> None:
        """Learn a named size on first sight, and insist on it after that."""
        known = self.sizes.setdefault(name, size) if isinstance(name, str) else name
        self.require(known in (None, size), f"has {size:,} {name}, not {known}")


class Spec(NamedTuple):
    """How one kind of value is read, with its checks, and written."""

    read: Callable[[Any, Context], Any]
    write: Callable[[Any, Context], Any] = lambda value, _: value


def instance(
    types: type | UnionType,
    holds: Callable[[Any], object] = lambda _: True,
    plain: type | None = None,
) -> Spec:
    """A value of these types, for which `holds` is true. It is written as `plain`."""

    def read(value: Any, context: Context) -> Any:
        context.use(1)
        context.require(
            isinstance(value, types) and holds(value), "has an invalid value"
        )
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
    """One of some names."""
    return instance(str, names.__contains__)


def count(least: int = 0, *, below: str | None = None, of: str | None = None) -> Spec:
    """A whole number: perhaps a position `below` a size, or the size `of` something."""

    def read(value: Any, context: Context) -> int:
        most = context.sizes[below] if below else 2**53
        context.require(
            type(value) is int and least <= value < most, "is not a valid count"
        )
        context.match(of, value)
        return value

    return Spec(read, lambda value, _: int(value))


def array(
    *sizes: Size,
    kinds: str = "f",
    below: str | None = None,
    finite: bool = True,
) -> Spec:
    """An array with an axis for each size, and a type among NumPy's `kinds`.

    With ``kinds="iu"`` it holds positions, which must lie `below` the size of that
    name.
    """

    def read(value: Any, context: Context) -> Array:
        context.require(
            isinstance(value, np.ndarray) and value.dtype.kind in kinds,
            "has the wrong type",
        )
        context.require(value.ndim == len(sizes) and value.size, "has the wrong shape")
        context.require(kinds != "f" or value.itemsize == 8, "has the wrong precision")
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
    """None, or a value of this spec."""
    return Spec(
        lambda value, context: None if value is None else spec.read(value, context),
        lambda value, context: None if value is None else spec.write(value, context),
    )


def either(types: type | UnionType, spec: Spec, otherwise: Spec) -> Spec:
    """The first spec for a value of these types, and the second for any other."""

    def spec_of(value: object) -> Spec:
        return spec if isinstance(value, types) else otherwise

    return Spec(
        lambda value, context: spec_of(value).read(value, context),
        lambda value, context: spec_of(value).write(value, context),
    )


def many(spec: Spec, size: Size = None, into: type = list, least: int = 0) -> Spec:
    """A list of at `least` so many values, which is read `into` a list or a tuple."""

    def read(values: Any, context: Context) -> Any:
        context.require(
            isinstance(values, list | tuple) and len(values) >= least,
            "is not a list, or is too short",
        )
        context.match(size, len(values))
        return into(spec.read(value, context) for value in values)

    return Spec(read, lambda values, context: [spec.write(v, context) for v in values])


def mapping(keys: Spec, values: Spec) -> Spec:
    """A dict whose keys are the user's, such as the names of columns."""

    def read(pairs: Any, context: Context) -> dict[Any, Any]:
        context.require(isinstance(pairs, dict), "is not a mapping")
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
    """A value stored as another: `there` before writing, and `back` after reading."""
    return Spec(
        lambda v, context: back(spec.read(v, context)),
        lambda v, context: spec.write(there(v), context),
    )


def one_of(kinds: Mapping[str, tuple[type, Spec]]) -> Spec:
    """An object with a single key, which names its kind."""

    def read(node: Any, context: Context) -> Any:
        context.require(
            isinstance(node, Node) and len(node) == 1 and node.keys() <= kinds.keys(),
            "is of an unknown kind",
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

    def argument(self, key: str) -> str:
        return (self.attribute or key).split(".")[-1]


Keys = Mapping[str, Key | Spec]
_NONE: Keys = {}


def _as_keys(keys: Keys) -> dict[str, Key]:
    return {
        name: key if isinstance(key, Key) else Key(key) for name, key in keys.items()
    }


def _read_keys(
    node: Node, keys: Keys, context: Context, *, needed: bool
) -> dict[str, Any]:
    """The values of those `keys` that the node has, by the name of their argument."""
    values, outer = {}, context.where
    for name, key in _as_keys(keys).items():
        context.where = (*outer, name)
        if name in node:
            values[key.argument(name)] = key.spec.read(node[name], context)
        else:
            context.require(key.has_default or not needed, "is missing")
    context.where = outer
    return values


def _write_keys(value: Any, keys: Keys, context: Context) -> Node:
    """From an object's attributes, or a dict's items."""
    node = Node()
    for name, key in _as_keys(keys).items():
        path = key.attribute or name
        part = value.get(path) if isinstance(value, dict) else attrgetter(path)(value)
        node[name] = key.spec.write(part, context)
    return node


def record(
    make: Callable[..., Any],
    always: Keys,
    *,
    with_rows: Keys = _NONE,
    computed: Keys = _NONE,
    summaries: Keys = _NONE,
    stored: Callable[..., object] | None = None,
    own_sizes: Collection[str] = (),
    check: Callable[[Any, Context], object] | None = None,
) -> Spec:
    """An object. A file without rows holds what is listed for it here, and no more.

    Parameters
    ----------
    make
        The class, or a function, that builds the object.
    always
        Arguments of `make` that every file holds.
    with_rows
        Arguments of `make` that are None in a file without rows.
    computed
        Derived values that every file holds, so that no release recomputes them.
    summaries
        Derived values that only a file without rows holds, in place of its rows.
    stored
        The record of those two kinds of value, which `make` takes as ``stored``.
    own_sizes
        Named sizes that may differ from one such object to the next.
    check
        Whether the parts of the finished object agree with one another.
    """

    def read(node: Any, context: Context) -> Any:
        context.require(isinstance(node, Node), "is not an object")
        for name in own_sizes:
            context.sizes.pop(name, None)
        arguments: dict[str, Any] = {
            key.argument(name): None for name, key in _as_keys(with_rows).items()
        }
        arguments |= _read_keys(node, always, context, needed=True)
        arguments |= _read_keys(node, with_rows, context, needed=context.has_rows)
        # An upgraded file has neither kind of derived value.
        current = not context.upgraded
        derived = _read_keys(node, computed, context, needed=current)
        derived |= _read_keys(
            node, summaries, context, needed=current and not context.has_rows
        )
        if stored is not None:
            arguments["stored"] = stored(**derived)
        made: Any = make(**arguments)
        context.require(
            check is None or check(made, context),
            "has parts that contradict each other",
        )
        return made

    def write(value: Any, context: Context) -> Node:
        keys = {**always, **computed, **(with_rows if context.has_rows else summaries)}
        return _write_keys(value, keys, context)

    return Spec(read, write)
