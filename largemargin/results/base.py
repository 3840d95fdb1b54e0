"""What all three kinds of result offer."""

from dataclasses import dataclass

import pandas as pd

from largemargin.results.deploying import Deploying
from largemargin.results.explaining import Explaining
from largemargin.results.judging import Judging
from largemargin.results.predicting import Predicting
from largemargin.tables.layout import Summary
from largemargin.tables.notes import all_notes, recalibration_notes
from largemargin.tables.summaries import summary_of


@dataclass(frozen=True, eq=False, repr=False)
class Result(Predicting, Judging, Explaining, Deploying):
    @property
    def notes(self) -> list[str]:
        """The summary's notes on what deserves distrust."""
        if self._recalibration is not None:
            return [note.text for note in recalibration_notes(self._fit)]
        return [note.text for note in all_notes(self._record)]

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

        A selection adds both stages and the winner, and an average its weights.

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
        return summary_of(self._record, self._fit)
