"""How often `drift` raises an alarm, with and without a change: docs/evidence.md."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pages import FIRST_SEED, run_parts, write_table
from scipy.special import expit

import largemargin as lm

BATCH_SIZES = (3, 10, 30, 100, 1000)
N_FITS, N_BATCHES = 20, 5


class Scenario(NamedTuple):
    n_rows: int = 2000
    n_numbers: int = 4
    n_levels: int = 4
    weighted: bool = False
    # The mean size of a cluster, and the share of a number's variance between clusters.
    cluster_size: int = 1
    correlation: float = 0.0
    missing: str | None = None


SCENARIOS = {
    "2,000 rows": Scenario(),
    "100 rows": Scenario(100),
    "60 rows, 40 numbers": Scenario(60, 40),
    "300 levels": Scenario(n_levels=300),
    "Missing values, dropped": Scenario(missing="drop"),
    "Weights, 30 levels": Scenario(n_levels=30, weighted=True),
    "400 clusters, 30 levels": Scenario(n_levels=30, cluster_size=5, correlation=0.6),
    "8 clusters": Scenario(cluster_size=250, correlation=0.1),
    "100 clusters, weights, imputed": Scenario(
        weighted=True, cluster_size=20, correlation=0.3, missing="impute"
    ),
}


def draw(scenario: Scenario, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Numbers, a count that is mostly 0, a flag, and a factor with Zipf's shares.

    Clusters differ in size, and share their level and whether `x1` is missing. With
    weights, rows with a high `x0` are sampled a tenth as often as the others.
    """
    n_drawn = 3 * n_rows + 20 if scenario.weighted else n_rows
    sizes = rng.integers(1, 2 * scenario.cluster_size, n_drawn)
    cluster = np.repeat(np.arange(n_drawn), sizes)[:n_drawn]
    between, within = rng.normal(size=(2, n_drawn, scenario.n_numbers + 2))
    rho = scenario.correlation
    normal = rho**0.5 * between[cluster] + (1 - rho) ** 0.5 * within
    shares = 1 / np.arange(1, scenario.n_levels + 1) ** 1.2
    levels = rng.choice(scenario.n_levels, n_drawn, p=shares / shares.sum())[cluster]
    data = pd.DataFrame(normal[:, 2:]).add_prefix("x")
    data["count"] = np.ceil(3 * (normal[:, 0] - 1.3)).clip(0)
    data["flag"], data["level"] = normal[:, 1] > 1, [f"L{each}" for each in levels]
    data["y"] = rng.random(n_drawn) < expit(data["x0"] + data["x1"])
    if scenario.missing:
        data["x1"] = data["x1"].mask(rng.random(n_drawn)[cluster] < 0.15)
        data["x2"] = data["x2"].mask(data["x0"] > 1)
    if scenario.cluster_size > 1:
        data["cluster"] = cluster
    if scenario.weighted:
        data["weight"] = np.where(data["x0"] > 0.5, 10, 1) * rng.uniform(1, 3, n_drawn)
        data = data[rng.random(n_drawn) < np.where(data["x0"] > 0.5, 0.1, 1)]
    return data[:n_rows]


def fits(scenario: Scenario) -> Iterator[tuple[list, np.random.Generator]]:
    """For each training sample: its fit, and that fit saved without its rows."""
    for seed in FIRST_SEED + np.arange(N_FITS):
        rng = np.random.default_rng(seed)
        data = draw(scenario, scenario.n_rows, rng)
        n_clusters = data["cluster"].nunique() if "cluster" in data else len(data)
        fit = lm.fit_classifier(
            "y ~ .",
            data,
            penalty=0.01,
            n_resamples=10,
            folds=min(5, n_clusters),
            weights="weight" if "weight" in data else None,
            groups="cluster" if "cluster" in data else None,
            missing=scenario.missing or "drop",
            progress=False,
        )
        with tempfile.TemporaryDirectory() as folder:
            saved = lm.load(fit.save(Path(folder) / "fit.zip", rows=False))
        yield [fit, saved], rng


def alarms(table: pd.DataFrame) -> str:
    return " ".join(
        note for note in table.attrs["notes"] if note.startswith("There is")
    )


def cell(raised: list[list[bool]]) -> str:
    return "{:.0%} / {:.0%}".format(*np.mean(raised, axis=0))


def false_alarms() -> None:
    rows = []
    for name, scenario in SCENARIOS.items():
        raised: dict[int, list[list[bool]]] = {size: [] for size in BATCH_SIZES}
        for results, rng in fits(scenario):
            for size in BATCH_SIZES * N_BATCHES:
                new = draw(scenario, size, rng)
                raised[size].append([bool(alarms(fit.drift(new))) for fit in results])
        rows.append([name, str(N_FITS * N_BATCHES), *map(cell, raised.values())])
    header = ["Training sample", "Batches", *(f"{size:,} rows" for size in BATCH_SIZES)]
    write_table("drift_false_alarms", header, rows)


def power() -> None:
    changes = {
        "A number moves by half a standard deviation": ("x2", lambda x, _: x + 0.5),
        "A count goes from 90% to 45% zeros": ("count", lambda x, some: x + some),
        "Half of a number's values go missing": ("x2", lambda x, some: x.mask(some)),
        "All of them go missing": ("x2", lambda x, _: x * np.nan),
    }
    raised: dict[str, dict[int, list[list[bool]]]] = {
        name: {size: [] for size in BATCH_SIZES} for name in changes
    }
    for results, rng in fits(Scenario()):
        for size in BATCH_SIZES * N_BATCHES:
            new, some = draw(Scenario(), size, rng), rng.random(size) < 0.5
            for name, (column, change) in changes.items():
                changed = new.assign(**{column: change(new[column], some)})
                raised[name][size].append(
                    [repr(column) in alarms(fit.drift(changed)) for fit in results]
                )
    header = ["Change", "Batches", *(f"{size:,} rows" for size in BATCH_SIZES)]
    count = str(N_FITS * N_BATCHES)
    rows = [
        [name, count, *map(cell, by_size.values())] for name, by_size in raised.items()
    ]
    write_table("drift_power", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lm.LargeMarginWarning)
    run_parts(false_alarms, power)
