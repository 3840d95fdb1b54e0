"""Two models compared on the same rows."""

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit, three_classes
from site_samples import DATA, NEW
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from largemargin import (
    ArgumentError,
    DataWarning,
)


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ a + b", DATA)


def delong(y, first, second):
    """The difference in AUC and its standard error, from every pair of rows."""
    wins = [np.sign(np.subtract.outer(s[y], s[~y])) / 2 + 0.5 for s in (first, second)]
    change = wins[0] - wins[1]
    parts = change.mean(axis=1), change.mean(axis=0)
    return change.mean(), np.sqrt(sum(part.var(ddof=1) / len(part) for part in parts))


def test_a_comparison_is_delongs_and_takes_probabilities(fit):
    other = quick_fit("y ~ a", DATA, "hinge", positive=0)
    table = fit.compare(other, NEW)
    first, second = (result.predict_proba(NEW)[1] for result in (fit, other))
    change, se = delong(NEW["y"].to_numpy() == 1, first.to_numpy(), second.to_numpy())
    np.testing.assert_allclose(
        table.loc["auc"], change + np.array([0, -1.96, 1.96]) * se, atol=1e-4
    )
    assert change == pytest.approx(
        roc_auc_score(NEW["y"], first) - roc_auc_score(NEW["y"], second)
    )
    assert table.loc["changed", "estimate"] == pytest.approx(
        (fit.predict(NEW) != other.predict(NEW)).mean()
    )
    for given in (second, second.to_numpy(), other.predict_proba(NEW), "theirs"):
        np.testing.assert_allclose(fit.compare(given, NEW.assign(theirs=second)), table)
    at_cut = fit.compare("p", NEW, threshold=0.2).loc["changed", "estimate"]
    assert at_cut == pytest.approx((fit.predict(NEW, 0.2) != (NEW["p"] > 0.2)).mean())
    assert (fit.compare(fit, NEW)["estimate"] == 0).all()
    for bad, message in [
        ("a", "from 0 to 1"),
        (quick_fit("g ~ x", frame()), "classes"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            fit.compare(bad, NEW)


def test_copies_within_a_cluster_add_no_precision(fit):
    copies = NEW.loc[NEW.index.repeat(4)].rename_axis("person").reset_index()
    once, four = fit.compare("p", NEW), fit.compare("p", copies, groups="person")
    np.testing.assert_allclose(
        four.loc[["auc", "brier"]], once.loc[["auc", "brier"]], atol=1e-4
    )
    bands = [
        ax.collections[0].get_paths()[0].vertices
        for ax in (fit.plot_threshold(NEW), fit.plot_threshold(copies, groups="person"))
    ]
    np.testing.assert_allclose(*bands, atol=2e-3)


def test_several_classes_are_compared():
    data, new = three_classes(), three_classes(300, 1)
    both, one = quick_fit("kind ~ .", data), quick_fit("kind ~ x1", data)
    table = both.compare(one, new)
    assert table.loc["brier", "upper"] < 0
    np.testing.assert_allclose(both.compare(one.predict_proba(new), new), table)


def test_an_unlabelled_array_is_never_read_backwards():
    old, new = (
        rows.assign(y=np.where(rows["y"] == 1, "died", "survived"))
        for rows in (DATA, NEW)
    )
    fit = quick_fit("y ~ a + b", old, positive="died")
    model = LogisticRegression().fit(old[["a"]], old["y"])
    array = model.predict_proba(new[["a"]])
    named = fit.compare(pd.DataFrame(array, new.index, model.classes_), new)
    died = new["y"] == "died"
    assert named.loc["auc", "estimate"] == pytest.approx(
        roc_auc_score(died, fit.decision_function(new))
        - roc_auc_score(died, array[:, 0])
    )
    for given, order in [(array, "'died', 'surv"), (array[:, ::-1], "'survived', 'd")]:
        with pytest.warns(DataWarning, match=f"were read as {order}"):
            np.testing.assert_allclose(fit.compare(given, new), named)
    with pytest.warns(DataWarning, match="pass 1 - other"):
        fit.compare(array[:, 1], new)
    noise = np.random.default_rng(0).dirichlet([1, 1], len(new))
    with pytest.raises(ArgumentError, match="as in scikit-learn"):
        fit.compare(noise, new)


def test_a_table_of_probabilities_may_come_from_polars(fit):
    polars = pytest.importorskip("polars")
    columns = {"1": NEW["p"].to_numpy(), "0": 1 - NEW["p"].to_numpy()}
    for table in (polars.DataFrame(columns), columns):
        np.testing.assert_allclose(fit.compare(table, NEW), fit.compare("p", NEW))
    with pytest.raises(ArgumentError, match="one column for each class"):
        fit.compare(polars.DataFrame(columns).rename({"1": "yes"}), NEW)


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ g"])
def test_training_rows_are_not_called_new(formula):
    old, new = frame(200), frame(200, 1)
    fit, elsewhere = quick_fit(formula, old), quick_fit(formula, frame(200, 2))
    shuffled = old.sample(frac=1, random_state=0).reset_index(drop=True)
    mixed = pd.concat([old[:60], new.set_axis(new.index + 200)])
    for rows, count in [(old, 200), (shuffled, 200), (old[:60], 60), (mixed, 60)]:
        with pytest.warns(DataWarning, match=f"other result .* fitted to {count} of"):
            elsewhere.compare(fit, rows)
    for seed in range(3, 13):
        notes = fit.compare(elsewhere, frame(100, seed)).attrs["notes"]
        assert "fitted to" not in " ".join(notes)


@pytest.mark.parametrize("slope", [True, False])
def test_the_rows_of_a_recalibration_are_not_called_new(slope):
    fit, used = quick_fit("y ~ x + g", frame(200)), frame(200, 1)
    updated = fit.recalibrate(used, slope=slope)
    with pytest.warns(DataWarning, match="other result .* recalibrated on these rows"):
        fit.compare(updated, used)
    notes = fit.compare(updated, frame(200, 2)).attrs["notes"]
    assert "on these rows" not in " ".join(notes)


@pytest.mark.parametrize("option", ["counts", "weights", "groups"])
def test_what_only_the_other_result_named_is_not_ignored_silently(option):
    old, new = (frame(120, seed).assign(k=1 + np.arange(120) % 20) for seed in (0, 1))
    plain, other = quick_fit("y ~ x", old), quick_fit("y ~ x", old, **{option: "k"})
    new = new.set_axis(new.index + 120)
    with pytest.warns(DataWarning, match=f"Only the other result .* {option}='k'"):
        plain.compare(other, new)
    assert "Only the other" not in " ".join(other.compare(plain, new).attrs["notes"])


def test_the_table_names_its_probability_and_its_cut(fit):
    assert "of 0.5, as in predict()" in repr(fit.compare(fit, NEW).attrs["notes"])
    notes = " ".join(fit.compare("p", NEW, threshold=0.2).attrs["notes"])
    assert "calibrated probability of 0.2, as in predict(threshold=0.2)" in notes
    assert "used as given" in notes
