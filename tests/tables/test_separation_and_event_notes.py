"""Notes that appear when they should, and speak only of what the fit has."""

import numpy as np
import pytest
from samples import frame, notes_of, quick_fit, quick_selection, three_classes

from largemargin import load


def apart(data, label):
    return data.assign(x1=data["x1"] - 12 * (data["kind"] == label))


def test_one_separated_class_is_named_even_without_the_rows(tmp_path):
    assert "separation" not in notes_of(quick_fit("kind ~ .", three_classes()))
    fit = quick_fit("kind ~ .", apart(three_classes(), "ash"))
    assert "separation of 'ash' from" in notes_of(fit)
    fit.save(tmp_path / "fit", rows=False)
    assert load(tmp_path / "fit").notes == fit.notes


def test_a_pinned_fit_that_uses_every_column_is_not_sent_to_others():
    data = apart(three_classes(), "ash").query("kind != 'cedar'")
    notes = notes_of(quick_fit("kind ~ .", data, "hinge", penalty=1e-4))
    assert "same few rows" in notes and "other columns" not in notes


@pytest.mark.parametrize(
    ("formula", "n_events", "is_noted"),
    [("y ~ .", 19, True), ("y ~ .", 20, False), ("y ~ s(x) + s(z)", 10, False)],
)
def test_very_few_events_for_the_columns(formula, n_events, is_noted):
    data = frame().assign(y=np.arange(120) >= n_events)
    text = f"{n_events} rows with y = False, for"
    assert (text in notes_of(quick_fit(formula, data))) == is_noted


def test_the_wins_of_an_eliminated_loss_are_explained():
    result = quick_selection("y ~ .", frame(300))
    seen = set()
    for alpha in np.arange(0.05, 1, 0.1):
        again = result.reselect(alpha=alpha)
        has_wins = (again.table.query("not kept")["p_selected"] >= 0.005).any()
        text = " ".join(again.summary().as_text().split())
        assert ("An eliminated loss can have wins" in text) == has_wins
        seen.add(bool(has_wins))
    assert seen == {True, False}
