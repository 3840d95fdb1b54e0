"""Swap column names for safe stand-ins, so that no name is ever run as code."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from largemargin.design.table.counts import CBIND
from largemargin.design.table.reading import missing_columns
from largemargin.exceptions import FormulaError, show

STAND_IN = re.compile(r"_lmcol(\d+)_")
# formulaic drops any level that starts with two underscores, unless it is masked.
LEVEL_MASK = "_lmlevel_"

_WORD = r"[^\W\d][\w.\u0300-\u036f]*"
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TOKEN = re.compile(
    rf"""(?<![\w.])Q\(\s*(?P<patsy>{_STRING})\s*\)
    | `(?P<quoted>[^`]*)`
    | {_STRING}
    | (?<![\w.])(?P<trials>{CBIND.pattern})
    | (?<![\w.])(?P<word>{_WORD})(?=(?P<after>\s*\(|\s*=(?!=)|))""",
    re.VERBOSE,
)


def split_formula(text: str) -> tuple[str, str, str]:
    """Like ``text.partition("~")``, at the first ~ outside brackets and quotes."""
    depth = 0
    for token in re.finditer(rf"`[^`]*`|{_STRING}|[][(){{}}~]", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "~" and depth == 0:
            return text[: token.start()], "~", text[token.end() :]
    return text, "", ""


def as_typed(name: str) -> str:
    """How to write a column's name in a formula."""
    if re.fullmatch(_WORD, name) or CBIND.fullmatch(name):
        return name
    return f'Q("{name}")' if "`" in name else f"`{name}`"


@dataclass(frozen=True)
class Names:
    """The columns of a table, each with a stand-in that formulaic sees instead."""

    columns: tuple[str, ...]

    @cached_property
    def _position(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.columns)}

    def stand_in(self, column: str) -> str:
        return f"_lmcol{self._position[column]}_"

    def columns_in(self, code: str) -> list[str]:
        found = (self.columns[int(at)] for at in STAND_IN.findall(code))
        return list(dict.fromkeys(found))

    def column_of(self, code: str) -> str | None:
        """The column, if `code` is nothing but one."""
        match = STAND_IN.fullmatch(code)
        return self.columns[int(match[1])] if match else None

    def starts_with_column(self, code: str) -> bool:
        """Whether `code` is a column, or an attribute of one such as ``t.dt.days``."""
        return self.column_of(code.partition(".")[0]) is not None

    def restore(self, text: str) -> str:
        text = text.replace(LEVEL_MASK, "")
        return STAND_IN.sub(lambda match: self.columns[int(match[1])], text)

    def typed(self, code: str) -> str:
        """`code` as a user would write it, with backticks where they are needed."""
        return STAND_IN.sub(lambda match: as_typed(self.columns[int(match[1])]), code)

    def disguise(self, formula: str) -> str:
        """Replace each mention of a column by its stand-in."""
        return _TOKEN.sub(self._replace, formula)

    def _replace(self, token: re.Match[str]) -> str:
        quoted = token["patsy"][1:-1] if token["patsy"] else token["quoted"]
        if quoted is not None:
            if quoted not in self._position:
                raise FormulaError(missing_columns([quoted], self.columns))
            return self.stand_in(quoted)
        if trials := token["trials"]:
            if trials in self._position:
                return self.stand_in(trials)
            return "cbind" + self.disguise(trials.removeprefix("cbind"))
        word = token["word"]
        if word is None or "=" in token["after"]:
            return token[0]
        # The longest dotted prefix that is a column; the rest are its attributes.
        parts = word.split(".")
        called = bool(token["after"])
        if called and word == "as.factor":
            return "factor"
        if called and parts[0] in ("np", "pd"):
            return word
        for end in range(len(parts) - called, 0, -1):
            if (name := ".".join(parts[:end])) in self._position:
                return ".".join([self.stand_in(name), *parts[end:]])
        return word

    def unquoted(self, formula: str) -> Sequence[str]:
        """Columns that the formula spells out without the backticks they need."""
        bare = re.sub(rf"`[^`]*`|Q\(\s*(?:{_STRING})\s*\)", "\0", formula)
        return sorted(
            (
                name
                for name in self.columns
                if name.strip()
                and name in bare
                and as_typed(name) != name
                and re.search(rf"(?<![\w.\"']){re.escape(name)}(?![\w.])", bare)
            ),
            key=len,
            reverse=True,
        )


def needs_backticks(name: str) -> FormulaError:
    return FormulaError(
        f"The column name {show(name)} needs backticks in a formula: write "
        f"{as_typed(name)}."
    )
