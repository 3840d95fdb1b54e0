"""Kernels, in whose feature space the boundary is linear (A.2)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.arrays import Matrix
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_positive,
    is_number,
)
from largemargin.runtime.limits import MAX_DIMENSION


@dataclass(frozen=True)
class Kernel(ABC):
    n_components: int = field(default=200, kw_only=True)

    def __post_init__(self) -> None:
        check_count("n_components", self.n_components, 2, MAX_DIMENSION)

    @abstractmethod
    def scaled_to(self, total_variance: float) -> "Kernel":
        """Fill in the default scale, from the summed variance of the columns."""

    @abstractmethod
    def __call__(self, left: Matrix, right: Matrix) -> Matrix:
        """The kernel between each row of `left` and each row of `right`."""


@dataclass(frozen=True)
class RBFKernel(Kernel):
    """The Gaussian kernel, ``exp(-|x - z|**2 / (2 * bandwidth**2))``.

    Parameters
    ----------
    bandwidth : float, optional
        In the units of the columns, which are standardised by default. The
        default is the square root of half their summed variance.
    n_components : int, default 200
        The feature map is exact up to this many rows. With more rows, a Nyström
        approximation is built from this many random rows.

    Examples
    --------
    >>> from largemargin import RBFKernel, fit_classifier
    >>> from largemargin.studies import simulate
    >>> data = simulate("nonlinear", 100)
    >>> fit = fit_classifier("y ~ .", data, kernel=RBFKernel(bandwidth=2))
    >>> fit.cv_error < 0.25
    True
    """

    bandwidth: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bandwidth is not None:
            check_positive("bandwidth", self.bandwidth)

    def scaled_to(self, total_variance: float) -> "RBFKernel":
        return replace(self, bandwidth=self.bandwidth or (total_variance / 2) ** 0.5)

    def __call__(self, left: Matrix, right: Matrix) -> Matrix:
        assert self.bandwidth is not None
        squared = (left**2).sum(1)[:, None] + (right**2).sum(1) - 2 * left @ right.T
        return np.exp(-np.maximum(squared, 0) / (2 * self.bandwidth**2))

    def __str__(self) -> str:
        return f"RBF, bandwidth {self.bandwidth:.3g}" if self.bandwidth else "RBF"


@dataclass(frozen=True)
class PolynomialKernel(Kernel):
    """The polynomial kernel, ``(scale * x @ z + offset) ** degree``.

    Parameters
    ----------
    degree : int, default 2
    offset : float, default 1
    scale : float, optional
        The default is one over the summed variance of the columns.
    n_components : int, default 200
        The feature map is exact up to this many rows, or when there are fewer
        monomials than this. Otherwise it is a Nyström approximation.

    Examples
    --------
    >>> from largemargin import PolynomialKernel, fit_classifier
    >>> from largemargin.studies import simulate
    >>> data = simulate("nonlinear", 100)
    >>> fit_classifier("y ~ .", data, kernel=PolynomialKernel(3)).converged
    True
    """

    degree: int = 2
    offset: float = 1.0
    scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("degree", self.degree, 1, 10)
        if not (is_number(self.offset) and self.offset == 0):
            check_positive("offset", self.offset)
        if self.scale is not None:
            check_positive("scale", self.scale)

    def scaled_to(self, total_variance: float) -> "PolynomialKernel":
        return replace(self, scale=self.scale or 1 / total_variance)

    def __call__(self, left: Matrix, right: Matrix) -> Matrix:
        assert self.scale is not None
        return (self.scale * left @ right.T + self.offset) ** self.degree

    def __str__(self) -> str:
        return f"polynomial, degree {self.degree}"


def as_kernel(kernel: object) -> Kernel | None:
    if kernel is None or isinstance(kernel, Kernel):
        return kernel
    if not isinstance(kernel, str):
        raise ArgumentError(
            "kernel must be None, 'rbf', 'poly', RBFKernel(...) or "
            f"PolynomialKernel(...); got {show(kernel)}."
        )
    named = {"rbf": RBFKernel(), "poly": PolynomialKernel(), "linear": None}
    return named[check_choice("kernel", kernel, named)]
