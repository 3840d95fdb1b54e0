"""Repeat the whole procedure, and judge it on rows that it has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from largemargin.design.terms.namespace import caller_variables
from largemargin.exceptions import ArgumentError, Note, show, suggestion, warn_of
from largemargin.losses import Loss
from largemargin.options.settings import AverageOptions, Options
from largemargin.procedures.criteria import CRITERIA
from largemargin.records.samples.training import read_sample
from largemargin.runtime.aliases import Estimator, TableLike
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_flag,
    check_seed,
    check_share,
)
from largemargin.runtime.choices import Auto, CriterionName, ScenarioName
from largemargin.runtime.limits import MAX_ROWS, check_size
from largemargin.runtime.streams import Stream
from largemargin.runtime.version import Versioned
from largemargin.runtime.workers import Workers
from largemargin.studies.comparison import (
    Contenders,
    fresh_pair,
    random_pair,
    run_pair,
)
from largemargin.studies.procedures import convergence_notes
from largemargin.studies.rivals import check_rivals
from largemargin.studies.scenarios import SCENARIOS, simulate
from largemargin.tables.layout import Facts, Notes, Printable, Summary, Table

_MEASURES = ("error", "dbi", "disagreement")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Versioned, Printable):
    """How a selection procedure performed on held-out rows. Made by `assess`.

    Examples
    --------
    >>> from largemargin.studies import assess
    >>> study = assess("y ~ .", "sim4", ["squared", "hinge"], n_repetitions=2)
    >>> study.choices.sum(axis=1).tolist()
    [1.0, 1.0, 1.0]
    """

    _runs: pd.DataFrame
    _choices: pd.DataFrame
    _facts: list[tuple[str, str]]
    _notes: list[Note]
    _caveat: str

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each repetition and criterion.

        Repetitions are compared in pairs, so ``disagreement`` is in every other one.
        """
        return self._runs.copy()

    @property
    def table(self) -> pd.DataFrame:
        """For each criterion and rival, means over the repetitions, and their errors.

        ``error`` and ``dbi`` are measured on the test rows. ``disagreement`` is
        how often classifiers from two training sets differ on rows that neither
        saw. ``dbi_median`` is given because a few degenerate fits can dominate the
        mean, and ``cv_error`` to show the optimism of the selected loss's CV error.
        ``balanced_error`` is the mean over the classes. It exposes a rule that is
        stable only because it predicts the larger class. So does ``flagged``: each
        classifier of a pair flags its top-ranked rows, as many as are truly positive,
        and this is the share of the rows that only one flags. ``brier`` and ``auc`` are
        on the test rows. A rival has no ``dbi`` or ``cv_error``, and no ``brier`` if it
        gives no probabilities.

        For a table, the standard errors cover the random splitting only.
        """
        by_criterion = self._runs.groupby("criterion", sort=False)
        columns = {}
        for name in _MEASURES:
            with np.errstate(invalid="ignore"):
                columns[name] = by_criterion[name].agg(lambda runs: runs.mean())
                columns[f"{name}_se"] = by_criterion[name].sem()
        columns["dbi_median"] = by_criterion["dbi"].median()
        columns["cv_error"] = by_criterion["cv_error"].mean()
        for name in ("balanced_error", "flagged", "brier", "auc"):
            columns[name], columns[f"{name}_se"] = (
                by_criterion[name].mean(),
                by_criterion[name].sem(),
            )
        return pd.DataFrame(columns)

    @property
    def choices(self) -> pd.DataFrame:
        """For each criterion, the share of repetitions that chose each loss.

        For ``"average"`` it is the loss's mean weight.
        """
        return self._choices.copy()

    def summary(self) -> Summary:
        """The measures of each rule, the choices, and the notes.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> study = lm.studies.assess("y ~ .", "sim1", ["squared"], n_repetitions=2)
        >>> "Brier score" in study.summary().as_text()
        True
        """

        def cell(row: pd.Series, name: str, style: str) -> str:
            if np.isnan(row[name]):
                return "-"
            if f"{name}_se" not in row:
                return format(row[name], style)
            return (
                f"{row[name]:{style}} ({row[name + '_se']:{style.replace('3g', '2g')}})"
            )

        styles = {
            "error": ".4f",
            "balanced_error": ".3f",
            "cv_error": ".4f",
            "dbi": ".3g",
            "disagreement": ".4f",
        }
        table = self.table.drop(columns="balanced_error_se")
        measures = [
            [rule, *(cell(row, *each) for each in styles.items())]
            for rule, row in table.iterrows()
        ]
        more = [
            [rule, *(cell(row, name, ".4f") for name in ("brier", "auc", "flagged"))]
            for rule, row in table.iterrows()
        ]
        header = ["rule", "test error", "balanced", "CV error", "test DBI"]
        header.append("disagreement")
        key = "Means over the repetitions, with standard errors in brackets."
        key += self._caveat
        choices = self.choices.T
        shares = [
            [loss, *(f"{s:.0%}" for s in row)] for loss, row in choices.iterrows()
        ]
        blocks = (
            Facts(self._facts),
            Table("", header, measures),
            Table(
                "",
                ["rule", "Brier score", "AUC", "flagged rows that differ"],
                more,
                key,
            ),
            Table(
                "How often each loss was chosen, or its weight",
                ["loss", *choices.columns],
                shares,
            ),
            Notes([note.text for note in self._notes]),
        )
        return Summary("Assessment on held-out rows", blocks)


def assess(
    formula: str,
    data: TableLike | ScenarioName,
    losses: Sequence[str | Loss] | None = None,
    *,
    criteria: Sequence[CriterionName | Literal["average"]] = ("dbi", "varcv", "cv"),
    rivals: Mapping[str, Estimator] | None = None,
    n_repetitions: int = 50,
    train_fraction: float | None = None,
    disjoint: bool = False,
    n_train: int | None = None,
    n_test: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | Auto = "auto",
    **options: Any,
) -> Assessment:
    """Repeat the whole selection on new training sets, and test on held-out rows.

    This estimates a selection's error without selection bias. The CV error of the
    selected loss is optimistic, because the same folds were used to choose the loss and
    its penalty.

    Parameters
    ----------
    formula : str
        As in `largemargin.select_classifier`.
    data : DataFrame, dict of columns, or the name of a scenario
        A table is split at random, stratified by class and keeping `groups`
        whole. A scenario of `simulate` gives fresh samples.
    losses : list of str or Loss, optional
        As in `largemargin.select_classifier`.
    criteria : list of str, default ("dbi", "varcv", "cv")
        The Stage 2 criteria to compare, on the same fits. Add ``"be"`` for the
        paper's third, which costs a fit per row, or ``"cis"``. ``"average"`` runs
        `average_classifiers` on the same splits.
    rivals : dict of scikit-learn classifiers, optional
        Each is fitted on the same splits, and gets a row under its key. It sees
        the design's columns unscaled, so put a scaler in its pipeline. It gets
        `weights` and `class_weight` as ``sample_weight``, but not `groups`.
    n_repetitions : int, default 50
        The number of training sets.
    train_fraction : float, optional
        For a table: the share to train on. The default is 2/3, or 1/3 if
        `disjoint`.
    disjoint : bool, default False
        For a table: give the two training sets of each compared pair no row in
        common. Overlapping sets agree more often than independent ones would.
    n_train, n_test : int, optional
        For a scenario: the sample sizes, by default 100 and 1000.
    random_state : int, Generator or None, default 0
        Fixes the splits, and the seed of each fit.
    n_jobs : int, optional
        Repetitions to run at a time, through joblib. It does not affect results.
    progress : "auto" or bool
        Whether to show a progress bar.
    **options
        Any other argument of `select_classifier` or `average_classifiers`.

    Returns
    -------
    Assessment
        Each rule's measures on the test rows, and how often each loss was chosen.

    Notes
    -----
    Factor levels and the state of transforms such as ``bs(x)`` come from all
    rows, so that a rare level in a test set can be coded. That uses no labels.
    Curves, standardising, tuning and selecting use the training rows only.

    Examples
    --------
    >>> from largemargin.studies import assess
    >>> study = assess("y ~ x1 + x2", "sim1", n_repetitions=4)
    >>> study.table.index.tolist()
    ['dbi', 'varcv', 'cv']
    >>> bool(0.15 < study.table.loc["dbi", "error"] < 0.25)
    True
    """
    workers, compared = Workers.checked(n_jobs, progress), _check_criteria(criteria)
    count = check_count("n_repetitions", n_repetitions, 2, 100_000)
    disjoint, seed = check_flag("disjoint", disjoint), check_seed(random_state)
    settings, averaging = _check_options(losses, options, compared)
    weighted = settings.weights is not None or settings.class_weight is not None
    rivals = check_rivals(rivals, compared, weighted)
    rng = Stream.SPLITS.generator(seed)
    starts = {first: min(2, count - first) for first in range(0, count, 2)}
    seeds = dict(
        zip(starts, map(int, rng.integers(2**62, size=len(starts))), strict=True)
    )

    if isinstance(data, str):
        scenario = cast(
            ScenarioName, check_choice("data, as a scenario,", data, SCENARIOS)
        )
        if train_fraction is not None or disjoint:
            raise ArgumentError(
                "train_fraction and disjoint are for a table. With a scenario, use "
                "n_train and n_test."
            )
        sizes = (
            check_count("n_train", 100 if n_train is None else n_train, 4, MAX_ROWS),
            check_count("n_test", 1000 if n_test is None else n_test, 1, MAX_ROWS),
        )
        check_size(count * sum(sizes), MAX_ROWS, "Simulated rows", "Use fewer.")
        samples = [
            simulate(scenario, size, rng) for _ in range(count) for size in sizes
        ]
        table = pd.concat(samples, ignore_index=True)
        sample = read_sample(formula, table, caller_variables(), settings)
        pairs = [fresh_pair(at, n, *sizes, seeds[at]) for at, n in starts.items()]
        plan = (
            f"fresh samples of {data}: {sizes[0]:,} rows to train, {sizes[1]:,} to test"
        )
    else:
        if n_train is not None or n_test is not None:
            raise ArgumentError(
                "n_train and n_test are for a scenario. With a table, use "
                "train_fraction."
            )
        share = _check_fraction(train_fraction, disjoint)
        sample = read_sample(formula, data, caller_variables(), settings)
        pairs = [
            random_pair(sample.codes, sample.groups, n, share, disjoint, seeds[at], rng)
            for at, n in starts.items()
        ]
        plan = f"random splits of {len(sample.codes):,} rows, {share:.0%} to train"
        plan += ", in disjoint pairs" if disjoint else ""
    sample.encoder.check_repeatable()
    for criterion in CRITERIA.keys() & compared:
        rows = pairs[0].splits[0].train
        units = len(rows if sample.groups is None else np.unique(sample.groups[rows]))
        settings.changed(criterion=criterion).rule.check_size(
            units, settings.n_resamples
        )

    contenders = Contenders(
        settings.without_rows(), averaging.without_rows(), compared, rivals
    )
    outcomes = workers.map(
        partial(run_pair, sample, contenders), pairs, count, "repetition"
    )
    runs = pd.DataFrame([row for rows in outcomes for row in rows])
    runs.insert(0, "repetition", np.arange(len(runs)) // (len(compared) + len(rivals)))
    labels = [loss.label for loss in settings.plan.losses]
    shares = pd.DataFrame(list(runs.pop("shares"))).fillna(0.0)
    labels += [label for label in shares if label not in labels]
    choices = shares.groupby(runs["criterion"]).mean().loc[compared]
    choices = choices.reindex(columns=pd.Index(labels, name="selected"), fill_value=0.0)
    converged = runs.groupby("repetition")["converged"].all().tolist()
    notes = [*sample.notes, *convergence_notes(converged)]
    warn_of(notes)
    facts = [
        ("Formula", formula),
        ("Repetitions", f"{count} {plan}"),
        ("Seed", f"{seed}"),
    ]
    caveat = ""
    if not isinstance(data, str):
        caveat = (
            " The standard errors reflect only the random splitting. Another data set "
            "from the same source would differ by much more."
        )
        if not disjoint:
            caveat += (
                " The training sets overlap, so independent ones would disagree more; "
                "see disjoint=True."
            )
    return Assessment(runs, choices, facts, notes, caveat)


def _check_criteria(criteria: object) -> list[str]:
    if not isinstance(criteria, list | tuple) or not criteria:
        raise ArgumentError(
            f"criteria must be a list such as ['dbi', 'be']; got {show(criteria)}."
        )
    known = [*CRITERIA, "average"]
    return list(dict.fromkeys(check_choice("criteria", c, known) for c in criteria))


def _check_options(
    losses: Sequence[str | Loss] | None, options: dict[str, Any], criteria: list[str]
) -> tuple[Options, AverageOptions]:
    shared, known = (
        [f.name for f in fields(of) if f.init] for of in (Options, AverageOptions)
    )
    for name in options:
        if name == "criterion":
            raise ArgumentError("assess compares several: pass criteria=[...].")
        if name not in known:
            parameters = [
                "criteria",
                "n_repetitions",
                "train_fraction",
                "n_train",
                "n_test",
                "rivals",
            ]
            raise ArgumentError(
                f"assess has no argument {show(name)}."
                + suggestion(name, [*parameters, *known])
            )
        if name not in shared and "average" not in criteria:
            raise ArgumentError(f"{name} is for an average: add 'average' to criteria.")
    selecting = {name: options[name] for name in options if name in shared}
    if criteria == ["average"]:
        # Only an average takes a list of these.
        selecting.pop("l1_ratio", None)
    if isinstance(options.get("repeats"), str):
        options = options | {"repeats": None}
    return Options(losses, **selecting), AverageOptions(losses, **options)


def _check_fraction(train_fraction: object, disjoint: bool) -> float:
    if train_fraction is None:
        return 1 / 3 if disjoint else 2 / 3
    share = check_share("train_fraction", train_fraction)
    if disjoint and share >= 0.5:
        raise ArgumentError(
            "With disjoint=True, train_fraction must be under 0.5, to leave rows that "
            f"neither training set has; got {share:g}."
        )
    return share
