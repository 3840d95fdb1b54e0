"""Lay out a self-contained HTML page."""

import base64
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from largemargin.exceptions import InputError
from largemargin.plots.canvas import Canvas
from largemargin.tables.layout import Block, Paragraph

CANVAS = Canvas(detached=True)
_DPI = 140
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 54rem; margin: 0 auto; padding: 1rem 1rem 3rem; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc; }
h1, p, li, .facts td { overflow-wrap: anywhere; }
section:first-of-type > p:first-of-type { font-size: 1.1rem; padding: .7rem 1rem;
       background: #eef5fa; border-left: 4px solid #0072b2; }
table { font-variant-numeric: tabular-nums; font-size: .95rem; }
th { vertical-align: top; }
div tbody tr:nth-child(even) { background: #f5f5f5; }
div td:first-child { white-space: nowrap; }
figure { margin: 1.5rem 0; }
figure.small { display: inline-block; width: 49%; margin: .7rem 0;
       vertical-align: top; }
img { max-width: 100%; }
figcaption, small { color: #555; font-size: .85rem; }
summary { cursor: pointer; color: #0072b2; }
pre { background: #f5f5f5; padding: .8rem; overflow-x: auto; }
@media screen and (max-width: 36rem) {
  body { padding: .5rem .5rem 2rem; }
  figure.small { width: auto; }
  div table { font-size: min(.95rem, 2.4vw); }
  div th, div td { padding: .2em .3em !important; }
}
@page { size: A4; margin: 16mm; }
@media print {
  body { font-size: 10pt; max-width: none; padding: 0; }
  table { font-size: 9pt; }
  img { max-height: 200mm; object-fit: contain; }
  figure, tr, pre { break-inside: avoid; }
  h2, p:has(> strong) { break-after: avoid; }
  div { overflow: visible !important; }
}
"""


@dataclass(frozen=True)
class Picture:
    figure: Any
    caption: str

    def html(self) -> str:
        image = io.BytesIO()
        # Left to itself, savefig would draw everything twice to find the layout.
        self.figure.set_dpi(_DPI)
        self.figure.get_layout_engine().execute(self.figure)
        self.figure.set_layout_engine(None)
        options = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
        self.figure.savefig(image, format="png", dpi=_DPI, **options)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        caption, width = escape(self.caption), 105 * self.figure.get_figwidth()
        kind = "small" if self.figure.get_figwidth() < 6 else "wide"
        return (
            f'<figure class="{kind}">'
            f'<img src="{source}" alt="{caption}" width="{width:.0f}">'
            f"<figcaption>{caption}</figcaption></figure>"
        )


@dataclass(frozen=True)
class Folded:
    """Blocks that a reader of the page opens by their title."""

    title: str
    blocks: Sequence[Block]

    def html(self) -> str:
        body = "\n".join(block.html() for block in self.blocks)
        return f"<details><summary>{escape(self.title)}</summary>{body}</details>"


Part = Block | Picture | Folded


def attempt(make: Callable[[], Sequence[Part]]) -> list[Part]:
    """What cannot be computed says why, and leaves the rest of the page alone."""
    try:
        return list(make())
    except InputError as error:
        return [Paragraph(f"This part is left out. {error}")]


def cell(value: float, style: str = "z.3f") -> str:
    return "-" if math.isnan(value) else format(value, style)


def render_page(
    title: str,
    sections: Mapping[str, Sequence[Part]],
    call: str,
    versions: str,
) -> str:
    bodies = {
        heading: "\n".join(part.html() for part in parts)
        for heading, parts in sections.items()
    }
    bodies["To repeat this"] = (
        f"<pre>{escape(call, quote=False)}</pre>"
        f"<p><small>{escape(versions)}</small></p>"
    )
    body = "\n".join(
        f"<section><h2>{escape(heading)}</h2>\n{content}</section>"
        for heading, content in bodies.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}\n</body>\n</html>\n"
    )
