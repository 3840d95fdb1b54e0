"""What a release promised: its signatures, its tables' labels, and varied results.

With a release installed, `python tests/release_record.py` writes its record to
tests/released/. A record is never written again.
"""

import contextlib
import functools
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from samples import frame, three_classes

import largemargin as lm
from largemargin import datasets, estimator, exceptions, losses, studies

RECORDS = Path(__file__).parent / "released"


def wide():
    x = np.random.default_rng(0).normal(size=(30, 45))
    return pd.DataFrame(x).add_prefix("v").assign(y=x[:, :3].sum(axis=1) > 0)


def surveyed():
    return frame(200).assign(w=np.arange(200) % 5 + 1.0, site=np.arange(200) % 40)


def interacting():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x", "z", "u"])
    log_odds = data["x"] + 2 * data["x"] * data["z"]
    return data.assign(y=(rng.logistic(size=400) < log_odds).astype(int))


def incomplete():
    data = frame()
    return data.assign(x=data["x"].mask(data.index % 7 == 0), g=data["g"][5:])


CALLS = {
    "liver": ("selector ~ .", datasets.load_liver, {}),
    "breast": ("diagnosis ~ .", datasets.load_breast, {}),
    "credit": ("approved ~ .", datasets.load_credit, {"interval": "guarded"}),
    "transforms": ("y ~ bs(x, df=4) + log(z) * g", frame, {"tune": "loss"}),
    "contrasts": ("y ~ poly(x, 2) + C(g, contr.sum)", frame, {"criterion": "cis"}),
    "stability": ("y ~ .", frame, {"tune": "stability", "n_resamples": 30}),
    "leave one out": ("y ~ x + z", frame, {"criterion": "be", "positive": 0}),
    "raw": ("I(z > 3) ~ x + y", frame, {"standardize": False, "random_state": 7}),
    "weights": ("y ~ . - site", surveyed, {"weights": "w", "criterion": "varcv"}),
    "clusters": ("y ~ x + g", surveyed, {"groups": "site", "repeats": 2}),
    "class weights": ("y ~ .", frame, {"class_weight": {0: 3}, "alpha": 0.3}),
    "classes": ("kind ~ .", three_classes, {"losses": ["ls", "lum(0.3)", "svm"]}),
    "kernel": ("y ~ x + z", frame, {"kernel": "rbf", "penalty": [0.01, 0.1]}),
    "wide": ("y ~ .", wide, {"criterion": "cv", "folds": 3}),
    "lasso": ("y ~ .", frame, {"l1_ratio": 0.5, "n_resamples": 30}),
    "imputed": ("y ~ x + log(z) + g", incomplete, {"missing": "impute"}),
    "average": ("y ~ .", frame, {}),
    "average, weights": ("y ~ x + g", surveyed, {"weights": "w", "stability": 2}),
    "average, lasso": ("y ~ .", frame, {"l1_ratio": [0, 1], "losses": ["ls", "dwd"]}),
    "curves": ("y ~ s(.)", frame, {"tune": "1se"}),
    "average, curves": ("y ~ s(.)", frame, {}),
    "average, pairs": ("y ~ s(.)", interacting, {"interactions": True}),
    "average, classes": ("kind ~ .", three_classes, {}),
}
# The results whose tables are recorded: the function, formula, data and options.
TABULATED = {
    "selection": ("select_classifier", "y ~ x + g", frame, {}),
    "fit": ("fit_classifier", "y ~ x + g", frame, {}),
    "average": ("average_classifiers", "y ~ x + g", frame, {}),
    "curves": ("average_classifiers", "y ~ s(x) + g", frame, {}),
    "pairs": ("average_classifiers", "y ~ s(.)", interacting, {"interactions": True}),
    "clusters": ("fit_classifier", "y ~ x + g", surveyed, {"groups": "site"}),
    "lasso": ("select_classifier", "y ~ x + g", frame, {"l1_ratio": 0.5}),
    "classes": ("select_classifier", "kind ~ .", three_classes, {}),
    "averaged classes": ("average_classifiers", "kind ~ .", three_classes, {}),
}
TABLES = [
    "params",
    "table",
    "candidates",
    "tuning",
    "weights",
    "bse",
    "draws",
    "cv_predictions",
    "confint()",
    "conf_int()",
    "vcov()",
    "tidy()",
    "tidy('losses')",
    "glance()",
    "predict(new)",
    "predict_proba(new)",
    "decision_function(new)",
    "decision_function(new,True)",
    "augment(new)",
    "metrics()",
    "metrics(new)",
    "confusion_matrix()",
    "selection_frequencies()",
    "coef_path()",
    "net_benefit()",
    "effects()",
    "effect_curve(first,at=[0,1])",
    "contributions(new)",
    "predict_interval(new)",
    "importance().sort_index()",
    "effects(debias=True)",
    "effects('risk_ratio')",
    "interactions",
    "metrics(by=halves)",
    "metrics(new,by=halves[:30])",
    "drift(new)",
    "compare(result,new)",
    "recalibrate(new).params",
    "recalibrate(new).metrics(new)",
    "recalibrate(new).glance()",
    "scorecard().reset_index()",
    "scorecard().probabilities",
]
VALIDATION_TABLES = [
    "check.table",
    "check.choices",
    "check.rows",
    "check.stability(0.3)",
    "sites.table",
    "sites.pooled",
]


def outcome(name, **more):
    formula, load, options = CALLS[name]
    averaged = name.startswith("average")
    entry = lm.average_classifiers if averaged else lm.select_classifier
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lm.DataWarning)
        result = entry(formula, load(), **options | more)
    new, model = load().iloc[:25], getattr(result, "model", result)
    table = result.candidates.drop(columns="loss") if averaged else result.table
    tables = {"table": table, "decision": result.decision_function(new)}
    if "kernel" not in options:
        tables |= {"params": result.params, "bse": model.bse}
        if "l1_ratio" not in options:
            tables["intervals"] = model.confint()
    fits = {"squared": result} if averaged else result.fits
    tables["probabilities"] = fits.get("logistic", fits["squared"]).predict_proba(new)
    return {
        "selected": getattr(result, "selected", None),
        "predicted": [str(label) for label in result.predict(new)],
        **{key: as_record(pd.DataFrame(table)) for key, table in tables.items()},
    }


def as_record(table):
    return {
        "index": [str(label) for label in table.index],
        "columns": [str(label) for label in table.columns],
        "values": [float(f"{v:.9g}") for v in table.to_numpy(float).ravel()],
    }


def shape_of(table):
    """The labels of a table. Rows that are only numbered are not listed."""
    table = pd.DataFrame(table)
    numbered = pd.api.types.is_numeric_dtype(table.index)
    return {
        "index": None if numbered else [str(label) for label in table.index],
        "index names": [str(name) for name in table.index.names],
        "columns": [str(label) for label in table.columns],
    }


@functools.cache
def table_shapes(name):
    """The shape of each table that one kind of result offers."""
    if name == "assessment":
        study = studies.assess("y ~ x", frame(), ["ls", "dwd"], n_repetitions=2)
        return {k: shape_of(getattr(study, k)) for k in ("table", "runs", "choices")}
    function, formula, load, options = TABULATED[name]
    result = getattr(lm, function)(formula, load(), n_resamples=10, **options)
    names = {"result": result, "new": load().head(30), "first": load().columns[0]}
    names["halves"] = np.arange(result.nobs) % 2
    names["check"] = hasattr(result, "validate") and result.validate(2)
    with contextlib.suppress(AttributeError, lm.InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", lm.DataWarning)
        names["sites"] = result.validate_by(np.arange(result.nobs) % 40 % 3)
    asked = [f"result.{table}" for table in TABLES]
    shapes = {}
    for code in [*asked, *VALIDATION_TABLES]:
        with (
            contextlib.suppress(AttributeError, NameError, lm.InputError),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", ".* appears to have been fitted to")
            shapes[code] = shape_of(eval(code, names))
    return shapes


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in found
        if not p.name.startswith("_")
    ]


def signatures():
    """Every public name, with its parameters if it can be called."""
    found = {}
    for module in (lm, datasets, estimator, studies, losses, exceptions):
        names = getattr(module, "__all__", None) or set(vars(module)) & set(lm.__all__)
        for name in sorted(names):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value) if callable(value) else None
            for base in value.__mro__[::-1] if inspect.isclass(value) else ():
                if base.__module__.startswith("largemargin"):
                    for member in (m for m in vars(base) if not m.startswith("_")):
                        found[f"{path}.{member}"] = parameters(getattr(value, member))
    return found


if __name__ == "__main__":
    entries = signatures() | {f"call: {name}": outcome(name) for name in CALLS}
    for name in [*TABULATED, "assessment"]:
        entries[f"tables: {name}"] = table_shapes(name)
    lines = (f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in entries)
    with (RECORDS / f"{lm.__version__}.json").open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
    fit = lm.fit_classifier("y ~ x", frame(30), penalty=0.1, n_resamples=10)
    (RECORDS / f"{lm.__version__}.pickle").write_bytes(pickle.dumps(fit))
