"""Real worker jobs, which a stand-in for PBS's qsub starts on this machine."""

import os
import signal
import time
from pathlib import Path

import psutil
import pytest

from xcforge.cluster import BatchFiles, ClusterConfig, Runner, task_memory_mb
from xcforge.cluster.dispatch import MAX_LOSSES
from xcforge.cluster.ledger import Ledger


@pytest.fixture
def pbs(commands):
    """Gives the ids of the jobs, which are those of their processes."""
    (commands / "qsub").write_text(
        f'#!/bin/sh\nbash -c "$(cat "$1")" </dev/null >/dev/null 2>&1 &\necho $! | tee -a {commands}/jobs\n'
    )
    (commands / "qdel").write_text('#!/bin/sh\nkill "$1"\n')
    for program in commands.iterdir():
        program.chmod(0o755)

    def jobs():
        return [int(word) for word in (commands / "jobs").read_text().split()]

    yield jobs
    wait_until_gone(jobs())


def wait_until_gone(pids):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 120
    while alive := [pid for pid in pids if is_alive(pid)]:
        if time.monotonic() > deadline:
            for pid in alive:
                os.kill(pid, signal.SIGKILL)
            pytest.fail(f"processes {alive} were left behind")
        time.sleep(0.1)


def cluster(**settings):
    return ClusterConfig(scheduler="pbs", interface="lo", dashboard_port=0, memory="400 MB", **settings)


def test_a_task_goes_to_the_smallest_job_that_holds_it_and_to_a_larger_one_when_it_runs_out(pbs, tmp_path):
    def grow():
        ballast = b"x" * 400_000_000
        while task_memory_mb() < len(ballast) / 1e6:
            time.sleep(1)
        return task_memory_mb()

    tasks = {"small": task_memory_mb, "large": task_memory_mb, "beyond": task_memory_mb, "grows": grow}
    with Runner(cluster(larger_jobs=[{"memory": "1 GB"}]), tmp_path) as runner:
        batches = runner.batches(list(tasks.items()), {"small": 250, "large": 251, "beyond": 9000, "grows": 100})
        given_mb = {outcome.name: outcome.result for batch in batches for outcome in batch}
    assert given_mb == {"small": 250, "large": 850, "beyond": 850, "grows": 850}
    assert not BatchFiles(tmp_path).keys.exists()


def test_losses_are_counted_across_drivers_and_a_lost_worker_is_replaced_within_its_job(pbs, tmp_path):
    def kill_the_worker():
        with (tmp_path / "attempts").open("a") as file:
            file.write("x")
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(600)

    Ledger(losses={"fatal": MAX_LOSSES - 2}, path=BatchFiles(tmp_path).ledger).save()
    with Runner(cluster(), tmp_path) as runner:
        ((outcome,),) = runner.batches([("fatal", kill_the_worker)])
    assert f"cut off {MAX_LOSSES} times" in outcome.error
    assert (tmp_path / "attempts").read_text() == "xx"
    assert Ledger.open(BatchFiles(tmp_path), is_successor=True).earlier_failures == {"fatal": outcome.error}
    assert Ledger.open(BatchFiles(tmp_path), is_successor=False).earlier_failures == {}


def test_a_frozen_worker_and_its_frozen_task_end_without_a_driver(pbs, commands, tmp_path):
    (commands / "qdel").write_text("#!/bin/sh\nexit 1\n")
    with Runner(cluster(driver_timeout="0:05", scratch=str(tmp_path)), tmp_path) as runner:
        ((_, pids),) = runner([("pids", lambda: (os.getpid(), os.getppid()))])
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
    wait_until_gone([*pids, *pbs()])
    assert any("within the driver_timeout" in log.read_text() for log in Path(tmp_path).glob("logs/worker-*"))
