"""Features whose inner products are a kernel, exactly or nearly."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from largemargin.design.solver_space.kernels import Kernel, PolynomialKernel
from largemargin.exceptions import DataError
from largemargin.runtime.arrays import Matrix, memory_blocks
from largemargin.runtime.streams import Stream


@dataclass(frozen=True, eq=False)
class KernelMap:
    """Features whose inner products equal the kernel on the landmark rows."""

    kernel: Kernel
    landmarks: Matrix
    whitening: Matrix
    exact: bool

    @classmethod
    def learn(cls, kernel: Kernel, x: Matrix, seed: int) -> "KernelMap":
        exact = len(x) <= kernel.n_components
        if not exact:
            rng = Stream.LANDMARKS.generator(seed)
            x = x[rng.choice(len(x), kernel.n_components, replace=False)]
        with np.errstate(over="ignore"):
            gram = kernel(x, x)
        if not np.isfinite(gram).all():
            raise _overflow(kernel)
        values, vectors = np.linalg.eigh(gram)
        # Directions below this hold rounding error, not data.
        real = values > 1e-11 * values[-1]
        return cls(kernel, x.copy(), vectors[:, real] / np.sqrt(values[real]), exact)

    def __call__(self, x: Matrix) -> Matrix:
        features = np.empty((len(x), self.whitening.shape[1]))
        for rows in memory_blocks(len(x), 4 * len(self.landmarks)):
            features[rows] = self.kernel(x[rows], self.landmarks) @ self.whitening
        return features

    def __str__(self) -> str:
        how = "exact" if self.exact else f"Nystrom, {len(self.landmarks)} landmarks"
        return f"{self.kernel} ({how})"


@dataclass(frozen=True, eq=False)
class MonomialMap:
    """A polynomial kernel's own features. The constant one is left to the intercept."""

    kernel: PolynomialKernel
    # For each feature, the columns of (1, x) that it multiplies together.
    factors: Matrix

    def __call__(self, x: Matrix) -> Matrix:
        kernel, degree = self.kernel, self.kernel.degree
        assert kernel.scale is not None
        base = np.column_stack(
            [np.full(len(x), kernel.offset**0.5), x * kernel.scale**0.5]
        )
        repeats = [
            math.prod(map(math.factorial, Counter(row).values()))
            for row in self.factors.tolist()
        ]
        features = np.tile(
            np.sqrt(math.factorial(degree) / np.array(repeats)), (len(x), 1)
        )
        for columns in self.factors.T:
            features *= base[:, columns]
        return features

    def __str__(self) -> str:
        return f"{self.kernel} (exact)"


def learn_map(kernel: Kernel, x: Matrix, seed: int) -> KernelMap | MonomialMap:
    kernel = kernel.scaled_to(float(x.var(axis=0).sum()))
    if isinstance(kernel, PolynomialKernel):
        constant = [0] * (kernel.offset > 0)
        columns = constant + (1 + np.flatnonzero(x.any(axis=0))).tolist()
        count = math.comb(len(columns) + kernel.degree - 1, kernel.degree) - len(
            constant
        )
        if count <= min(kernel.n_components, len(x)):
            products = itertools.combinations_with_replacement(columns, kernel.degree)
            exact = MonomialMap(kernel, np.array(list(products))[len(constant) :])
            with np.errstate(over="ignore"):
                if not np.isfinite(exact(np.abs(x).max(axis=0)[None]) ** 2).all():
                    raise _overflow(kernel)
            return exact
    return KernelMap.learn(kernel, x, seed)


def _overflow(kernel: Kernel) -> DataError:
    return DataError(f"The kernel ({kernel}) overflows. Use a smaller scale.")
