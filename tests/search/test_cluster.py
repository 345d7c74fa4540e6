"""Dask workers on loopback, with stand-ins for training."""

import os
import shutil
from functools import partial

import pytest

from apnealab.errors import ApnealabError
from apnealab.pipeline.jobs.fingerprint import code_fingerprint

from scorers import number_in_extension, own_pid, retire_the_worker

distributed = pytest.importorskip("distributed")

from apnealab.search import cluster  # noqa: E402

ANY_CODE = str


def start_cluster(n_workers=1, **worker_options):
    return distributed.LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        **worker_options,
    )


@pytest.fixture(scope="module")
def address():
    with start_cluster() as started:
        yield started.scheduler_address


def test_a_worker_gets_the_extensions_though_it_cannot_see_their_folder(address, extensions):
    (extensions / "mine.py").write_text("from .beside import NUMBER\n")
    (extensions / "beside.py").write_text("NUMBER = 7\n")
    describe_code = partial(code_fingerprint, "apnealab_extensions.mine")  # which holds no path, or it would differ
    with cluster.ClusterWorkers(number_in_extension, address, describe_code) as workers:
        shutil.rmtree(extensions)
        assert dict(workers.score(["mine"]))["mine"]["parameters"] == 7


def test_a_worker_with_other_code_stops_the_search(address):
    with (
        cluster.ClusterWorkers(own_pid, address, os.getpid) as workers,
        pytest.raises(ApnealabError, match=r"worker tcp://127\.0\.0\.1.* has other code"),
    ):
        list(workers.score(["any"]))


@pytest.mark.slow
def test_a_worker_is_renewed_between_two_designs(monkeypatch):
    monkeypatch.setattr(cluster, "DESIGNS_PER_PROCESS", 2)
    with start_cluster() as started, cluster.ClusterWorkers(own_pid, started.scheduler_address, ANY_CODE) as workers:
        first, second, third = (score["parameters"] for _, score in workers.score(["a", "b", "c"]))
    assert first == second != third


@pytest.mark.slow
def test_a_design_under_which_each_worker_retires_stops_the_search():
    with start_cluster(n_workers=4) as started:
        workers = cluster.ClusterWorkers(retire_the_worker, started.scheduler_address, ANY_CODE)
        with workers, pytest.raises(ApnealabError, match=r"3 workers died while training long\. .*--lifetime"):
            list(workers.score(["long"]))
