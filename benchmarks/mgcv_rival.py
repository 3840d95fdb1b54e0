"""R's mgcv as a scikit-learn classifier: ``bam(select=TRUE)``, up to 10 knots a curve.

It needs R with mgcv, such as Debian's r-cran-mgcv.
"""

import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin

# Each line of input names a folder with the training rows and the rows to predict.
_SERVER = """
suppressMessages(library(mgcv))
requests <- file("stdin", "r")
while (length(folder <- readLines(requests, 1))) {
  read <- function(name) read.csv(file.path(folder, name))
  answer <- try({
    formula <- as.formula(readLines(file.path(folder, "formula")))
    fit <- suppressWarnings(bam(
      formula, binomial, read("train.csv"), select = TRUE,
      discrete = grepl("s(", deparse1(formula), fixed = TRUE)
    ))
    p <- suppressWarnings(predict(fit, read("new.csv"), "response", discrete = FALSE))
    writeLines(format(p, digits = 15), file.path(folder, "p"))
    "done"
  }, silent = TRUE)
  cat(gsub("\\n", " ", answer), "\\n")
  flush(stdout())
}
"""


@cache
def _server() -> subprocess.Popen[str]:
    """One R process for all fits, since loading mgcv takes longer than a fit."""
    pipe = subprocess.PIPE
    return subprocess.Popen(["Rscript", "-e", _SERVER], 1, None, pipe, pipe, text=True)


class Mgcv(ClassifierMixin, BaseEstimator):
    """For two classes. A column with at least four values gets a curve."""

    def fit(self, x: pd.DataFrame, y: np.ndarray) -> Self:
        self.classes_, codes = np.unique(y, return_inverse=True)
        self.train_ = _plainly_named(x).assign(y=codes)
        self.last_: tuple[pd.DataFrame, np.ndarray] | None = None
        return self

    def _formula(self) -> str:
        distinct = self.train_.drop(columns="y").nunique()
        curves = distinct[distinct >= 4]
        # mgcv needs fewer coefficients than rows.
        room = (0.8 * len(self.train_) - len(distinct)) // max(len(curves), 1)
        knots = curves.clip(upper=int(np.clip(room, 3, 10)))
        terms = [f's({name}, bs="cr", k={k})' for name, k in knots.items()]
        return "y ~ " + " + ".join([*terms, *distinct.index[distinct.between(2, 3)]])

    def predict_proba(self, x: pd.DataFrame) -> np.ndarray:
        if self.last_ is None or self.last_[0] is not x:
            self.last_ = x, self._probabilities(x)
        return np.c_[1 - self.last_[1], self.last_[1]]

    def predict(self, x: pd.DataFrame) -> np.ndarray:
        return self.classes_[self.predict_proba(x).argmax(axis=1)]

    def _probabilities(self, x: pd.DataFrame) -> np.ndarray:
        server = _server()
        assert server.stdin and server.stdout
        with tempfile.TemporaryDirectory() as folder:
            self.train_.to_csv(Path(folder, "train.csv"), index=False)
            _plainly_named(x).to_csv(Path(folder, "new.csv"), index=False)
            Path(folder, "formula").write_text(self._formula() + "\n")
            print(folder, file=server.stdin, flush=True)
            if (answer := server.stdout.readline().strip()) != "done":
                raise RuntimeError(f"mgcv failed: {answer}")
            return np.loadtxt(Path(folder, "p"), ndmin=1)


def _plainly_named(x: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(x.to_numpy(float)).add_prefix("x")
