"""Give names to expressions, and lay them out as a chain of SELECTs.

A value that is used several times is computed once, so the query's length grows in
proportion to the model's terms.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from sqlglot import Dialect, exp

from largemargin.exceptions import (
    ArgumentError,
    DataWarning,
    Note,
    listing,
    show,
    warn_of,
)
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.engines import ENGINES
from largemargin.export.sql.nodes import Sql
from largemargin.runtime.checks import check_choice

# These take two names for one if they differ only by case, even when quoted.
_IGNORING_CASE = ("duckdb", "sqlite", "spark", "bigquery")
# PostgreSQL cuts a name off after this many bytes.
_LONGEST_POSTGRES_NAME = 63
_LONGEST_BIGQUERY_QUERY = 1024 * 1024
_NOT_IN_BIGQUERY_NAMES = re.compile(r'[!"$()*,./;?@\[\\\]^`{}~]')
_SOURCE = "source"


class _Named(NamedTuple):
    text: str
    # The step that computes it, from 1, and the names that it uses.
    step: int
    uses: list[str]


class Steps:
    """One query on the user's `table`, which passes the `keep` columns through."""

    def __init__(
        self, table: str | Sequence[str], dialect: str, keep: str | Iterable[str] = ()
    ) -> None:
        dialect = "postgres" if dialect == "postgresql" else dialect
        self.dialect = check_choice("dialect", dialect, tuple(ENGINES))
        self.engine = ENGINES[self.dialect]
        self._table = table.split(".") if isinstance(table, str) else table
        if not (_are_names(self._table) and 1 <= len(self._table) <= 3):
            raise ArgumentError(
                "table must be a name such as 'loans' or 'bank.loans', or a tuple of "
                f"its parts; got {show(table)}."
            )
        is_list = pd.api.types.is_list_like(keep)
        self._kept: list[Any] = list(keep) if is_list else [keep]
        if not _are_names(self._kept):
            raise ArgumentError(
                f"keep must list the names of columns; got {show(keep)}."
            )
        self._generator = Dialect.get_or_raise(self.dialect).generator()
        self._sources: dict[str, None] = {}
        self._named: dict[str, _Named] = {}
        self._names_of: dict[str, str] = {}

    def source(self, name: str) -> Sql:
        """A column of the user's table. Unqualified, SQLite may take it for text."""
        self._sources[name] = None
        return exp.Column(this=self._identifier(name), table=exp.to_identifier(_SOURCE))

    def depth(self, value: Sql) -> int:
        """The last step that an expression needs; 0 for the user's table."""
        return max((self._named[name].step for name in _names_in(value)), default=0)

    def named(self, value: Sql) -> Sql:
        """A column that holds the value, unless that is as short already."""
        if isinstance(value, exp.Literal) or (
            isinstance(value, exp.Column) and not value.table
        ):
            return value
        return exp.column(self._name(value))

    def _name(self, value: Sql) -> str:
        step, value = self.depth(value) + 1, value.copy()
        if step > 1:
            # Only the first step sees the user's table, so it names what others need.
            for column in [c for c in value.find_all(exp.Column) if c.table]:
                column.replace(self.named(column))
        uses, text = _names_in(value), self._text(value)
        if text not in self._names_of:
            self._names_of[text] = name = f"v{len(self._names_of)}"
            self._named[name] = _Named(text, step, uses)
        return self._names_of[text]

    def select(self, outputs: Mapping[str, Sql], comment: str = "") -> str:
        """The whole query. The `comment` must hold no text of the user's."""
        labels = [*self._kept, *map(self._allowed, outputs)]
        self._refuse_clashes(labels, "The output's columns")
        kept = list(map(self.source, self._kept))
        self._refuse_clashes(self._sources, "The table's columns")
        table = ".".join(self._text(self._identifier(part)) for part in self._table)
        table += f" AS {_SOURCE}"
        scores = list(map(self._name, outputs.values()))
        if self.dialect == "postgres":
            # The kept columns bypass the steps, so a filter on one can use its index.
            shown = [*map(self._text, kept), *(f"scored.{name}" for name in scores)]
            source = f"{table} CROSS JOIN LATERAL (\n{self._chain(scores, None)}\n)"
        else:
            shown = [*map(self._name, kept), *scores]
            source = f"(\n{self._chain(shown, table, scores)}\n)"
        columns = [
            f"{value} AS {self._text(self._identifier(label))}"
            for value, label in zip(shown, labels, strict=True)
        ]
        if self.dialect == "postgres":
            comment += " Before scoring many rows, run SET jit = off."
        remark = f" /* {comment.strip()} */" if comment else ""
        query = f"SELECT{remark}\n{_listed(columns)}\nFROM {source} AS scored"
        if self.dialect == "bigquery" and len(query) > _LONGEST_BIGQUERY_QUERY:
            text = (
                f"The query has {len(query):,} characters, and BigQuery accepts at "
                f"most {_LONGEST_BIGQUERY_QUERY:,}. Fit a model with fewer terms."
            )
            warn_of([Note("long_query", text, DataWarning)])
        return query

    def _chain(
        self, names: list[str], table: str | None, scores: Sequence[str] = ()
    ) -> str:
        """The steps that compute `names`. Each passes on only what later ones need."""
        needed = dict.fromkeys(names)
        last = max(self._named[name].step for name in needed)
        # A step must not hide the user's table.
        prefix = "stage_" if self._table[-1].lower().startswith("step_") else "step_"
        steps = []
        for step in range(last, 0, -1):
            columns = []
            earlier: dict[str, None] = {}
            for name in needed:
                text, made_in, uses = self._named[name]
                if made_in < step:
                    text, uses = name, [name]
                if self.dialect == "sqlite" and step == last and name in scores:
                    # A filter on a score is not copied down through a subquery.
                    text = f"(SELECT {text})"
                columns.append(name if text == name else f"{text} AS {name}")
                earlier |= dict.fromkeys(uses)
            source = f"{prefix}{step - 1}" if step > 1 else table
            clauses = [_listed(columns), source and f"FROM {source}"]
            clauses.append(self._fence(len(columns)))
            body = "\n".join(filter(None, clauses))
            steps.append(f"{prefix}{step} AS (SELECT\n{body})")
            needed = earlier
        return "WITH " + ",\n".join(steps[::-1]) + f"\nSELECT * FROM {prefix}{last}"

    def _fence(self, n_columns: int) -> str:
        """What stops an engine from copying a step's expressions into each use."""
        if self.dialect == "sqlite":
            # Unlike an OFFSET, this lets a filter on a kept column reach the table.
            return f"UNION ALL SELECT {', '.join(['NULL'] * n_columns)} WHERE 0"
        return "OFFSET 0" if self.dialect == "postgres" else ""

    def _text(self, value: Sql) -> str:
        """This uses the expression up."""
        return sql.written(value, lambda node: self._generator.generate(node, False))

    def _identifier(self, name: str) -> Sql:
        if self.dialect == "spark" and "${" in name:
            raise ArgumentError(
                f"Spark would rewrite the name {show(name)}. Rename it."
            )
        return exp.to_identifier(sql.checked_text(name), quoted=True)

    def _allowed(self, label: str) -> str:
        """An output's name, which may hold a class such as "high (severe)"."""
        if self.dialect == "bigquery":
            return _NOT_IN_BIGQUERY_NAMES.sub("_", label)
        return label

    def _refuse_clashes(self, names: Iterable[str], what: str) -> None:
        def as_seen(name: str) -> str | bytes:
            if self.dialect == "postgres":
                return name.encode()[:_LONGEST_POSTGRES_NAME]
            return name.lower() if self.dialect in _IGNORING_CASE else name

        names = list(names)
        counts = Counter(map(as_seen, names))
        if clashing := [name for name in names if counts[as_seen(name)] > 1]:
            raise ArgumentError(
                f"{what} {listing(clashing)} would have one name in {self.dialect}. "
                "Rename one of them."
            )


def _are_names(names: object) -> bool:
    return isinstance(names, list | tuple) and all(
        isinstance(n, str) and n for n in names
    )


def _names_in(value: Sql) -> list[str]:
    return [column.name for column in value.find_all(exp.Column) if not column.table]


def _listed(columns: list[str]) -> str:
    return ",\n".join(f"  {column}" for column in columns)
