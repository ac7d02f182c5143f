"""One single point from a geometry file."""

import shutil
import uuid
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from xcforge.cluster import task_memory_mb
from xcforge.datasets import InputError, read_geometry
from xcforge.datasets.sources import cache_folder, unsupported_reason
from xcforge.functional import Level, load_functional, mbd_energy, single_point
from xcforge.functional.dispersion import PolarisationCatastrophe
from xcforge.functional.integrals import parse_grid
from xcforge.functional.scf import check_single_point
from xcforge.functional.xc import with_mbd
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Progress, cluster_config, watched_runner


def compute_energy(
    geometry: str | Path,
    xc: str | Path,
    basis: str,
    *,
    grid: str = "99,590",
    nlc_grid: str = "SG-1",
    exact_integrals: bool = False,
    unrestricted: bool = False,
    stability: bool = False,
    max_cycles: int = 60,
    mbd: float | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    quiet: bool = True,
) -> dict[str, Any]:
    """What `xcforge energy --json` prints. Without `cluster` it runs in this process, on `workers` cores."""
    config, read, functional = cluster_config(workers, cluster), read_geometry(geometry), load_functional(xc)
    functional = functional if mbd is None else with_mbd(functional, mbd)
    level = Level(basis, parse_grid(grid), parse_grid(nlc_grid), exact_integrals=exact_integrals, max_cycles=max_cycles)
    level = replace(level, unrestricted=unrestricted, stability=stability)
    try:
        check_single_point(read.species, functional, level)
    except InputError as error:
        raise InputError(f"{geometry}: {error}") from None
    if reason := unsupported_reason(read):
        raise InputError(f"{geometry} cannot be computed: {reason}")
    work = partial(single_point, read.species, functional, level)
    if cluster is None:
        with threadpool_limits(config.max_workers):
            try:
                record = work(memory_mb=config.worker_memory * config.max_workers / 1e6)
            except PolarisationCatastrophe as error:
                raise StudyError(f"{geometry}: {error}") from None
    else:
        folder = cache_folder() / "jobs" / uuid.uuid4().hex
        with Progress(None, quiet) as progress, watched_runner(config, folder, progress) as runner:
            ((_, record),) = runner([("single_point-energy", lambda: work(memory_mb=task_memory_mb()))])
        shutil.rmtree(folder, ignore_errors=True)
    warnings = read.warnings + ([record.message] if record.message else [])
    correction: dict[str, Any] = {}
    if functional.mbd:
        atoms, ratios = read.species.without_ghosts(), record.volume_ratios
        energy = mbd_energy(atoms.symbols, atoms.positions, ratios, functional.mbd) if ratios else None
        correction = {"mbd": energy, "volume_ratios": list(ratios)}
    return {
        "energy": record.energy,
        **correction,
        "converged": record.status == "converged",
        "spin_squared": record.spin_squared,
        "charge": read.species.charge,
        "multiplicity": read.species.multiplicity,
        "cycles": record.cycles,
        "rung": record.rung,
        "cpu_seconds": record.cpu_seconds,
        "warnings": warnings,
    }
