"""What the scripts share: the real data, and writing tables for the docs."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.typing import ArrayLike

from largemargin import datasets

DOCS = Path(__file__).parents[1] / "docs"
REAL = {
    "liver": ("selector ~ .", datasets.load_liver),
    "breast": ("diagnosis ~ .", datasets.load_breast),
    "credit": ("approved ~ .", datasets.load_credit),
}
FIRST_SEED = 20_000
SIMULATIONS = ("sim1", "sim2", "sim3", "sim4")


def folders(variable: str, *names: str) -> list[Path]:
    """Those inside the folder that an environment variable names."""
    if variable not in os.environ:
        sys.exit(f"Set {variable} to a folder that holds {', '.join(names)}.")
    return [Path(os.environ[variable], name) for name in names]


def real_data(*sources: str | Path, bundled: bool = False) -> dict[str, pd.DataFrame]:
    """The complete rows of the CSV files in some folders, or of the bundled data.

    The response is ``y``: a file's column of that name, or else its last.
    """
    tables = {}
    for name, (formula, load) in REAL.items() if bundled or not sources else ():
        tables[name] = load().rename(columns={formula.split()[0]: "y"})
    for folder in sources:
        for path in sorted(Path(folder).glob("*.csv*")) or sys.exit(
            f"No CSV in {folder}."
        ):
            table = pd.read_csv(path)
            response = "y" if "y" in table else table.columns[-1]
            tables[path.name.split(".")[0]] = table.rename(columns={response: "y"})
    return {name: table.dropna() for name, table in tables.items()}


def logged_colon() -> pd.DataFrame:
    colon = datasets.load_colon()
    return np.log(colon.drop(columns="tissue")).assign(tissue=colon["tissue"])


def write_table(
    name: str, header: Sequence[str], rows: Iterable[Sequence[str]], footer: str = ""
) -> None:
    """Print a Markdown table, and put it between its markers in the docs."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    text += footer and f"\n{footer}\n"
    print(text, flush=True)
    start, end = f"<!-- measured: {name} -->\n", "<!-- end -->"
    texts = {path: path.read_text(encoding="utf-8") for path in DOCS.glob("*.md")}
    (page,) = (path for path in texts if start in texts[path])
    before, rest = texts[page].split(start)
    page.write_text(
        f"{before}{start}\n{text}\n{rest[rest.index(end) :]}", encoding="utf-8"
    )


def mean_and_se(values: ArrayLike, style: str = ".3f") -> str:
    values = np.asarray(values, dtype=float)
    if np.isinf(values).any():
        return "infinite"
    se = values.std(ddof=1) / np.sqrt(len(values))
    return f"{values.mean():{style}} ({se:{style.lstrip('+')}})"


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No part {', '.join(unknown)}. Choose from {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()


def repeat(
    job: Callable[..., Any], case: Any, seeds: Iterable[Any], *more: Any
) -> pd.DataFrame:
    return pd.DataFrame(Parallel(-1)(delayed(job)(case, seed, *more) for seed in seeds))
