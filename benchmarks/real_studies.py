"""The parts of `make calibrate` that set the average against rivals on real data."""

import pandas as pd
import rivals
from joblib import Parallel, delayed
from pages import DOCS, folders, logged_colon, real_data, write_table


def compare(
    name: str,
    tables: dict[str, pd.DataFrame],
    rules: list[str],
    size: tuple[int, int] = (250, 3),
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


def further() -> None:
    """Data that had no part in shaping the average."""
    tables = real_data(*folders("FURTHER", "binary"))
    ours = [rivals.CURVES, rivals.ONE_PENALTY, rivals.LINES, rivals.PAPER]
    others = [rivals.MGCV, rivals.SPLINES, rivals.FOREST, rivals.CATBOOST]
    runs = compare("further", tables, [*ours, *others])
    del runs[rivals.ONE_PENALTY]
    rivals.draw(runs).savefig(DOCS / "figures" / "accuracy_and_stability.png", dpi=150)
    rows = [
        [name, *rivals.against([curves], [ridge])]
        for name, curves, ridge in zip(
            tables, runs[rivals.CURVES], runs[rivals.RIDGE], strict=True
        )
    ]
    write_table("further_by_data", ["Data", *rivals.HEADER], rows)


def stability() -> None:
    """What a larger `stability` buys, and what it costs."""
    tables = real_data(*folders("FURTHER", "binary"))

    def runs(**options: float) -> list[pd.DataFrame]:
        return Parallel(-1)(
            delayed(rivals.study)(*each, rivals.CURVES, 250, 3, **options)
            for each in tables.items()
        )

    default = runs()
    rows = [
        [f"{value}", *rivals.against(runs(stability=value), default)]
        for value in (0, 8)
    ]
    write_table("stability", ["`stability`", *rivals.HEADER], rows)


def further_1000() -> None:
    """Those with 3,000 rows or more."""
    tables = real_data(*folders("FURTHER", "binary", "tall"))
    large = {name: data for name, data in tables.items() if len(data) >= 3000}
    ours = [rivals.CURVES, rivals.ONE_PENALTY, rivals.PAIRS]
    compare("further_1000", large, [*ours, rivals.MGCV, rivals.CATBOOST], (1000, 2))


def classes() -> None:
    tables = real_data(*folders("FURTHER", "classes"))
    compare("classes_further", tables, [rivals.CURVES, rivals.ONE_PENALTY], (250, 2))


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
                rivals.study(*each, rivals.LINES, 250, 3, l1_ratio=r)
                for each in tables.items()
            ]
            for r in (0, [0, 0.9])
        )
        rows.append([name, *rivals.against(mixed, ridge)])
    write_table("ratios", ["Data", *rivals.HEADER], rows)


PARTS = (further, stability, further_1000, classes, ratios)
