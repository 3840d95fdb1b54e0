"""Changed copies of frozen records."""

import copy
from typing import TypeVar

Part = TypeVar("Part")


def changed(part: Part, **attributes: object) -> Part:
    """A shallow copy of a frozen record, which keeps its cached summaries."""
    other = copy.copy(part)
    vars(other).update(attributes)
    return other
