"""Starting a Dask cluster, or joining one."""

import logging
import os
import socket
import threading
import time
import uuid
import warnings
from contextlib import ExitStack, suppress
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler, SchedulerPlugin, Security, SpecCluster

from xcforge.cluster.batch_files import DRIVER_JOB_VARIABLE, BatchFiles, Contact, save
from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.jobs import Demand, JobPool
from xcforge.cluster.keys import security_from, write_fresh_keys
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.quantities import parse_duration
from xcforge.cluster.queues import OtherQueue, Queue, SlurmQueue
from xcforge.cluster.scripts import check_accepted
from xcforge.cluster.stages import Stages
from xcforge.cluster.worker_plugin import Sandboxes

DASK_SETTINGS = {
    "distributed.scheduler.allowed-failures": 0,  # the dispatcher counts lost workers, and tries again
    "distributed.scheduler.worker-saturation": 1.0,  # nothing queues on a worker, so priorities hold
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.diagnostics.nvml": False,
    "distributed.scheduler.dashboard.tasks.task-stream-length": 10_000,
    # A worker's memory limit is only the scale of the dashboard's panels. The sandbox enforces it.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.terminate": False,
}
_WATCH_SECONDS = 0.5


class Roster(SchedulerPlugin):
    """The addresses of the connected workers by name. Other threads read `workers`, so it is replaced, not changed."""

    def __init__(self) -> None:
        self.workers: dict[str, str] = {}

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        """Dask calls this with the worker's address."""
        self.workers = self.workers | {str(scheduler.workers[worker].name): worker}

    def remove_worker(self, scheduler: Scheduler, worker: str, **_: Any) -> None:
        """Dask calls this with the worker's address."""
        self.workers = {name: address for name, address in self.workers.items() if address != worker}


class Connection:
    """A Dask client, and a thread that looks after its workers. All of it ends when `stack` is closed.

    Parameters
    ----------
    config : ClusterConfig
        The cluster.
    files : BatchFiles
        The output folder's files.
    ledger : Ledger
        What earlier drivers have noted.
    stages : callable
        Gives the counts for the dashboard.
    stack : ExitStack
        Gets all the cleaning up.

    Attributes
    ----------
    demand : Demand
        Set by the dispatcher. The jobs follow it.
    error : ClusterError or None
        Why the work cannot go on.
    jobs : JobPool or None
        The workers' jobs, if there is a queue.
    """

    def __init__(
        self, config: ClusterConfig, files: BatchFiles, ledger: Ledger, stages: Stages, stack: ExitStack
    ) -> None:
        self.demand = Demand()
        self.error: ClusterError | None = None
        self.jobs: JobPool | None = None
        self.roster = Roster()
        self.worker_count = 0
        self.run_id = uuid.uuid4().hex[:8]
        self._config = config
        self._files = files
        self._stack = stack
        self._stop = threading.Event()

        stack.enter_context(dask.config.set(DASK_SETTINGS))
        _silence_dask(stack)
        if config.scheduler == "running":
            self.client = stack.enter_context(_join(config))
            self.dashboard = self.client.dashboard_link or ""
        else:
            from xcforge.cluster.dashboard import showing_stages  # Bokeh is slow to import, and workers need none

            with showing_stages(stages):
                cluster = self._start_batch_scheduler(ledger) if config.uses_queue else self._start_local_cluster()
            self.client = stack.enter_context(Client(cluster, security=cluster.security, set_as_default=False))
            self.client.get_task_stream(count=1)  # else it is recorded only from the first visit to the dashboard
            self.dashboard = f"http://127.0.0.1:{cluster.scheduler.http_server.port}/status"
        self.client.register_plugin(Sandboxes(self.run_id, count_worker=config.scheduler != "local"))
        if config.scheduler == "running":
            stack.callback(self._remove_sandboxes)
        if self.jobs:
            self._invite_workers(self.jobs)
        watcher = threading.Thread(target=self._watch, daemon=True)
        watcher.start()
        stack.callback(self._end_watch, watcher)

    def _start_local_cluster(self) -> Any:
        # The workers only hand tasks to their sandboxes, so they can live in this process.
        cluster = LocalCluster(
            n_workers=self._config.max_workers,
            threads_per_worker=1,
            processes=False,
            memory_limit=self._config.worker_memory,
            protocol="tls://",
            host="127.0.0.1",
            security=Security.temporary(),
            dashboard_address=_dashboard_address(self._config),
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        )
        self._stack.callback(cluster.close)
        return cluster

    def _start_batch_scheduler(self, ledger: Ledger) -> Any:
        config = self._config
        files = self._files
        interfaces = [name for _, name in socket.if_nameindex()]
        if config.interface and config.interface not in interfaces:
            raise ClusterError(f"interface: this machine has no '{config.interface}', only {', '.join(interfaces)}")
        files.logs.mkdir(parents=True, exist_ok=True)
        if not ledger.is_inherited:
            check_accepted(config, files.folder)
        queue = SlurmQueue(files.folder, self._stop) if config.scheduler == "slurm" else OtherQueue(files.folder)
        self.jobs = JobPool(config, files, queue, ledger.is_inherited, ledger.seconds_without_workers)
        self._stack.callback(self._release_jobs, queue)
        write_fresh_keys(files)
        security = security_from(files)
        options = {
            "protocol": "tls://",
            "interface": config.interface,
            "security": security,
            "dashboard_address": _dashboard_address(config),
            "plugins": [self.roster],
        }
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=security)
        self._stack.callback(cluster.close)
        return cluster

    def _invite_workers(self, jobs: JobPool) -> None:
        contact = Contact(
            driver=self.run_id,
            address=self.client.scheduler.address,
            kinds=jobs.fingerprints,
            submitted=DRIVER_JOB_VARIABLE in os.environ,
        )
        save(self._files.contact, contact)
        self._stack.callback(self._files.contact.unlink, missing_ok=True)
        if not self._files.is_handing_over():
            self._files.handover.unlink(missing_ok=True)

    def _release_jobs(self, queue: Queue) -> None:
        if self._files.is_handing_over():
            return
        self._files.remove_keys()
        try:
            queue.cancel_all()
        except ClusterError as error:
            message = f"The workers' jobs could not be cancelled ({error}). They end by themselves."
            warnings.warn(message, stacklevel=1)

    def _remove_sandboxes(self) -> None:
        with suppress(OSError, RuntimeError, ValueError):
            self.client.unregister_worker_plugin(self.run_id)

    def _watch(self) -> None:
        last_worker = time.monotonic()
        try:
            while not self._stop.wait(_WATCH_SECONDS):
                if self.jobs:
                    self.worker_count = len(self.roster.workers)
                    self.jobs.tend(self.demand, self.roster.workers)
                    continue
                self.worker_count = sum(self.client.nthreads().values())
                if self.worker_count or not any(self.demand.tasks):
                    last_worker = time.monotonic()
                elif time.monotonic() - last_worker > parse_duration(self._config.connect_timeout):
                    raise ClusterError("the scheduler has had no workers for the length of connect_timeout")
        except ClusterError as error:
            self.error = error
        except Exception as error:
            self.error = ClusterError(f"lost the cluster: {error}")

    def _end_watch(self, watcher: threading.Thread) -> None:
        self._stop.set()
        watcher.join()


def _silence_dask(stack: ExitStack) -> None:
    """Dask logs lost workers and closing connections as errors. Here they are routine, and told in our own words."""
    for name in ("distributed", "distributed.client", "tornado", "bokeh"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)


def _join(config: ClusterConfig) -> Client:
    security = None
    if config.tls:
        security = Security(
            require_encryption=True,
            tls_ca_file=config.tls.ca_file,
            tls_client_cert=config.tls.certificate,
            tls_client_key=config.tls.key,
        )
    try:
        return Client(config.address, security=security, timeout=15, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ClusterError(f"cannot connect to the scheduler at {config.address}: {error}") from None


def _dashboard_address(config: ClusterConfig) -> str:
    """On loopback, at any free port if the wanted one is taken."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", config.dashboard_port))
        except OSError:
            return "127.0.0.1:0"
    return f"127.0.0.1:{config.dashboard_port}"
