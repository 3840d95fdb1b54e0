"""Values that a record computes from its evidence, unless a file has supplied them.

Such a record has a field ``stored``. It holds a typed record with a field of the same
name for each derived value, which is `NOT_STORED` where the value must be computed.
"""

from collections.abc import Callable
from dataclasses import fields, replace
from enum import Enum
from functools import cached_property, wraps
from typing import Any, TypeVar

Value = TypeVar("Value")
Owner = TypeVar("Owner")


class NotStored(Enum):
    """None cannot mark this, since it is a value that some files store."""

    NOT_STORED = 0


NOT_STORED = NotStored.NOT_STORED


def derived(compute: Callable[[Any], Value]) -> "cached_property[Value]":
    """A cached property that gives the stored value of its name, if there is one."""

    @wraps(compute)
    def stored_or_computed(record: Any) -> Value:
        value = getattr(record.stored, compute.__name__)
        return compute(record) if value is NOT_STORED else value

    return cached_property(stored_or_computed)


def with_derived_stored(record: Owner, **known: object) -> Owner:
    """A copy that keeps its derived values, whatever becomes of its evidence.

    The values given as `known` are stored as they are, and not computed.
    """
    source: Any = record
    names = (field.name for field in fields(source.stored) if field.name not in known)
    values = {name: getattr(record, name) for name in names} | known
    return replace(source, stored=replace(source.stored, **values))
