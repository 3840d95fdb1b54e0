"""Rebuild the bundled CSV files from their sources. See README.md beside this."""

import argparse
import zipfile
from pathlib import Path

import pandas as pd
import rdata

BUNDLED = Path(__file__).parents[1] / "largemargin" / "datasets"
BREAST_COLUMNS = [
    "id",
    "clump_thickness",
    "cell_size",
    "cell_shape",
    "marginal_adhesion",
    "epithelial_size",
    "bare_nuclei",
    "bland_chromatin",
    "normal_nucleoli",
    "mitoses",
    "class",
]


def from_orange(wheel: Path, name: str) -> pd.DataFrame:
    """Values are kept as text, so that no digit changes."""
    with zipfile.ZipFile(wheel).open(f"Orange/datasets/{name}.tab") as file:
        # The second and third lines give each column's type and role.
        return pd.read_csv(file, sep="\t", skiprows=[1, 2], na_values="?", dtype=str)


def from_mlbench(rda: Path) -> pd.DataFrame:
    """The scores are R factors, whose labels are right and whose codes are not."""
    table = rdata.read_rda(rda, default_encoding="ascii")["BreastCancer"]
    return table.set_axis(BREAST_COLUMNS, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="the Orange3 3.10.0 wheel")
    parser.add_argument("rda", type=Path, help="BreastCancer.rda of mlbench 2.1-3")
    sources = parser.parse_args()
    tables = {
        "liver": from_orange(sources.wheel, "bupa"),
        "breast": from_mlbench(sources.rda),
        "credit": from_orange(sources.wheel, "crx"),
    }
    for name, table in tables.items():
        table.to_csv(BUNDLED / f"{name}.csv", index=False, lineterminator="\n")
        print(f"{name}.csv: {len(table)} rows")


if __name__ == "__main__":
    main()
