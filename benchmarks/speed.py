"""Time the package beside its peer, for the tables of docs/speed.md.

Run by `make bench`. Name parts (small, tall, growth, wide, subgradient) to run
only those.
"""

import multiprocessing
import os
import platform
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pages import REAL, run_parts, write_table
from peer import peer_for, run_peer
from threadpoolctl import threadpool_limits

from largemargin import SelectionResult, select_classifier
from largemargin.options.loss_input import DEFAULT_LOSSES
from largemargin.reporting.call import versions
from largemargin.runtime.streams import Stream
from largemargin.selection.folds import assign_folds

GRID = np.logspace(-3, 0, 7)
SMOOTH = DEFAULT_LOSSES[:-1]
TARGETS = {"liver": 20, "breast": 15, "credit": 8}
ROWS: list[list[str]] = []
select = partial(select_classifier, penalty=GRID, progress=False)


def timed(work: Callable[[], Any], times: int = 3) -> tuple[float, Any]:
    """The best time of a few runs, and the result."""
    best = np.inf
    for _ in range(times):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def logistic_data(n: int, d: int) -> pd.DataFrame:
    """Normal predictors, with log odds of standard deviation 2."""
    rng = np.random.default_rng(0)
    x, w = rng.standard_normal((n, d)), rng.standard_normal(d)
    y = rng.logistic(size=n) < 2 * x @ w / np.linalg.norm(w)
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.Series(y, name="y")], axis=1)


def objectives(fit: Any, thetas: np.ndarray, weights: np.ndarray) -> np.ndarray:
    task = fit._fit.training.task
    margins = (2 * task.codes - 1) * (thetas[:, :1] + thetas[:, 1:] @ task.x.T)
    ridge = fit.penalty / 2 * (thetas[:, 1:] ** 2).sum(axis=1)
    return (weights * fit.loss.value(margins)).mean(axis=1) + ridge


def time_peer(result: SelectionResult) -> tuple[float, float]:
    """The peer's time on the same folds and draws, and its worst excess objective."""
    task, seconds, worst = result._fit.training.task, 0.0, 0.0
    x, y = task.x, 2.0 * task.codes - 1
    folds = assign_folds(task.codes, None, 5, 1, Stream.FOLDS.generator(0))[0]
    weights = Stream.DRAWS.generator(0).standard_exponential((100, len(y)))
    for fit in result.fits.values():
        peer = peer_for(fit.loss, x, y)
        work = partial(run_peer, peer, x, y, GRID, folds, fit.penalty, weights)
        took, thetas = timed(work, 1)
        ours = objectives(fit, fit._fit.candidate.draws[:, 0], weights)
        excess = objectives(fit, thetas, weights) / ours - 1
        if excess.min() < -1e-7 or excess.max() > 1e-2 or not fit.converged:
            sys.exit(
                f"{fit.loss}: objectives differ by {excess.min()} to {excess.max()}"
            )
        seconds, worst = seconds + took, max(worst, excess.max())
    return seconds, worst


def row(work: str, measured: str, target: str, met: bool) -> list[str]:
    return [work, measured, target, "yes" if met else "**no**"]


def against_peer(
    name: str, work: Callable[[], SelectionResult], target: int, rounds: int
) -> list[str]:
    """The sides take turns, so that a busy spell of the machine slows both."""
    ours, theirs = [], []
    for _ in range(rounds):
        seconds, result = timed(work, 1)
        peer_seconds, excess = time_peer(result)
        ours.append(seconds)
        theirs.append(peer_seconds)
    ratio = min(theirs) / min(ours)
    measured = (
        f"**{ratio:.1f}×** the peer's speed: {min(ours):.3f} s against "
        f"{min(theirs):.2f} s. Its objective is up to {excess:.0e} higher"
    )
    return row(name, measured, f"{target}×", ratio >= target)


def small() -> None:
    rows = [
        against_peer(name, partial(select, formula, load()), TARGETS[name], 7)
        for name, (formula, load) in REAL.items()
    ]
    ROWS.extend(rows)


def tall() -> None:
    data = logistic_data(20_000, 20)
    work = partial(select, "y ~ .", data, SMOOTH)
    ROWS.append(against_peer("20,000 × 20, five smooth losses", work, 5, 3))
    smooth, _ = timed(work)
    hinge, svm = timed(partial(select, "y ~ .", data, ["hinge"]))
    task = svm._fit.training.task
    peer = peer_for(svm.model.loss, task.x, 2.0 * task.codes - 1)
    one, _ = timed(partial(peer, np.ones(len(data)), svm.model.penalty, GRID), 1)
    measured = (
        f"**{hinge / smooth:.2f}×** the time of those five: {hinge:.2f} s. `SVC` is "
        f"left out, since one of its 136 fits takes {one:.1f} s"
    )
    ROWS.append(row("20,000 × 20, the hinge", measured, "at most 1×", hinge <= smooth))


def _time_and_memory(n: int) -> tuple[float, float]:
    data = logistic_data(n, 20)
    with threadpool_limits(1):
        seconds, result = timed(partial(select, "y ~ .", data), 3 if n < 10**6 else 1)
    if not all(fit.converged for fit in result.fits.values()):
        sys.exit(f"Some fits on {n} rows did not converge.")
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def growth() -> None:
    # A process for each size, since peak memory cannot be reset.
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        sizes = pool.map(_time_and_memory, [20_000, 200_000, 1_000_000])
        (base, _), (medium, memory), (large, most) = sizes
    measured = (
        f"**{medium / base:.1f}×** the time of 20,000 rows: {medium:.1f} s, with a "
        f"peak of {memory:.2f} GB"
    )
    met = medium <= 12 * base and memory < 1
    ROWS.append(row("200,000 × 20", measured, "at most 12×, under 1 GB", met))
    measured = f"{large:.0f} s, with a peak of **{most:.2f} GB**"
    ROWS.append(row("1,000,000 × 20", measured, "under 4 GB", most < 4))


def wide() -> None:
    square, _ = timed(partial(select, "y ~ .", logistic_data(200, 200)), 2)
    data = logistic_data(200, 10_000)
    whole, _ = timed(partial(select, "y ~ .", data), 2)
    measured = f"**{whole / square:.1f}×** the time of 200 × 200: {whole:.1f} s in all"
    ROWS.append(row("200 × 10,000", measured, "at most 3×", whole <= 3 * square))


def subgradient() -> None:
    """That solver's accuracy, against the exact ones on the same draws."""
    rows = []
    for name, (formula, load) in REAL.items():
        gaps, shifts, times = [], [], np.zeros(2)
        for penalty in (1e-4, 1e-2, 1.0):
            run = partial(select, formula, load(), penalty=penalty)
            took, (exact, rough) = zip(
                timed(run, 1), timed(partial(run, solver="subgradient"), 1), strict=True
            )
            weights = Stream.DRAWS.generator(0).standard_exponential((100, exact.nobs))
            times += took
            for label, fit in exact.fits.items():
                best, found = (
                    objectives(
                        fit, each.fits[label]._fit.candidate.draws[:, 0], weights
                    )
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
        run_parts(small, tall, growth, wide, subgradient)
    machine = f"{processor()}, {os.cpu_count()} cores, {platform.system()}"
    header = ["Work", "Measured", "Target", "Met"]
    if sys.argv[1:]:
        print(*ROWS, sep="\n")
    else:
        write_table("speed", header, ROWS, f"Measured on {machine}; {versions()}.")
