"""Stand-in single points that cost nothing, through the real campaign, runner and store.

Usage: many_tasks.py [TASKS]. The default, 60,000, is ten times MGCDB84 and takes about a quarter of an hour.
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from xcforge.cluster import ClusterConfig, Runner
from xcforge.datasets import Species
from xcforge.datasets.store import Store
from xcforge.functional import TERM_NAMES, Functional, Level
from xcforge.workflows.execution import campaign
from xcforge.workflows.execution.progress import Progress
from xcforge.workflows.planning.plan import Job


def stand_in(calculation, _):
    record = calculation.failure("")
    terms = np.random.default_rng().normal(size=(2, len(TERM_NAMES)))
    return replace(record, status="converged", grid_names=("a", "b"), term_names=TERM_NAMES, terms=terms)


def run(folder: Path, tasks: int) -> tuple[float, float]:
    """Seconds on the clock, and CPU seconds of the driver, which here also holds the scheduler and Dask's workers."""
    started, cpu = time.perf_counter(), time.process_time()
    level = Level("def2-SVP")
    waters = ([[0, 0, 0], [0, 0.757, 0.587], [0, -0.757, 0.587 + 1e-6 * number]] for number in range(tasks))
    jobs = [Job(Species.from_angstrom(f"water{n}", "OHH", positions), level) for n, positions in enumerate(waters)]
    with (
        Store(folder / "store.zarr") as store,
        Progress(folder, quiet=True) as progress,
        Runner(ClusterConfig.local(2), folder) as runner,
        patch.object(campaign, "_compute", stand_in),
    ):
        records = campaign.Campaign(store, runner, progress).single_points("", jobs, Functional.lsda())
    assert all(record.status == "converged" for record in records.values())
    return time.perf_counter() - started, time.process_time() - cpu


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
    for count in (most // 10, most):
        with tempfile.TemporaryDirectory() as name:
            seconds, cpu = run(Path(name), count)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
            files = sum(path.is_file() for path in Path(name).rglob("*"))
            rerun = run(Path(name), count)[0]
        print(
            f"{count:,} tasks: {1e3 * seconds / count:.1f} ms each ({1e3 * cpu / count:.1f} ms of driver CPU), "
            f"peak memory {peak:.2f} GB, {files:,} files, rerun {rerun:.1f} s",
            flush=True,
        )
