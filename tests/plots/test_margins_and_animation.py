"""The margins are where the fit says, and each frame is the fit at its value."""

import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from samples import frame, quick_fit, quick_selection, three_classes

from largemargin import LUM, ArgumentError

DATA = frame(80)


def dashed(ax):
    lines = [line for line in ax.lines if line.get_linestyle() == "--"]
    return np.vstack([line.get_xydata() for line in lines])


@pytest.fixture(scope="module")
def svm():
    return quick_fit("y ~ x + z", DATA, "hinge", n_resamples=10)


@pytest.fixture(scope="module")
def animation(svm):
    return svm.animate(values=[0.001, 0.01, 1])


def test_the_dashed_lines_are_at_one_and_the_sizes_follow_the_duals(svm):
    ax = svm.plot_boundaries(margins=True).axes[0]
    values = svm.decision_function(pd.DataFrame(dashed(ax), columns=["x", "z"]))
    assert set(values.round(6)) == {-1, 1}
    for code, points in enumerate(ax.collections[1:]):
        duals, sizes = svm.augment()[".dual"][DATA["y"] == code], points.get_sizes()
        assert np.corrcoef(duals, sizes)[0, 1] > 0.999
        assert sizes[duals == 0].max() < sizes[duals > 0].min()


def test_in_the_rotated_view_the_margins_are_one_over_the_length_of_w():
    fit = quick_fit("y ~ .", DATA, "dwd", standardize=False)
    heights = dashed(fit.plot_boundaries(margins=True).axes[0])[:, 1]
    np.testing.assert_allclose(np.abs(heights), 1 / np.linalg.norm(fit.params[1:]))


def test_the_legend_and_the_axis_of_classes_name_the_outcome():
    figure = quick_fit("died ~ x", DATA.rename(columns={"y": "died"})).plot_boundaries()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[:2] == ["died = 0", "died = 1"]
    assert figure.axes[0].get_ylabel() == "died"


def test_titles_give_the_dbi_that_selected_whatever_class_is_shown():
    data = three_classes().assign(x3=np.arange(150) % 7)
    result = quick_selection("kind ~ .", data, ["squared", "hinge"], n_resamples=10)
    axes = result.plot_boundaries(focus="ash", margins=True).axes
    for ax, dbi in zip(axes, result.table["dbi"], strict=True):
        assert f"DBI {dbi:.3g}" in ax.get_title()
    other = result.reselect(criterion="cv").plot_boundaries().axes
    assert any("selected by 'cv'" in ax.get_title() for ax in other)


def test_each_frame_is_the_fit_that_one_would_make(svm, animation):
    by_gamma = svm.animate("gamma", values=[0.5, 1]).table
    for row, loss, penalty in [
        (animation.table.loc[1.0], "hinge", 1),
        (by_gamma.loc[0.5], LUM(0.5), svm.penalty),
    ]:
        fit = quick_fit("y ~ x + z", DATA, loss, penalty=penalty, n_resamples=10)
        assert row["dbi"] == pytest.approx(fit.dbi, rel=1e-4)
        assert row["support_vectors"] == len(fit.support_vectors)
        assert row["training_error"] == pytest.approx(np.mean(fit.predict() != DATA.y))


def test_a_page_stands_alone_and_a_gif_has_every_frame(animation, tmp_path):
    animation.save(tmp_path / "a.html")
    sources = re.findall('src="(.*?)"', (tmp_path / "a.html").read_text("utf-8"))
    assert len(set(sources)) == 3 and all(s.startswith("data:") for s in sources)
    animation.save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
    with pytest.raises(ArgumentError, match="html or"):
        animation.save(tmp_path / "a.mp4")


def test_names_stay_text_in_the_page():
    data = DATA.rename(columns={"x": '<b x="$1">'})[['<b x="$1">', "y"]]
    fit = quick_fit('y ~ `<b x="$1">`', data, n_resamples=2)
    animation = fit.animate(values=[0.1, 1])
    assert "<b x" not in animation._page() + animation._repr_html_()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_slider_changes_the_frame_in_a_browser(animation, tmp_path):
    drag = """<script>document.title = "shown " + value.textContent;
    slider.value = 2; slider.dispatchEvent(new Event("input"));
    document.title += " " + images.filter((i) => i.offsetHeight).map((i) => i.alt);
    </script>"""
    page = tmp_path / "page.html"
    page.write_text(animation._page() + drag, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-sync dump-dom"
    flags += " disable-background-networking disable-component-update"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=300).stdout
    assert re.search("<title>shown 0.01 hinge, λ = 1: [^λ]*</title>", dom.decode())


@pytest.mark.parametrize(
    "arguments",
    [
        {"over": "C"},
        {"values": [0, 1]},
        {"values": 3},
        {"over": "gamma", "values": [0, 2]},
    ],
)
def test_bad_arguments_of_animate_are_named(svm, arguments):
    with pytest.raises(ArgumentError, match=f"{list(arguments)[-1]} must"):
        svm.animate(**arguments)
