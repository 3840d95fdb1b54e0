"""Large-margin losses: functions of the margin ``u = y f(x)``."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.arrays import Array
from largemargin.runtime.checks import check_count, is_number

# exp(300) is large enough for any line search to reject, and sums of it are finite.
_LARGEST_EXPONENT = 300.0


class Loss(ABC):
    """A convex loss of the margin. Subclass it to add your own.

    Define `value` and `slope`, elementwise on arrays of any shape. With
    `curvature` too, the loss is fitted by IRLS and has a probability link.
    Without it, `slope` may be any subgradient, and the subgradient solver is
    used. Set ``label`` to name the loss in tables.

    Examples
    --------
    >>> import numpy as np
    >>> from largemargin import Loss, fit_classifier
    >>> from largemargin.datasets import load_liver
    >>> class SquaredHinge(Loss):
    ...     label = "squared hinge"
    ...     def value(self, u):
    ...         return np.maximum(1 - u, 0) ** 2
    ...     def slope(self, u):
    ...         return -2 * np.maximum(1 - u, 0)
    ...     def curvature(self, u):
    ...         return 2.0 * (u < 1)
    >>> fit_classifier("selector ~ .", load_liver(), SquaredHinge()).converged
    True
    """

    label: str = "loss"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "label" not in vars(cls):
            cls.label = cls.__name__

    @abstractmethod
    def value(self, u: Array) -> Array:
        """The loss at each margin."""

    @abstractmethod
    def slope(self, u: Array) -> Array:
        """The first derivative at each margin, or a subgradient at a kink."""

    def curvature(self, u: Array) -> Array:
        """The second derivative at each margin. Optional."""
        raise NotImplementedError(f"The {self.label} loss has no curvature.")

    @property
    def has_curvature(self) -> bool:
        """Whether Newton's method can be used."""
        return type(self).curvature is not Loss.curvature

    @property
    def has_probability(self) -> bool:
        """Whether `probability` is defined. It is not for a loss with a kink."""
        return self.has_curvature or type(self).probability is not Loss.probability

    @property
    def is_hinge(self) -> bool:
        """Whether the loss is ``max(1 - u, 0)``, which has an exact solver."""
        return False

    def smoother(self) -> "Loss | None":
        """A smoother loss to fit first, if Newton's method needs a better start."""
        return None

    def probability(self, f: ArrayLike) -> Array:
        """The probability of the positive class at decision value `f`.

        The expected loss is least where ``p = L'(-f) / (L'(-f) + L'(f))``.
        Values outside [0, 1], as the squared loss gives, are clipped.
        """
        if not self.has_probability:
            raise ArgumentError(f"The {self.label} loss gives no probabilities.")
        f = np.asarray(f, dtype=float)
        against = self.slope(-f)
        return np.clip(against / (against + self.slope(f)), 0.0, 1.0)

    def __eq__(self, other: object) -> bool:
        """A loss equals its label, so that ``fit.loss == result.selected``."""
        if isinstance(other, Loss):
            return type(self) is type(other) and self.label == other.label
        return isinstance(other, str) and self.label == other

    def __hash__(self) -> int:
        return hash(self.label)

    def __str__(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _guarded_exp(u: Array) -> Array:
    return np.exp(np.minimum(u, _LARGEST_EXPONENT))


@dataclass(frozen=True, eq=False)
class Squared(Loss):
    """The squared loss, ``(1 - u)**2``.

    Examples
    --------
    >>> from largemargin import Squared
    >>> Squared().value(-1.0)
    4.0
    """

    label = "squared"

    def value(self, u: Array) -> Array:
        return (1.0 - u) ** 2

    def slope(self, u: Array) -> Array:
        return 2.0 * (u - 1.0)

    def curvature(self, u: Array) -> Array:
        return np.full(np.shape(u), 2.0)


@dataclass(frozen=True, eq=False)
class Exponential(Loss):
    """The exponential loss of boosting, ``exp(-u)``, capped at ``exp(300)``.

    Examples
    --------
    >>> from largemargin import Exponential
    >>> float(Exponential().value(0.0))
    1.0
    """

    label = "exponential"

    def value(self, u: Array) -> Array:
        return _guarded_exp(-u)

    def slope(self, u: Array) -> Array:
        return -_guarded_exp(-u)

    def curvature(self, u: Array) -> Array:
        return _guarded_exp(-u)


@dataclass(frozen=True, eq=False)
class Logistic(Loss):
    """The loss of logistic regression, ``log(1 + exp(-u))``.

    Examples
    --------
    >>> from largemargin import Logistic
    >>> float(Logistic().probability(0.0))
    0.5
    """

    label = "logistic"

    def value(self, u: Array) -> Array:
        return np.log1p(np.exp(-np.abs(u))) - np.minimum(u, 0.0)

    def slope(self, u: Array) -> Array:
        return -1.0 / (1.0 + _guarded_exp(u))

    def curvature(self, u: Array) -> Array:
        odds = np.exp(-np.abs(u))
        return odds / (1.0 + odds) ** 2


@dataclass(frozen=True, eq=False)
class LUM(Loss):
    """The large-margin unified machine (equation 13).

    The loss is ``1 - u`` below `gamma`, and ``(1 - gamma)**2 / (u - 2 gamma + 1)``
    from there on.

    Parameters
    ----------
    gamma : float
        From 0 (a soft classifier) through 0.5 (DWD) to 1 (the SVM's hinge).

    Examples
    --------
    >>> from largemargin import LUM
    >>> LUM(0.3).label, LUM(0.5).label, LUM(1).label
    ('lum(0.3)', 'dwd', 'hinge')
    """

    gamma: float

    def __post_init__(self) -> None:
        if not (is_number(self.gamma) and 0 <= self.gamma <= 1):
            raise ArgumentError(
                f"gamma must be a number from 0 to 1; got {show(self.gamma)}."
            )
        gamma = float(self.gamma)
        label = {0.5: "dwd", 1.0: "hinge"}.get(gamma, f"lum({gamma:.12g})")
        object.__setattr__(self, "gamma", gamma)
        object.__setattr__(self, "label", label)

    @property
    def is_hinge(self) -> bool:
        return self.gamma == 1

    @property
    def has_curvature(self) -> bool:
        return not self.is_hinge

    @property
    def has_probability(self) -> bool:
        return not self.is_hinge

    def _decay(self, u: Array) -> Array:
        """1 on the straight part of the loss, then falling towards 0."""
        width = 1.0 - self.gamma
        return width / np.maximum(u - (self.gamma - width), width)

    def value(self, u: Array) -> Array:
        straight = np.maximum(self.gamma - u, 0.0)
        if self.is_hinge:
            return straight
        return straight + (1.0 - self.gamma) * self._decay(u)

    def slope(self, u: Array) -> Array:
        if self.is_hinge:
            return -1.0 * (u < 1.0)
        return -np.square(self._decay(u))

    def curvature(self, u: Array) -> Array:
        if self.is_hinge:
            return super().curvature(u)
        decay = self._decay(u)
        return (u >= self.gamma) * (2.0 / (1.0 - self.gamma)) * decay * decay * decay

    def smoother(self) -> Loss | None:
        width = 1.0 - self.gamma
        return LUM(1.0 - 5.0 * width) if 0 < width < 0.05 else None


def lum_family(size: int = 11) -> list[LUM]:
    """LUM losses with evenly spaced gamma from 0 to 1 (section 4).

    Parameters
    ----------
    size : int, default 11
        How many losses.

    Returns
    -------
    list of LUM
        In order of γ.

    Examples
    --------
    >>> from largemargin import lum_family
    >>> [loss.label for loss in lum_family(5)]
    ['lum(0)', 'lum(0.25)', 'dwd', 'lum(0.75)', 'hinge']
    """
    size = check_count("size", size, 2, 101)
    return [LUM(round(step / (size - 1), 4)) for step in range(size)]
