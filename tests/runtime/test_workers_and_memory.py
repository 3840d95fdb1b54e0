"""Workers, block sizes, memory and the progress bar."""

import io
import sys
import tracemalloc

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from samples import frame, quick_fit, three_classes
from threadpoolctl import threadpool_info

from largemargin import select_classifier
from largemargin.runtime import arrays, workers
from largemargin.runtime.workers import Workers
from largemargin.studies import assess


def study(**options):
    def own(values):
        return values**2

    losses = ["logistic", "hinge"]
    return assess("y ~ x + own(z)", frame(), losses, n_repetitions=5, **options).runs


def test_n_jobs_does_not_change_a_selection_or_a_study():
    serial, shared = (
        select_classifier("y ~ .", frame(), criterion="be", n_jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(shared.table, serial.table)
    pd.testing.assert_frame_equal(study(n_jobs=2), study())


def test_a_study_on_dask_equals_the_serial_one():
    where = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        runs = study(n_jobs=-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    pd.testing.assert_frame_equal(runs, study())


def test_workers_share_the_cores(monkeypatch):
    def threads(item, advance):
        return max(pool["num_threads"] for pool in threadpool_info())

    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    assert max(Workers(2).map(threads, [0, 1], 2, "job")) <= max(
        joblib.cpu_count() // 2, 1
    )


@pytest.mark.parametrize("criterion", ["dbi", "be", "cis"])
def test_block_sizes_do_not_change_a_selection(criterion, monkeypatch):
    def table():
        options = {"penalty": [0.01, 1], "n_resamples": 20, "repeats": 2}
        return select_classifier(
            "kind ~ .", three_classes(300), ["dwd"], criterion=criterion, **options
        ).table

    usual = table()
    monkeypatch.setattr(arrays, "CACHE_CELLS", 500)
    monkeypatch.setattr(arrays, "MEMORY_CELLS", 1000)
    pd.testing.assert_frame_equal(table(), usual, rtol=1e-5)


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_no_array_of_draws_times_rows_is_made(loss, monkeypatch):
    monkeypatch.setattr(arrays, "MEMORY_CELLS", 100_000)
    data = frame(10_000)
    tracemalloc.start()
    try:
        quick_fit("y ~ x + z", data, loss, n_resamples=400).augment()
        assert tracemalloc.get_traced_memory()[1] < 0.5 * 400 * 10_000 * 8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("progress", "quiet", "shown"),
    [("auto", 1e6, False), ("auto", 0, True), (True, 1e6, True), (False, 0, False)],
)
def test_the_bar_waits_for_long_work(progress, quiet, shown, monkeypatch, capsys):
    monkeypatch.setattr(workers, "QUIET_SECONDS", quiet)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    quick_fit("y ~ x", frame(), progress=progress)
    assert ("largemargin:" in capsys.readouterr().err) == shown


def test_the_bar_ends_at_its_total(monkeypatch):
    ends = []
    monkeypatch.setattr(
        workers._Bar, "update", lambda bar, n: ends.append(n / bar.total)
    )
    select_classifier("y ~ x", frame(), ["ls", "dwd"], tune="stability", repeats=2)
    assert sum(ends) == pytest.approx(1)


def test_no_bar_goes_unasked_to_a_log_or_to_an_absent_stream(monkeypatch, capsys):
    monkeypatch.setattr(workers, "QUIET_SECONDS", 0)
    quick_fit("y ~ x", frame())
    assert not capsys.readouterr().err
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert quick_fit("y ~ x", frame(), progress=True).nobs == 120


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_backends_give_the_same_study(backend):
    with joblib.parallel_config(backend=backend):
        runs = study(n_jobs=2)
    pd.testing.assert_frame_equal(runs, study())
