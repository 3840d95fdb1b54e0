"""Each note's remedy, carried out: it must help, and not only silence the note."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from samples import frame, notes_of, quick_fit
from scipy.special import expit

from largemargin import average_classifiers, select_classifier
from largemargin.datasets import load_breast, load_credit
from largemargin.solvers.smooth import irls
from largemargin.tables.notes import all_notes

pytestmark = pytest.mark.filterwarnings("ignore::largemargin.LargeMarginWarning")


def kinds(result):
    return {note.kind for note in all_notes(result._record)}


def normal(n, width, odds, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    return data.assign(y=1 * (rng.random(n) < expit(odds(data))))


def measure(result, new, name="brier"):
    return result.metrics(new).loc[name, "estimate"]


def test_a_rare_outcome_is_sent_to_a_threshold_and_noise_is_called_noise():
    data, new = (normal(n, 2, lambda d: d.x0 - 3.5, n) for n in (2000, 8000))
    fit = quick_fit("y ~ .", data)
    assert "rare_class" in kinds(fit) and not re.search(
        "signal|balanced", notes_of(fit)
    )
    flagged = fit.predict(new, fit.choose_threshold())
    assert (flagged == new["y"]).groupby(new["y"]).mean().mean() > 0.65
    noise = [
        quick_fit("y ~ .", normal(300, 3, lambda d: 0 * d.x0 - 2, s), n_resamples=2)
        for s in range(20)
    ]
    assert sum("no_signal" in kinds(each) for each in noise) >= 19


def test_a_hinge_that_misses_a_signal_is_sent_to_the_logistic():
    data, new = (normal(n, 4, lambda d: 0.7 * d.x0 - 2, n) for n in (600, 5000))
    hinge, logistic = (quick_fit("y ~ .", data, loss) for loss in ("hinge", "logistic"))
    assert "logistic loss" in notes_of(hinge)
    assert measure(logistic, new, "auc") > measure(hinge, new, "auc") + 0.05


def test_a_middle_class_is_sent_to_curves():
    data = normal(400, 1, lambda d: d.x0).assign(
        y=lambda d: np.digitize(d.x0, [-0.3, 0.3])
    )
    lines, curves = (quick_fit(f, data, "squared") for f in ("y ~ x0", "y ~ s(x0)"))
    assert "add curves" in notes_of(lines) and curves.cv_error < lines.cv_error - 0.05
    flat = quick_fit("y ~ x0", data, "hinge")
    assert "infinite_dbi" in kinds(flat) and np.isfinite(lines.dbi)


def test_a_wider_grid_helps_where_it_is_advised_and_defaults_need_none():
    data, new = (normal(n, 2, lambda d: 3 * d.x0, n) for n in (400, 4000))
    fit = quick_fit("y ~ .", data, penalty=[0.3, 1, 3], tune="loss")
    wider = eval(re.search(r"Try penalty=(.*\))", notes_of(fit))[1])
    again = quick_fit("y ~ .", data, penalty=wider, tune="loss")
    assert measure(again, new) < 0.8 * measure(fit, new)
    credit = average_classifiers(
        "approved ~ s(.)", load_credit(), missing="impute", n_resamples=2
    )
    assert "end_of_grid" not in kinds(credit)


def test_an_average_whose_weight_is_at_the_end_of_its_grid_is_sent_to_a_wider_one():
    # The signal is in a small difference of two columns, which a heavy penalty hides.
    data, new = (
        normal(n, 3, lambda d: 3 * d.x2 + d.x1, n).eval("x2 = x0 + 0.3 * x2")
        for n in (400, 4000)
    )
    average = partial(average_classifiers, "y ~ .", data, n_resamples=2)
    narrow = average(penalty=[0.3, 1, 3])
    wider = average(penalty=eval(re.search(r"Try penalty=(.*\))", notes_of(narrow))[1]))
    assert measure(wider, new) < 0.9 * measure(narrow, new)


def test_a_smaller_penalty_brings_columns_back():
    empty, default = (
        quick_fit("y ~ .", frame(), l1_ratio=1, penalty=p) for p in (5, None)
    )
    assert (
        "no_columns" in kinds(empty) - kinds(default)
        and default.cv_error < empty.cv_error - 0.1
    )


def test_a_smooth_loss_frees_a_pinned_fit():
    data = frame(200).assign(flag=lambda d: d["y"] ^ (d.index % 10 == 0))
    hinge, logistic = (
        quick_fit("y ~ flag + z", data, loss) for loss in ("hinge", "logistic")
    )
    assert "pinned" in kinds(hinge) - kinds(logistic) and (logistic.bse > 0).all()


def test_more_draws_and_the_jackknife_mend_standard_errors():
    few, many = (quick_fit("y ~ .", frame(), n_resamples=n) for n in (10, 100))
    assert (
        "few_draws" in kinds(few) - kinds(many)
        and many.dbi_se / many.dbi < few.dbi_se / few.dbi
    )
    samples = [normal(40, 80, lambda d: d.x0, seed) for seed in range(25)]
    real = np.std(
        [quick_fit("y ~ .", d, n_resamples=2).params for d in samples], axis=0
    )[1:].mean()
    weighted, auto = (
        quick_fit("y ~ .", samples[0], resample=r) for r in ("exponential", "auto")
    )
    assert "weights_barely_move" in kinds(weighted) - kinds(auto)
    assert abs(auto.bse[1:].mean() - real) < abs(weighted.bse[1:].mean() - real) / 2


def test_a_larger_penalty_converges(monkeypatch):
    monkeypatch.setattr(irls, "MAX_ITERATIONS", 4)
    data = normal(60, 2, lambda d: 50 * d.x0)
    light, heavy = (quick_fit("y ~ .", data, penalty=p) for p in (1e-7, 1.0))
    assert "not_converged" in kinds(light) and heavy.converged


def test_calibrated_probabilities_suit_the_sampled_population():
    data, new = (normal(n, 2, lambda d: d.x0 - 2, n) for n in (600, 5000))
    fit = quick_fit("y ~ .", data, class_weight="balanced")
    assert "class_weights" in kinds(fit)
    assert fit.metrics(new, method="calibrated").loc[
        "brier", "estimate"
    ] < 0.7 * measure(fit, new)


def test_more_repeats_settle_a_tie_and_the_guarded_choice_is_the_one_named():
    results = (
        select_classifier("diagnosis ~ .", load_breast(), random_state=s)
        for s in range(30)
    )
    seen = set()
    for seed, result in enumerate(results):
        if "near_tie" in kinds(result) - seen:
            again = select_classifier(
                "diagnosis ~ .", load_breast(), random_state=seed, repeats="auto"
            )
            assert len(again.tied) < len(result.tied)
        if "guarded_differs" in kinds(result) - seen:
            other = result.reselect(interval="guarded")
            assert (
                f"would be {other.selected} " in notes_of(result)
                and other.model.dbi < result.model.dbi
            )
        if (seen := seen | kinds(result)) >= {"near_tie", "guarded_differs"}:
            return
    pytest.fail(f"only {seen} came up")


BASE = frame(150)
GAPS = BASE.assign(x=BASE["x"].mask(BASE.index % 3 == 0))
RARE = BASE.assign(g=["d", *BASE["g"][1:]])


@pytest.mark.parametrize(
    ("kind", "before", "after"),
    [
        ("dropped_rows", ("y ~ x", GAPS, {}), ("y ~ x", GAPS, {"missing": "impute"})),
        (
            "dropped_before_filling",
            ("y ~ x.fillna(0)", GAPS, {}),
            ("y ~ x.fillna(0)", GAPS, {"missing": "impute"}),
        ),
        (
            "quasi_separation",
            ("y ~ x + g", RARE, {}),
            ("y ~ x + g", RARE.replace("d", "a"), {}),
        ),
        (
            "rare_levels",
            ("y ~ x + g", RARE, {}),
            ("y ~ x + g", RARE.replace("d", "a"), {}),
        ),
        (
            "near_twins",
            ("y ~ x + g", RARE.replace("d", "A "), {}),
            ("y ~ x + I(g.str.strip().str.lower())", RARE.replace("d", "A "), {}),
        ),
        (
            "missing_markers",
            ("y ~ x + g", RARE.replace("d", "?"), {}),
            ("y ~ x + g", RARE.replace("d", None), {}),
        ),
        (
            "unrepeatable",
            ("y ~ x.rank()", BASE, {}),
            ("y ~ r", BASE.assign(r=BASE["x"].rank()), {}),
        ),
    ],
)
def test_a_remedy_for_the_data_ends_its_note_and_costs_no_accuracy(kind, before, after):
    first, second = (
        quick_fit(formula, data, **options)
        for formula, data, options in (before, after)
    )
    assert kind in kinds(first) - kinds(second)
    assert (
        second.cv_error < first.cv_error + 2 * first.cv_se
        and second.nobs >= first.nobs - 1
    )


def test_leaving_out_a_row_counter_helps_on_new_rows():
    data, new = (
        frame(200, s).sort_values("y", ascending=not s).assign(n=range(200))
        for s in (0, 1)
    )
    fit = quick_fit("y ~ .", data)
    mended = quick_fit(re.search('with "(.*?)"', notes_of(fit))[1], data)
    assert "row_counter" in kinds(fit) and measure(mended, new) < measure(fit, new) / 2
