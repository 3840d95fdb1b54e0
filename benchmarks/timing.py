"""Timing in pairs, so that a busy spell of the machine slows both sides."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

N_PAIRS = 5


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def paired(*works: Callable[[], Any], count: int = N_PAIRS) -> np.ndarray:
    """A row of times for each piece of work. They take turns."""
    return np.transpose([[seconds(work) for work in works] for _ in range(count)])


def spread(ratios: np.ndarray) -> str:
    low, middle, high = np.quantile(ratios, [0, 0.5, 1])
    style = ".1f" if middle >= 2 else ".2f"
    return f"**{middle:{style}}×** ({low:{style}} to {high:{style}})"


def peak_memory() -> float:
    """Of this process so far, in GB."""
    # On Linux, getrusage starts from the peak of the process that spawned this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
