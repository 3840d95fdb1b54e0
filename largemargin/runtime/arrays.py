"""Array aliases, and the block sizes that bound memory."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Vector = Array
Matrix = Array

# Numbers per block. The first fits a CPU cache; the second caps any array that
# would otherwise grow as draws x rows or rows x columns^2.
CACHE_CELLS = 2**15
MEMORY_CELLS = 2**23


def _blocks(count: int, size: int) -> Iterator[slice]:
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def cache_blocks(count: int, width: int, at_least: int = 1) -> Iterator[slice]:
    """Cut `count` items of `width` numbers each into cache-sized slices."""
    return _blocks(count, max(at_least, CACHE_CELLS // max(width, 1)))


def memory_blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items of `width` numbers each into slices of bounded memory."""
    return _blocks(count, max(1, MEMORY_CELLS // max(width, 1)))


def fit_blocks(count: int, width: int) -> Iterator[slice]:
    """For fits that each pass over all rows: enough together to share that pass."""
    return cache_blocks(count, width // 4, min(8, max(1, MEMORY_CELLS // 8 // width)))
