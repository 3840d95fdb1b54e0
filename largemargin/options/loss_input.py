"""From what a user passes as a loss to a checked `Loss`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from largemargin.exceptions import ArgumentError, listing, show, suggestion
from largemargin.losses import LUM, Exponential, Logistic, Loss, Squared
from largemargin.runtime.arrays import Array

DEFAULT_LOSSES = ("squared", "exponential", "logistic", "lum(0)", "dwd", "hinge")

_BY_NAME = {
    **dict.fromkeys(["squared", "ls"], Squared()),
    **dict.fromkeys(["exponential", "exp"], Exponential()),
    **dict.fromkeys(["logistic", "logit"], Logistic()),
    **dict.fromkeys(["hinge", "svm"], LUM(1)),
    "dwd": LUM(0.5),
}
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?"
_LUM_NAME = re.compile(rf"lum(?:\(({_NUMBER})\)|({_NUMBER}))")


def as_loss(loss: object) -> Loss:
    if isinstance(loss, Loss):
        if type(loss).__module__ != Loss.__module__:
            _check_own_loss(loss)
        return loss
    if isinstance(loss, type) and issubclass(loss, Loss):
        raise ArgumentError(
            f"The loss {loss.__name__} is a class. Pass an instance of it, "
            f"{loss.__name__}(...)."
        )
    name = "".join(loss.lower().split()) if isinstance(loss, str) else ""
    if name in _BY_NAME:
        return _BY_NAME[name]
    if match := _LUM_NAME.fullmatch(name):
        return LUM(float(match[1] or match[2]))
    if name in ("binomial", "multinomial"):
        raise ArgumentError(
            f"There is no family argument. For R's {name} family, use the loss "
            "'logistic', which is the default of fit_classifier."
        )
    if hasattr(loss, "columns"):
        raise ArgumentError(
            "The data are where the loss should be. The order is formula, data, loss, "
            "as in fit_classifier('y ~ x', data, 'logistic')."
        )
    raise ArgumentError(
        f"Unknown loss {show(loss)}.{suggestion(name, _BY_NAME)} Use one of "
        f"{listing(DEFAULT_LOSSES)}, 'lum(gamma)' or a Loss object."
    )


def as_losses(losses: object) -> tuple[Loss, ...]:
    if losses is None:
        losses = DEFAULT_LOSSES
    if isinstance(losses, str | Loss):
        raise ArgumentError(
            f"losses must be a list; got {show(losses)}. Write "
            f"losses=[{show(losses)}], or use fit_classifier for one loss."
        )
    # A set has no order, and ties go to the first loss listed.
    if not isinstance(losses, Iterable) or isinstance(losses, set | Mapping):
        raise ArgumentError(f"losses must be a list of losses; got {show(losses)}.")
    resolved = tuple(as_loss(loss) for loss in losses)
    if not resolved:
        raise ArgumentError(
            "losses is empty. List at least one, or pass None for the default six."
        )
    counts = Counter(loss.label for loss in resolved)
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise ArgumentError(
            f"losses has {listing(repeated)} more than once. List each loss once, "
            "and give your own losses distinct labels."
        )
    return resolved


def _tabulate(loss: Loss, method: str, margins: Array) -> Array:
    where = f"{method}() of the loss {show(loss.label)}"
    try:
        values = getattr(loss, method)(margins.reshape(2, -1).copy())
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            f"{where} failed on an array of margins: {error} Write it with NumPy's "
            "elementwise functions, such as np.where and np.maximum."
        ) from error
    if np.shape(values) != (2, margins.size // 2) or not np.isfinite(values).all():
        raise ArgumentError(f"{where} must return one finite number per margin.")
    return np.ravel(values).astype(float)


def _check_own_loss(loss: Loss) -> None:
    """Refuse a loss whose parts disagree: it would be fitted wrongly, in silence."""
    if not isinstance(loss.label, str):
        raise ArgumentError(f"A loss's label must be text; got {show(loss.label)}.")
    name = show(loss.label)
    margins, step = np.linspace(-4.0, 4.0, 8000, retstep=True)
    value, slope = (_tabulate(loss, method, margins) for method in ("value", "slope"))
    secant = np.diff(value) / step
    slack = 1e-6 * (1.0 + np.abs(secant))
    if (bent := np.diff(secant) < -slack[1:]).any():
        raise ArgumentError(
            f"The loss {name} is not convex near the margin "
            f"{margins[bent.argmax()]:.2f}. The method needs a convex loss."
        )
    # On a convex function each secant lies between the slopes at its two ends.
    if (off := (secant < slope[:-1] - slack) | (secant > slope[1:] + slack)).any():
        at = off.argmax()
        raise ArgumentError(
            f"slope() of the loss {name} is not the derivative of its value(): at "
            f"the margin {margins[at]:.2f} it gives {slope[at]:.4g}, not "
            f"{secant[at]:.4g}."
        )
    if secant[margins.size // 2 - 1] >= 0:
        raise ArgumentError(
            f"The loss {name} must be decreasing at a margin of 0, so that it prefers "
            "correct predictions."
        )
    if loss.has_curvature:
        rise = np.cumsum(_tabulate(loss, "curvature", margins)) * step
        if np.abs(rise - (slope - slope[0])).max() > 0.1 * np.ptp(slope) + 1e-9:
            raise ArgumentError(
                f"curvature() of the loss {name} is not the derivative of its "
                "slope(). Correct it, or leave it out if the loss has a kink."
            )
