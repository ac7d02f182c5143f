"""The scripts of the workers' and the driver's jobs."""

import hashlib
import re
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from math import ceil
from pathlib import Path
from typing import Any

from xcforge.cluster.batch_files import BatchFiles
from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.quantities import clock_time, mebibytes, parse_duration, parse_memory
from xcforge.cluster.slurm import Slurm, job_prefix

_JOBQUEUE_CLASSES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
    "htcondor": "HTCondorCluster",
}
_LONGEST_NOTICE_SECONDS = 300

# Keyword arguments for dask-jobqueue, which differ from queue to queue.
_Options = dict[str, object]


def job_script(config: ClusterConfig, folder: Path) -> str:
    """The script of a worker job, to show to the user. With `larger_jobs`, one script follows another.

    Parameters
    ----------
    config : ClusterConfig
        A cluster with a queue.
    folder : Path
        The output folder. Nothing is written to it.
    """
    return "\n".join(worker_job(kind, folder, "job").job_script() for kind in config.kinds)


def check_accepted(config: ClusterConfig, folder: Path) -> None:
    """Ask SLURM whether it would take each kind of worker job, without running one. Raises ClusterError if not."""
    if config.scheduler == "slurm":
        for kind in config.kinds:
            Slurm(folder).check(job_script(kind, folder))


def fingerprint(kind: ClusterConfig, folder: Path, salt: str = "") -> str:
    """Equal for jobs that are interchangeable, so that a driver can tell whether it may use an earlier one's."""
    return hashlib.sha256(f"{job_script(kind, folder)}{version('xcforge')}{salt}".encode()).hexdigest()[:6]


def worker_job_name(folder: Path, label: str) -> str:
    """The name in the queue of the job whose workers' names begin with `label`."""
    return f"{job_prefix(folder)}-{label}-worker"


def driver_job_name(folder: Path) -> str:
    """The name of all drivers' jobs of a folder. SLURM runs only one of them at a time."""
    return f"{job_prefix(folder)}-driver"


def worker_job(kind: ClusterConfig, folder: Path, label: str) -> Any:
    """dask-jobqueue's description of one job, which runs `worker_job.main`."""
    files = BatchFiles(folder)
    arguments = [f"--workers {kind.workers_per_job}"]
    for name in ("connect", "driver", "handover"):
        arguments.append(f"--{name}-seconds {parse_duration(getattr(kind, f'{name}_timeout'))}")
    options: _Options = {
        "name": label,
        "job_name": worker_job_name(folder, label),
        "cores": kind.cores,
        "memory": f"{parse_memory(kind.memory)}B",
        "processes": kind.workers_per_job,
        "interface": kind.interface,
        # dask-jobqueue pastes all of these into the script as they are.
        "python": f"exec {shlex.quote(sys.executable)} -P",
        "worker_command": "xcforge.cluster.worker_job",
        "worker_extra_args": arguments,
        "job_script_prologue": kind.setup,
        "job_extra_directives": kind.directives,
    }
    if kind.scheduler != "slurm":
        log = f"exec >>{shlex.quote(str(files.logs))}/worker-{label}.log 2>&1"
        options["job_script_prologue"] = [log, *kind.setup]
    cluster_class = getattr(import_module("dask_jobqueue"), _JOBQUEUE_CLASSES[kind.scheduler])
    # In the place of the scheduler's address stands the folder in which each new driver leaves its own.
    return cluster_class.job_cls(shlex.quote(str(files.folder)), **options | _resources(kind, files))


def _resources(kind: ClusterConfig, files: BatchFiles) -> _Options:
    """How each queue is asked for cores, memory and time."""
    seconds = parse_duration(kind.walltime)
    memory = parse_memory(kind.memory)
    placement: _Options = {"queue": kind.partition, "walltime": clock_time(seconds)}
    match kind.scheduler:
        case "slurm":
            directives = [_log_directive(files.logs, "worker"), *kind.directives]
            own: _Options = {"job_mem": f"{mebibytes(memory)}M", "job_extra_directives": directives}
            return placement | own | {"account": kind.account}
        case "pbs" | "moab":
            return placement | {"account": kind.account}
        case "lsf":
            hours_and_minutes = clock_time(60 * ceil(seconds / 60)).removesuffix(":00")
            return placement | {"project": kind.account, "walltime": hours_and_minutes}
        case "sge":
            return placement | {"project": kind.account, "job_extra_directives": _sge_directives(kind)}
        case "oar":
            memory_property = kind.memory_resource or "memcore"
            return placement | {"project": kind.account, "memory_per_core_property_name": memory_property}
        case _:
            pairs = (directive.partition("=") for directive in kind.directives)
            return {"disk": "10GB", "job_extra_directives": {key.strip(): value.strip() for key, _, value in pairs}}


def _sge_directives(kind: ClusterConfig) -> list[str]:
    """Cores and memory, unless the user's directives ask for them. Grid Engine counts memory by the core."""
    own = " ".join(kind.directives)
    directives = ["-S /bin/bash"]
    if kind.cores > 1 and not re.search(r"(^| )-pe ", own):
        directives.append(f"-pe {kind.parallel_environment} {kind.cores}")
    if kind.memory_resource or not re.search(r"(mem\w*|virtual_free|h_rss|h_data)=", own):
        per_core = mebibytes(parse_memory(kind.memory) / kind.cores)
        directives.append(f"-l {kind.memory_resource or 'mem_free'}={per_core}M")
    return [*directives, *kind.directives]


def _log_directive(logs: Path, stem: str) -> str:
    """Both streams of a job go to one file in `logs`."""
    text = str(logs)
    if not text.isprintable() or set(text) & set('"\\'):
        raise ClusterError(f"SLURM cannot write logs to {text!r}: choose a folder without quotes or backslashes")
    escaped = text.replace("%", "%%")
    return f'--output="{escaped}/{stem}-%j.log"'


def driver_script(config: ClusterConfig, command: Sequence[str], folder: Path) -> str:
    """A SLURM job that runs the driver, and queues itself again shortly before its walltime.

    Parameters
    ----------
    config : ClusterConfig
        The cluster. Its `driver` section describes this job.
    command : sequence of str
        The driver's command line. It runs in the present working folder.
    folder : Path
        The output folder.
    """
    files = BatchFiles(folder)
    walltime = parse_duration(config.driver.walltime or config.walltime)
    notice = min(_LONGEST_NOTICE_SECONDS, walltime // 3)
    directives = [f"--job-name={driver_job_name(folder)}", _log_directive(files.logs, "driver")]
    if partition := config.driver.partition or config.partition:
        directives.append(f"--partition={partition}")
    if config.account:
        directives.append(f"--account={config.account}")
    directives += [
        "--ntasks=1",
        f"--mem={mebibytes(parse_memory(config.driver.memory))}M",
        f"--time={clock_time(walltime)}",
        f"--signal=B:USR1@{notice}",
        "--dependency=singleton",
        *(config.directives if config.driver.directives is None else config.driver.directives),
    ]
    supervisor = shlex.join([sys.executable, "-P", "-m", "xcforge.cluster.driver_job", str(files.folder)])
    timing = f"--renew-after=$(({walltime - notice} - SECONDS)) --notice={notice}"
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {directive}" for directive in directives),
        "trap '' USR1",  # until the supervisor listens; its own clock makes up for a signal that is lost
        *config.setup,
        f"cd {shlex.quote(str(Path.cwd()))}",
        f'exec {supervisor} --script="$0" {timing} -- {shlex.join(command)}',
    ]
    return "\n".join(lines) + "\n"
