"""How summaries and noted tables look as text, HTML or LaTeX."""

import re
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape

import pandas as pd

WIDTH = 80

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    # After a line break these three would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def as_latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(c, c) for c in text))


def as_html_text(text: str) -> str:
    # In a notebook, MathJax would typeset whatever lies between two dollar signs.
    return escape(text).replace("$", '<span class="tex2jax_ignore">$</span>')


def _wrap(text: str, first: str = "") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
    )


def _html_cell(tag: str, content: str, align: str, style: str = "") -> str:
    style = f"text-align:{align};padding:.15em .6em;{style}"
    return f'<{tag} style="{style}">{as_html_text(content)}</{tag}>'


def _latex_row(cells: list[str]) -> str:
    return " & ".join(map(as_latex_text, cells)) + " \\\\\n"


class Block(ABC):
    @abstractmethod
    def text(self) -> str: ...

    @abstractmethod
    def html(self) -> str: ...

    @abstractmethod
    def latex(self) -> str: ...


@dataclass(frozen=True)
class Paragraph(Block):
    words: str

    def text(self) -> str:
        return _wrap(self.words)

    def html(self) -> str:
        return f"<p>{as_html_text(self.words)}</p>"

    def latex(self) -> str:
        return rf"\noindent {as_latex_text(self.words)}"


@dataclass(frozen=True)
class Facts(Block):
    pairs: list[tuple[str, str]]

    def text(self) -> str:
        width = max(len(name) for name, _ in self.pairs) + 2
        return "\n".join(_wrap(v, f"{name}:".ljust(width)) for name, v in self.pairs)

    def html(self) -> str:
        rows = "".join(
            f"<tr>{_html_cell('th', name, 'left')}{_html_cell('td', v, 'left')}</tr>"
            for name, v in self.pairs
        )
        return f'<table class="facts" style="margin-left:0">{rows}</table>'

    def latex(self) -> str:
        rows = "".join(_latex_row([f"{name}:", value]) for name, value in self.pairs)
        columns = r"@{}lp{0.8\linewidth}@{}"
        return f"\\noindent\\begin{{tabular}}{{{columns}}}\n{rows}\\end{{tabular}}"


@dataclass(frozen=True)
class Table(Block):
    """The first column holds labels, and the others are set flush right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    key: str = ""
    highlight: int | None = None

    def text(self) -> str:
        from statsmodels.iolib.table import SimpleTable

        widths = [max(map(len, c)) for c in zip(self.header, *self.rows, strict=True)]
        roomy = sum(widths[1:]) + 2 * len(widths[1:]) + min(widths[0], 20) <= WIDTH
        gap = "  " if roomy else " "
        room = max(WIDTH - sum(widths[1:]) - len(gap) * len(widths[1:]), 6)
        # A label that is too long goes on over further lines, so nothing is cut.
        cells = [
            [line, *(row[1:] if at == 0 else [""] * len(row[1:]))]
            for row in self.rows
            for at, line in enumerate(textwrap.wrap(row[0], room) or [""])
        ]
        layout = {
            "data_fmts": ["%s"],
            "data_aligns": "l" + "r" * len(widths[1:]),
            "colsep": gap,
            "table_dec_above": "",
            "table_dec_below": "",
        }
        table = SimpleTable([self.header, *cells], txt_fmt=layout).as_text()
        head, *body = (line.rstrip() for line in table.split("\n"))
        rule = "-" * len(head)
        lines = [_wrap(self.title), rule, head, rule, *body, rule, _wrap(self.key)]
        return "\n".join(filter(None, lines))

    def html(self) -> str:
        def row(tag: str, cells: list[str], style: str) -> str:
            rest = (
                _html_cell(tag, c, "right", "white-space:nowrap") for c in cells[1:]
            )
            first = _html_cell(tag, cells[0], "left")
            return f'<tr style="{style}">{first}{"".join(rest)}</tr>'

        body = "".join(
            row("td", cells, "font-weight:bold" if at == self.highlight else "")
            for at, cells in enumerate(self.rows)
        )
        head = row("th", self.header, "border-bottom:1px solid")
        title = self.title and f"<p><strong>{as_html_text(self.title)}</strong></p>"
        key = self.key and f"<p><small>{as_html_text(self.key)}</small></p>"
        return (
            f'{title}<div style="overflow-x:auto"><table style="margin-left:0;'
            f'border-collapse:collapse"><thead>{head}</thead><tbody>{body}</tbody>'
            f"</table></div>{key}"
        )

    def latex(self) -> str:
        # A tabular cannot break across pages, so a long one is set in parts.
        size = r"\footnotesize\tabcolsep=4pt" if len(self.header) > 5 else r"\small"
        parts = [
            f"\\noindent{{{size}\\begin{{tabular}}{{l{'r' * len(self.header[1:])}}}\n"
            f"\\hline\n{_latex_row(self.header)}\\hline\n"
            + "".join(map(_latex_row, self.rows[start : start + 40]))
            + "\\hline\n\\end{tabular}}"
            for start in range(0, len(self.rows), 40)
        ]
        if self.title:
            parts.insert(0, rf"\noindent\textbf{{{as_latex_text(self.title)}}}")
        if self.key:
            parts.append(rf"\noindent{{\footnotesize {as_latex_text(self.key)}\par}}")
        return "\n\\par\\nopagebreak[3]\\smallskip\n".join(parts)


@dataclass(frozen=True)
class Notes(Block):
    notes: list[str]

    def text(self) -> str:
        lines = [_wrap(note, f"[{at}] ") for at, note in enumerate(self.notes, 1)]
        return "\n".join(["Notes", *lines]) if lines else ""

    def html(self) -> str:
        items = "".join(f"<li>{as_html_text(note)}</li>" for note in self.notes)
        return items and f"<p><strong>Notes</strong></p><ol>{items}</ol>"

    def latex(self) -> str:
        items = "".join(f"\\item {as_latex_text(note)}\n" for note in self.notes)
        return items and (
            f"\\noindent\\textbf{{Notes}}\n\\begin{{enumerate}}\n{items}\\end{{enumerate}}"
        )


@dataclass(frozen=True, repr=False)
class Summary:
    """A summary that prints as text, and shows as HTML in a notebook.

    Examples
    --------
    >>> from largemargin import fit_classifier
    >>> from largemargin.datasets import load_liver
    >>> summary = fit_classifier("selector ~ .", load_liver()).summary()
    >>> summary.as_text().splitlines()[0]
    'Large-margin classifier'
    >>> "tabular" in summary.as_latex()
    True
    """

    title: str
    blocks: tuple[Block, ...]

    def as_text(self) -> str:
        """Plain text, at most 80 columns wide."""
        body = "\n\n".join(filter(None, (block.text() for block in self.blocks)))
        return f"{self.title}\n{'=' * WIDTH}\n{body}"

    def as_html(self) -> str:
        """An HTML fragment that needs no style sheet."""
        body = "\n".join(block.html() for block in self.blocks)
        title = f"<p><strong>{as_html_text(self.title)}</strong></p>"
        classes = "largemargin tex2jax_ignore mathjax_ignore"
        return f'<div class="{classes}">{title}\n{body}</div>'

    def as_latex(self) -> str:
        """A LaTeX fragment that needs no packages.

        Names in scripts other than Latin need an engine and a font that have them.
        """
        title = rf"\noindent\textbf{{{as_latex_text(self.title)}}}"
        parts = filter(None, [title, *(block.latex() for block in self.blocks)])
        return "\n\\par\\medskip\n".join(parts) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


class Printable(ABC):
    """Prints as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def _printed(self) -> Summary:
        return self.summary()

    def __repr__(self) -> str:
        return self._printed().as_text()

    def _repr_html_(self) -> str:
        return self._printed().as_html()


class NotedFrame(pd.DataFrame):
    """The notes are in ``attrs["notes"]``. What is made from it is a plain frame."""

    def __repr__(self) -> str:
        notes = Notes(self.attrs.get("notes", [])).text()
        return "\n\n".join(filter(None, [super().__repr__(), notes]))

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + Notes(self.attrs.get("notes", [])).html()


def noted(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    table = NotedFrame(table)
    table.attrs["notes"] = notes
    return table
