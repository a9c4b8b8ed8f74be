"""Sweeps on a real Dask cluster on this machine."""

import json
import os
import socket
import sys
import time

import pytest
from distributed import LocalCluster

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments._cluster import cluster_workers
from support.command import assert_clear_error, dstc, dstc_json, start

BER = ("ber", "--scheme", "dstc2,adaptive", "--snr", "10,25", "--errors", 4000)
LINK = ("sweep", "--snr", "8,12", "--cycles", 20, "--use", "detector=dstc.blocks:SoftDetector")
IMPATIENT = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}


def local_cluster(workers, threads=1):
    # Even with no dashboard, a scheduler serves HTTP unless that address is kept local too.
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def test_a_cluster_gives_the_numbers_of_this_machine_and_its_loss_loses_no_work(tmp_path):
    state = tmp_path / "state.json"
    with local_cluster(2, threads=2) as cluster:
        remote = "--scheduler", cluster.scheduler_address
        for sweep in (BER, LINK):
            assert dstc_json(*sweep, *remote) == dstc_json(*sweep)
        process = start("ber", "--trials", "1e13", *remote, "--resume", state, env=IMPATIENT)
        while not (state.exists() and json.loads(state.read_text())["points"][0]["batches"]):
            assert process.poll() is None, process.communicate()
            time.sleep(0.02)
    said = process.communicate()[1]
    assert process.returncode == 1, said
    assert "Dask" in said
    assert f"--resume {state}" in said
    assert "Traceback" not in said


def test_a_scheduler_with_no_workers():
    with local_cluster(0) as cluster:
        done = dstc(*BER, "--scheduler", cluster.scheduler_address, env=IMPATIENT)
    assert_clear_error(done, 1, "has no workers")


def test_a_scheduler_that_does_not_answer():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = dstc(*BER, "--scheduler", f"127.0.0.1:{reserved.getsockname()[1]}", env=IMPATIENT)
    assert_clear_error(done, 1, "no Dask scheduler answers")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:x", "http://127.0.0.1:1"])
def test_a_bad_address(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"), cluster_workers(address):
        pass


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dstc-relay\[dask\]"), cluster_workers("127.0.0.1:1"):
        pass
