"""What all three kinds of result offer."""

from dataclasses import dataclass

import pandas as pd

from largemargin.results.deploying import Deploying
from largemargin.results.diagnosing import Diagnosing
from largemargin.results.explaining import Explaining
from largemargin.results.inferring import Inferring
from largemargin.results.judging import Judging
from largemargin.results.modelling import Modelling
from largemargin.results.predicting import Predicting
from largemargin.tables.layout import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Result(
    Predicting, Inferring, Judging, Modelling, Explaining, Diagnosing, Deploying
):
    @property
    def notes(self) -> list[str]:
        """The cautions that are printed beneath the summary."""
        return [note.text for note in self._notes()]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.training.sizes.n_rows

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients in the data's own units, ``Intercept`` first."""
        return self._fit.coding.by_term(self._fit.coefficients)

    def coef(self) -> pd.Series | pd.DataFrame:
        """R's name for `params`.

        Returns
        -------
        Series or DataFrame
            The coefficients by term; with more than two classes, a column for each.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.coef().index.tolist()
        ['Intercept', 'sgpt', 'sgot']
        """
        return self.params

    def summary(self) -> Summary:
        """The data, the settings, the coefficients and the notes.

        A selection also shows both stages and the selected loss, and an average shows
        its weights.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.summary().as_text().splitlines()[0]
        'Large-margin classifier'
        """
        return self._summary()
