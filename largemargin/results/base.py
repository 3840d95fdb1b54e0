"""What all kinds of result share."""

import os
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

from largemargin.results.choosing import ChoosingColumns
from largemargin.results.measuring import Measuring
from largemargin.results.predicting import Predicting
from largemargin.runtime.checks import check_count, check_flag, check_path
from largemargin.runtime.workers import Workers
from largemargin.storage.files import Stored, save_record
from largemargin.studies.bootstrap import validate
from largemargin.studies.procedures import Procedure
from largemargin.studies.validation import Validation


@dataclass(frozen=True, eq=False, repr=False)
class Result(Predicting, Measuring, ChoosingColumns):
    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the tables, figures and notes, and the call, seed and versions
        needed to repeat the analysis. An existing file is replaced.
        """
        target = check_path(path)
        target.write_text(self._page(), encoding="utf-8")
        return target

    def save(self, path: str | os.PathLike[str], rows: bool = True) -> Path:
        """Write one file that `load` opens in this and every later release.

        An existing file is replaced, or left as it was if saving fails.

        Parameters
        ----------
        path : str or path
        rows : bool, default True
            False leaves out the training rows. The result still predicts and
            summarises, and a method that needs the rows says so.
        """
        target = check_path(path)
        save_record(self._record(), self._fit, target, check_flag("rows", rows))
        return target

    def validate(
        self,
        n_repetitions: int = 100,
        n_jobs: int | None = None,
        *,
        progress: bool | str = "auto",
    ) -> Validation:
        """Repeat the whole procedure on bootstrap samples, for its honest error.

        Each repetition tunes, and selects or averages, with this result's options,
        and is judged on the rows that it did not draw. Clusters are drawn whole.

        Parameters
        ----------
        n_repetitions : int, default 100
        n_jobs : int, optional
            Repetitions to run at a time, through joblib or its Dask backend. It
            does not affect results.
        progress : "auto" or bool
        """
        count = check_count("n_repetitions", n_repetitions, 2, 100_000)
        workers = Workers.checked(n_jobs, progress)
        return validate(self._fit, self._procedure(), count, workers)

    @abstractmethod
    def _record(self) -> Stored: ...

    @abstractmethod
    def _procedure(self) -> Procedure: ...

    @abstractmethod
    def _page(self) -> str: ...
