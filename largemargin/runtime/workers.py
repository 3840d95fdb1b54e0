"""Run independent jobs, in turn or through joblib, under one progress bar."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm import tqdm

from largemargin.exceptions import ArgumentError, show
from largemargin.runtime.checks import is_integer

Item = TypeVar("Item")
Output = TypeVar("Output")

QUIET_SECONDS = 2.0


class _Bar(tqdm):
    # tqdm's monitor would leave a thread behind after every call.
    monitor_interval = 0


def _ignore(_: int) -> None:
    """Workers cannot reach the bar; it moves as their jobs come back."""


def _is_watched(stream: Any) -> bool:
    """Whether the stream is a terminal or a notebook's."""
    if type(stream).__module__.startswith(("ipykernel", "marimo", "pyodide")):
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = 1
    progress: bool | str = False

    @classmethod
    def checked(cls, n_jobs: object, progress: object) -> "Workers":
        if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
            raise ArgumentError(
                "n_jobs must be None, a positive number of workers, or -1 for all "
                f"cores; got {show(n_jobs)}."
            )
        if not isinstance(progress, bool | str) or progress not in (
            True,
            False,
            "auto",
        ):
            raise ArgumentError(
                f"progress must be 'auto', True or False; got {show(progress)}."
            )
        return cls(n_jobs, progress)

    def map(
        self,
        job: Callable[[Item, Callable[[int], None]], Output],
        items: Sequence[Item],
        total: int,
        unit: str,
    ) -> list[Output]:
        """Call ``job(item, advance)`` for each item; the advances sum to `total`."""
        watched = _is_watched(sys.stderr)
        wanted = watched if self.progress == "auto" else self.progress
        # The text bar works in notebooks too, and needs no widgets.
        with _Bar(
            total=total,
            unit=unit,
            desc="largemargin",
            leave=False,
            miniters=1,
            # A log file keeps every refresh.
            mininterval=0.1 if watched else QUIET_SECONDS,
            disable=not wanted
            or sys.stderr is None
            or getattr(sys.stderr, "closed", False),
            delay=QUIET_SECONDS if self.progress == "auto" else 0,
        ) as bar:
            if len(items) == 1 or effective_n_jobs(self.n_jobs) == 1:
                return [job(item, bar.update) for item in items]
            # joblib caps each worker's BLAS threads at its share of the cores.
            streams = getattr(
                get_active_backend()[0], "supports_return_generator", False
            )
            parallel = Parallel(
                self.n_jobs, return_as="generator" if streams else "list"
            )
            results = []
            for result in parallel(delayed(job)(item, _ignore) for item in items):
                results.append(result)
                bar.update(total // len(items))
            return results
