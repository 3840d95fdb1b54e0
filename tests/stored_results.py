"""Results that use much of the format. Run this file to write a new format's files."""

import hashlib
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from samples import frame, three_classes

from largemargin import average_classifiers, fit_classifier, select_classifier
from largemargin.storage.archive import FORMAT

FOLDER = Path(__file__).parent / "released"
SMALL = {"n_resamples": 8, "penalty": [0.01, 0.1]}


def table():
    data = frame(60)
    data["g"] = data["g"].mask(data.index % 9 == 0)
    data["x"] = data["x"].mask(data.index % 7 == 0)
    data["band"] = pd.cut(data["z"], [0, 3, 6])
    data["day"] = pd.date_range("2020-01-01", periods=60, freq="7D", tz="UTC")
    data["n"] = 1 + np.arange(60) % 2
    return data.assign(kind=three_classes(60)["kind"]).set_axis(
        [f"r{i}" for i in range(60)]
    )


MAKERS = {
    "selection": lambda: select_classifier(
        "y ~ scale(x) * g + bs(z, df=4) + I(z > z.median()) + day.dt.month",
        table(),
        ["logistic", "dwd", "hinge"],
        missing="impute",
        groups=np.arange(60) // 2,
        **SMALL,
    ),
    "average": lambda: average_classifiers(
        "I(y == 1) ~ x + pd.qcut(z, 3)",
        table(),
        ["squared"],
        l1_ratio=[0, 1],
        focused=True,
        **SMALL,
    ),
    "fit": lambda: fit_classifier(
        "kind ~ z + band",
        table(),
        "hinge",
        kernel="rbf",
        weights=1 + np.arange(60) % 2,
        **SMALL,
    ),
    "curves": lambda: select_classifier(
        "y ~ s(x) + s(z):g",
        table(),
        ["squared", "logistic"],
        penalty_factor={"s(x)": 0.5},
        missing="impute",
        repeats=3,
        tune="1se",
        **SMALL,
    ),
    "automatic": lambda: select_classifier(
        "y ~ z", table(), ["squared"], repeats="auto", penalty=0.1
    ),
    "multinomial": lambda: average_classifiers("kind ~ s(z) + x", table(), **SMALL),
    "private_average": lambda: average_classifiers("y ~ s(z) + g", table(), **SMALL),
    "pairs": lambda: average_classifiers(
        "y ~ s(z) + s(day) + x + g",
        table(),
        interactions=True,
        missing="impute",
        **SMALL,
    ),
    "recalibrated": lambda: fit_classifier(
        "y ~ z + g", table(), "hinge", **SMALL
    ).recalibrate(table(), groups=np.arange(60) % 12),
    "private_wide": lambda: fit_classifier(
        "y ~ poly(z, 9) * band * g", table(), **SMALL
    ),
    "monotone": lambda: average_classifiers(
        "y ~ s(z) + x + g",
        table().assign(z=lambda data: data["z"].mask(np.arange(60) % 10 == 0, -9)),
        monotone={"z": "increasing"},
        special={"z": [-9]},
        n_resamples=8,
        repeats=1,
    ),
    "private_unpenalised": lambda: fit_classifier(
        "y ~ z",
        table(),
        counts="n",
        penalty=0,
        n_resamples=8,
    ).recalibrate(),
    "private": lambda: select_classifier(
        "y ~ x + g", table(), ["squared", "hinge"], **SMALL
    ),
}


def behaviour(result):
    return {
        "predicted": [str(label) for label in result.predict(table())],
        "calibrated": result.predict_proba(table(), "calibrated")
        .fillna(-1)
        .to_numpy()
        .tolist(),
        "glance": result.glance()[["cv_error", "dbi", "nobs"]].to_numpy(float).tolist(),
    }


def parts(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("result.json")), archive.read("arrays.bin")


def rewrite(path, text, arrays, signed=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("result.json", text)
        archive.writestr("arrays.bin", arrays)
        archive.writestr(
            "sha256.txt", hashlib.sha256((signed or text).encode() + arrays).hexdigest()
        )


def layout(node, path=""):
    """The paths of a document's keys."""
    if isinstance(node, list):
        return set().union(*(layout(each, path) for each in node))
    if not isinstance(node, dict):
        return set()
    paths = {key: path if key[0] == "$" else f"{path}/{key}" for key in node}
    return set(paths.values()).union(*(layout(node[k], paths[k]) for k in node))


if __name__ == "__main__":
    (folder := FOLDER / f"format{FORMAT}").mkdir()
    expected = {}
    for name, make in MAKERS.items():
        (result := make()).save(folder / f"{name}.zip", rows="private" not in name)
        expected[name] = behaviour(result)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
