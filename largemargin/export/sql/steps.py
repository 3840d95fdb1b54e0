"""Give names to expressions, and lay them out as a chain of SELECTs.

A value that is used several times is computed once, so the query's length grows in
proportion to the model's terms.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from sqlglot import exp

from largemargin.exceptions import ArgumentError, listing, show
from largemargin.export.sql.nodes import Sql, checked_text

DIALECTS = ("duckdb", "sqlite", "postgres", "spark", "bigquery", "snowflake")
# These would copy a step's expressions into each use, unless it has an OFFSET.
_INLINING = ("sqlite", "postgres")
# These take two names for one if they differ only by case, even when quoted.
_IGNORING_CASE = ("duckdb", "sqlite", "spark", "bigquery")
# PostgreSQL cuts a name off after this many bytes.
_LONGEST_POSTGRES_NAME = 63
_SOURCE = "source"


class Steps:
    def __init__(self, dialect: str) -> None:
        self.dialect = dialect
        # By name: the expression, and the step that computes it, from 1.
        self._named: dict[str, tuple[Sql, int]] = {}
        self._names_of: dict[str, str] = {}

    def identifier(self, name: str) -> Sql:
        if self.dialect == "spark" and "${" in name:
            raise ArgumentError(
                f"Spark would rewrite the name {show(name)}. Rename it."
            )
        return exp.to_identifier(checked_text(name), quoted=True)

    def refuse_clashes(self, names: Iterable[str], what: str) -> None:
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

    def source(self, name: str) -> Sql:
        """A column of the user's table. Unqualified, SQLite may take it for text."""
        return exp.Column(this=self.identifier(name), table=exp.to_identifier(_SOURCE))

    def depth(self, value: Sql) -> int:
        """The last step that an expression needs; 0 for the user's table."""
        named = (c.name for c in value.find_all(exp.Column) if not c.table)
        return max((self._named[name][1] for name in named), default=0)

    def named(self, value: Sql) -> Sql:
        """A column that holds the value, unless that is as short already."""
        if isinstance(value, exp.Literal) or (
            isinstance(value, exp.Column) and not value.table
        ):
            return value
        key = value.sql()
        if key not in self._names_of:
            step = self.depth(value) + 1
            name = f"v{len(self._names_of)}"
            self._names_of[key] = name
            self._named[name] = self._passed_on(value) if step > 1 else value, step
        return exp.column(self._names_of[key])

    def _passed_on(self, value: Sql) -> Sql:
        """Only the first step sees the user's table, so it names what others need."""
        return value.transform(
            lambda node: (
                self.named(node)
                if isinstance(node, exp.Column) and node.table
                else node
            )
        )

    def select(self, outputs: Mapping[str, Sql], table: Sequence[str]) -> str:
        """The whole query, for a `table` named by its parts."""
        columns = {name: self.named(value) for name, value in outputs.items()}
        needed = dict.fromkeys(column.name for column in columns.values())
        n_steps, steps = max(self._named[name][1] for name in needed), []
        # A step must not hide the user's table.
        prefix = "stage_" if table[-1].lower().startswith("step_") else "step_"
        for step in range(n_steps, 0, -1):
            selected = []
            earlier: dict[str, None] = {}
            for name in needed:
                value, made_in = self._named[name]
                value = value if made_in == step else exp.column(name)
                selected.append(value.as_(name) if made_in == step else value)
                earlier |= dict.fromkeys(c.name for c in value.find_all(exp.Column))
            source = (
                exp.to_table(f"{prefix}{step - 1}") if step > 1 else self._table(table)
            )
            query = exp.Select(expressions=selected).from_(source, copy=False)
            if self.dialect in _INLINING:
                query = query.offset(0, copy=False)
            if self.dialect == "sqlite":
                # Its OFFSET needs a LIMIT, which older sqlglot does not add.
                query = query.limit(-1, copy=False)
            steps.append((f"{prefix}{step}", query))
            needed = earlier
        chain = exp.select("*").from_(f"{prefix}{n_steps}")
        for name, query in reversed(steps):
            chain = chain.with_(name, as_=query, copy=False)
        shown = [
            exp.Alias(this=c, alias=self.identifier(n)) for n, c in columns.items()
        ]
        whole = exp.Select(expressions=shown).from_(
            chain.subquery("scored", copy=False), copy=False
        )
        return str(whole.sql(self.dialect, pretty=True, copy=False, max_text_width=200))

    def _table(self, parts: Sequence[str]) -> Sql:
        names = dict(
            zip(
                ["this", "db", "catalog"],
                map(self.identifier, parts[::-1]),
                strict=False,
            )
        )
        return exp.Table(**names, alias=exp.TableAlias(this=exp.to_identifier(_SOURCE)))
