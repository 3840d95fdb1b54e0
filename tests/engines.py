"""Load a frame into an SQL engine, and run a query on it."""

import contextlib
import datetime
import os
import shutil
import sqlite3
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd
import pytest


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def plain_rows(data):
    """Python's own values, with None for a missing one."""
    columns = [
        [
            None if pd.isna(v) else str(v) if isinstance(v, pd.Interval) else v
            for v in column.tolist()
        ]
        for _, column in data.items()
    ]
    return list(zip(*columns, strict=True))


def sql_type(column):
    kind = pd.api.types.infer_dtype(column.astype(object), skipna=True)
    types = {"boolean": "BOOLEAN", "integer": "BIGINT", "floating": "DOUBLE PRECISION"}
    return (
        types | {"datetime": "TIMESTAMP", "date": "DATE", "timedelta": "INTERVAL"}
    ).get(kind, "TEXT")


def run_on(connection, mark, data, table, query, convert=lambda value: value):
    columns = ", ".join(
        f"{quoted(name)} {sql_type(column)}" for name, column in data.items()
    )
    cursor = connection.cursor()
    cursor.execute(f"DROP TABLE IF EXISTS {quoted(table)}")
    cursor.execute(f"CREATE TABLE {quoted(table)} ({columns})")
    name = quoted(table).replace("%", "%%") if mark == "%s" else quoted(table)
    insert = f"INSERT INTO {name} VALUES ({', '.join([mark] * data.shape[1])})"
    cursor.executemany(insert, [list(map(convert, row)) for row in plain_rows(data)])
    cursor.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[c[0] for c in cursor.description])


def run_sqlite(data, table, query):
    def convert(value):
        return str(value) if isinstance(value, datetime.date) else value

    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        return run_on(connection, "?", data, table, query, convert)


def run_duckdb(data, table, query):
    """From the frame itself, so that categories, NaNs and integers arrive as such."""
    intervals = [
        n for n, c in data.items() if isinstance(c.dropna().iloc[0], pd.Interval)
    ]
    data = data.assign(**{n: data[n].cat.rename_categories(str) for n in intervals})
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.register("given", data)
        connection.execute(f"CREATE TABLE {quoted(table)} AS SELECT * FROM given")
        cursor = connection.execute(query)
        return pd.DataFrame(
            cursor.fetchall(), columns=[c[0] for c in cursor.description]
        )


@contextlib.contextmanager
def postgres():
    with postgres_connection() as connection:
        yield partial(run_on, connection, "%s")


@contextlib.contextmanager
def postgres_connection():
    """A server of our own, on a socket in a scratch folder."""
    psycopg = pytest.importorskip("psycopg")
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if found is None:
        # CI installs it, so a skip there would hide that these tests never ran.
        (pytest.fail if "CI" in os.environ else pytest.skip)(
            "PostgreSQL is not installed"
        )
    tools = Path(found).resolve().parent
    # The server refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(tool, *args):
            command = [tools / tool, "-D", f"{folder}/data", *args]
            subprocess.run(
                command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL
            )

        run(
            "initdb",
            "--no-sync",
            "-U",
            "scorer",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
        )
        run(
            "pg_ctl",
            "-w",
            "-l",
            f"{folder}/log",
            "-o",
            f"-F -k {folder} -h ''",
            "start",
        )
        try:
            options = {
                "host": folder,
                "user": "scorer",
                "dbname": "postgres",
                "autocommit": True,
            }
            with psycopg.connect(**options) as connection:
                yield connection
        finally:
            run("pg_ctl", "-w", "-m", "immediate", "stop")


@contextlib.contextmanager
def spark_session():
    if "SPARK" not in os.environ:
        pytest.skip("Spark takes minutes: run `make test-others`")
    builder = pytest.importorskip("pyspark.sql").SparkSession.builder.master("local[1]")
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    settings = {
        "ui.enabled": "false",
        # No score may depend on this zone.
        "sql.session.timeZone": "America/New_York",
        "driver.host": "127.0.0.1",
    }
    session = builder.config(
        map={f"spark.{k}": v for k, v in settings.items()}
    ).getOrCreate()
    try:
        yield session
    finally:
        session.stop()


@contextlib.contextmanager
def spark():
    def run(data, table, query):
        with tempfile.TemporaryDirectory() as folder:
            plain = pd.DataFrame(plain_rows(data), columns=data.columns, dtype=object)
            plain.set_axis(map(str, range(data.shape[1])), axis=1).to_parquet(
                f"{folder}/t.parquet", coerce_timestamps="us"
            )
            loaded = session.read.parquet(f"{folder}/t.parquet").toDF(*data.columns)
            loaded.createOrReplaceTempView("`" + table.replace("`", "``") + "`")
            found = session.sql(query)
            return pd.DataFrame(
                [tuple(row) for row in found.collect()], columns=found.columns
            )

    with spark_session() as session:
        yield run


class Database:
    """For tables whose columns have types that a test names in SQL."""

    def __init__(self, dialect, connection):
        self.dialect, self._connection = dialect, connection

    def run(self, statement):
        """The rows, as the engine's driver returns them."""
        if self.dialect == "spark":
            found = self._connection.sql(statement)
            return pd.DataFrame(map(tuple, found.collect()), columns=found.columns)
        cursor = self._connection.execute(statement)
        if self.dialect == "duckdb":
            return cursor.df()
        if cursor.description is None:
            return None
        names = [column[0] for column in cursor.description]
        return pd.DataFrame(cursor.fetchall(), columns=names)

    def store(self, column_type, literals):
        """The table t, with an id and the column c."""
        if self.dialect == "sqlite":
            rows = [f"({at}, {value})" for at, value in enumerate(literals)]
        else:
            casts = [f"CAST({value} AS {column_type})" for value in literals]
            rows = [f"({at}, {value})" for at, value in enumerate(casts)]
        values = "VALUES " + ", ".join(rows)
        if self.dialect == "spark":
            self.run(f"CREATE OR REPLACE TEMP VIEW t AS {values} AS v(id, c)")
            return
        self.run("DROP TABLE IF EXISTS t")
        self.run(f"CREATE TABLE t (id INTEGER PRIMARY KEY, c {column_type})")
        self.run(f"INSERT INTO t {values}")


@contextlib.contextmanager
def database(dialect):
    connect = {
        "sqlite": lambda: contextlib.closing(sqlite3.connect(":memory:")),
        "duckdb": lambda: duckdb.connect(config={"threads": 1}),
        "postgres": postgres_connection,
        "spark": spark_session,
    }
    with connect[dialect]() as connection:
        found = Database(dialect, connection)
        if dialect in ("duckdb", "postgres"):
            found.run("SET TimeZone = 'America/New_York'")
        yield found
