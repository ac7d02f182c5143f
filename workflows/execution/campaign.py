"""Single points through the store and the cluster: reuse what is there, and write the rest as it arrives."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from xcforge.cluster import ClusterConfig, Runner, task_memory_mb
from xcforge.datasets import Record
from xcforge.datasets.store import Store
from xcforge.functional import single_point
from xcforge.functional.scf import blank_record, core_seconds, single_point_key
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.execution.placement import watched_runner
from xcforge.workflows.execution.progress import Progress
from xcforge.workflows.planning import Job

STORE_NAME = "store.zarr"


def needs_computing(record: Record | None, job: Job, keep_failed: bool) -> bool:
    """A crash may not recur. An SCF that did not converge would do the same again, unless it may now run longer."""
    if record is None:
        return True
    if record.status == "converged" or keep_failed:
        return False
    return record.status == "failed" or job.level.max_cycles > json.loads(record.provenance)["max_cycles"]


def _compute(job: Job, functional: AnyFunctional, orbital_folder: Path, parent: str) -> Record | OSError:
    """An output folder that cannot be written is returned as an error: it stops the run, and is no species' fault."""
    try:
        return single_point(
            job.species, functional, job.level, memory_mb=task_memory_mb(), orbital_folder=orbital_folder, parent=parent
        )
    except OSError as error:
        if str(error.filename).startswith(str(orbital_folder)):
            return error
        raise


@dataclass
class Campaign:
    """`computed` and `reused` count converged single points; `failed` has the others, and `flagged` the converged
    ones that carry a warning, each as (stage, species, message)."""

    store: Store
    runner: Runner
    progress: Progress
    keep_failed: bool = False
    computed: int = 0
    reused: int = 0
    failed: list[tuple[str, str, str]] = field(default_factory=list)
    flagged: list[tuple[str, str, str]] = field(default_factory=list)
    # A single point counts once in a run, and one that failed is not tried again in it.
    _seen: set[str] = field(default_factory=set)

    @property
    def folder(self) -> Path:
        return self.store.path.parent

    def summary(self) -> dict[str, Any]:
        """What every result says about its single points."""

        def rows(entries: list[tuple[str, str, str]]) -> list[dict[str, str]]:
            return [{"stage": stage, "species": name, "message": message} for stage, name, message in sorted(entries)]

        counts = {"computed": self.computed, "reused": self.reused, "failed": len(self.failed)}
        return counts | {"failures": rows(self.failed), "flagged": rows(self.flagged), "folder": str(self.folder)}

    def single_points(
        self, title: str, jobs: Sequence[Job], functional: AnyFunctional, starts: Mapping[Job, Record] | None = None
    ) -> dict[Job, Record]:
        """The orbitals of a converged record in `starts` start that job's SCF."""
        usable = {job: record.key for job, record in (starts or {}).items() if record.status == "converged"}
        parents = {job: usable.get(job, "") for job in jobs}
        keys = {job: single_point_key(job.species, functional, job.level, parents[job]) for job in jobs}
        costs = {
            job: core_seconds(job.species, functional, job.level)
            for job in jobs
            if keys[job] not in self._seen and needs_computing(self.store.get(keys[job]), job, self.keep_failed)
        }
        stage = self.progress.stage(title, len(jobs))

        def account(job: Job) -> None:
            record, name = self.store[keys[job]], job.species.name
            stage.done += record.status == "converged"
            stage.failed += record.status != "converged"
            if record.key in self._seen:
                return
            self._seen.add(record.key)
            if record.status != "converged":
                self.progress.failures[name] = message = f"{record.status}: {record.message}"
                self.failed.append((title, name, message))
                self.progress.say(f"{name}: {message}")
                return
            self.computed += job in costs
            self.reused += job not in costs
            if record.message:
                self.flagged.append((title, name, record.message))

        for job in jobs:
            if job not in costs:
                account(job)
        # The costliest first, so that none of them is left running alone at the end.
        waiting = {
            f"single_point-{job.species.name} {keys[job][:12]}": job for job in sorted(costs, key=lambda j: -costs[j])
        }
        folder = self.folder / "orbitals"
        tasks = [(name, partial(_compute, job, functional, folder, parents[job])) for name, job in waiting.items()]
        total = sum(costs.values())
        for batch in self.runner.batches(tasks):
            arrived = [(waiting[outcome.name], outcome) for outcome in batch if not isinstance(outcome.result, OSError)]
            self.store.write(
                outcome.result
                or replace(blank_record(job.species, functional, job.level, parents[job]), message=outcome.error or "")
                for job, outcome in arrived
            )
            for job, _ in arrived:
                account(job)
                stage.fraction += costs[job] / total
            for outcome in batch:
                if isinstance(outcome.result, OSError):
                    raise outcome.result
        stage.fraction = 1.0
        return {job: self.store[key] for job, key in keys.items()}


@contextmanager
def open_campaign(config: ClusterConfig, folder: Path, quiet: bool, keep_failed: bool) -> Iterator[Campaign]:
    with (
        Store(folder / STORE_NAME) as store,
        Progress(folder, quiet) as progress,
        watched_runner(config, folder, progress) as runner,
    ):
        if store.dropped:
            progress.say(
                f"{store.dropped:,} damaged rows were removed from the store; those needed are computed again."
            )
        yield Campaign(store, runner, progress, keep_failed)
