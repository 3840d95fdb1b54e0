"""A model as one SQL query."""

import importlib


def require_sqlglot() -> None:
    """Call this before importing any module of this package."""
    try:
        importlib.import_module("sqlglot")
    except ImportError as error:
        raise ImportError("to_sql needs sqlglot: pip install 'sqlglot>=30'") from error
