"""The cores and the memory that this process may use, on a laptop, in a container or inside a batch job."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

# With any of these set, an OpenMP library pins the process that loads it to the first of its cores.
BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def allowed_cores() -> set[int]:
    """The numbers of the cores that this process was given, even if OpenMP has since pinned it to one of them."""
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    cores = os.sched_getaffinity(0)
    if any(name in os.environ for name in BINDING_VARIABLES):
        cores.update(_openmp_places())
    return cores


def core_count() -> int:
    """How many cores to use. A site may grant fewer than it lets a job see."""
    limits = [len(allowed_cores()), *_slurm_number("SLURM_CPUS_ON_NODE")]
    for folder in _cgroup_folders("cpu"):
        quota_and_period = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota_and_period) == 2:
            quota, period = quota_and_period
            limits.append(max(quota // period, 1))
    return min(limits)


def memory_bytes() -> int:
    """The machine's memory, or less where a container or a batch job sets a limit."""
    limits = [int(psutil.virtual_memory().total)]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    limits += [size * 2**20 for size in _slurm_number("SLURM_MEM_PER_NODE")]
    granted_cores = min(_slurm_number("SLURM_CPUS_ON_NODE"), default=len(allowed_cores()))
    limits += [size * 2**20 * granted_cores for size in _slurm_number("SLURM_MEM_PER_CPU")]
    return min(limits)


def _openmp_places() -> Iterator[int]:
    """A loaded OpenMP library remembers the cores that the process had before it was pinned."""
    for controller in ThreadpoolController().select(user_api="openmp").lib_controllers:
        library = controller.dynlib
        with suppress(AttributeError):  # older than OpenMP 4.5
            for place in range(library.omp_get_num_places()):
                cores = (ctypes.c_int * library.omp_get_place_num_procs(place))()
                library.omp_get_place_proc_ids(place, cores)
                yield from cores


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and all above it: SLURM limits the job's, and runs a process further down."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # Version 1 has a tree for each controller; version 2 has one, and names none.
        tree = _CGROUP_ROOT / controller if controllers else _CGROUP_ROOT
        own = Path(group.lstrip("/"))
        yield from (tree / level for level in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """The positive numbers in a file. "max" and -1 mean that there is no limit."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdigit() and int(word)]
    except OSError:
        return []


def _slurm_number(variable: str) -> list[int]:
    """The variable's value, or nothing. To SLURM, zero means all of the node."""
    value = os.environ.get(variable, "")
    return [int(value)] if value.isdecimal() and int(value) else []
