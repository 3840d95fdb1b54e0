"""Repeat a whole procedure without each site or period, and test it there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.effects.variables import variables_of
from largemargin.evaluation.measures import MEASURES, Scored
from largemargin.evaluation.recalibration import Recalibration
from largemargin.exceptions import (
    DataError,
    DataWarning,
    InputError,
    Note,
    listing,
    show,
    warn_of,
)
from largemargin.monitoring.groups import (
    checked_groups,
    group_name,
    group_table,
    small_group_notes,
)
from largemargin.options.settings import Options
from largemargin.plots.canvas import AxesLike, Canvas, Figure
from largemargin.plots.forest import forest_figure
from largemargin.records.fitted import Fitted
from largemargin.records.kinds import Record, classifier_of
from largemargin.records.samples.training import has_flexible_curves
from largemargin.runtime.aliases import PerRow
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.version import Versioned
from largemargin.runtime.workers import Workers
from largemargin.studies.pooling import pooled_table
from largemargin.studies.procedures import (
    convergence_notes,
    one_loss_notes,
    options_to_repeat,
    run_again,
    scored_on,
)
from largemargin.tables.layout import Facts, Notes, Printable, Summary, Table, noted
from largemargin.tables.measures import measure_notes

_MOST_GROUPS_SHOWN = 60
# With fewer sites, tau is so uncertain that a prediction interval says little.
_FEW_GROUPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class GroupValidation(Versioned, Printable):
    """How a whole procedure performs at a site that was left out. From ``validate_by``.

    This is internal-external cross-validation.

    Examples
    --------
    >>> import largemargin as lm
    >>> liver = lm.datasets.load_liver().assign(site=lambda d: d.index % 4)
    >>> check = lm.fit_classifier("selector ~ . - site", liver).validate_by("site")
    >>> int(check.table.loc[(0, "rows"), "estimate"])
    87
    """

    _table: pd.DataFrame
    _pooled: pd.DataFrame
    _level: float
    _facts: list[tuple[str, str]]
    _notes: list[str]
    # Those of the result that was validated, by which a report recognises it.
    _theta: Matrix
    # Such as "probability of y = 1".
    _probability: str

    @property
    def table(self) -> pd.DataFrame:
        """By group and ``measure``: ``estimate``, ``lower`` and ``upper``.

        The measures are those of ``metrics``, after the group's ``rows`` and
        ``events``.
        """
        return noted(self._table.copy(), list(self._notes))

    @property
    def pooled(self) -> pd.DataFrame:
        """The AUC and the calibration line, by a random-effects meta-analysis.

        ``estimate``, ``lower`` and ``upper`` are for the mean over sites.
        ``prediction_lower`` and ``prediction_upper`` are for the true value in a new
        site. ``tau`` is the standard deviation between sites, on the logit scale for
        the AUC. ``n_groups`` counts the sites that are pooled. A site with no events
        counts for the intercept, although it has no estimate of its own.
        """
        return self._pooled.copy()

    def summary(self) -> Summary:
        """Each group's measures, their meta-analysis, and the notes.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver().assign(site=lambda d: d.index % 4)
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> "meta-analysis" in fit.validate_by("site").summary().as_text()
        True
        """
        pooled = self._pooled.dropna(subset="estimate")
        measures = list(pooled.index) or ["error"]
        labels = [
            MEASURES[name].label.removeprefix("calibration ") for name in measures
        ]
        estimates = self._table["estimate"].unstack(sort=False)
        by_group = [
            [
                str(group),
                *(_cell(row[name], ",.0f") for name in ("rows", "events")),
                *(_cell(row[name], "z.3f") for name in [*measures, "brier"]),
            ]
            for group, row in estimates.head(_MOST_GROUPS_SHOWN).iterrows()
        ]
        header = [str(estimates.index.name), "rows", "events", *labels, "Brier"]
        key = "slope, intercept: the calibration slope and intercept." * (
            len(measures) > 1
        )
        if len(by_group) < len(estimates):
            key += f" These are the first {len(by_group)}; .table has them all."
        overall = [
            [
                MEASURES[name].label,
                _cell(row["estimate"], "z.3f"),
                _limits(row["lower"], row["upper"]),
                _limits(row["prediction_lower"], row["prediction_upper"]),
            ]
            for name, row in pooled.iterrows()
        ]
        percent = f"{100 * self._level:.4g}%"
        blocks = (
            Facts(self._facts),
            Table("", header, by_group, key.strip()),
            Table(
                "Random-effects meta-analysis",
                ["measure", "mean", f"{percent} CI", "in a new group"],
                overall,
                f"in a new group: the {percent} prediction interval for its true "
                "value.",
            ),
            Notes(self._notes),
        )
        return Summary("Validation with each group left out", blocks)

    def plot(self, axes: AxesLike | None = None) -> Figure:
        """A forest plot of each pooled measure, with the interval for a new group.

        Each group is labelled with its events and rows. An interval that runs past the
        axis ends in an arrow.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            A panel for each measure.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver().assign(site=lambda d: d.index % 4)
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> len(fit.validate_by("site").plot().axes)
        3
        """
        return self._figure(Canvas(axes))

    def _figure(self, canvas: Canvas) -> Figure:
        return forest_figure(
            self._table, self._pooled, self._level, self._probability, canvas
        )

    def _describes(self, fit: Fitted) -> bool:
        return np.array_equal(self._theta, fit.theta)


def _cell(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _limits(lower: float, upper: float) -> str:
    return "-" if np.isnan(lower) else f"[{lower:z.3f}, {upper:z.3f}]"


def validate_by(
    record: Record,
    recalibration: Recalibration | None,
    by: PerRow,
    level: float,
    workers: Workers,
) -> GroupValidation:
    fit, options = classifier_of(record, recalibration), options_to_repeat(record)
    sample, name = fit.training.sample, group_name(by)
    groups = checked_groups("column", sample.grouping("column", by))
    labels = list(groups.categories)
    if len(labels) < 2:
        raise DataError(
            f"{show(name)} has one value only, so no group can be left out."
        )
    site_factor = _site_factor(sample, groups)
    job = partial(_leave_out, sample, options, recalibration, groups.codes, site_factor)
    outcomes = workers.map(job, range(len(labels)), len(labels), "group")
    found = dict(zip(labels, outcomes, strict=True))
    failed = {label: why for label, why in found.items() if isinstance(why, str)}
    done = {label: each for label, each in found.items() if not isinstance(each, str)}
    notes = one_loss_notes(record) + convergence_notes([ok for _, ok in done.values()])
    if failed:
        text = (
            f"The procedure could not be fitted without {listing(failed)}. "
            f"{next(iter(failed.values()))}"
        )
        if not done:
            raise DataError(text)
        notes.append(Note("failed_groups", text, DataWarning))
    warn_of(notes)
    parts = {label: scored for label, (scored, _) in done.items()}
    pooled, pooling_notes = pooled_table(parts, level)
    texts = [note.text for note in notes] + small_group_notes(parts) + pooling_notes
    if site_factor is not None:
        texts.append(
            f"{show(site_factor)} is in the formula, and a new group has no "
            "coefficient. Each group that was left out was given the mean coefficient "
            "of the other groups."
        )
    if len(parts) < _FEW_GROUPS:
        texts.append(
            f"With only {len(parts)} groups, the variation between them is poorly "
            "estimated, and so is the prediction interval for a new group."
        )
    if fit.coding.multiclass:
        texts += measure_notes(fit)[:1]
    texts.append(fit.probability_note(fit.method_as_sampled))
    facts = [
        ("Formula", fit.coding.encoder.formula.text),
        (
            "Left out",
            f"each of {len(labels)} groups of {name} in turn, from {len(groups):,} "
            "rows",
        ),
    ]
    return GroupValidation(
        group_table(parts, name, level),
        pooled,
        level,
        facts,
        texts,
        fit.theta,
        fit.probability_label(fit.method_as_sampled),
    )


def _site_factor(sample: Sample, groups: pd.Categorical) -> str | None:
    """The predictor, if any, that has a level for each of the groups."""
    count = len(groups.categories)
    for name, variable in variables_of(sample).items():
        if variable.n_values == count and variable.levels is not None:
            pairs = np.c_[pd.factorize(variable.column)[0], groups.codes]
            if len(np.unique(pairs, axis=0)) == count:
                return name
    return None


def _leave_out(
    sample: Sample,
    options: Options,
    recalibration: Recalibration | None,
    group_of: Vector,
    site_factor: str | None,
    group: int,
    advance: Callable[[int], None],
) -> tuple[Scored, bool] | str:
    """The group's scored rows, and whether the fits converged; or why they failed."""
    train, test = np.flatnonzero(group_of != group), np.flatnonzero(group_of == group)
    try:
        sample = sample.with_curves_from(
            train, has_flexible_curves(options, sample.encoder)
        )
        fit, _, converged = run_again(
            sample.take(train), options, options.plan.seed, recalibration
        )
    except InputError as error:
        return str(error)
    finally:
        advance(1)
    left_out = sample.take(test).coded_as(fit.coding.encoder)
    if site_factor is not None:
        left_out = replace(
            left_out, x=_at_the_mean_site(fit, left_out.frame, site_factor)
        )
    return scored_on(fit, left_out).take(np.arange(len(test))), converged


def _at_the_mean_site(fit: Fitted, frame: pd.DataFrame, name: str) -> Matrix:
    """The design of some rows, averaged over their being in each training site."""
    training, encoder = fit.training.sample, fit.coding.encoder
    site_of, _ = pd.factorize(training.frame[name])
    shares = np.bincount(site_of, training.row_weights(None)) / len(site_of)
    given, total = frame[list(encoder.types)].reset_index(drop=True), 0.0
    for share, row in zip(
        shares, np.unique(site_of, return_index=True)[1], strict=True
    ):
        site = training.frame[name].iloc[np.full(len(given), row)]
        total += share * encoder.encode(given.assign(**{name: site.array}))[0]
    return np.asarray(total)
