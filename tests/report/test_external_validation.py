"""A report on new rows and by group, with one probability and one cut."""

import html
import re

import numpy as np
import pytest
from samples import frame, quick_fit

from largemargin import ArgumentError

DATA, NEW = frame(240).assign(site=np.arange(240) % 4), frame(200, 1)


def sections(path):
    found = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", path.read_text(), re.S)
    return {
        heading: " ".join(html.unescape(re.sub(r"<[^>]+>", " ", body)).split())
        for heading, body in found
    }


def test_every_section_uses_the_calibrated_probability_and_the_chosen_cut():
    fit = quick_fit("y ~ x + g", DATA, penalty=1.0, class_weight={1: 4})
    by_site = fit.validate_by("site")
    page = sections(fit.report("r.html", threshold=0.2, data=NEW, by_group=by_site))
    for heading, rows in [("External validation", NEW), ("Performance", None)]:
        found = fit.metrics(rows, method="calibrated", threshold=0.2)["estimate"]
        assert f"sensitivity {found['sensitivity']:.3f}" in page[heading]
        assert f"Brier score {found['brier']:.3f}" in page[heading]
    assert page["Verdict"].startswith("On 200 new rows")
    assert "above a calibrated probability of 0.2" in page["Verdict"]
    effect = fit.recalibrate().effects(variables="x")["estimate"].item()
    assert f"{effect:+.3f}" in page["What drives the prediction"]
    assert f"{by_site.pooled.loc['auc', 'estimate']:.3f}" in page["Validation by group"]
    events = [f"{d['y'].sum()} ({d['y'].mean():.1%})" for d in (DATA, NEW)]
    assert f"y = 1 {' '.join(events)}" in page["Data and settings"]


def test_the_validation_of_another_result_is_refused():
    fit, other = quick_fit("y ~ x", DATA), quick_fit("y ~ z", DATA)
    with pytest.raises(ArgumentError, match="validate_by"):
        fit.report("r.html", by_group=other.validate_by("site"))
    with pytest.raises(ArgumentError, match="validate"):
        fit.report("r.html", other.validate(2))


def test_training_rows_are_not_called_new():
    fit = quick_fit("y ~ x", DATA)
    verdict = sections(fit.report("r.html", data=DATA))["Verdict"]
    assert "fitted to 240 of them" in verdict
    summaries = [" ".join(str(fit.recalibrate(rows)).split()) for rows in (DATA, NEW)]
    assert ["240 are training rows" in text for text in summaries] == [True, False]
