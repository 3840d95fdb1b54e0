"""How summaries and noted tables look as text, HTML or LaTeX."""

import re
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from itertools import zip_longest

import pandas as pd

from largemargin.runtime.aliases import Label
from largemargin.runtime.checks import is_number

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


def readable(value: Label, digits: int = 4) -> str:
    """A value for a reader: thousands are separated, and a date has no empty time."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    if isinstance(value, pd.Timedelta):
        return f"{readable(value / pd.Timedelta(days=1), digits)} days"
    if not is_number(value):
        return str(value)
    if 10**4 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return (
        f"{value:z.{max(digits, len(f'{abs(value):.0f}'))}g}"
        if abs(value) < 1e15
        else f"{value:.{digits}g}"
    )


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
    """The first `n_labels` columns hold labels, and the others are set flush right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    key: str = ""
    highlight: int | None = None
    n_labels: int = 1

    def text(self) -> str:
        from statsmodels.iolib.table import SimpleTable

        widths = [max(map(len, c)) for c in zip(self.header, *self.rows, strict=True)]
        labels, numbers = widths[: self.n_labels], widths[self.n_labels :]
        n_gaps = len(widths) - 1
        gap = "  " if sum(numbers) + 2 * n_gaps + min(sum(labels), 20) <= WIDTH else " "
        room = max(WIDTH - sum(numbers) - len(gap) * n_gaps, 6)
        # The widest labels go on over further lines, so that nothing is cut.
        most = next(
            m for m in range(room, 0, -1) if sum(min(w, m) for w in labels) <= room
        )
        cells = [
            list(line)
            for row in self.rows
            for line in zip_longest(
                *(textwrap.wrap(label, most) for label in row[: self.n_labels]),
                *([number] for number in row[self.n_labels :]),
                fillvalue="",
            )
        ]
        layout = {
            "data_fmts": ["%s"],
            "data_aligns": self._alignment,
            "colsep": gap,
            "table_dec_above": "",
            "table_dec_below": "",
        }
        table = SimpleTable([self.header, *cells], txt_fmt=layout).as_text()
        head, *body = (line.rstrip() for line in table.split("\n"))
        rule = "-" * len(head)
        lines = [_wrap(self.title), rule, head, rule, *body, rule, _wrap(self.key)]
        return "\n".join(filter(None, lines))

    @property
    def _alignment(self) -> str:
        return "l" * self.n_labels + "r" * (len(self.header) - self.n_labels)

    def html(self) -> str:
        def row(tag: str, cells: list[str], style: str) -> str:
            labels = [_html_cell(tag, c, "left") for c in cells[: self.n_labels]]
            numbers = [
                _html_cell(tag, c, "right", "white-space:nowrap")
                for c in cells[self.n_labels :]
            ]
            return f'<tr style="{style}">{"".join(labels + numbers)}</tr>'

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
            f"\\noindent{{{size}\\begin{{tabular}}{{{self._alignment}}}\n"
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
        """As plain text.

        Returns
        -------
        str
            Lines of at most 80 characters.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "sgot" in fit.summary().as_text()
        True
        """
        body = "\n\n".join(filter(None, (block.text() for block in self.blocks)))
        return f"{self.title}\n{'=' * WIDTH}\n{body}"

    def as_html(self) -> str:
        """As HTML.

        Returns
        -------
        str
            A fragment that needs no style sheet.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.summary().as_html().startswith("<div")
        True
        """
        body = "\n".join(block.html() for block in self.blocks)
        title = f"<p><strong>{as_html_text(self.title)}</strong></p>"
        classes = "largemargin tex2jax_ignore mathjax_ignore"
        return f'<div class="{classes}">{title}\n{body}</div>'

    def as_latex(self) -> str:
        """As LaTeX.

        Returns
        -------
        str
            A fragment that needs no packages. Names in scripts other than Latin need an
            engine and a font that have them.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "tabular" in fit.summary().as_latex()
        True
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
