"""Parallel work on a real cluster of two worker processes, on loopback."""

import json
import os
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from gedopt._common.parallel import cluster, parallel_map
from gedopt.ensembles import WeightedEnsemble
from gedopt.sensors import CrossValidatedSubset

distributed = pytest.importorskip("distributed")


def regression():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 5)), columns=list("abcde"))
    return table, table["a"] - 2 * table["c"] + 0.5 * rng.normal(size=60)


def answers(cli, folder, address=None):
    """Run each kind of parallel job, and return what must not depend on where it ran."""
    table, y = regression()
    where = ["--json", "--scheduler", address] if address else ["--json"]
    table.assign(y=y).to_csv(folder / "data.csv", index=False)
    small = ["--seeds", 3, "--rows", 60, "--population", 10, "--generations", 5]
    splits = ["--split", "random", "--repeats", 4, "--method", "ols,lasso", "--screen", "none"]
    for words in (
        ["compare", "separator", "--task", "detect", *small],
        ["sensor", "design", folder / "data.csv", "--target", "y", *splits],
    ):
        run = cli(*words, *where, "-o", folder)
        assert run.exit_code == 0 and json.loads(run.stdout), run.stderr
        yield (
            pd.read_csv(folder / "comparison.csv").drop(columns="seconds", errors="ignore").to_csv()
        )
    with cluster(address):
        yield CrossValidatedSubset(n_partitions=4).fit(table, y).frequency_.tolist()
        yield (
            WeightedEnsemble([Ridge(), KNeighborsRegressor()]).fit(table, y).predict(table).tolist()
        )


# One test, so that the cluster starts once however the tests are shared out.
def test_a_cluster_gives_the_local_answers_and_outlives_a_worker(cli, tmp_path):
    def total_or_die(numbers, fatal, marker):
        if fatal and not Path(marker).exists():
            Path(marker).touch()
            os._exit(1)
        return float(numbers.sum()), os.getpid()

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(
        2,
        threads_per_worker=2,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        **local,
    ) as workers:
        remote = list(answers(cli, tmp_path, workers.scheduler_address))
        names = {name.rpartition("-")[0] or name for name in workers.scheduler.task_prefixes}
        assert any("_on_one_thread" in name for name in names)
        jobs = [(np.full(10_000, k), k == 5, tmp_path / "died") for k in range(12)]
        with cluster(workers.scheduler_address):
            totals, processes = zip(*parallel_map(total_or_die, jobs), strict=True)
    assert (tmp_path / "died").exists() and os.getpid() not in processes
    assert totals == tuple(10_000 * k for k in range(12))
    assert remote == list(answers(cli, tmp_path))


def test_an_unreachable_scheduler_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("gedopt._common.parallel.CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = cli("compare", "separator", "--task", "detect", "--scheduler", address)
    assert run.exit_code == 2
    assert f"No Dask scheduler answers at {address}" in run.stderr
