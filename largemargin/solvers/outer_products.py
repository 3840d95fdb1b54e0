"""Every row's outer product, stored so that a batch of Hessians is one product."""

import numpy as np
from scipy.sparse import csr_array

from largemargin.runtime.arrays import Array, Matrix

# A sparse product costs about eight times as much per number as a dense one.
_SPARSE_SHARE = 0.12
_FEWEST_SPARSE_PAIRS = 100


class OuterProducts:
    """Pairs of columns that are rarely both non-zero, as dummies are, stay sparse."""

    def __init__(self, columns: Matrix) -> None:
        p, n = columns.shape
        left, right = np.nonzero(np.tri(p, dtype=bool))
        filled = columns != 0
        both = filled[left] & filled[right]
        rare = np.count_nonzero(both, axis=1) < _SPARSE_SHARE * n
        rare &= rare.sum() >= _FEWEST_SPARSE_PAIRS
        self._dense = (columns[left[~rare]] * columns[right[~rare]]).T
        self._sparse = None
        if rare.any():
            pair, row = np.divmod(np.flatnonzero(both[rare]), n)
            values = columns[left[rare][pair], row] * columns[right[rare][pair], row]
            starts = np.searchsorted(pair, np.arange(rare.sum() + 1))
            self._sparse = csr_array((values, row, starts), shape=(rare.sum(), n))
        place = np.argsort(np.argsort(rare, kind="stable"))
        self._unpack = np.empty((p, p), dtype=np.intp)
        self._unpack[left, right] = self._unpack[right, left] = place

    def weighted_sums(self, row_weights: Matrix) -> Array:
        packed = row_weights @ self._dense
        if self._sparse is not None:
            packed = np.hstack([packed, (self._sparse @ row_weights.T).T])
        return np.take(packed, self._unpack, axis=1)
