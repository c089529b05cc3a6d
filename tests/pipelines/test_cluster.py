"""Workers that join late, or run another version. The cluster is the test's own, on loopback."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from somnocam import InputError
from somnocam.pipelines.batch.pools import run_on_cluster

_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and a function that adds a worker, which runs in `tmp_path`."""
    import distributed

    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *_LOOPBACK]
            command += ["--scheduler-file", tmp_path / "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)

        start("scheduler", "--port", "0")
        with distributed.Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=60) as c:
            address = c.scheduler.address
        yield address, lambda: start("worker", "--nthreads", "1", "--no-nanny")


def joining_once_said(add_worker, said):
    def on_waiting(sentence):
        if not said:
            add_worker()
        said.append(sentence)

    return on_waiting


@pytest.mark.slow
def test_waiting_for_a_worker_is_said(cluster):
    address, add_worker = cluster
    said = []
    ended = run_on_cluster(abs, [-1, -2], address, joining_once_said(add_worker, said))
    assert dict(ended) == {0: 1, 1: 2}
    assert "has no worker" in said[0]


@pytest.mark.slow
def test_a_worker_of_another_version_runs_nothing_even_if_it_joins_late(cluster, tmp_path):
    address, add_worker = cluster
    (tmp_path / "somnocam").mkdir()
    (tmp_path / "somnocam/__init__.py").write_text('__version__ = "0.1.0"')
    jobs = [tmp_path / "ran"]
    with pytest.raises(InputError, match=r"worker tcp://127.0.0.1:\d+ does not run somnocam"):
        list(run_on_cluster(os.mkdir, jobs, address, joining_once_said(add_worker, [])))
    assert not jobs[0].exists()
