"""Starting a Dask cluster, or joining one."""

import logging
import socket
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
from distributed import Client, LocalCluster, Security

from xcforge.cluster.config import ClusterConfig, ClusterError
from xcforge.cluster.keys import fresh_security

if TYPE_CHECKING:
    from xcforge.cluster.jobs import JobPool

# Losing a worker is rarely the task's fault, but a task that outlasts every job must not run for ever.
MAX_LOST_WORKERS = 8
_DASK_SETTINGS = {
    "distributed.scheduler.allowed-failures": MAX_LOST_WORKERS - 1,
    "distributed.scheduler.worker-saturation": 1.0,  # nothing queues on a worker, so priorities hold
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.diagnostics.nvml": False,
}


@dataclass
class Connection:
    client: Any
    dashboard: str
    jobs: "JobPool | None" = None


def connect(config: ClusterConfig, folder: Path, stack: ExitStack) -> Connection:
    """All that is started here ends when `stack` is closed."""
    stack.enter_context(dask.config.set(_DASK_SETTINGS))
    # Dask logs lost workers and closing connections as errors. Here they are routine, and reported in our own words.
    for name in ("distributed", "tornado", "bokeh"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
    if config.scheduler == "running":
        return _join(config, stack)
    dashboard = f"127.0.0.1:{_free_port(config.dashboard_port)}"
    jobs = None
    if config.scheduler == "local":
        security = fresh_security()
        # The workers only hand tasks to their child processes, so they can live in this process.
        cluster: Any = LocalCluster(
            n_workers=config.max_workers,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            protocol="tls://",
            host="127.0.0.1",
            security=security,
            dashboard_address=dashboard,
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        )
        stack.callback(cluster.close)
    else:
        from xcforge.cluster.jobs import JobPool

        if config.interface and config.interface not in (known := [name for _, name in socket.if_nameindex()]):
            raise ClusterError(f"interface: this machine has no '{config.interface}', only {', '.join(known)}")
        jobs = JobPool(config, folder, {"dashboard_address": dashboard})
        stack.callback(jobs.close)
        cluster, security = jobs.cluster, jobs.security
    client = stack.enter_context(Client(cluster, security=security, set_as_default=False))
    return Connection(client, f"http://127.0.0.1:{cluster.scheduler.http_server.port}/status", jobs)


def _join(config: ClusterConfig, stack: ExitStack) -> Connection:
    security = config.tls and Security(
        require_encryption=True,
        tls_ca_file=config.tls.ca_file,
        tls_client_cert=config.tls.certificate,
        tls_client_key=config.tls.key,
    )
    try:
        client = stack.enter_context(Client(config.address, security=security, timeout=15, set_as_default=False))
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ClusterError(f"cannot connect to the scheduler at {config.address}: {error}") from None
    return Connection(client, client.dashboard_link or "")


def _free_port(preferred: int) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            return 0
    return preferred
