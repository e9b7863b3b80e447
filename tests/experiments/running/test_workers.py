import os
import pickle
import signal

import pytest
import torch

from botbeam.experiments.running import cluster as cluster_module
from botbeam.experiments.running.workers import Workers, as_finished


def local_cluster(folder, workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        processes=True,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
    )


def processes_in_rounds(workers):
    """Who did the work in many rounds."""
    processes = {pid for _, pid in workers.as_finished(os.getpid, [()] * 4)}
    for power in range(8):
        assert dict(workers.as_finished(pow, [(2, power), (3, power)])) == {
            0: 2**power,
            1: 3**power,
        }
        processes |= {pid for _, pid in workers.as_finished(os.getpid, [()] * 4)}
    return processes


def test_local_processes_last_from_round_to_round():
    with Workers(2) as workers:
        processes = processes_in_rounds(workers)
    assert len(processes) <= 2
    assert os.getpid() not in processes


def test_a_cluster_of_one_thread_does_the_work_over_one_connection(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_TASKS_IN_FLIGHT", 3)
    with local_cluster(tmp_path, 1) as cluster:
        with Workers(jobs=1, scheduler=cluster.scheduler_address) as workers:
            monkeypatch.setattr(cluster_module, "_connect", None)
            with pytest.raises(ZeroDivisionError):
                list(workers.as_finished(divmod, [(1, 0)] * 5))
            assert processes_in_rounds(workers) == {cluster.workers[0].pid}
        assert workers._cluster is None


def test_the_scheduler_is_shown_nothing_that_it_must_import(tmp_path, monkeypatch):
    with local_cluster(tmp_path, 1) as cluster:
        with Workers(scheduler=cluster.scheduler_address) as workers:
            client = workers._cluster._client
            submit = client.submit
            shown = []
            monkeypatch.setattr(
                client, "submit", lambda *a, **k: shown.append(a) or submit(*a, **k)
            )
            assert dict(workers.as_finished(torch.ones, [(1,)])) == {0: 1}
            assert workers._cluster.why_stalled() == ""
            monkeypatch.setattr(client, "nthreads", dict)
            assert workers._cluster.why_stalled() == "the cluster has no workers"
        ((function, argument),) = shown
        assert (function, type(argument)) == (pickle.loads, bytes)


def test_a_local_worker_that_dies_gets_one_sentence():
    with pytest.raises(OSError, match="a worker process died") as caught:
        list(as_finished(signal.raise_signal, [(signal.SIGKILL,)] * 2, jobs=2))
    assert "\n" not in str(caught.value)


def test_a_cluster_without_workers_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 2)
    with local_cluster(tmp_path, 0) as cluster, pytest.raises(OSError, match="has no workers"):
        list(as_finished(os.getpid, [()], scheduler=cluster.scheduler_address))
