"""Parallel work on real clusters, which listen on loopback only.

Nothing here depends on timing: limits are out of reach, and each step waits for an event.
"""

import json
import os
import socket
import threading
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from gedopt._common import GedoptError, GedoptWarning, warn
from gedopt._common.parallel import cluster, parallel_map
from gedopt.ensembles import WeightedEnsemble
from gedopt.sensors import CrossValidatedSubset

distributed = pytest.importorskip("distributed")
PATIENCE = 3600
STARTED, RELEASED = threading.Event(), threading.Event()


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    for limit in ("CONNECT_SECONDS", "NO_WORKER_SECONDS"):
        monkeypatch.setattr(f"gedopt._common.parallel.{limit}", PATIENCE)
    monkeypatch.setattr("gedopt._common.parallel.POLL_SECONDS", 0.05)


@contextmanager
def local_cluster(folder, workers, threads, processes):
    import dask

    limits = {
        "distributed.comm.timeouts.connect": PATIENCE,
        "distributed.scheduler.worker-ttl": None,
    }
    with (
        dask.config.set(limits),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=processes,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=folder,
            memory_limit=0,
        ) as started,
    ):
        yield started


def regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 5)), columns=list("abcde"))
    return table, table["a"] - 2 * table["c"] + 0.5 * rng.normal(size=60)


def answers(cli, folder, address=None):
    """Run each kind of parallel job, and return what must not depend on where it ran."""
    table, y = regression()
    where = ["--json", "--time-limit", PATIENCE, *(["--scheduler", address] if address else [])]
    table.assign(y=y).to_csv(folder / "data.csv", index=False)
    small = ["--seeds", 3, "--rows", 60, "--population", 10, "--generations", 5]
    splits = ["--split", "random", "--repeats", 4, "--method", "ols,lasso", "--screen", "none"]
    for words in (
        ["compare", "separator", "--task", "detect", *small],
        ["sensor", "design", folder / "data.csv", "--target", "y", *splits],
    ):
        run = cli(*words, *where, "-o", folder)
        assert run.exit_code == 0, run.stderr
        assert not any("this machine" in text for text in json.loads(run.stdout)["warnings"])
        yield (
            pd.read_csv(folder / "comparison.csv").drop(columns="seconds", errors="ignore").to_csv()
        )
    with cluster(address):
        yield (
            CrossValidatedSubset(n_partitions=4, time_limit=None).fit(table, y).frequency_.tolist()
        )
        yield (
            WeightedEnsemble([Ridge(), KNeighborsRegressor()]).fit(table, y).predict(table).tolist()
        )


# One test, so that the cluster starts once however the tests are shared out.
def test_a_cluster_gives_the_local_answers_and_outlives_a_worker(cli, tmp_path):
    def total_or_die(numbers, fatal, marker):
        if fatal and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        warn(f"Job {numbers[0]} has a doubt.")
        return float(numbers.sum()), os.getpid()

    with local_cluster(tmp_path, 2, 2, processes=True) as workers:
        remote = list(answers(cli, tmp_path, workers.scheduler_address))
        jobs = [(np.full(10_000, k), k == 5, tmp_path / "died") for k in range(12)]
        with cluster(workers.scheduler_address), pytest.warns(GedoptWarning) as warned:
            totals, processes = zip(*parallel_map(total_or_die, jobs), strict=True)
    assert (tmp_path / "died").exists() and os.getpid() not in processes
    assert totals == tuple(10_000 * k for k in range(12))
    doubts = [str(one.message) for one in warned if one.category is GedoptWarning]
    assert doubts == [f"Job {k} has a doubt." for k in range(12)]
    assert remote == list(answers(cli, tmp_path))


def test_any_warning_of_a_local_worker_process_reaches_the_caller_once():
    def job():
        warnings.warn("It did not converge.", RuntimeWarning, stacklevel=1)
        return os.getpid()

    with pytest.warns(RuntimeWarning, match="did not converge") as warned:
        assert os.getpid() not in parallel_map(job, [()] * 3, n_jobs=2)
    assert [one.category for one in warned].count(RuntimeWarning) == 1


def test_one_worker_with_one_thread_gets_the_jobs_and_their_errors_come_back(tmp_path):
    with local_cluster(tmp_path, 1, 1, processes=False) as workers:
        with cluster(workers.scheduler_address):
            ran_on = parallel_map(lambda: distributed.get_worker().address, [(), ()])
            assert ran_on == [workers.workers[0].address] * 2
            with pytest.raises(ZeroDivisionError):
                parallel_map(divmod, [(1, 1), (1, 0)])
        with (
            pytest.warns(GedoptWarning, match="on this machine"),
            cluster(workers.scheduler_address),
        ):
            parallel_map(divmod, [(1, 1)], n_jobs=1)


def wait_for_release():
    STARTED.set()
    RELEASED.wait(PATIENCE)


@pytest.mark.parametrize(
    ("lost", "message"),
    [("workers", "no worker.*1 of 1 jobs left"), ("scheduler", "scheduler closed")],
)
def test_a_cluster_that_goes_away_during_a_job_is_a_clear_error(
    tmp_path, monkeypatch, lost, message
):
    def jobs():
        yield ()
        assert STARTED.wait(PATIENCE)
        workers.sync(workers.workers[0].close, executor_wait=False)
        if lost == "scheduler":
            workers.close()

    limit = ("NO_WORKER_SECONDS", 0) if lost == "workers" else ("POLL_SECONDS", PATIENCE)
    monkeypatch.setattr(f"gedopt._common.parallel.{limit[0]}", limit[1])
    STARTED.clear()
    RELEASED.clear()
    with local_cluster(tmp_path, 1, 1, processes=False) as workers:
        try:
            with pytest.raises(GedoptError, match=message), cluster(workers.scheduler_address):
                parallel_map(wait_for_release, jobs())
        finally:
            RELEASED.set()


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("gedopt._common.parallel.CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = cli("compare", "separator", "--task", "detect", "--scheduler", address)
    assert run.exit_code == 2
    assert f"No Dask scheduler answers at {address}" in run.stderr
