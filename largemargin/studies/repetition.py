"""Repeat the whole selection, and judge it on rows it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from largemargin.design.namespace import caller_variables
from largemargin.design.sample import Sample
from largemargin.exceptions import (
    ArgumentError,
    ConvergenceWarning,
    DataError,
    Note,
    show,
    suggestion,
)
from largemargin.model.selection import select
from largemargin.model.training import read_sample
from largemargin.options.settings import Options
from largemargin.reporting.notes import selection_notes, warn_of
from largemargin.runtime.checks import (
    check_choice,
    check_count,
    check_flag,
    check_seed,
    check_share,
)
from largemargin.runtime.limits import MAX_ROWS, check_size
from largemargin.runtime.streams import Stream
from largemargin.runtime.workers import Workers
from largemargin.selection.criteria import CRITERIA
from largemargin.selection.votes import classify, scores
from largemargin.studies.assessment import Assessment
from largemargin.studies.scenarios import SCENARIOS, simulate
from largemargin.studies.splits import Pair, fresh_pair, random_pair


def assess(
    formula: str,
    data: Any,
    losses: Sequence[Any] | None = None,
    *,
    criteria: Sequence[str] = ("dbi", "varcv", "cv"),
    n_repetitions: int = 50,
    train_fraction: float | None = None,
    disjoint: bool = False,
    n_train: int | None = None,
    n_test: int | None = None,
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> Assessment:
    """Repeat the whole selection on new training sets, and test on held-out rows.

    This is the honest estimate of a selection's error. The winner's own CV error
    is optimistic, because the same folds chose its penalty and the winner.

    Parameters
    ----------
    formula : str
    data : DataFrame, dict of columns, or the name of a scenario
        A table is split at random, stratified by class and keeping `groups`
        whole. A scenario of `simulate` gives fresh samples.
    losses : list of str or Loss, optional
    criteria : list of str, default ("dbi", "varcv", "cv")
        The Stage 2 criteria to compare, on the same fits. Add ``"be"`` for the
        paper's third, which costs a fit per row, or ``"cis"``.
    n_repetitions : int, default 50
    train_fraction : float, optional
        For a table: the share to train on. The default is 2/3, or 1/3 if
        `disjoint`.
    disjoint : bool, default False
        For a table: give the two training sets of each compared pair no row in
        common. Overlapping sets agree more often than independent ones would.
    n_train, n_test : int, optional
        For a scenario: the sample sizes, by default 100 and 1000.
    random_state : int, Generator or None, default 0
    n_jobs : int, optional
        Repetitions to run at a time, through joblib. It does not affect results.
    progress : "auto" or bool
    **options
        Any other argument of `select_classifier`.

    Returns
    -------
    Assessment

    Notes
    -----
    Factor levels and the state of transforms such as ``bs(x)`` come from all
    rows, so that a rare level in a test set can be coded. That uses no labels.
    Standardising, tuning and selecting use the training rows only.

    Examples
    --------
    >>> from largemargin.studies import assess
    >>> study = assess("y ~ x1 + x2", "sim1", n_repetitions=4)
    >>> study.table.index.tolist()
    ['dbi', 'varcv', 'cv']
    >>> bool(0.15 < study.table.loc["dbi", "error"] < 0.25)
    True
    """
    workers, criteria = Workers.checked(n_jobs, progress), _check_criteria(criteria)
    count = check_count("n_repetitions", n_repetitions, 2, 100_000)
    disjoint, seed = check_flag("disjoint", disjoint), check_seed(random_state)
    settings = Options(losses, **_check_options(options))
    rng = Stream.SPLITS.generator(seed)
    starts = {first: min(2, count - first) for first in range(0, count, 2)}
    seeds = dict(
        zip(starts, map(int, rng.integers(2**62, size=len(starts))), strict=True)
    )

    if isinstance(data, str):
        check_choice("data, as a scenario,", data, SCENARIOS)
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
        samples = [simulate(data, size, rng) for _ in range(count) for size in sizes]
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
    for criterion in criteria:
        rows = pairs[0].splits[0].train
        units = len(rows if sample.groups is None else np.unique(sample.groups[rows]))
        replace(settings, criterion=criterion).rule.check_size(
            units, settings.n_resamples
        )

    job = partial(_run_pair, sample, settings.without_rows(), criteria)
    outcomes = workers.map(job, pairs, total=count, unit="repetition")
    runs = pd.DataFrame([row for rows in outcomes for row in rows])
    runs.insert(0, "repetition", np.arange(len(runs)) // len(criteria))
    notes = list(sample.notes)
    if failed := runs.loc[~runs["converged"], "repetition"].nunique():
        text = f"Some fits did not converge in {failed} of {count} repetitions."
        notes.append(Note(text, ConvergenceWarning))
    warn_of(notes)
    facts = [
        ("Formula", formula),
        ("Repetitions", f"{count} {plan}"),
        ("Seed", f"{seed}"),
    ]
    labels = [loss.label for loss in settings.plan.losses]
    caveat = ""
    if not isinstance(data, str):
        caveat = (
            " These cover the splitting only: another data set from the same source "
            "would differ by far more."
        )
        if not disjoint:
            caveat += (
                " The training sets overlap, so independent ones would disagree more; "
                "see disjoint=True."
            )
    return Assessment(runs, labels, facts, notes, caveat)


def _check_criteria(criteria: Any) -> list[str]:
    if not isinstance(criteria, list | tuple) or not criteria:
        raise ArgumentError(
            f"criteria must be a list such as ['dbi', 'be']; got {show(criteria)}."
        )
    return list(dict.fromkeys(check_choice("criteria", c, CRITERIA) for c in criteria))


def _check_options(options: dict[str, Any]) -> dict[str, Any]:
    known = [each.name for each in fields(Options)]
    for name in options:
        if name == "criterion":
            raise ArgumentError("assess compares several: pass criteria=[...].")
        if name not in known:
            own = ["criteria", "n_repetitions", "train_fraction", "n_train", "n_test"]
            raise ArgumentError(
                f"assess has no argument {show(name)}."
                + suggestion(name, [*own, *known])
            )
    return options


def _check_fraction(train_fraction: Any, disjoint: bool) -> float:
    if train_fraction is None:
        return 1 / 3 if disjoint else 2 / 3
    share = check_share("train_fraction", train_fraction)
    if disjoint and share >= 0.5:
        raise ArgumentError(
            "With disjoint=True, train_fraction must be under 0.5, to leave rows that "
            f"neither training set has; got {share:g}."
        )
    return share


def _run_pair(
    sample: Sample,
    settings: Options,
    criteria: list[str],
    pair: Pair,
    advance: Callable[[int], None],
) -> list[dict[str, Any]]:
    weights, rows, verdicts = sample.row_weights(settings.class_weight), [], []
    for split in pair.splits:
        if not (len(split.train) and len(split.test)):
            raise DataError("A split has no training or no test rows. Use more data.")
        seeded = replace(settings, random_state=split.seed)
        result = select(sample.take(split.train), seeded, Workers())
        test, unseen = (
            result.training.coding.features(sample.x[each])
            for each in (split.test, pair.unseen)
        )
        for criterion in criteria:
            chosen = result.under(Workers(), criterion=criterion)
            fit, theta = chosen.winner, chosen.winner.candidate.theta
            wrong = classify(scores(theta, test)) != sample.codes[split.test]
            verdicts.append(classify(scores(theta, unseen)))
            rows.append(
                {
                    "criterion": criterion,
                    "selected": chosen.selected,
                    "penalty": fit.candidate.penalty,
                    "cv_error": fit.candidate.cv_error,
                    "error": np.average(wrong, weights=weights[split.test]),
                    "dbi": fit.instability(test, weights[split.test]),
                    "disagreement": np.nan,
                    "converged": all(
                        note.warning is not ConvergenceWarning
                        for note in selection_notes(chosen)
                    ),
                }
            )
        advance(1)
    if len(pair.unseen):
        for first, second in enumerate(range(len(criteria), len(rows))):
            differ = verdicts[first] != verdicts[second]
            rows[second]["disagreement"] = np.average(
                differ, weights=weights[pair.unseen]
            )
    return rows
