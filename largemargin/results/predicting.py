"""What every kind of result predicts."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from largemargin.display.summary import Printable
from largemargin.exceptions import Note
from largemargin.model.fitted import Fitted
from largemargin.reporting.fit_tables import augmented, decision_bands
from largemargin.reporting.notes import fit_notes
from largemargin.reporting.threshold import check_threshold
from largemargin.runtime.checks import check_flag, check_share
from largemargin.runtime.version import Versioned


@dataclass(frozen=True, eq=False, repr=False)
class Predicting(Versioned, Printable):
    _fit: Fitted

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what deserves distrust."""
        return [note.text for note in self._notes()]

    def _notes(self) -> list[Note]:
        return fit_notes(self._fit)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.evidence.census.n_rows

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients in the data's own units, ``Intercept`` first."""
        return self._fit.coding.by_term(self._fit.coefficients)

    def coef(self) -> pd.Series | pd.DataFrame:
        """R's name for `params`."""
        return self.params

    def predict(self, data: Any = None, threshold: float | None = None) -> pd.Series:
        """The predicted class of each row, missing where an input is and is not filled.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The response is not needed. The default is the rows used in fitting.
        threshold : float, optional
            Of two classes, predict the positive one where its calibrated
            probability is above this. The default is the fitted boundary, which
            need not lie at 0.5.
        """
        fit, cut = self._fit, check_threshold(self._fit, threshold)
        rows = fit.training.rows(data)
        if cut is None:
            return fit.predictor.labels(rows)
        chances = fit.probabilities.of(fit.predictor.values(rows), "calibrated")
        return fit.coding.labels(chances[:, 1] > cut, rows)

    def decision_function(
        self, data: Any = None, interval: bool = False, level: float = 0.95
    ) -> pd.Series | pd.DataFrame:
        """The value ``f(x) = b + w . x``; above 0 predicts the positive class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        interval : bool, default False
            Return ``estimate``, ``lower`` and ``upper``: a pointwise band from the
            spread of the perturbed fits, made and to be read as in `confint`.
        level : float, default 0.95

        Returns
        -------
        Series or DataFrame
            With more than two classes, a column or a band for each.
        """
        fit, level = self._fit, check_share("level", level)
        rows = fit.training.rows(data)
        if check_flag("interval", interval):
            return decision_bands(fit, rows, level)
        values = rows.padded(fit.predictor.values(rows).T)
        table = pd.DataFrame(values, rows.table.index, fit.coding.boundaries)
        return table if fit.coding.multiclass else table.iloc[:, 0].rename("decision")

    def predict_proba(self, data: Any = None, method: str = "auto") -> pd.DataFrame:
        """Class probabilities, a column per class.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        method : {"auto", "link", "calibrated"}
            ``"link"`` is the loss's own, ``p = L'(-f) / (L'(-f) + L'(f))``; the
            hinge has none, and the penalty pulls its values together.
            ``"calibrated"`` is Platt scaling, learned from out-of-fold decision
            values. ``"auto"`` is the link where that rises strictly. For DWD, the
            hinge and the like it calibrates with the boundary held in place, so
            the likeliest class is always the one that `predict` gives.

        Notes
        -----
        With `class_weight`, ``"auto"`` and ``"link"`` are for a population with
        the classes so weighted, and ``"calibrated"`` for the one that was sampled.
        With more than two classes, one-versus-all values are scaled to sum to 1.
        """
        fit, rows = self._fit, self._fit.training.rows(data)
        chances = rows.padded(fit.probabilities.of(fit.predictor.values(rows), method))
        return pd.DataFrame(
            chances, rows.table.index, fit.coding.response.classes.tolist()
        )

    def augment(self, data: Any = None) -> pd.DataFrame:
        """The data, with what the fit makes of each row.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The default is the rows and columns used in fitting.

        Returns
        -------
        DataFrame
            A copy with ``.pred_class``; ``.fitted``, the decision value (the
            highest, for several classes); ``.margin``, negative on a misclassified
            row and missing without the response; and ``.disagreement``, the share
            of perturbed classifiers that predict another class.
        """
        fit = self._fit
        rows, truth = fit.training.rows(data), fit.training.task.codes
        if data is not None:
            truth = fit.coding.response.codes(rows.table, rows.complete)
        return augmented(fit, rows, truth)
