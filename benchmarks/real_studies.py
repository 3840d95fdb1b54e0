"""The parts of `make calibrate` that set the average against rivals on real data."""

import warnings

import pandas as pd
import rivals
from joblib import Parallel, delayed
from pages import DOCS, folders, logged_colon, real_data, write_table

from largemargin import average_classifiers


def compare(
    name: str,
    tables: dict[str, pd.DataFrame],
    rules: list[str],
    size: tuple[int, int] = (250, 8),
) -> dict[str, list[pd.DataFrame]]:
    """Write each rule's measures against the ridge, and name the data."""
    runs = {
        rule: Parallel(-1)(
            delayed(rivals.study)(*each, rule, *size) for each in tables.items()
        )
        for rule in [rivals.RIDGE, *rules]
    }
    rows = [[rule, *rivals.against(runs[rule], runs[rivals.RIDGE])] for rule in rules]
    write_table(
        name,
        ["Rule", *rivals.HEADER],
        rows,
        f"{len(tables)} data sets: {', '.join(tables)}.",
    )
    return runs


def tuning() -> None:
    """The data that shaped the average."""
    tables = real_data(*folders("DATA", "binary", "rdatasets"), bundled=True)
    compare("tuning", tables, [rivals.CURVES, rivals.LINES])


def weights() -> None:
    """Which candidates earn weight, on 250 rows of each of those data sets."""
    found = {}
    for name, data in real_data(
        *folders("DATA", "binary", "rdatasets"), bundled=True
    ).items():
        rows = data.sample(min(len(data), 250), random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            own = average_classifiers("C(y) ~ .", rows, n_resamples=2).candidates
        loss = own["focused"].map({True: "focused ", False: ""}) + own["loss"]
        penalty = own["penalty"].map("λ = {:.2g}".format)
        found[name] = pd.concat(
            [own["weight"].groupby(by, sort=False).sum() for by in (loss, penalty)]
        )
    table = pd.DataFrame(found).T
    rows = [[name, f"{c.mean():.2f}", f"{c.max():.2f}"] for name, c in table.items()]
    write_table("weights", ["Candidates", "Mean weight", "Largest"], rows)


def further() -> None:
    """Data that had no part in shaping it."""
    tables = real_data(*folders("FURTHER", "binary"))
    rules = [rivals.CURVES, rivals.LINES, rivals.PAPER, rivals.SPLINES, *rivals.TREES]
    runs = compare("further", tables, rules)
    rivals.draw(runs).savefig(DOCS / "figures" / "accuracy_and_stability.png", dpi=150)
    rows = [
        [name, *rivals.against([curves], [ridge])]
        for name, curves, ridge in zip(
            tables, runs[rivals.CURVES], runs[rivals.RIDGE], strict=True
        )
    ]
    write_table("further_by_data", ["Data", *rivals.HEADER], rows)


def further_1000() -> None:
    """Those with 3,000 rows or more. Computers shaped the rule for interactions."""
    tables = real_data(*folders("FURTHER", "binary", "tall"))
    large = {
        name: data
        for name, data in tables.items()
        if len(data) >= 3000 and name != "Computers"
    }
    others = [rivals.SPLINES, rivals.FOREST, rivals.BOOSTING, rivals.CATBOOST]
    compare("further_1000", large, [rivals.CURVES, rivals.PAIRS, *others], (1000, 3))


def tall() -> None:
    """The data that shaped the rule for interactions."""
    rules = [rivals.CURVES, rivals.PAIRS, rivals.CATBOOST]
    compare("tall", real_data(*folders("DATA", "tall")), rules, (1000, 3))


def classes() -> None:
    for name, variable in [("classes_further", "FURTHER"), ("classes", "DATA")]:
        compare(
            name,
            real_data(*folders(variable, "classes")),
            [rivals.CURVES, rivals.LINES],
        )


def ratios() -> None:
    """Whether candidates with a lasso help an average."""
    colon = {"colon": logged_colon().rename(columns={"tissue": "y"})}
    rows = []
    for name, tables in {
        "liver, breast and credit": real_data(),
        "colon, logged": colon,
    }.items():
        ridge, mixed = (
            [
                rivals.study(*each, rivals.LINES, 250, 8, l1_ratio=r)
                for each in tables.items()
            ]
            for r in (0, [0, 0.9])
        )
        rows.append([name, *rivals.against(mixed, ridge)])
    write_table("ratios", ["Data", *rivals.HEADER], rows)


PARTS = (further, further_1000, tall, tuning, weights, classes, ratios)
