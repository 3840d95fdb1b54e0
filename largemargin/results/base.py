"""What all kinds of result share."""

import os
from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path

from largemargin.results.measuring import Measuring
from largemargin.results.predicting import Predicting
from largemargin.runtime.checks import check_path


@dataclass(frozen=True, eq=False, repr=False)
class Result(Predicting, Measuring):
    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, and return its path.

        It has the tables, figures and notes, and the call, seed and versions
        needed to repeat the analysis. An existing file is replaced.
        """
        target = check_path(path)
        target.write_text(self._page(), encoding="utf-8")
        return target

    @abstractmethod
    def _page(self) -> str: ...
