"""The report's figures are those of the methods, for one probability throughout."""

import html
import re

import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from contract.oracles import mean_prediction, model
from contract.registry import check


@pytest.fixture(autouse=True)
def _pictures_are_not_rendered(monkeypatch):
    """Rendering would take most of the suite's time, and other tests cover it."""
    monkeypatch.setattr(Figure, "savefig", lambda *args, **options: None)
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda *args: None)


def text_of(path):
    page = re.sub(
        r"<style>.*?</style>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.S
    )
    return " ".join(html.unescape(page).replace("−", "-").split())


@check("report", "path", refused="no_rows")
def test_the_report_describes_one_probability(case, result):
    text = text_of(result.report("report.html"))
    assert case.formula in text

    method = "calibrated" if case.has("class_weighted") else "auto"
    # No fit of several classes has the calibrated probabilities as its default.
    if case.has("class_weighted and several_classes"):
        on = {"scale": "decision"}
    else:
        on = {"method": method}
    a, b, c = (mean_prediction(case, result, **on, g=g) for g in "abc")
    figures = [f"{change:+z.3f}" for change in [*(b - a), *(c - a)]]
    if not case.has("recalibrated"):
        measures = model(result).metrics(method=method)["estimate"]
        figures += [f"{measures[name]:.3f}" for name in ("auc", "brier", "log_loss")]
    assert not [figure for figure in figures if figure not in text]


@check(
    "report",
    "validation",
    on="fit and several_classes and class_weighted",
)
def test_the_report_accepts_its_own_validation(result):
    assert "Validation" in text_of(result.report("report.html", result.validate(2)))


@check("report", "validation threshold", on="plain")
def test_the_report_has_the_figures_of_its_validation(result):
    validation = result.validate(2)
    text = text_of(result.report("report.html", validation, threshold=0.3))
    assert f"{validation.table.loc['brier', 'honest']:.3f}" in text


@check("report", "data by_group", on="plain or (fit and several_classes and weighted)")
def test_the_report_has_the_figures_of_new_rows_and_of_each_group(case, result):
    by_region = result.validate_by(case.data["region"])
    text = text_of(result.report("report.html", data=case.new, by_group=by_region))
    assert f"{model(result).metrics(case.new).loc['brier', 'estimate']:.3f}" in text
    assert f"{by_region.pooled.loc['auc', 'estimate']:.3f}" in text
