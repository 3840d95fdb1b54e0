"""How far a result can be trusted: the tables of docs/trust.md.

Run by `make calibrate`. Name some of the parts in its last line to run only those.
"""

import os
from collections.abc import Callable, Iterable
from typing import Any

import interval_coverage as coverage
import numpy as np
import pandas as pd
import steadiness
from joblib import Parallel, delayed
from pages import (
    REAL,
    SIMULATIONS,
    logged_colon,
    mean_and_se,
    real_data,
    run_parts,
    write_table,
)
from probabilities import auc_covered, brier_scores

from largemargin import select_classifier

CASES = (*SIMULATIONS, "gaussian", "d40")
FIRST_SEED = 20_000


def repeat(
    job: Callable[..., Any], case: Any, seeds: Iterable[Any], *more: Any
) -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(job)(case, seed, *more) for seed in seeds))


def ratio_and_se(top: pd.Series, bottom: pd.Series) -> str:
    """A ratio of paired means, with its standard error by the delta method."""
    ratio = top.mean() / bottom.mean()
    return f"{ratio:.2f} ({(top - ratio * bottom).sem() / bottom.mean():.2f})"


def errors() -> None:
    rows = []
    for case in CASES:
        population, seeds = (
            coverage.sample(case, 50_000, 0),
            FIRST_SEED + np.arange(1000),
        )
        runs = repeat(coverage.errors_covered, case, seeds, population)
        shares = [mean_and_se(runs[k]) for k in ("perturbation", "guarded", "error")]
        width = ratio_and_se(runs["guarded width"], runs["perturbation width"])
        rows.append([case, *shares[:2], width, shares[2]])
    header = ["Case", "Paper's, 90%", "Guarded, 90%", "Guarded's width ratio"]
    write_table("coverage_errors", [*header, '`"error"`, 95%'], rows)


def fits() -> None:
    rows = []
    for case in CASES:
        limits = coverage.limiting_coefficients(coverage.sample(case, 200_000, 0))
        runs = repeat(coverage.fits_covered, case, FIRST_SEED + np.arange(100), limits)
        rows.append([case, mean_and_se(runs["coef"]), mean_and_se(runs["dbi"])])
    write_table("coverage_fits", ["Case", '`"coef"`, 95%', '`"dbi"`, 95%'], rows)


def wide() -> None:
    rows = []
    for shape in [(50, 200), (100, 60), (100, 30), (100, 20), (200, 10)]:
        cells = []
        for resample in ("exponential", "auto"):
            runs = repeat(coverage.spreads, shape, FIRST_SEED + np.arange(60), resample)
            ratios = [
                np.median(np.mean(se, axis=0) / np.std(params, axis=0, ddof=1))
                for params, se in (np.stack(runs[fit], axis=1) for fit in runs)
            ]
            low, middle, high = np.quantile(np.nan_to_num(ratios), [0, 0.5, 1])
            cells.append(f"{middle:.2f} ({low:.2f} to {high:.2f})")
        rows.append(["{} × {}".format(*shape), *cells])
    write_table("wide", ["Rows × columns", '`"exponential"`', '`"auto"`'], rows)


def clusters() -> None:
    limits = coverage.limiting_coefficients(
        coverage.clustered(10_000, 0).drop(columns="site")
    )
    rows = []
    for count in (10, 20, 50):
        runs = repeat(
            coverage.clusters_covered, count, FIRST_SEED + np.arange(400), limits
        )
        rows.append([str(count), *(mean_and_se(runs[term]) for term in runs)])
    header = ["Clusters", "Intercept", "Varies within clusters", "Varies between only"]
    write_table("clusters", header, rows)


def brier() -> None:
    studies = [repeat(brier_scores, data, range(10)) for data in real_data().values()]
    runs = sum(studies) / len(studies)
    names = {
        "calibrated": '`"calibrated"`',
        "auto": '`"auto"`',
        "ensemble=False": "`CalibratedClassifierCV(ensemble=False)`",
        "ensemble=True": "`CalibratedClassifierCV()`, a mean of five fits",
    }
    rows = [
        [
            name,
            f"{runs[key].mean():.4f}",
            mean_and_se(runs[key] - runs["calibrated"], "+.5f"),
        ]
        for key, name in names.items()
    ]
    header = ["Probabilities", "Brier score", 'Above `"calibrated"`']
    write_table("brier", header, rows, f"Means over {len(studies)} data sets.")


def auc() -> None:
    rows = []
    for shape in [(100, 2, 1.0), (100, 2, 3.0), (100, 20, 1.5), (500, 10, 1.5)]:
        runs = repeat(auc_covered, shape, FIRST_SEED + np.arange(600))
        label = "{} × {}, classes {} apart".format(*shape)
        rows.append([label, mean_and_se(runs["folds"]), mean_and_se(runs["new"])])
    write_table("auc", ["Data", "`metrics()`", "`metrics(new)`"], rows)


def choice(name: str, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    formula, load = REAL[name]
    result = select_classifier(
        formula, load(), random_state=seed, progress=False, **options
    )
    tie = any("cannot be told apart" in note for note in result.notes)
    return {"selected": result.selected, "tie": tie}


def seeds() -> None:
    rows = []
    for name in REAL:
        for options in ({}, {"repeats": 10, "n_resamples": 1000}):
            runs = repeat(choice, name, range(50), options)
            usual = runs["selected"].mode()[0]
            same = runs["selected"] == usual
            shares = [
                mean_and_se(s, ".2f") for s in (same, runs["tie"], same | runs["tie"])
            ]
            rows.append([name, "longer" if options else "default", usual, *shares])
    header = ["Data", "Settings", "Usual choice", "Chosen", "Tie reported", "Either"]
    write_table("seeds", header, rows)


def contests(tables: dict[str, pd.DataFrame], name: str) -> None:
    found = repeat(lambda _, data: steadiness.contest(data), None, tables.values())
    base, ridge, ours = (list(found.iloc[:, at]) for at in (0, -2, -1))
    rows = []
    for rule in found.columns[1:]:
        ratio, *changes = steadiness.against(list(found[rule]), base)
        over_ridge = steadiness.against(list(found[rule]), ridge)[0]
        rows.append([rule, ratio, over_ridge, *changes])
    header = [
        'Against `"cv"`',
        "Against `LogisticRegressionCV`",
        "Error",
        "Balanced error",
    ]
    write_table(name, ["Rule", *header], rows, f"Over {len(tables)} data sets.")
    rows = []
    for label, own, cv, rival in zip(tables, ours, base, ridge, strict=True):
        ratio, *changes = steadiness.against([own], [cv])
        rows.append([label, ratio, steadiness.against([own], [rival])[0], *changes])
    write_table(f"{name}_by_data", ["Data", *header], rows)


def stability() -> None:
    contests(real_data(), "stability")


def further() -> None:
    """The same study on the folder that FURTHER names, kept apart from the first."""
    if folder := os.environ.get("FURTHER"):
        contests(real_data(folder), "further")


def ratios() -> None:
    """Whether candidates with a lasso help an average."""
    cases = {"The benchmark": list(real_data().values())}
    cases["colon, logged"] = [logged_colon().rename(columns={"tissue": "y"})]
    rows = []
    for name, tables in cases.items():
        ridge, mixed = (
            Parallel(-1)(
                delayed(steadiness.averaged)(data, l1_ratio=r) for data in tables
            )
            for r in (0, [0, 0.9])
        )
        rows.append([name, *steadiness.against(mixed, ridge)])
    write_table("ratios", ["Data", "Disagreement", "Error", "Balanced error"], rows)


def averages() -> None:
    rows = []
    for case in CASES:
        runs = repeat(coverage.averaged_intervals, case, FIRST_SEED + np.arange(200))
        estimate, lower, upper, se = (np.stack(runs[name]) for name in runs)
        centre = estimate.mean(axis=0)
        covered = ((lower <= centre) & (centre <= upper)).mean(axis=1)
        ratio = np.median(se.mean(axis=0) / estimate.std(axis=0, ddof=1))
        rows.append([case, mean_and_se(covered), f"{ratio:.2f}"])
    header = ["Case", "Coverage, 95%", "Standard error over real spread"]
    write_table("coverage_averages", header, rows)


if __name__ == "__main__":
    run_parts(
        stability,
        further,
        ratios,
        averages,
        errors,
        fits,
        wide,
        clusters,
        brier,
        auc,
        seeds,
    )
