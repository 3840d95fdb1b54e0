"""Time the package beside its peer, for the tables of docs/speed.md.

Run by `make bench`. Name some of the parts in its last lines to run only those.
"""

import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import workloads
from pages import REAL, logged_colon, real_data, run_parts, write_table
from peer import peer_for, run_peer
from rivals import CATBOOST, EBM, rival
from threadpoolctl import threadpool_limits
from timing import N_PAIRS, paired, peak_memory, seconds, spread

from largemargin import (
    SelectionResult,
    average_classifiers,
    fit_classifier,
    select_classifier,
)
from largemargin.datasets import load_credit
from largemargin.options.loss_input import DEFAULT_LOSSES
from largemargin.report.call import versions
from largemargin.runtime.streams import Stream

GRID = np.logspace(-3, 0, 7)
SMOOTH = DEFAULT_LOSSES[:-1]
ROWS: list[list[str]] = []
select = partial(select_classifier, penalty=GRID, progress=False)


def objectives(fit: Any, thetas: np.ndarray, weights: np.ndarray) -> np.ndarray:
    task = fit._fit.training.task
    margins = (2 * task.codes - 1) * (thetas[:, :1] + thetas[:, 1:] @ task.x.T)
    ridge = fit.penalty / 2 * (thetas[:, 1:] ** 2).sum(axis=1)
    return (weights * fit.loss.value(margins)).mean(axis=1) + ridge


def add_row(work: str, ratios: np.ndarray, of: str, times: np.ndarray) -> None:
    ROWS.append([work, f"{spread(ratios)} {of}", f"{np.median(times):.2g} s"])
    print(*ROWS[-1], sep=" | ", flush=True)


def add_single(work: str, memory: str, start: float) -> None:
    """A run that is made for its memory. Its time includes making the data."""
    ROWS.append([f"{work}, one run", memory, f"{time.perf_counter() - start:.0f} s"])
    print(*ROWS[-1], sep=" | ", flush=True)


def against_peer(name: str, work: Callable[[], SelectionResult]) -> None:
    """The peer gets the same folds and draws, and must reach nearly the same fits."""
    result, found = work(), {}
    training = result._fit.training
    x, y = training.task.x, 2.0 * training.task.codes - 1
    weights = Stream.DRAWS.generator(0).standard_exponential((100, len(y)))

    def loop() -> None:
        for fit in result.fits.values():
            peer = peer_for(fit.loss, x, y)
            found[fit] = run_peer(
                peer, x, y, GRID, training.folds[0], fit.penalty, weights
            )

    theirs, ours = paired(loop, work, count=7)
    for fit, thetas in found.items():
        own = objectives(fit, fit._fit.estimate.draws[:, 0], weights)
        excess = objectives(fit, thetas, weights) / own - 1
        if excess.min() < -1e-7 or excess.max() > 1e-2 or not fit.converged:
            sys.exit(
                f"{fit.loss}: objectives differ by {excess.min()} to {excess.max()}"
            )
    add_row(name, theirs / ours, "the peer's speed", ours)


def against_own(
    name: str,
    work: Callable[[], Any],
    of: str,
    base: Callable[[], Any],
    count: int = N_PAIRS,
) -> None:
    times, others = paired(work, base, count=count)
    add_row(name, times / others, f"the time of {of}", times)


def small() -> None:
    for name, (formula, load) in REAL.items():
        against_peer(name, partial(select, formula, load()))
    separable = partial(select, "y ~ .", workloads.nearly_separable())
    against_peer("569 × 30, nearly separable", separable)


def average() -> None:
    cases = {name: (formula, load()) for name, (formula, load) in REAL.items()}
    cases["20,000 × 20"] = "y ~ .", workloads.normal(20_000, 20)
    for name, case in cases.items():
        work, base = (
            partial(f, *case, progress=False)
            for f in (average_classifiers, select_classifier)
        )
        against_own(
            f"`average_classifiers`, {name}",
            work,
            "a selection, both at their defaults",
            base,
        )


def in_fresh_process(job: Callable[..., float], *arguments: Any) -> float:
    """Peak memory cannot be reset, so each measurement of it gets a process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def _curves_memory(n_rows: int, interactions: bool = False) -> float:
    data = workloads.normal(n_rows, 20)
    with threadpool_limits(1):
        average_classifiers("y ~ s(.)", data, interactions=interactions, progress=False)
    return peak_memory()


def interactions() -> None:
    credit = real_data()["credit"]
    cases = {"1,000 × 10": workloads.normal(1000, 10), "credit": credit}
    cases["10,000 × 20"] = workloads.normal(10_000, 20)
    for name, data in cases.items():
        columns = pd.get_dummies(data.drop(columns="y"))
        against_own(
            f"`interactions=True`, {name}",
            partial(
                average_classifiers, "y ~ s(.)", data, interactions=True, progress=False
            ),
            "CatBoost",
            partial(rival(CATBOOST, len(data)).fit, columns, data["y"].astype(str)),
            count=3,
        )
    memory = partial(in_fresh_process, _curves_memory, 100_000, True)
    start, peak = time.perf_counter(), memory()
    add_single("`interactions=True`, 100,000 × 20", f"peak {peak:.2f} GB", start)


def explaining() -> None:
    colon = partial(average_classifiers, "tissue ~ .", logged_colon(), progress=False)
    against_own("`effects()`, colon", colon().effects, "the fit", colon)
    credit = partial(
        average_classifiers, "approved ~ s(.)", load_credit(), missing="impute"
    )
    with tempfile.TemporaryDirectory() as folder:
        report = partial(credit().report, Path(folder, "report.html"))
        against_own("`report()`, credit", report, "the fit", credit)


def _prediction_memory() -> float:
    """Beyond the data: a million rows, on 300 design columns."""
    rng = np.random.default_rng(0)
    data = workloads.normal(1_000_000, 2)
    data["g"] = pd.Categorical(rng.integers(285, size=len(data)))
    with warnings.catch_warnings(action="ignore"):
        fit = fit_classifier("y ~ s(.)", data[:5000], penalty=0.1, n_resamples=2)
    tracemalloc.start()
    fit.predict_proba(data)
    return tracemalloc.get_traced_memory()[1] / 1e9


def scoring() -> None:
    import duckdb

    start, extra = time.perf_counter(), in_fresh_process(_prediction_memory)
    add_single(
        "`predict_proba`, 1,000,000 × 300", f"{extra:.2f} GB beyond the data", start
    )
    data = workloads.normal(10_000_000, 5)
    fit = average_classifiers("y ~ s(.)", data[:1000], progress=False)
    database = duckdb.connect(config={"threads": 1})
    database.register("rows", data)
    query = f"SELECT probability FROM ({fit.to_sql('rows')})"
    against_own(
        "`to_sql` in DuckDB, 10,000,000 rows of five curves",
        lambda: database.sql(query).fetchnumpy(),
        "`predict_proba`",
        partial(fit.predict_proba, data),
        count=3,
    )


def curves() -> None:
    run = partial(average_classifiers, progress=False)
    peak = f"; peak {in_fresh_process(_curves_memory, 20_000):.2f} GB"
    for n, d in [(768, 8), (20_000, 20)]:
        bent, straight = (
            partial(run, f, workloads.normal(n, d)) for f in ("y ~ s(.)", "y ~ .")
        )
        against_own(
            f"An average with `s(.)`, {n:,} × {d}",
            bent,
            "one with `.`" + peak * (n > 768),
            straight,
        )
    for name, data in real_data().items():
        boosting = partial(rival(EBM, len(data)).fit, data.drop(columns="y"), data["y"])
        theirs, ours = paired(boosting, partial(run, "C(y) ~ s(.)", data), count=3)
        add_row(
            f"An average with `s(.)`, {name}",
            theirs / ours,
            "the speed of explainable boosting",
            ours,
        )


def tall() -> None:
    work = partial(select, "y ~ .", workloads.normal(20_000, 20))
    smooth = partial(work, SMOOTH)
    against_peer("20,000 × 20, five smooth losses", smooth)
    against_own(
        "20,000 × 20, the hinge", partial(work, ["hinge"]), "the other five", smooth
    )


def awkward() -> None:
    words, normal = (
        partial(select, "y ~ .", data)
        for data in (workloads.word_frequencies(), workloads.normal(5000, 60))
    )
    against_own("5,000 × 60, like word frequencies", words, "normal columns", normal)
    work = partial(select, "y ~ .", workloads.dummies())
    hinge, smooth = partial(work, ["hinge"]), partial(work, SMOOTH)
    against_own(
        "8,000 rows of mostly dummies, the hinge", hinge, "the other five", smooth
    )


def _time_and_memory(n: int) -> tuple[float, float]:
    work = partial(select, "y ~ .", workloads.normal(n, 20))
    with threadpool_limits(1):
        return seconds(work), peak_memory()


def growth() -> None:
    short, long = (
        partial(select, "y ~ .", workloads.normal(n, 20)) for n in (20_000, 200_000)
    )
    # A process for each size, since peak memory cannot be reset.
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        (_, memory), (took, most) = pool.map(_time_and_memory, [200_000, 1_000_000])
    against_own("200,000 × 20", long, f"20,000 rows; peak {memory:.2f} GB", short)
    ROWS.append(["1,000,000 × 20, one run", f"peak {most:.2f} GB", f"{took:.0f} s"])


def wide() -> None:
    square, long = (
        partial(select, "y ~ .", workloads.normal(200, d)) for d in (200, 10_000)
    )
    against_own("200 × 10,000", long, "200 × 200", square)


def release() -> None:
    """Print the wide cases' times over those of the commit that BASE names."""
    script = (
        "import sys, workloads, timing, numpy, largemargin as lm\n"
        "data = workloads.normal(200, int(sys.argv[1]))\n"
        "grid = numpy.logspace(-3, 0, 7)\n"
        "print(timing.seconds(lambda: lm.select_classifier('y ~ .', data, "
        "penalty=grid, progress=False)))"
    )
    here, base = Path(__file__).parent, os.environ.get("BASE", "c78e750")

    def timed(package: Path | str, d: int) -> float:
        names = {"PYTHONPATH": str(package), "OMP_NUM_THREADS": "1"}
        command = [sys.executable, "-c", script, str(d)]
        return float(subprocess.check_output(command, cwd=here, env=os.environ | names))

    with tempfile.TemporaryDirectory() as old:
        files = subprocess.check_output(
            ["git", "archive", base, "largemargin"], cwd=here.parent
        )
        subprocess.run(["tar", "x", "-C", old], input=files, check=True)
        for d in (200, 10_000):
            ratios = np.array([timed(here.parent, d) / timed(old, d) for _ in range(5)])
            print(f"200 × {d:,}: {spread(ratios)} the time at {base}", flush=True)


def subgradient() -> None:
    """That solver's accuracy, against the exact ones on the same draws."""
    rows = []
    for name, (formula, load) in REAL.items():
        gaps, shifts, times = [], [], np.zeros(2)
        for penalty in (1e-4, 1e-2, 1.0):
            run = partial(select, formula, load(), penalty=penalty)
            other = partial(run, solver="subgradient")
            exact, rough, took = run(), other(), paired(run, other, count=1)[:, 0]
            weights = Stream.DRAWS.generator(0).standard_exponential((100, exact.nobs))
            times += took
            for label, fit in exact.fits.items():
                best, found = (
                    objectives(fit, each.fits[label]._fit.estimate.draws[:, 0], weights)
                    for each in (exact, rough)
                )
                gaps.append((found / best - 1).max())
                shifts.append(abs(rough.fits[label].dbi / fit.dbi - 1))
        ratio = times[1] / times[0]
        rows.append([name, f"{max(gaps):.0e}", f"{max(shifts):.0e}", f"{ratio:.0f}×"])
    header = ["Data", "Worst excess objective", "Worst change in DBI", "Time"]
    write_table("subgradient", header, rows)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


if __name__ == "__main__":
    with threadpool_limits(1):
        run_parts(
            small,
            tall,
            awkward,
            growth,
            wide,
            average,
            curves,
            interactions,
            explaining,
            scoring,
            subgradient,
            release,
        )
    machine = f"{processor()}, {os.cpu_count()} cores, {platform.system()}"
    if not sys.argv[1:]:
        footer = f"Measured on {machine}; {versions()}."
        write_table("speed", ["Work", "Ratio", "Time"], ROWS, footer)
