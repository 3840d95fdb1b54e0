"""One fitted classifier."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from largemargin.arrays import Array, Vector, memory_blocks
from largemargin.checks import check_choice, check_flag, check_share
from largemargin.display.summary import Summary
from largemargin.exceptions import ArgumentError, DataError, Note
from largemargin.losses import Loss
from largemargin.results import intervals, notes, summaries, views
from largemargin.results.training import Rows, Training
from largemargin.selection import criteria, instability, leverage
from largemargin.selection.evidence import Candidate, Evidence
from largemargin.selection.screening import error_standard_errors
from largemargin.selection.task import classify, scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ClassifierFit:
    """One loss, fitted at its chosen penalty, with its perturbed refits.

    Made by `fit_classifier`, and found in `SelectionResult.fits`. It is
    immutable. Its pickles open only in the same version of the package.

    With more than two classes there is a boundary for each class against the
    rest: `params` and `bse` have a column per class, and the other coefficient
    tables are indexed by (class, term).

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_breast
    >>> breast = load_breast()
    >>> fit = fit_classifier("diagnosis ~ cell_size + mitoses", breast)
    >>> fit.confint().shape
    (3, 3)
    >>> fit.predict(breast.head(2)).tolist()
    ['benign', 'malignant']
    >>> fit.augment().columns[-4:].tolist()
    ['.pred_class', '.fitted', '.margin', '.disagreement']
    """

    _training: Training
    _evidence: Evidence
    _at: int

    @property
    def _candidate(self) -> Candidate:
        return self._evidence.candidates[self._at]

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._training.encoder.formula.text

    @property
    def loss(self) -> Loss:
        """The `Loss`. It prints as its label, and equals it."""
        return self._candidate.loss

    @property
    def penalty(self) -> float:
        """The λ of this fit."""
        return self._candidate.penalty

    @property
    def cv_error(self) -> float:
        """The cross-validated error; a little optimistic if it chose the penalty."""
        return self._candidate.cv_error

    @property
    def cv_se(self) -> float:
        """The standard error of `cv_error`."""
        return float(error_standard_errors(self._evidence)[self._at])

    @property
    def dbi(self) -> float:
        """Decision boundary instability (equation 11), on the training rows."""
        return self._candidate.dbi

    @property
    def dbi_se(self) -> float:
        """The Monte Carlo standard error of `dbi`, due to the number of draws."""
        return self._candidate.dbi_se

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._evidence.task.n_rows

    @property
    def classes(self) -> list[Any]:
        """The class labels. Of two, the second is the positive one."""
        return self._training.response.classes.tolist()

    @property
    def converged(self) -> bool:
        """Whether every fit behind this one did: the path, folds and draws."""
        return self._candidate.n_failed == 0

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what deserves distrust."""
        return [note.text for note in self._notes]

    @cached_property
    def _notes(self) -> tuple[Note, ...]:
        return (
            *notes.solver_notes(self._candidate),
            *notes.fit_notes(self._training, self._evidence, self._at),
            *notes.no_boundary_notes([self._candidate]),
            *notes.resampling_notes(self._evidence),
            *self._training.notes,
        )

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients in the data's own units, ``Intercept`` first."""
        return self._by_term(self._in_data_units(self._candidate.theta))

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """Standard errors: the standard deviation of the perturbed coefficients."""
        draws = self._in_data_units(self._candidate.draws)
        return self._by_term(draws.std(axis=0, ddof=1))

    @property
    def draws(self) -> pd.DataFrame:
        """The perturbed coefficients, a row per draw."""
        draws = self._in_data_units(self._candidate.draws)
        index = pd.RangeIndex(len(draws), name="draw")
        return pd.DataFrame(draws.reshape(len(draws), -1), index, self._flat_index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the perturbed coefficients."""
        return self.draws.cov()

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals for the coefficients: ``estimate``, ``lower`` and ``upper``.

        Each is ``estimate ± t * bse``, widened for leverage as HC3 widens HC0,
        which matters in small samples. It covers the penalised coefficient that
        unlimited data would give at this penalty, not an unpenalised one, and
        ignores that the penalty and the loss were chosen from the same data.

        Parameters
        ----------
        level : float, default 0.95
        """
        estimate, se = (each.to_numpy().T.ravel() for each in (self.params, self.bse))
        se = se * leverage.widening(self._in_data_units(self._sandwich_roots)).ravel()
        level, n_draws = check_share("level", level), len(self._candidate.draws)
        bounds = intervals.around(estimate, se, level, n_draws)
        return intervals.interval_table(bounds, self._flat_index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The ``lower`` and ``upper`` columns of `confint`, at level 1 - alpha."""
        return self.confint(1 - check_share("alpha", alpha))[["lower", "upper"]]

    def coef(self) -> pd.Series | pd.DataFrame:
        """R's name for `params`."""
        return self.params

    def vcov(self) -> pd.DataFrame:
        """R's name for `cov_params`."""
        return self.cov_params()

    def predict(self, data: Any = None) -> pd.Series:
        """The predicted class of each row, missing where an input is.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The response is not needed. The default is the rows used in fitting.
        """
        rows = self._rows(data)
        codes = classify(scores(self._candidate.theta, rows.x))
        return self._training.response.labels(rows.padded(codes, -1), rows.frame.index)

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
        level, rows = check_share("level", level), self._rows(data)
        values, index = scores(self._candidate.theta, rows.x), rows.frame.index
        if not check_flag("interval", interval):
            table = pd.DataFrame(rows.padded(values.T), index, self._boundaries)
            return table if self._multiclass else table.iloc[:, 0].rename("decision")
        draws, se = self._candidate.draws, np.empty_like(values)
        roots = self._sandwich_roots
        width = 4 * (draws[..., 0].size + roots[..., 0].size)
        for block in memory_blocks(len(rows.x), width):
            se[:, block] = scores(draws, rows.x[block]).std(axis=0, ddof=1)
            se[:, block] *= leverage.widening(scores(roots, rows.x[block]))
        bounds = rows.padded(intervals.around(values, se, level, len(draws)).T)
        columns = pd.MultiIndex.from_product([self._boundaries, intervals.COLUMNS])
        table = pd.DataFrame(bounds.reshape(len(index), len(columns)), index, columns)
        return table if self._multiclass else table.droplevel(0, axis=1)

    def predict_proba(self, data: Any = None) -> pd.DataFrame:
        """Class probabilities through the loss's own link, a column per class.

        The link is ``p = L'(-f) / (L'(-f) + L'(f))``; the hinge has none. The
        penalty pulls probabilities together, and class weights tilt them. With
        more than two classes, the one-versus-all values are scaled to sum to 1.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
        """
        if not self.loss.has_probability:
            raise ArgumentError(
                f"The {self.loss} loss estimates the boundary only, and gives no "
                "probabilities. Use decision_function, or a smooth loss such as "
                "'logistic' or 'dwd'."
            )
        rows = self._rows(data)
        values = scores(self._candidate.theta, rows.x).T
        chances = self.loss.probability(
            values if self._multiclass else np.hstack([-values, values])
        )
        # The squared loss can clip every class to 0; the predicted one then takes all.
        chances[np.arange(len(chances)), classify(values.T)] += ~chances.any(axis=1)
        chances /= chances.sum(axis=1, keepdims=True)
        return pd.DataFrame(rows.padded(chances), rows.frame.index, self.classes)

    def instability(self, data: Any = None, method: str = "plugin") -> float:
        """How much the perturbed fits differ, on the training rows or on new ones.

        Parameters
        ----------
        data : DataFrame or dict of columns, optional
            The rows to average over, unweighted, leaving out incomplete ones.
        method : {"plugin", "direct", "cis"}
            DBI by equation (11), which is `dbi`; DBI by equation (8); or the
            probability that two perturbed fits disagree on a row.
        """
        check_choice("method", method, ("plugin", "direct", "cis"))
        x = self._rows(data).x
        if not len(x):
            raise DataError("The data have no row without missing values.")
        weights = self._evidence.task.weights if data is None else np.ones(len(x))
        return self._instability(x, weights, method)

    def _instability(self, x: Array, weights: Vector, method: str = "plugin") -> float:
        theta, draws = self._candidate.theta, self._candidate.draws
        if method == "cis":
            return criteria.disagreement(draws, x, weights, len(self.classes))
        root = instability.moment_root(x, weights)
        points = instability.boundary_movements(theta, draws, root, method == "direct")
        return instability.total_variance(points)[0]

    def summary(self) -> Summary:
        """The data, settings, coefficients and notes, as text, HTML or LaTeX."""
        return summaries.fit_summary(self)

    def tidy(self, conf_int: bool = True, conf_level: float = 0.95) -> pd.DataFrame:
        """A row per coefficient, with broom's column names.

        There are no p-values, since the coefficients are penalised.

        Parameters
        ----------
        conf_int : bool, default True
            Add ``conf.low`` and ``conf.high``.
        conf_level : float, default 0.95
        """
        bounds = self.confint(check_share("conf_level", conf_level))
        table = bounds[["estimate"]].copy()
        table["std.error"] = self.bse.to_numpy().T.ravel()
        table["statistic"] = table["estimate"] / table["std.error"]
        if check_flag("conf_int", conf_int):
            table["conf.low"], table["conf.high"] = bounds["lower"], bounds["upper"]
        names = ["class", "term"] if self._multiclass else "term"
        return table.rename_axis(names).reset_index()

    def glance(self) -> pd.DataFrame:
        """One row that describes the fit."""
        fields = ["penalty", "cv_error", "cv_se", "dbi", "dbi_se", "converged", "nobs"]
        row = {"loss": self.loss.label} | {name: getattr(self, name) for name in fields}
        return pd.DataFrame([row])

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
        rows, response = self._rows(data), self._training.response
        values = scores(self._candidate.theta, rows.x)
        predicted, each = classify(values), np.arange(len(rows.x))
        votes = criteria.vote_shares(self._candidate.draws, rows.x, len(self.classes))
        truth = self._evidence.task.codes
        if data is not None:
            truth = response.codes(rows.frame.loc[rows.complete])
        if self._multiclass:
            rivals = np.where(np.arange(len(values))[:, None] == truth, -np.inf, values)
            margin = values[truth, each] - rivals.max(axis=0)
        else:
            margin = (2 * truth - 1) * values[0]
        labels = response.labels(rows.padded(predicted, -1), rows.frame.index)
        added = {
            ".pred_class": labels.array,
            ".fitted": rows.padded(values.max(axis=0)),
            ".margin": rows.padded(np.where(truth < 0, np.nan, margin)),
            ".disagreement": rows.padded(1 - votes[each, predicted]),
        }
        return rows.frame.copy().assign(**added)

    def plot_boundaries(
        self,
        x: str | None = None,
        y: str | None = None,
        *,
        view: str = "auto",
        focus: Any = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The rows, the fitted boundary in black, and the perturbed ones in grey.

        Parameters
        ----------
        x, y, view, focus
            As in `SelectionResult.plot_boundaries`.
        ax : matplotlib Axes, optional
        """
        from largemargin.display import boundaries, canvas

        titled = {f"{self.loss}\nDBI {self.dbi:.3g}": self._candidate}
        drawing = views.boundary_view(
            self._training, self._evidence.task, titled, x, y, view, focus
        )
        return boundaries.draw_boundaries(drawing, canvas.Canvas(ax))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @cached_property
    def _sandwich_roots(self) -> Array:
        task, theta = self._evidence.task, self._candidate.theta
        return leverage.sandwich_roots(task, self.loss, self.penalty, theta)

    @property
    def _multiclass(self) -> bool:
        return self._evidence.task.n_classes > 2

    @property
    def _boundaries(self) -> pd.Index:
        return self._training.response.classes[self._evidence.task.boundary_classes]

    @property
    def _terms(self) -> pd.Index:
        return pd.Index(["Intercept", *self._training.encoder.column_names])

    @property
    def _flat_index(self) -> pd.Index:
        if not self._multiclass:
            return self._terms
        levels = [self._boundaries, self._terms]
        return pd.MultiIndex.from_product(levels, names=["class", "term"])

    def _by_term(self, values: Array) -> pd.Series | pd.DataFrame:
        if self._multiclass:
            return pd.DataFrame(values.T, self._terms, self._boundaries)
        return pd.Series(values[0], self._terms)

    def _in_data_units(self, theta: Array) -> Array:
        return self._training.linear_features.in_data_units(theta)

    def _rows(self, data: Any) -> Rows:
        if data is not None:
            return self._training.new_rows(data)
        everything = np.ones(self.nobs, dtype=bool)
        return Rows(self._training.frame, self._evidence.task.x, everything)
