"""What every kind of result offers, through the classifier that it predicts with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from largemargin.display.summary import Summary
from largemargin.exceptions import ArgumentError, Note
from largemargin.model.fitted import Fitted
from largemargin.reporting.fit_tables import augmented, decision_bands
from largemargin.reporting.notes import fit_notes
from largemargin.runtime.checks import check_flag, check_share
from largemargin.runtime.version import Versioned
from largemargin.selection.votes import classify


@dataclass(frozen=True, eq=False, repr=False)
class Result(Versioned, ABC):
    _fit: Fitted

    @abstractmethod
    def summary(self) -> Summary: ...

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

    def predict(self, data: Any = None) -> pd.Series:
        """The predicted class of each row, missing where an input is.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The response is not needed. The default is the rows used in fitting.
        """
        return self._fit.predictor.labels(self._fit.training.rows(data))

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

    def predict_proba(self, data: Any = None) -> pd.DataFrame:
        """Class probabilities through the loss's own link, a column per class.

        The link is ``p = L'(-f) / (L'(-f) + L'(f))``; the hinge has none. The
        penalty pulls probabilities together, and class weights tilt them. With
        more than two classes, the one-versus-all values are scaled to sum to 1.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        """
        fit, loss = self._fit, self._fit.candidate.loss
        if not loss.has_probability:
            raise ArgumentError(
                f"The {loss} loss estimates the boundary only, and gives no "
                "probabilities. Use decision_function, or a smooth loss such as "
                "'logistic' or 'dwd'."
            )
        rows = fit.training.rows(data)
        values = fit.predictor.values(rows).T
        chances = loss.probability(
            values if fit.coding.multiclass else np.hstack([-values, values])
        )
        # The squared loss can clip every class to 0; the predicted one then takes all.
        chances[np.arange(len(chances)), classify(values.T)] += ~chances.any(axis=1)
        chances /= chances.sum(axis=1, keepdims=True)
        return pd.DataFrame(
            rows.padded(chances), rows.table.index, fit.coding.response.classes.tolist()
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

    def _printed(self) -> Summary:
        return self.summary()

    def __repr__(self) -> str:
        return self._printed().as_text()

    def _repr_html_(self) -> str:
        return self._printed().as_html()
