"""How worker jobs follow the work, with a queue in memory and a clock that the tests turn."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from xcforge.cluster import BatchFiles, ClusterConfig, ClusterError, QueuedJob, jobs
from xcforge.cluster.errors import QueueFull, QueueSilent
from xcforge.cluster.jobs import Demand, JobPool

CONFIG = ClusterConfig(max_jobs=2, larger_jobs=[{"memory": "64 GB", "max_jobs": 1}])


class Site:
    """A queue, its workers and its clock."""

    def __init__(self, folder):
        self.files = BatchFiles(folder)
        self.now = 1000.0
        self.jobs = {}
        self.submitted = []
        self.workers = []
        self.refusal = None
        self.hidden = False

    def submit(self, kind, label):
        if self.refusal:
            raise self.refusal
        self.submitted.append(kind.memory)
        self.jobs[label] = QueuedJob(str(len(self.submitted)), label, reason="Priority")
        return self.jobs[label]

    def listing(self):
        if isinstance(self.refusal, QueueSilent):
            raise self.refusal
        return [] if self.hidden else list(self.jobs.items())

    def cancel(self, entries):
        self.jobs = {label: job for label, job in self.jobs.items() if job not in entries}

    def log_name(self, label, job):
        return "log"

    def change(self, index, **changes):
        label = list(self.jobs)[index]
        self.jobs[label] = replace(self.jobs[label], **changes)

    def start(self, index):
        self.change(index, state="RUNNING")
        self.workers.append(f"{list(self.jobs)[index]}-0")

    def pool(self, config=CONFIG, **options):
        return JobPool(config, self.files, self, **options)

    def run(self, pool, seconds, tasks, busy=()):
        for _ in range(seconds // 10):
            self.now += 10
            pool.tend(Demand(tasks, busy), self.workers)


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    monkeypatch.setattr(jobs, "time", SimpleNamespace(monotonic=lambda: site.now))
    return site


def test_each_kind_gets_the_jobs_that_its_tasks_need_and_the_idle_ones_go(site):
    pool = site.pool()
    site.run(pool, 100, [9, 0])
    site.start(1)
    site.run(pool, 100, [9, 5], site.workers)
    assert site.submitted == ["4 GB", "4 GB", "64 GB"]
    site.run(pool, 30, [0, 0])
    assert len(site.jobs) == 3, "a pause between two stages costs no place in the queue"
    site.run(pool, 100, [1, 0])
    assert [job.state for job in site.jobs.values()] == ["RUNNING"]


def test_a_successor_takes_over_the_jobs_that_match_its_settings(site):
    site.run(site.pool(), 10, [9, 9])
    before = dict(site.jobs)
    site.run(site.pool(is_successor=True), 100, [9, 9])
    assert site.jobs == before
    site.run(site.pool(ClusterConfig(max_jobs=2, larger_jobs=[{"memory": "99 GB", "max_jobs": 1}])), 10, [9, 9])
    assert [job.id for job in site.jobs.values()] == ["1", "2", "4"]


def test_a_job_that_works_is_not_dead_because_the_queue_hides_it(site):
    pool = site.pool()
    site.run(pool, 10, [1, 0])
    site.start(0)
    site.hidden = True
    site.run(pool, 600, [1, 0], site.workers)
    assert (len(site.jobs), len(site.submitted)) == (1, 1)


def test_drained_nodes_are_waited_for(site):
    pool = site.pool()
    site.run(pool, 10, [1, 0])
    site.change(0, reason="PartitionNodeLimit")
    site.run(pool, 3600, [1, 0])
    assert pool.waiting_reason == "Jobs are waiting in the queue: PartitionNodeLimit."


def test_a_job_that_can_never_start_ends_the_run_only_when_nothing_else_is_being_done(site):
    pool = site.pool()
    site.run(pool, 10, [1, 1])
    site.start(0)
    site.change(1, reason="PartitionTimeLimit")
    site.run(pool, 600, [1, 1], site.workers)
    with pytest.raises(ClusterError, match="never start worker job 2: PartitionTimeLimit"):
        site.run(pool, 60, [0, 1])


@pytest.mark.parametrize("refusal", [QueueFull("AssocMaxSubmitJobLimit"), QueueSilent("Socket timed out")])
def test_a_full_queue_or_a_silent_controller_is_waited_for_even_at_the_start(site, refusal):
    pool = site.pool()
    site.refusal = refusal
    site.run(pool, 3600, [9, 0])
    assert str(refusal) in pool.waiting_reason
    site.refusal = None
    site.run(pool, 100, [9, 0])
    assert len(site.jobs) == 2


def test_a_rejection_ends_a_new_run_at_once_and_a_proven_one_only_if_it_lasts(site):
    site.refusal = ClusterError("Invalid account")
    with pytest.raises(ClusterError, match="rejected a worker job: Invalid account"):
        site.run(site.pool(), 10, [1, 0])
    pool = site.pool(is_successor=True)
    site.run(pool, 300, [1, 0])
    with pytest.raises(ClusterError, match="rejected a worker job"):
        site.run(pool, 600, [1, 0])


def test_the_queue_timeout_counts_the_wait_of_earlier_drivers(site):
    pool = site.pool(ClusterConfig(queue_timeout="60"), is_successor=True, seconds_without_workers=3500)
    site.run(pool, 90, [1])
    with pytest.raises(ClusterError, match=r"queue_timeout\. Jobs are waiting in the queue: Priority"):
        site.run(pool, 20, [1])
