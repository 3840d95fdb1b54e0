"""What a result says of itself: its properties, glance and summary."""

import numpy as np

from contract.oracles import close, model
from contract.registry import check


def words(text):
    return " ".join(str(text).split())


@check("nobs formula classes converged loss l1_ratio stability")
def test_a_property_is_what_the_call_asked_for(case, result, name):
    expected = {
        "nobs": len(case.data),
        "formula": case.formula,
        "classes": case.classes,
        "converged": True,
        "loss": case.loss,
        "l1_ratio": case.options.get("l1_ratio", 0),
        "stability": 1,
    }
    assert getattr(result, name) == expected[name]


@check("penalty")
def test_the_penalty_is_one_of_the_grid(case, result):
    assert result.penalty in case.options["penalty"]


@check("cv_error cv_se dbi dbi_se", refused="recalibrated")
def test_a_figure_of_merit_is_that_of_glance(result, name):
    found = getattr(result, name)
    assert found > 0 and found == result.glance()[name].item()


@check("cv_error", on="not (no_rows or recalibrated or class_weighted)")
def test_the_cv_error_is_the_error_of_metrics(result):
    close(result.cv_error, model(result).metrics().loc["error", "estimate"])


@check("dbi", on="not (no_rows or recalibrated)")
def test_dbi_is_the_default_instability(result):
    close(result.dbi, model(result).instability())


@check("glance")
def test_glance_describes_the_fitting_and_says_if_that_is_past(case, result):
    row, fitted = result.glance(), model(case.original)
    close(
        row[["cv_error", "dbi", "nobs"]], [[fitted.cv_error, fitted.dbi, fitted.nobs]]
    )
    assert ("recalibrat" in repr(row)) == case.has("recalibrated")


@check("summary")
def test_the_summary_fits_the_page_and_survives_saving(case, result):
    summary = result.summary()
    text = summary.as_text()
    assert max(map(len, text.splitlines())) <= 80 and case.formula in text
    assert not {"nan", "None"} & set(text.split())
    assert ("recalibrated" in text.lower()) == case.has("recalibrated")
    assert "<table" in summary.as_html() and "tabular" in summary.as_latex()
    assert text == case.unsaved.summary().as_text()
    assert case.formula in str(result)


@check("notes")
def test_the_summary_ends_with_the_notes(result):
    assert all(words(note) in words(result.summary()) for note in result.notes)
    assert len(np.unique(result.notes)) == len(result.notes)
