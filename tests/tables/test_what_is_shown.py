"""Tables, plots and pages name the outcome, the cut and the rows that they describe."""

import numpy as np
import pandas as pd
import pytest
from samples import frame, quick_fit

from largemargin import ArgumentError
from largemargin.plots.canvas import Canvas
from largemargin.plots.performance import threshold_figure

DATA, NEW = frame(160).assign(site=np.arange(160) % 3), frame(120, 1)


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.fixture(scope="module")
def fit():
    return quick_fit("y ~ x + g", DATA, penalty=0.1)


def test_tables_and_the_forest_plot_name_the_outcome(fit):
    for table in [
        fit.drop1("g"),
        fit.predict_interval(NEW),
        fit.recalibrate().predict_interval(NEW),
        fit.learning_curve([50], n_repetitions=2, threshold=0.3),
    ]:
        assert "of y = 1" in notes(table)
    assert "value of y" in notes(fit.influence(by="site"))
    assert "probability of y = 1" in repr(fit.choose_threshold())
    assert "probability of y = 1" in fit.validate_by("site").plot().get_suptitle()


def test_a_table_of_counts_names_its_outcome_by_the_count():
    doses = pd.DataFrame({"dose": [0, 1, 2, 3], "dead": [2, 6, 12, 17], "n": 20})
    fit = quick_fit("cbind(dead, n - dead) ~ dose", doses, penalty=0)
    assert "classified as dead above" in notes(fit.metrics())
    assert "rows repeated by their counts" in " ".join(str(fit.summary()).split())


def test_a_comparison_states_the_cut_that_it_used_for_the_other_positive_class(fit):
    other = quick_fit("y ~ x", DATA, penalty=0.1, positive=0)
    table = fit.compare(other, NEW, threshold=0.3)
    own, theirs = (
        each.predict_proba(NEW, method="calibrated")[1] > 0.3 for each in (fit, other)
    )
    assert table.loc["changed", "estimate"] == pytest.approx((own != theirs).mean())
    assert "classified as y = 0" not in notes(table)


def test_rows_that_set_the_intercept_are_not_passed_off_as_a_test(fit):
    again = fit.recalibrate(NEW)
    assert "Only other rows can test" in notes(again.metrics(NEW))
    assert "Only other rows can test" not in notes(again.metrics(frame(120, 2)))


def test_a_report_does_not_call_the_training_rows_new(fit):
    page = fit.report("r.html", data=DATA).read_text()
    assert "been fitted to 160 of them" in page and "On 160 new rows" not in page


def test_the_threshold_plot_of_a_report_marks_the_chosen_cut(fit):
    ax = threshold_figure(fit._fit, Canvas(None), chosen=0.2)
    assert ax.lines[-1].get_xdata()[0] == 0.2


def test_rows_with_unseen_levels_are_counted(fit):
    new = NEW.assign(g=NEW["g"].astype(object).mask(NEW.index < 12, "other"))
    assert "missing for 12 of 120 rows" in notes(fit.drift(new))
    with pytest.warns(UserWarning, match="not scored"):
        assert "12 of 120 rows" in notes(fit.confusion_matrix(new, unseen="missing"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_constant_columns_add_no_leverage_to_an_unpenalised_fit():
    data = DATA.assign(**{f"c{at}": 1.0 for at in range(40)})
    formula = "y ~ x + " + " + ".join(f"c{at}" for at in range(40))
    padded = quick_fit(formula, data, penalty=0)
    plain = quick_fit("y ~ x", DATA, penalty=0)
    assert padded.draws["x"].to_numpy() == pytest.approx(plain.draws["x"], abs=1e-5)


def test_r_names_for_a_choice_get_ours():
    with pytest.raises(ArgumentError, match="Write 'rbf'"):
        quick_fit("y ~ x", DATA, kernel="radial")
