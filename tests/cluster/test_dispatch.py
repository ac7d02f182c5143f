"""What a runner remembers from driver to driver, with a stand-in for Dask whose workers do as the test says."""

import asyncio
import pickle
from itertools import count
from types import SimpleNamespace

import pytest
from distributed import KilledWorker

from xcforge.cluster import BatchFiles, ClusterConfig, ClusterError, Runner, connection, dispatch, load
from xcforge.cluster.batch_files import DRIVER_JOB_VARIABLE, write_private
from xcforge.cluster.dispatch import MAX_LOSSES
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.sandbox import Reply

CONFIG = ClusterConfig(memory="1150 MB", larger_jobs=[{"memory": "2150 MB"}])


class StandInConnection:
    """One worker of each kind. A task's name says what becomes of it, and `starts` has the memory of each attempt."""

    def __init__(self):
        self.starts = []
        self.client = self.loop = self.jobs = self
        self.roster = SimpleNamespace(workers={"0": "small", "1": "large"})
        self.kind_of = int
        self.run_id = "1"
        self.worker_count = 2
        self.seconds_without_workers = 0.0
        self.dashboard = ""
        self.error = None

    def submit(self, _function, _run_id, _work, allowance, *, key, **_):
        fate = key[0].partition("-")[0]
        self.starts.append((fate, allowance.memory_mb))
        return StandInFuture(key, fate)

    def add_callback(self, function, future):
        if future.fate != "endless":
            asyncio.run(function(future))


class StandInFuture:
    def __init__(self, key, fate):
        self.key = key
        self.fate = fate

    def __await__(self):
        yield from ()
        if self.fate == "lost":
            raise KilledWorker(self.key, None, 0)
        replies = {"fine": Reply(pickle.dumps(1)), "grows": Reply(None, "no memory", out_of_memory=True, crashed=True)}
        return pickle.dumps(replies[self.fate])


@pytest.fixture
def dask(monkeypatch):
    stand_in = StandInConnection()
    monkeypatch.setattr(connection, "Connection", lambda *_: stand_in)
    monkeypatch.setattr(dispatch, "_WAIT_SECONDS", 0)
    return stand_in


@pytest.fixture
def driver(dask, tmp_path, monkeypatch):
    """Runs tasks as a submitted driver that reaches its walltime after so many outcomes, and gives their errors."""
    tokens = count()

    def run(names, outcomes):
        token = str(next(tokens))
        monkeypatch.setenv(DRIVER_JOB_VARIABLE, token)
        errors = {}
        with Runner(CONFIG, tmp_path) as runner:
            batches = runner.batches([(name, int) for name in names])
            while len(errors) < outcomes:
                errors |= {outcome.name: outcome.error for outcome in next(batches)}
            write_private(BatchFiles(tmp_path).handover, token)
        return errors

    return run


def test_a_task_that_runs_out_of_memory_moves_up_and_no_successor_tries_it_again(dask, driver):
    assert driver(["grows"], 1) == {"grows": "no memory (tried 2 times)"}
    assert driver(["grows"], 1) == {"grows": "no memory (tried 2 times)"}
    assert dask.starts == [("grows", 1000), ("grows", 2000), ("grows", 2000)]


def test_a_task_that_is_lost_again_and_again_gets_a_larger_job_and_is_then_given_up(dask, driver):
    assert "cut off 8 times" in driver(["lost"], 1)["lost"]
    assert dask.starts == [("lost", 1000)] * 4 + [("lost", 2000)] * 4


def test_a_task_that_outlasts_every_driver_is_given_up(dask, driver):
    for _ in range(MAX_LOSSES):
        assert driver(["fine", "endless"], 1) == {"fine": None}
    assert "cut off 8 times" in driver(["fine", "endless"], 2)["endless"]


def test_a_driver_is_fruitful_only_if_it_gets_further_than_the_last(driver, tmp_path):
    fruitful = []
    for finished in (1, 1, 2):
        driver([f"fine-{number}" for number in range(finished)], finished)
        fruitful.append(load(BatchFiles(tmp_path).ledger, Ledger).fruitful_drivers)
    assert fruitful == [1, 1, 2]


def test_a_run_in_which_every_task_is_cut_off_ends_with_the_cause(dask, driver):
    with pytest.raises(ClusterError, match="makes no progress: 5 tasks in a row"):
        driver([f"lost-{number}" for number in range(100)], 100)
    assert len(dask.starts) < 10 * MAX_LOSSES
