"""A chosen threshold, and how far it can be trusted."""

from dataclasses import dataclass, field

import numpy as np

from largemargin.evaluation.thresholds import Cuts, Goal, resampled_weights
from largemargin.exceptions import ArgumentError, show
from largemargin.records.fitted import Fitted
from largemargin.runtime.checks import check_positive, check_share, is_number
from largemargin.runtime.keywords import unknown_argument
from largemargin.tables.layout import Facts, Notes, Printable, Summary


@dataclass(frozen=True, repr=False)
class Threshold(Printable):
    """A threshold for the calibrated probability. Made by ``choose_threshold``.

    Attributes
    ----------
    threshold : float
        Pass it to ``predict`` or ``confusion_matrix``, or compare it with
        ``predict_proba(method="calibrated")``.
    scale : str
        The ``method`` of ``predict_proba`` that `threshold` is for: ``"calibrated"``.
    default_threshold : float
        The equivalent threshold for ``predict_proba()`` with its default method.
    lower, upper : float
        The range of the middle 95% of the thresholds chosen on resamples of the
        out-of-fold predictions. The classifier is not refitted for those.
    sensitivity, specificity : float
        Out-of-fold rates at this threshold. It was chosen on the same rows, so they are
        optimistic.
    goal : str

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_breast
    >>> fit = fit_classifier("diagnosis ~ .", load_breast())
    >>> fit.choose_threshold(sensitivity=0.99).sensitivity >= 0.99
    True
    """

    threshold: float
    lower: float
    upper: float
    sensitivity: float
    specificity: float
    goal: str
    default_threshold: float = np.nan
    scale: str = "calibrated"
    _label: str = field(default="calibrated probability", compare=False)

    def summary(self) -> Summary:
        """The threshold, its range, and its sensitivity and specificity.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "Youden" in fit.choose_threshold().summary().as_text()
        True
        """
        spread = f"95% of resamples: {self.lower:.3g} to {self.upper:.3g}"
        facts = [
            ("Goal", self.goal),
            ("Threshold", f"{self.threshold:.3g} ({spread})"),
            (
                "Scale",
                f"predict_proba(method='{self.scale}'). For the default "
                "probabilities, the equivalent threshold is "
                f"{self.default_threshold:.3g}.",
            ),
            ("Sensitivity", f"{self.sensitivity:.3f}"),
            ("Specificity", f"{self.specificity:.3f}"),
        ]
        note = (
            "The rates are out of fold, but the threshold was chosen on the same "
            "rows, so they are optimistic."
        )
        title = f"Threshold for the {self._label}"
        return Summary(title, (Facts(facts), Notes([note])))

    def __float__(self) -> float:
        return self.threshold


def check_threshold(fit: Fitted, threshold: float | Threshold | None) -> float | None:
    if threshold is None:
        return None
    if isinstance(threshold, str) and threshold in (
        "response",
        "link",
        "class",
        "prob",
    ):
        raise unknown_argument("predict", "type", [])
    fit.coding.need_two_classes("A threshold")
    return check_share("threshold", getattr(threshold, "threshold", threshold))


def _in_words(goal: Goal) -> str:
    """This also checks the goal."""
    given = {name: value for name, value in goal._asdict().items() if value is not None}
    if len(given) > 1:
        raise ArgumentError(f"Give one goal only; got {' and '.join(given)}.")
    for name, value in given.items():
        if name == "cost_ratio":
            ratio = check_positive(name, value)
            return f"least cost, if a false negative costs {ratio:g} false positives"
        if not (is_number(value) and 0 < value <= 1):
            raise ArgumentError(
                f"{name} must be above 0 and at most 1; got {show(value)}."
            )
        return f"{name} of at least {value:g}"
    return "greatest sum of sensitivity and specificity (Youden's index)"


def choose_threshold(fit: Fitted, goal: Goal) -> Threshold:
    fit.coding.need_two_classes("choose_threshold")
    words, scored = _in_words(goal), fit.held_out("calibrated", to_cut=True)
    cuts = Cuts(scored.probabilities[:, 1], scored.codes == 1)
    best, thresholds = goal.best(cuts, scored.weights), cuts.thresholds
    resamples = resampled_weights(scored, fit.training.options.plan.seed)
    others = thresholds[[goal.best(cuts, weights) for weights in resamples]]
    lower, upper = map(float, np.quantile(others, [0.025, 0.975]))
    sensitivity, specificity = (
        float(rate[best]) for rate in cuts.rates(scored.weights)
    )
    cut = float(thresholds[best])
    default = fit.probability_at(fit.decision_at(cut), "auto")
    label = fit.probability_label("calibrated")
    return Threshold(
        cut, lower, upper, sensitivity, specificity, words, default, _label=label
    )
