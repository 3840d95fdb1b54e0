"""Repeat a result's whole procedure on bootstrap samples of its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from largemargin.design.sample import Sample
from largemargin.evaluation.measures import MEASURES, Scored, estimate
from largemargin.exceptions import DataError, DataWarning, InputError, Note, warn_of
from largemargin.model.average import Average
from largemargin.model.fitted import Fitted
from largemargin.model.labelled import Labelled
from largemargin.model.records import Record, classifier_of, run
from largemargin.model.selection import LossFit
from largemargin.options.settings import AverageOptions, Options
from largemargin.plots.canvas import COLOURS, Canvas, Figure, label_axes
from largemargin.reporting.layout import (
    Block,
    Facts,
    Notes,
    Paragraph,
    Printable,
    Summary,
    Table,
)
from largemargin.runtime.arrays import Matrix, Vector
from largemargin.runtime.streams import Stream
from largemargin.runtime.version import Versioned
from largemargin.runtime.workers import Workers
from largemargin.studies.procedures import Outcome, convergence_notes

# A row whose class changes in more of the repetitions than this is called unsettled.
_UNSETTLED = 0.2
_MEASURES = ("error", "auc", "brier")

# For the plot, the probabilities of this many rows in this many repetitions are kept.
_MOST_ROWS, _MOST_REPETITIONS = 500, 50


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Versioned, Printable):
    """How a whole procedure does on bootstrap samples. Made by ``validate``.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_liver
    >>> check = fit_classifier("selector ~ .", load_liver()).validate(20)
    >>> bool(check.table.loc["error", "honest"] > check.table.loc["error", "apparent"])
    True
    >>> check.rows.columns.tolist()
    ['class', 'prediction', 'probability', 'flip_rate']
    """

    _table: pd.DataFrame
    _choices: pd.Series
    _rows: pd.DataFrame
    # A few rows' positions, their probabilities in a few repetitions, and of what.
    _shown: Vector
    _chances: Matrix
    _followed: str
    _facts: list[tuple[str, str]]
    _notes: list[Note]

    @property
    def table(self) -> pd.DataFrame:
        """A row each for the ``error``, ``auc`` and ``brier`` score.

        ``apparent`` is on the training rows, and ``out_of_fold`` is what ``metrics``
        gives: both are optimistic. ``out_of_bag`` is on the rows that a repetition did
        not draw, and errs the other way, since it saw only 63% of the rows. ``honest``
        weighs the first and the last by the .632+ rule, but is never better than
        ``out_of_fold``. ``optimism`` is how much better ``apparent`` looks.
        ``monte_carlo_se`` is that of ``out_of_bag``: it
        falls with more repetitions, and says nothing of other samples.
        """
        return self._table.copy()

    @property
    def choices(self) -> pd.Series:
        """The share of repetitions that chose each loss; for an average, its weight."""
        return self._choices.copy()

    @property
    def rows(self) -> pd.DataFrame:
        """A row per training row, with the result's own prediction.

        ``probability`` is that of the positive class, or with several classes of the
        predicted one. ``flip_rate`` is the share of repetitions that predict another.
        """
        return self._rows.copy()

    def summary(self) -> Summary:
        """The measures, the choices and the flips, as text, HTML or LaTeX."""
        table, flips = self._table.iloc[:, :-1], self._rows["flip_rate"]
        measures = [
            [MEASURES[name].label, *(f"{value:z.4f}" for value in row)]
            for name, row in table.iterrows()
        ]
        header = ["measure", *(name.replace("_", " ") for name in table)]
        key = (
            "Report the honest value: the .632+ rule's, or the out-of-fold one if "
            "that is worse. Sampling weights count, and class weights do not."
        )
        blocks: list[Block] = [Facts(self._facts), Table("", header, measures, key)]
        if len(self._choices) > 1:
            shares = [[loss, f"{share:.0%}"] for loss, share in self._choices.items()]
            blocks.append(Table("", ["loss", str(self._choices.name)], shares))
        steadiness = (
            f"A repetition gives {flips.mean():.1%} of the rows another class than "
            f"this result does. For {(flips > _UNSETTLED).sum():,} of the "
            f"{len(flips):,} rows that happens in over {_UNSETTLED:.0%} of the "
            "repetitions."
        )
        notes = Notes([note.text for note in self._notes])
        title = "Bootstrap validation of the whole procedure"
        return Summary(title, (*blocks, Paragraph(steadiness), notes))

    def plot(self, axes: Any = None) -> Figure:
        """On two axes, how far probabilities move, and how often classes flip.

        At most 500 rows and 50 repetitions are shown.
        """
        own, flips = self._rows[["probability", "flip_rate"]].to_numpy()[self._shown].T
        figure, (left, right) = Canvas(axes).grid(2, (8.5, 4))
        points = (
            np.broadcast_to(own, self._chances.shape).ravel(),
            self._chances.ravel(),
        )
        left.scatter(
            *points, s=3, color="0.4", alpha=0.2, linewidths=0, rasterized=True
        )
        left.plot([0, 1], [0, 1], color="black", linewidth=0.8)
        right.scatter(own, flips, s=9, color=COLOURS[0], alpha=0.7, linewidths=0)
        for ax, up, of in [
            (left, "probability in a repetition", "probabilities"),
            (right, "share of repetitions with another class", "classes"),
        ]:
            label_axes(
                ax,
                f"this result's probability of {self._followed}",
                up,
                f"Instability of {of}",
            )
            ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
        return figure


class _Run(NamedTuple):
    out_of_bag: list[float]
    # A bit for each row.
    flipped: Vector
    chances: Vector
    shares: dict[str, float]
    converged: bool


def validate(record: Record, count: int, workers: Workers) -> Validation:
    fit = classifier_of(record)
    if isinstance(record, LossFit):
        options = fit.training.options.changed(losses=[record.link])
    else:
        options = record.options
    sample, seed = fit.training.sample, fit.training.options.plan.seed
    apparent, rng = _scored(fit, sample), Stream.VALIDATION.generator(seed)
    shown = np.sort(rng.permutation(len(sample.codes))[:_MOST_ROWS])
    # The plot follows the positive class, or else each row's predicted one.
    followed = apparent.predicted[shown] if fit.coding.multiclass else 1
    job = partial(_repeat, sample, options, apparent.predicted, (shown, followed))
    outcomes = workers.map(
        job, rng.integers(2**62, size=count).tolist(), count, "repetition"
    )
    runs = [each for each in outcomes if isinstance(each, _Run)]
    failures = [each for each in outcomes if isinstance(each, str)]
    if len(runs) < max(count / 2, 2):
        raise DataError(
            f"{len(failures)} of {count} bootstrap samples could not be fitted, so "
            "there are too few rows or clusters to validate on. In one of them: "
            f"{failures[0]}"
        )
    notes = convergence_notes([each.converged for each in runs])
    if failures:
        text = (
            f"{len(failures)} of {count} samples could not be fitted, and are left "
            f"out. In one of them: {failures[0]}"
        )
        notes.append(Note(text, DataWarning))
    if len(options.plan.losses) < len(fit.training.options.plan.losses):
        text = (
            f"This repeats the tuning of the {fit.label} loss alone. If a selection "
            "chose it, validate the selection, so that the choice is repeated too."
        )
        notes.append(Note(text))
    warn_of(notes)

    flips = np.zeros(len(sample.codes))
    for each in runs:
        flips += np.unpackbits(each.flipped, count=len(flips))
    labels = partial(fit.coding.response.labels, index=sample.frame.index)
    rows = labels(sample.codes).to_frame("class")
    rows["prediction"] = labels(apparent.predicted).array
    rows["probability"] = (
        apparent.probabilities.max(axis=1)
        if fit.coding.multiclass
        else apparent.probabilities[:, 1]
    )
    rows["flip_rate"] = flips / len(runs)
    losses = pd.Index([loss.label for loss in options.plan.losses], name="loss")
    shares = pd.DataFrame([each.shares for each in runs], columns=losses).fillna(0.0)
    unit = "rows" if sample.groups is None else "clusters"
    return Validation(
        _table(fit, apparent, np.array([each.out_of_bag for each in runs])),
        shares.mean().rename("weight" if isinstance(fit, Average) else "chosen"),
        rows,
        shown,
        np.array([each.chances for each in runs[:_MOST_REPETITIONS]]),
        "the predicted class"
        if fit.coding.multiclass
        else str(fit.coding.boundaries[0]),
        [
            ("Formula", fit.coding.encoder.formula.text),
            (
                "Repetitions",
                f"{len(runs)} bootstrap samples of the {unit}, seed {seed}",
            ),
        ],
        notes,
    )


def _scored(fit: Fitted, sample: Sample) -> Scored:
    weights = np.ones(len(sample.codes)) if sample.weights is None else sample.weights
    rows = Labelled(fit.coding.features(sample.x), sample.codes, weights, None, [])
    return rows.scored(fit, "auto")


def _counts(sample: Sample, rng: np.random.Generator) -> Vector:
    """How often each row is drawn: within its class, or with its cluster."""
    if sample.groups is not None:
        size = sample.groups.max() + 1
        return np.bincount(rng.integers(size, size=size), minlength=size)[sample.groups]
    by_class = (np.flatnonzero(sample.codes == k) for k in pd.unique(sample.codes))
    drawn = np.concatenate([rng.choice(rows, len(rows)) for rows in by_class])
    return np.bincount(drawn, minlength=len(sample.codes))


def _repeat(
    sample: Sample,
    options: Options,
    predicted: Vector,
    followed: tuple[Vector, Any],
    seed: int,
    advance: Callable[[int], None],
) -> _Run | str:
    """One repetition, or why it failed."""
    counts = _counts(sample, np.random.default_rng(seed))
    drawn, changes = np.flatnonzero(counts), {"random_state": seed}
    # A row drawn twice gets twice the weight: two copies could fall in two folds.
    weights = counts * (1.0 if sample.weights is None else sample.weights)
    train = replace(sample, weights=weights).take(drawn)
    if n_folds := options.n_folds:
        clusters = n_folds if train.groups is None else train.groups.max() + 1
        changes["folds"] = max(min(n_folds, clusters, train.class_sizes.min()), 2)
    if (
        isinstance(options, AverageOptions)
        or len(options.plan.losses) * options.plan.n_candidates == 1
    ):
        # The draws have no say in the classifier.
        changes["n_resamples"] = 2
    try:
        outcome = Outcome.of(run(train, options.changed(**changes), Workers()))
    except InputError as error:
        return str(error)
    finally:
        advance(1)
    scored, out = _scored(outcome.fit, sample), counts == 0
    unseen = Scored(
        scored.codes[out],
        scored.values[:, out],
        scored.predicted[out],
        scored.probabilities[out],
        scored.weights[out],
    )
    return _Run(
        [estimate(unseen, name).value for name in _MEASURES],
        np.packbits(scored.predicted != predicted),
        scored.probabilities[followed],
        outcome.shares,
        outcome.converged,
    )


def _table(fit: Fitted, apparent: Scored, runs: Matrix) -> pd.DataFrame:
    """Efron and Tibshirani's .632+ estimate, beside those that it is made from."""
    index = pd.Index(_MEASURES, name="measure")
    own, held_out = (
        pd.Series([estimate(each, name).value for name in _MEASURES], index)
        for each in (apparent, fit.held_out())
    )
    repetitions = pd.DataFrame(runs, columns=index)
    out_of_bag = repetitions.mean()
    room = _without_information(apparent) - own
    # The nearer the unseen rows are to a guess, the less the apparent value counts.
    overfit = ((out_of_bag - own) / room.where(room != 0)).fillna(1.0).clip(0, 1)
    honest = own + 0.632 / (1 - 0.368 * overfit) * (out_of_bag - own)
    # The rule can flatter a fit with many columns, and the folds are known to.
    worse = np.array([1, -1, 1])
    honest = np.maximum(honest * worse, held_out * worse) * worse
    columns = {
        "apparent": own,
        "out_of_fold": held_out,
        "out_of_bag": out_of_bag,
        "honest": honest,
        "optimism": (honest - own) * worse,
        "monte_carlo_se": repetitions.sem(),
    }
    return pd.DataFrame(columns)


def _without_information(scored: Scored) -> Vector:
    """The measures that these predictions would get if the classes were shuffled."""
    share, p = scored.weights / scored.weights.sum(), scored.probabilities
    true, predicted = (
        np.bincount(codes, share, scored.n_classes)
        for codes in (scored.codes, scored.predicted)
    )
    brier = share @ ((p**2).sum(axis=1) - 2 * p @ true + 1)
    return np.array([1 - true @ predicted, 0.5, brier / (1 + (scored.n_classes == 2))])
