"""Errors for arguments and names that the package lacks, which say what to write.

Python's own message for an unknown argument names an internal class, and offers nothing
to someone who typed the argument that R has.
"""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

from largemargin.exceptions import CallError, listing, show, suggestion

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# R's or scikit-learn's name for an argument: ours, and what else to know about it.
_RENAMED = {
    "newdata": ("data", ""),
    "newx": ("data", ""),
    "new_data": ("data", ""),
    "formula_": ("formula", ""),
    "lambda_": ("penalty", ""),
    "lam": ("penalty", ""),
    "cost": ("penalty", " A cost C on n rows is penalty=1 / (n * C)."),
    "C": ("penalty", " A cost C on n rows is penalty=1 / (n * C)."),
    "alpha": ("l1_ratio", " That is the name here for glmnet's alpha."),
    "nfolds": ("folds", ""),
    "foldid": ("folds", ""),
    "cross": ("folds", ""),
    "cv": ("folds", ""),
    "seed": ("random_state", ""),
    "scale": ("standardize", ""),
    "na_action": ("missing", " It can be 'drop', 'impute' or 'raise'."),
    "class_weights": ("class_weight", ""),
    "sample_weight": ("weights", ""),
    "freq_weights": ("counts", ""),
    "cluster": ("groups", ""),
    "type_measure": ("tune", " It can be 'error' or 'loss'."),
    "conf_level": ("level", ""),
    "scope": ("terms", ""),
    "draws": ("n_resamples", ""),
    "B": ("n_repetitions", ""),
}
_OF_FITTING = {
    "family": (
        "Leave it out: the default logistic loss is glm's binomial family, and "
        "fit_classifier(..., penalty=0) gives glm's estimates."
    ),
    "subset": "Select the rows first, as in data=data.query('age > 40').",
    "offset": "Offsets are not supported: every term gets a coefficient.",
    "monotone": "Use average_classifiers(), which takes it.",
    "contrasts": "Set them in the formula, as in C(g, contr.sum).",
    "gamma": "Write kernel=RBFKernel(...) for a kernel's, or LUM(gamma) for a loss's.",
    "degree": "Write kernel=PolynomialKernel(degree).",
    "probability": "Leave it out: every result has predict_proba().",
    "intercept": "Leave it out: every fit has an intercept.",
    "type": "Leave it out: every fit is a classifier.",
}
_OF_PREDICTING = {
    "type": (
        "Use predict_proba() for type='response' or 'prob', decision_function() for "
        "'link', predict() for 'class', and contributions() for 'terms'."
    ),
    "se_fit": "Use predict_interval(), or decision_function(interval=True).",
    "interval": "Use predict_interval(), or decision_function(interval=True).",
    "probability": "Use predict_proba().",
    "decision_values": "Use decision_function().",
}
_OF_ANY_METHOD = {
    "s": "A fit has one penalty. Use update(penalty=...) for another, or coef_path().",
    "test": "There are no p-values here. Use the confidence limits, lower and upper.",
    "exponentiate": "Use effects('odds_ratio').",
    "parm": "Select rows of the table that it returns, with .loc.",
    "subset": _OF_FITTING["subset"],
}

_UNPENALISED = "glance() has it for an unpenalised logistic fit (penalty=0)."
_RESIDUALS = "Use augment(), whose .margin is negative for a misclassified row."
_FITTED = "Use predict_proba(), or decision_function() for the linear predictor."
# R's and statsmodels' functions of a fitted model.
_MEMBERS = {
    "anova": "Use fit.drop1() to test each term, or fit.compare(other) for two models.",
    "add1": "Use fit.update('. ~ . + x').compare(fit).",
    "step": "Use fit.drop1() and fit.update(), or choose columns with l1_ratio=1.",
    "plot": "Use plot_boundaries(), plot_effects(), plot_calibration() or plot_roc().",
    **dict.fromkeys(
        ["animate", "support_vectors"],
        "An average has no margins. Use fit_classifier() for a single loss.",
    ),
    "coefficients": "Use fit.params, or fit.coef().",
    "pvalues": "There are no p-values here. Use fit.confint() or fit.drop1().",
    **dict.fromkeys(["AIC", "aic", "deviance"], _UNPENALISED),
    **dict.fromkeys(
        ["logLik", "llf", "BIC", "bic"],
        "For an unpenalised logistic fit (penalty=0), glance() has the deviance, "
        "which is -2 times the log-likelihood.",
    ),
    **dict.fromkeys(["residuals", "resid"], _RESIDUALS),
    **dict.fromkeys(["fitted", "fitted_values", "fittedvalues"], _FITTED),
}
_FUNCTIONS = {
    "glm": "Use fit_classifier(formula, data, penalty=0).",
    "svm": "Use fit_classifier(formula, data, 'hinge').",
    "gam": "Use average_classifiers('y ~ s(x)', data).",
    **dict.fromkeys(
        ["glmnet", "cv_glmnet"], "Use fit_classifier(formula, data, l1_ratio=1)."
    ),
    **{
        name: f"It is a method of a result: write fit.{name}(...)."
        for name in ("coef", "confint", "drop1", "predict", "summary", "update", "vcov")
    },
}


def explains_arguments(
    function: Callable[Arguments, Returned],
) -> Callable[Arguments, Returned]:
    """Make a public function or method explain the arguments that it cannot take."""

    @wraps(function)
    def explained(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        try:
            return function(*args, **kwargs)
        except TypeError:
            if (error := _mismatch(function, args, kwargs)) is None:
                raise
        raise error

    return explained


def explain_methods(cls: type) -> None:
    """Apply `explains_arguments` to the public methods that a class defines."""
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, explains_arguments(member))


def _mismatch(
    function: Callable[..., object],
    args: tuple[object, ...],
    kwargs: Mapping[str, object],
) -> CallError | None:
    """None if the arguments fit, so that the TypeError came from further in."""
    signature, name = inspect.signature(function), function.__name__
    try:
        signature.bind(*args, **kwargs)
    except TypeError as error:
        known = [each for each in signature.parameters if each != "self"]
        if unknown := [each for each in kwargs if each not in known]:
            return unknown_argument(name, unknown[0], known)
        return CallError(f"{name}(): {error}. {_takes(known)}")
    return None


def unknown_argument(function: str, name: str, known: Collection[str]) -> CallError:
    plain = name.replace(".", "_")
    ours, remark = _RENAMED.get("lambda_" if name == "lambda" else plain, (plain, ""))
    advice = _OF_ANY_METHOD
    if "formula" in known:
        advice = _OF_FITTING
    elif function.startswith(("predict", "decision")):
        advice = _OF_ANY_METHOD | _OF_PREDICTING
    hint = f"Write {ours}= instead.{remark}" if ours in known else advice.get(plain)
    hint = hint or f"{suggestion(name, known)} {_takes(known)}".strip()
    return CallError(f"{function}() has no argument {show(name)}. {hint}")


def _takes(known: Collection[str]) -> str:
    return f"It takes {listing(known, 30) or 'no arguments'}."


def unknown_member(owner: str, name: str, known: Iterable[str]) -> AttributeError:
    """For a name that a result, or the package itself, does not have."""
    hint = (_FUNCTIONS if owner.startswith("module") else {}).get(name)
    hint = hint or _MEMBERS.get(name)
    if hint is None:
        public = (each for each in known if not each.startswith("_"))
        hint = suggestion(name, public).strip()
    return AttributeError(f"{owner} has no attribute {show(name)}. {hint}".strip())
