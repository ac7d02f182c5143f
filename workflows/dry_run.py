"""What a run would do and cost. Nothing is computed, submitted or written."""

from pathlib import Path
from typing import Any

from xcforge.datasets.store import Store
from xcforge.functional.calculation import single_point_key
from xcforge.functional.cost import core_seconds
from xcforge.workflows.campaign import STORE_NAME, needs_computing
from xcforge.workflows.placement import cluster_config, output_folder
from xcforge.workflows.plan import jobs_of
from xcforge.workflows.run import prepare

_FITS_PER_SECOND = 5e8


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
    plan, all_forms = prepare(study)
    guess, settings = plan.study.guess.functional(), plan.study.search
    costs = {job: core_seconds(job.species, guess, job.level) for job in jobs_of(plan.points)}
    with Store(folder / STORE_NAME, read_only=True) as store:
        records = {
            job: store.get(single_point_key(job.species, guess, job.level))
            for job in jobs_of(plan.having("train", "test"))
        }
    missing = [job for job, record in records.items() if needs_computing(record, job, keep_failed)]
    timed = [
        (record.cpu_seconds, costs[job]) for job, record in records.items() if record and record.status == "converged"
    ]
    scale = sum(seconds for seconds, _ in timed) / sum(cost for _, cost in timed) if len(timed) >= 10 else 1.0
    cycles = plan.study.self_consistency.max_cycles
    later = jobs_of(plan.having("train")) * (cycles - 1) + list(costs) if cycles else jobs_of(plan.having("holdout"))

    fits: int | None = None
    search_seconds = settings.seconds * config.max_workers
    if settings.method == "exhaustive":
        fits = sum(forms.count() for forms in all_forms)
        search_seconds = min(fits, 10**200) / _FITS_PER_SECOND
    elif settings.method == "freezing":
        first_rounds = sum(space.count(settings.sizes[0]) for forms in all_forms for space, _ in forms.jobs)
        search_seconds = min(first_rounds, 10**200) / _FITS_PER_SECOND
    script = None
    if config.uses_queue:
        from xcforge.cluster.jobs import job_script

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
        "reactions": {role: len(plan.having(role)) for role in ("train", "test", "holdout")},
        "core_hours": {
            "single_points": scale * sum(costs[job] for job in missing) / 3600,
            "search": search_seconds / 3600,
            "later_at_most": scale * sum(costs[job] for job in later) / 3600,
        },
        "workers": config.max_workers,
        "cores_per_worker": config.worker_cores,
        "job_script": script,
        "warnings": plan.warnings,
        "left_out": plan.left_out,
    }
