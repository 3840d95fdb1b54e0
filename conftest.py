"""Shared by the tests and by the examples in the docstrings."""

import gc

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("Agg")


def pytest_collection_finish():
    # Otherwise each collection of garbage walks through every imported library.
    gc.freeze()


@pytest.fixture(autouse=True)
def _scratch_folder_and_no_leftover_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")
