"""A boundary plot with a slider, as one self-contained page.

matplotlib draws every frame in advance, so the page needs no server and no library.
"""

import base64
import html
import io
import os
from dataclasses import dataclass
from functools import cached_property
from string import Template

import pandas as pd

from largemargin.exceptions import ArgumentError, show
from largemargin.plots.boundaries import draw_panel, explain_figure, scale_axes
from largemargin.plots.boundary_views import Boundary, View, Viewpoint, view_of
from largemargin.plots.canvas import COLOURS, LITERAL, Axes, Canvas
from largemargin.records.samples.coding import Coding
from largemargin.records.selection import LossFit
from largemargin.records.sweep import Sweep
from largemargin.runtime.checks import check_path

_SIZE, _DPI = (8.4, 5.2), 100
_MILLISECONDS_PER_FRAME = 450
_AXIS_LABELS = {"penalty": "penalty λ", "gamma": "γ (0: soft, 0.5: DWD, 1: hinge)"}

_PAGE = Template("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title</title>
<style>
body { margin: 0 auto; max-width: ${width}px; font: 14px sans-serif;
  color: black; background: white; }
img { width: 100%; }
#controls { display: flex; gap: 12px; align-items: center; height: 40px;
  padding: 0 8px; }
#slider { flex: 1; min-width: 0; }
#play, #value { width: 5em; }
</style>
</head>
<body>
<div id="controls">
<button id="play" type="button">Play</button>
<label for="slider">$label</label>
<input id="slider" type="range" min="0" max="$last" value="$start" autocomplete="off">
<output id="value" for="slider"></output>
</div>
$images
<script>
const [play, slider, value] = ["play", "slider", "value"].map(
  (id) => document.getElementById(id));
const images = [...document.images];
let timer = null;
function show() {
  images.forEach((image, at) => { image.hidden = at !== slider.valueAsNumber; });
  value.textContent = images[slider.valueAsNumber].dataset.value;
  slider.setAttribute("aria-valuetext", value.textContent);
}
function pause() {
  clearInterval(timer);
  timer = null;
  play.textContent = "Play";
}
slider.addEventListener("input", () => { pause(); show(); });
play.addEventListener("click", () => {
  if (timer !== null) return pause();
  play.textContent = "Pause";
  timer = setInterval(() => {
    slider.value = (slider.valueAsNumber + 1) % images.length;
    show();
  }, $delay);
});
show();
</script>
</body>
</html>
""")


@dataclass(frozen=True, eq=False, repr=False)
class Animation:
    """A boundary plot with a slider. Made by ``animate``.

    It shows itself in a notebook. Elsewhere, `save` it and open the file in a browser.

    Examples
    --------
    >>> import largemargin as lm
    >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy"), "hinge")
    >>> fit.animate(values=[0.01, 1]).table.columns.tolist()
    ['training_error', 'dbi', 'support_vectors', 'margin']
    """

    _title: str
    _table: pd.DataFrame
    _view: View
    _coding: Coding
    # The frame to show first.
    _start: int

    @cached_property
    def _images(self) -> list[bytes]:
        """A PNG file for each frame."""
        return _draw_frames(self._view, self._table, self._coding)

    @property
    def table(self) -> pd.DataFrame:
        """A row per frame, indexed by ``penalty`` or ``gamma``.

        It has the ``training_error``, the ``dbi``, the number of ``support_vectors``,
        and the ``margin``: the distance ``1 / |w|`` from the boundary to either dashed
        line, averaged over the classes if there are more than two.
        """
        return self._table.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a web page with the slider, or a GIF for slides.

        Parameters
        ----------
        path : str or Path
            A file that ends in ``.html`` or ``.gif``. The page works offline. Either
            shows the training rows as points.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy"), "hinge")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.animate(values=[0.01, 1]).save(pathlib.Path(folder, "margin.html"))
        """
        from PIL import Image

        target = check_path(path)
        if target.suffix.lower() in (".html", ".htm"):
            target.write_text(self._page(), encoding="utf-8")
        elif target.suffix.lower() == ".gif":
            first, *rest = (Image.open(io.BytesIO(png)) for png in self._images)
            timing = {"duration": _MILLISECONDS_PER_FRAME, "loop": 0}
            first.save(target, "GIF", save_all=True, append_images=rest, **timing)
        else:
            raise ArgumentError(
                f"path must end in .html or .gif; got {show(target.name)}."
            )

    def _page(self) -> str:
        descriptions = [panel.title.replace("\n", ": ") for panel in self._view.panels]
        frames = zip(self._table.index, self._images, descriptions, strict=True)
        images = [
            f'<img alt="{html.escape(description)}" data-value="{value:.3g}" '
            f'src="data:image/png;base64,{base64.b64encode(png).decode()}"'
            f"{'' if at == self._start else ' hidden'}>"
            for at, (value, png, description) in enumerate(frames)
        ]
        return _PAGE.substitute(
            title=html.escape(self._title),
            label=_AXIS_LABELS[str(self._table.index.name)],
            width=round(_SIZE[0] * _DPI),
            last=len(images) - 1,
            start=self._start,
            images="\n".join(images),
            delay=_MILLISECONDS_PER_FRAME,
        )

    def _repr_html_(self) -> str:
        # An iframe keeps several animations in one notebook apart.
        width, height = (round(inches * _DPI) for inches in _SIZE)
        return (
            f'<iframe title="{html.escape(self._title)}" sandbox="allow-scripts" '
            f'width="{width}" height="{height + 50}" '
            'style="border: 0; max-width: 100%" '
            f'srcdoc="{html.escape(self._page())}"></iframe>'
        )

    def _repr_png_(self) -> bytes:
        """For consoles and exports that cannot run the page."""
        return self._images[self._start]

    def __repr__(self) -> str:
        return (
            f"Animation of {self._title}, in {len(self._table)} frames.\n"
            "Show it in a notebook, or call .save('margin.html') and open that file."
        )


def animation_of(fit: LossFit, sweep: Sweep, viewpoint: Viewpoint) -> Animation:
    table, boundaries = sweep.table, []
    for frame, row in zip(sweep.frames, table.itertuples(), strict=True):
        title = (
            f"{frame.label}, λ = {frame.penalty:.3g}\n"
            f"DBI {row.dbi:.3g}, {row.support_vectors:,} support vectors"
        )
        boundaries.append(Boundary(title, frame.theta, frame.draws, frame.duals))
    view = view_of(fit.training, boundaries, viewpoint)
    return Animation(
        f"{fit.coding.encoder.formula.text} over {table.index.name}",
        table,
        view,
        fit.coding,
        sweep.start,
    )


def _draw_frames(view: View, table: pd.DataFrame, coding: Coding) -> list[bytes]:
    """The parts that do not move are drawn once, and each frame on a copy of them."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure, (unused,) = Canvas(detached=True).grid(1, _SIZE)
    unused.remove()
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    axes = figure.subplot_mosaic(
        [["rows", "training_error"], ["rows", "dbi"]], width_ratios=[2.2, 1]
    )
    main = axes.pop("rows")
    scale_axes(main, view)
    main.set_xlabel(view.x_label, **LITERAL)
    main.set_ylabel(view.y_label, **LITERAL)
    explain_figure(figure, view, coding, _SIZE[0])
    _draw_traces(axes, table)
    # Leave room for a title of two lines.
    main.set_title(" \n ", fontsize=10)
    canvas.draw()
    background, fixed, images = (
        canvas.copy_from_bbox(figure.bbox),
        main.get_children(),
        [],
    )
    for value, panel in zip(table.index, view.panels, strict=True):
        canvas.restore_region(background)
        draw_panel(main, panel, view.codes)
        moving = [artist for artist in main.get_children() if artist not in fixed]
        moving += [ax.axvline(value, color=COLOURS[1]) for ax in axes.values()]
        for artist in sorted(moving, key=lambda artist: artist.get_zorder()):
            figure.draw_artist(artist)
            artist.remove()
        figure.draw_artist(main.title)
        pixels = Image.frombytes(
            "RGBA", canvas.get_width_height(), canvas.buffer_rgba()
        )
        # A palette makes the page a third of the size.
        image = pixels.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        image.save(buffer := io.BytesIO(), "PNG")
        images.append(buffer.getvalue())
    return images


def _draw_traces(axes: dict[str, Axes], table: pd.DataFrame) -> None:
    over = str(table.index.name)
    for column, label in {"training_error": "training error", "dbi": "DBI"}.items():
        ax, values = axes[column], table[column].where(table[column] < float("inf"))
        ax.plot(table.index, values, color="0.3", marker="o", markersize=3)
        ax.set(ylabel=label, xscale="log" if over == "penalty" else "linear")
        if 0 < 20 * values.min() < values.max():
            ax.set_yscale("log")
        else:
            ax.set_ylim(0, 1.15 * values.max() if values.max() > 0 else 1)
    axes["dbi"].sharex(axes["training_error"])
    axes["dbi"].set_xlabel(_AXIS_LABELS[over], fontsize=9)
