"""``unseen="missing"`` gives what the other rows alone would give."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from contract.oracles import close
from contract.registry import check
from largemargin import DataWarning


def with_unseen(case):
    """New rows, of which five have an unseen level; and the others alone."""
    rows = case.new
    rows.loc[rows.index[3:8], "g"] = "unseen"
    return rows, rows[rows["g"] != "unseen"]


@check(
    "predict predict_proba decision_function predict_interval augment contributions",
    "unseen",
    on="plain",
)
def test_those_rows_are_unscored_and_counted(case, result, name):
    rows, others = with_unseen(case)
    with pytest.warns(DataWarning, match="5 of 90 rows were not scored"):
        found = pd.DataFrame(getattr(result, name)(rows, unseen="missing"))
    expected = pd.DataFrame(getattr(result, name)(others))
    pd.testing.assert_frame_equal(found.loc[others.index], expected, check_dtype=False)
    assert found.index.equals(rows.index)
    added = (
        found.columns.difference(rows.columns) if name == "augment" else found.columns
    )
    assert found.drop(others.index)[added].isna().all(axis=None)


@check(
    "metrics confusion_matrix net_benefit", "unseen", on="plain or (imputed and loaded)"
)
def test_measures_leave_those_rows_out(case, result, name):
    rows, others = with_unseen(case)
    found = getattr(result, name)(rows, unseen="missing")
    pd.testing.assert_frame_equal(found, getattr(result, name)(others))
    assert name != "metrics" or "5 of 90 rows were left out" in repr(found)


@check("instability", "unseen", on="plain")
def test_instability_leaves_those_rows_out(case, result):
    rows, others = with_unseen(case)
    close(result.instability(rows, unseen="missing"), result.instability(others))


@check(
    "plot_roc plot_calibration plot_threshold plot_precision_recall plot_net_benefit",
    "unseen",
    on="plain",
)
def test_plots_leave_those_rows_out(case, result, name):
    rows, others = with_unseen(case)
    plots = getattr(result, name)(rows, unseen="missing"), getattr(result, name)(others)
    close(*(np.vstack([line.get_xydata() for line in ax.lines]) for ax in plots))
    pyplot.close("all")


@check("compare", "unseen", on="plain")
def test_a_comparison_leaves_those_rows_out(case, result):
    rows, others = with_unseen(case)
    found = result.compare(case.rival, rows, unseen="missing")
    pd.testing.assert_frame_equal(found, result.compare(case.rival, others))


@check("recalibrate", "unseen", on="plain")
def test_a_recalibration_leaves_those_rows_out(case, result):
    rows, others = with_unseen(case)
    found = result.recalibrate(rows, unseen="missing")
    close(found.params, result.recalibrate(others).params)


@check("report", "unseen", on="plain")
def test_a_report_counts_those_rows(case, result):
    page = result.report("r.html", data=with_unseen(case)[0], unseen="missing")
    assert "5 of 90 rows were left out" in page.read_text(encoding="utf-8")
