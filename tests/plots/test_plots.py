"""The lines of a plot are checked against the fit that they claim to show."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from samples import frame, quick_fit, quick_selection, three_classes

from largemargin import ArgumentError, lum_family, plot_losses
from largemargin.studies import simulate

PLOTS = {
    "plot_boundaries": 6,
    "plot": 2,
    "plot_gamma": 2,
    "plot_tuning": 1,
    "plot_alpha": 1,
    "plot_coefficients": 1,
}


@pytest.fixture(scope="module")
def result():
    return quick_selection("y ~ .", frame(), penalty=[0.01, 0.1])


def fitted_line(ax, names):
    return pd.DataFrame(
        np.vstack([line.get_xydata() for line in ax.lines]), columns=names
    )


def texts(figure):
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_text()]


@pytest.mark.parametrize(
    ("formula", "kernel"),
    [
        ("y ~ x1 + x2", None),
        ("y ~ x1 * x2 + I(x1**2) + I(x2**2)", None),
        ("y ~ bs(x1, df=4) + x2", None),
        ("y ~ x1 + x2", "rbf"),
    ],
)
def test_the_black_line_is_where_the_decision_function_is_zero(formula, kernel):
    data = simulate("nonlinear", 100)
    fit = quick_fit(formula, data, kernel=kernel)
    ax = fit.plot_boundaries().axes[0]
    line = fitted_line(ax, ["x1", "x2"])
    assert fit.decision_function(line).abs().max() < 0.01
    # The contour's ends are interpolated, so they can overshoot by a rounding error.
    assert line["x1"].between(data["x1"].min() - 1e-9, data["x1"].max() + 1e-9).all()
    assert len(ax.collections[0].get_segments()) >= 50


def test_a_slice_says_where_it_is_cut(result):
    figure = result.plot_boundaries("x", "z", losses=["dwd"])
    common = frame()["g"].mode()[0]
    line = fitted_line(figure.axes[0], ["x", "z"]).assign(g=common)
    assert result.fits["dwd"].decision_function(line).abs().max() < 1e-9
    assert f"g = {common}" in figure.get_supxlabel()


def test_in_the_rotated_view_height_is_the_distance_from_the_boundary():
    fit = quick_fit("y ~ .", frame(), standardize=False)
    ax = fit.plot_boundaries().axes[0]
    distance = fit.decision_function() / np.linalg.norm(fit.params[1:])
    for code, points in enumerate(ax.collections[1:]):
        np.testing.assert_allclose(
            points.get_offsets()[:, 1], distance[frame()["y"] == code]
        )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0, atol=1e-12)


def test_with_one_predictor_the_line_is_the_threshold():
    fit = quick_fit("y ~ x", frame())
    line = fit.plot_boundaries().axes[0].lines[0]
    np.testing.assert_allclose(
        line.get_xdata(), -fit.params.iloc[0] / fit.params.iloc[1]
    )


def test_with_three_classes_the_lines_are_where_the_top_two_tie():
    fit = quick_fit("kind ~ .", three_classes())
    line = fitted_line(fit.plot_boundaries().axes[0], ["x1", "x2"])
    values = np.sort(fit.decision_function(line), axis=1)
    assert np.quantile(values[:, 2] - values[:, 1], 0.95) < 1e-9


def test_titles_give_dbi_and_status(result):
    axes = result.plot_boundaries().axes
    for ax, (label, row) in zip(axes, result.table.iterrows(), strict=True):
        assert f"{label}: DBI {row['dbi']:.3g}" in ax.get_title()
        assert ("selected" in ax.get_title()) == (label == result.selected)


def test_the_stage_plot_shows_the_table(result):
    left, right = result.plot().axes
    bars = [line.get_xdata() for line in left.lines[:12:2]]
    np.testing.assert_allclose(bars, result.confint()[["lower", "upper"]])
    dots = [line.get_xdata()[0] for line in right.lines[1::2]]
    np.testing.assert_allclose(dots, result.table["dbi"])


def test_the_alpha_plot_agrees_with_reselect():
    result = quick_selection("y ~ .", simulate("sim3", 100))
    marks = result.plot_alpha().lines[0].get_xydata()
    assert len(marks) == 50
    for alpha, at in marks[::7]:
        assert result.table.index[int(at)] == result.reselect(alpha=alpha).selected


def test_coefficients_share_a_scale(result):
    lines = result.plot_coefficients().lines[:6]
    np.testing.assert_allclose([np.linalg.norm(line.get_xdata()) for line in lines], 1)


def test_the_gamma_plot_and_the_loss_curves():
    result = quick_selection("y ~ .", frame(), lum_family(5))
    curve = result.plot_gamma().axes[1].lines[0].get_xydata()
    np.testing.assert_allclose(curve, np.c_[np.linspace(0, 1, 5), result.table["dbi"]])
    margin, value = plot_losses(["hinge"]).lines[0].get_data()
    np.testing.assert_allclose(value, np.maximum(1 - margin, 0))


@pytest.mark.parametrize(("name", "count"), PLOTS.items())
def test_plots_use_the_given_axes_and_leave_settings_alone(result, name, count):
    figure, axes = pyplot.subplots(count)
    settings = dict(matplotlib.rcParams)
    drawn = getattr(result, name)(**{"ax" if count == 1 else "axes": axes})
    assert drawn is (axes if count == 1 else figure)
    assert all(ax.has_data() for ax in figure.axes)
    assert len(pyplot.get_fignums()) == 1 and dict(matplotlib.rcParams) == settings


@pytest.mark.parametrize("name", PLOTS)
@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("kind ~ .", three_classes().assign(x3=np.arange(150) % 7)),
        ("y ~ x + z", frame().assign(y=np.arange(120) % 20 == 0)),
        ("y ~ g", frame()),
    ],
    ids=["three classes", "no boundary", "one factor"],
)
def test_awkward_results_can_be_drawn(name, formula, data):
    drawn = getattr(quick_selection(formula, data), name)()
    assert any("hinge" in text.get_text() for text in texts(drawn.figure))


def test_names_are_never_read_as_tex():
    names = {"x": r"$\nonsense$", "z": "a_b & 5%"}
    data = frame().rename(columns=names).drop(columns="g")
    data["y"] = data["y"].map({0: "_hidden", 1: "$5 to $10"})
    result = quick_selection("y ~ .", data, ["dwd"])
    shown = {text.get_text(): text for text in texts(result.plot_boundaries())}
    legend = "y = " + data["y"]
    assert not any(shown[n].get_parse_math() for n in [*names.values(), *legend])
    labels = {text.get_text() for text in texts(result.plot_coefficients().figure)}
    assert labels >= set(names.values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": "x"}, "got y=None"),
        ({"x": "x", "y": "h"}, "got y='h'"),
        ({"losses": ["hing"]}, "Did you mean 'hinge'"),
        ({"view": "3d"}, "view"),
        ({"focus": 1}, "more than two classes"),
        ({"axes": []}, "needs 6 matplotlib Axes"),
    ],
)
def test_bad_plot_arguments_are_named(result, arguments, message):
    with pytest.raises(ArgumentError, match=message):
        result.plot_boundaries(**arguments)


def test_rows_that_hide_one_another_make_a_larger_point():
    table = frame(600).assign(
        a=lambda d: d["x"] > 0.8, b=lambda d: d["z"] > 3, c=lambda d: d.index % 2 == 0
    )
    figure = quick_fit("y ~ a + b + c", table).plot_boundaries()
    sizes = figure.axes[0].collections[1].get_sizes()
    negatives = table[table["y"] == 0]
    counts = negatives.groupby(["a", "b", "c"])["y"].transform("size")
    assert np.corrcoef(sizes, counts)[0, 1] == pytest.approx(1)
    assert "more rows" in " ".join(figure.get_supxlabel().split())
