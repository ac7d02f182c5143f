"""What a run would do and cost. Nothing is computed, submitted or written."""

from functools import cache
from pathlib import Path
from typing import Any

from xcforge.datasets.store import Store
from xcforge.functional.scf import core_seconds, single_point_key
from xcforge.workflows.commands.run import prepare
from xcforge.workflows.design import Design
from xcforge.workflows.execution import STORE_NAME, cluster_config, needs_computing, output_folder


def preview_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    cluster: str | Path | None = None,
    keep_failed: bool = False,
) -> dict[str, Any]:
    """What `xcforge run --dry-run --json` prints.

    Single points after the search depend on its result, so they are given as an upper bound.
    """
    config, folder = cluster_config(workers, cluster), output_folder(study, out)
    work = prepare(study)
    plan = work.plan
    wanted = {
        single_point_key(job.species, functional, job.level): (job, core_seconds(job.species, functional, job.level))
        for functional, jobs in work.known_work()
        for job in jobs
    }
    with Store(folder / STORE_NAME, read_only=True) as store:
        records = {key: store.get(key) for key in wanted}
    missing = [cost for key, (job, cost) in wanted.items() if needs_computing(records[key], job, keep_failed)]
    timed = [(r.cpu_seconds, wanted[key][1]) for key, r in records.items() if r and r.status == "converged"]
    scale = sum(seconds for seconds, _ in timed) / sum(cost for _, cost in timed) if len(timed) >= 10 else 1.0
    later: list[float] = []
    fits: int | None = 0
    search_seconds = 0.0
    if isinstance(work, Design):
        costs = cache(lambda job: core_seconds(job.species, work.plan.study.first_functional(), job.level))
        later, (fits, search_seconds) = [costs(job) for job in work.later_work()], work.search_work(config.max_workers)
    script = None
    if config.uses_queue:
        from xcforge.cluster import job_script

        script = job_script(config, folder)
    return {
        "dry_run": True,
        "computed": 0,
        "reused": len(timed),
        "failed": len(records) - len(timed) - len(missing),
        "fits": fits,
        "selected": None,
        "to_compute": len(missing),
        "later_at_most": len(later),
        "reactions": {role: len(plan.having(role)) for role in ("train", "test", "holdout")}
        if isinstance(work, Design)
        else {"assessed": len(plan.points)},
        "core_hours": {
            "single_points": scale * sum(missing) / 3600,
            "search": search_seconds / 3600,
            "later_at_most": scale * sum(later) / 3600,
        },
        "workers": config.max_workers,
        "cores_per_worker": config.worker_cores,
        "job_script": script,
        "note": plan.study.note,
        "warnings": plan.warnings,
        "left_out": plan.left_out,
    }
