"""The result objects, their tables, and their text, HTML and LaTeX."""

import dataclasses
import pickle
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from samples import frame, quick_fit, quick_selection, three_classes

from largemargin import ArgumentError, select_classifier
from largemargin.datasets import load_breast, load_credit, load_liver

ODD = ["<script>", "$a$_b", "5% & `c`", "d\\e{#}~^"]


def odd_frame():
    data = frame().assign(y=lambda d: d["y"].map({0: "_no$", 1: "<b>$yes"}))
    data["g"] = data["g"].map({"a": "$1", "b": "$2 & <i>", "c": "_3%"})
    return data.set_axis(ODD, axis=1)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.links = "", set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def result():
    return select_classifier("diagnosis ~ .", load_breast())


@pytest.fixture(scope="module")
def odd_result():
    return quick_selection(f"`{ODD[3]}` ~ .", odd_frame())


@pytest.mark.parametrize(
    ("formula", "load", "rows", "dropped"),
    [
        ("selector ~ .", load_liver, 345, 0),
        ("diagnosis ~ .", load_breast, 683, 16),
        ("approved ~ .", load_credit, 653, 37),
    ],
)
def test_the_first_minute(formula, load, rows, dropped):
    result = select_classifier(formula, data=load())
    text = result.summary().as_text()
    assert f"{rows} used, {dropped} dropped" in text
    assert f"Selected {result.selected}:" in text and f"{result.best_cv} *" in text
    assert all(fit.converged for fit in result.fits.values())
    assert max(map(len, text.splitlines())) <= 80
    assert len(result.plot_boundaries().axes) == len(result.confint()) == 6


@pytest.mark.parametrize(
    "options",
    [{"criterion": "varcv"}, {"criterion": "cis", "alpha": 0.025}, {"kernel": "poly"}],
)
def test_long_names_stay_within_80_columns(options):
    data = frame().rename(columns={"x": "a_very_long_name_" * 7})
    text = quick_selection("y ~ .**2", data, **options).summary().as_text()
    assert max(map(len, text.splitlines())) <= 80


def test_the_table_and_the_four_intervals(result):
    table = result.table
    assert " ".join(table.columns) == (
        "penalty cv_error cv_se diff diff_lower diff_upper kept dbi dbi_se p_selected"
    )
    assert table["p_selected"].sum() == pytest.approx(1)
    np.testing.assert_allclose(result.confint(), table.filter(like="diff"))
    estimates = {"error": table["cv_error"], "dbi": table["dbi"], "coef": result.params}
    for parm, estimate in estimates.items():
        wide, narrow = result.confint(parm), result.confint(parm, level=0.5)
        assert wide["estimate"].equals(estimate)
        nested = [
            wide["lower"],
            narrow["lower"],
            estimate,
            narrow["upper"],
            wide["upper"],
        ]
        assert (np.diff(nested, axis=0) > 0).all()


def test_broom_tables(result):
    assert " ".join(result.tidy().columns) == (
        "term estimate std.error statistic conf.low conf.high"
    )
    assert result.tidy()["estimate"].tolist() == result.params.tolist()
    assert result.tidy("losses").query("selected")["loss"].item() == result.selected
    assert result.glance()["dbi"].item() == result.model.dbi
    data = load_breast()
    pd.testing.assert_frame_equal(result.augment(data)[data.columns], data)


def test_results_are_immutable(result):
    before = result.summary().as_text(), result.predict().tolist()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.selected = "hinge"
    with pytest.raises(TypeError):
        result.fits["hinge"] = None
    fit = result.model
    for table in (result.table, result.tuning, result.params, fit.draws, fit.augment()):
        table.iloc[:] = table.iloc[::-1].to_numpy()
    result.kept.clear()
    assert (result.summary().as_text(), result.predict().tolist()) == before


def test_a_pickle_is_whole_and_does_not_grow_with_draws_times_rows():
    few, many = (
        quick_selection("y ~ .", frame(2000), ["logistic"], n_resamples=count)
        for count in (50, 250)
    )
    text, _ = many.summary().as_text(), few.summary()
    assert pickle.loads(pickle.dumps(many)).summary().as_text() == text
    assert len(pickle.dumps(many)) - len(pickle.dumps(few)) < 200 * 2000 / 10


def test_the_seed_fixes_the_result_and_global_state_is_untouched():
    def dbi(seed):
        return quick_fit("y ~ .", frame(), random_state=seed).dbi

    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert dbi(1) == dbi(1) != dbi(2)
    assert dbi(np.random.default_rng(1)) == dbi(np.random.default_rng(1))
    assert dbi(None) != dbi(None)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002


def test_names_show_as_typed_in_text_and_html(odd_result, tmp_path):
    report = odd_result.report(tmp_path / "odd.html").read_text(encoding="utf-8")
    pages = [Page(odd_result.summary().as_html()), Page(report)]
    for text in [odd_result.summary().as_text(), *(page.text for page in pages)]:
        assert all(name in text for name in [*ODD, "<b>$yes", "[T.$2 & <i>]"])
    for page in [*pages, Page(odd_result._repr_html_())]:
        assert "table" in page.tags and not page.tags & {"script", "b", "i"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(odd_result, tmp_path):
    results = [
        odd_result,
        quick_selection("approved ~ . + A6:A9", load_credit(), criterion="cis"),
        quick_fit("kind ~ größe + x2", three_classes().rename(columns={"x1": "größe"})),
    ]
    body = "\n\n".join(each.summary().as_latex() for each in results)
    (tmp_path / "s.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "s.tex"], capture_output=True
    )
    assert log.returncode == 0, log.stdout
    excess = re.findall(rb"Overfull \\hbox \(([\d.]+)pt", log.stdout)
    assert not excess


def test_latex_escapes_every_special_character(odd_result):
    latex = odd_result.summary().as_latex()
    assert r"\$a\$\_b" in latex and r"5\% \& \textasciigrave{}c" in latex
    assert not re.search(r"(?<!\\)[$%#_^~<>`]", latex)


def test_the_report_is_self_contained_and_its_call_repeats_it(tmp_path):
    data = frame()
    result = quick_selection(
        "y ~ . + log(z)", data, ["LS", "dwd"], random_state=None, weights="z"
    ).reselect(alpha=0.2)
    page = Page(result.report(tmp_path / "r.html").read_text(encoding="utf-8"))
    assert len(page.links) >= 4 and all(url.startswith("data:") for url in page.links)
    assert f"numpy {np.__version__}" in page.text and not pyplot.get_fignums()
    call = re.search(r"select_classifier\(.*?\n\)", page.text, re.DOTALL)[0]
    pd.testing.assert_frame_equal(eval(call).table, result.table)


def test_a_report_needs_a_folder(result, tmp_path):
    with pytest.raises(ArgumentError, match="folder that exists"):
        result.report(tmp_path / "absent" / "r.html")
