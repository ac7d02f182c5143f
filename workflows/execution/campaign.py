"""Single points through the store and the cluster: reuse what is there, and write the rest as it arrives."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TypedDict

from xcforge.cluster import BatchFiles, ClusterConfig, Runner, task_memory_mb
from xcforge.datasets import Record
from xcforge.datasets.store import ORBITAL_FOLDER, STORE_NAME, Store
from xcforge.functional import single_point
from xcforge.functional.scf import blank_record, core_seconds, single_point_key
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.execution.placement import watched_runner
from xcforge.workflows.execution.progress import Progress, Stage
from xcforge.workflows.execution.stored import borrow, needs_computing, open_sources
from xcforge.workflows.planning import Job


class Notice(TypedDict):
    """Why a single point failed, or the warning that a converged one carries."""

    stage: str
    species: str
    message: str


class CampaignSummary(TypedDict):
    """What every result says about its single points. `computed` and `reused` count converged ones."""

    computed: int
    reused: int
    failed: int
    failures: list[Notice]
    flagged: list[Notice]
    folder: str


@dataclass(frozen=True)
class _Calculation:
    """All that a worker needs for one single point. `parent` is the key of the row whose orbitals start it."""

    job: Job
    functional: AnyFunctional
    parent: str
    key: str

    @property
    def task_name(self) -> str:
        return f"single_point-{self.job.species.name} {self.key[:12]}"

    @property
    def core_seconds(self) -> float:
        return core_seconds(self.job.species, self.functional, self.job.level)

    def failure(self, cause: str) -> Record:
        return replace(blank_record(self.job.species, self.functional, self.job.level, self.parent), message=cause)


def _compute(calculation: _Calculation, orbital_folder: Path) -> Record | OSError:
    """An output folder that cannot be written is returned as an error: it stops the run, and is no species' fault."""
    try:
        return single_point(
            calculation.job.species,
            calculation.functional,
            calculation.job.level,
            memory_mb=task_memory_mb(),
            orbital_folder=orbital_folder,
            parent=calculation.parent,
        )
    except OSError as error:
        if str(error.filename).startswith(str(orbital_folder)):
            return error
        raise


@dataclass
class Campaign:
    """The single points of one run. Each counts once, and one that has failed is not tried again in the run.

    Attributes
    ----------
    store : Store
        The run's own store, open for writing.
    runner : Runner
        Where the tasks run.
    progress : Progress
        Where the stages are shown.
    keep_failed : bool
        Do not try the failures of earlier runs again.
    sources : sequence of Store
        Other runs' stores, whose converged rows are copied when they are needed.
    """

    store: Store
    runner: Runner
    progress: Progress
    keep_failed: bool = False
    sources: Sequence[Store] = ()
    # All by key.
    _computed: dict[str, Record] = field(default_factory=dict)
    _reused: set[str] = field(default_factory=set)
    _failures: dict[str, Notice] = field(default_factory=dict)
    _flagged: dict[str, Notice] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """The output folder."""
        return self.store.path.parent

    def summary(self) -> CampaignSummary:
        """The counts, failures and warnings of all single points so far."""
        return CampaignSummary(
            computed=len(self._computed.keys() - self._failures.keys()),
            reused=len(self._reused - self._computed.keys()),
            failed=len(self._failures),
            failures=_in_order(self._failures.values()),
            flagged=_in_order(self._flagged.values()),
            folder=str(self.folder),
        )

    def single_points(
        self,
        title: str,
        jobs: Sequence[Job],
        functional: AnyFunctional,
        starts: Mapping[Job, Record] | None = None,
        *,
        terms: Collection[str] = (),
    ) -> dict[Job, Record]:
        """Find or compute one single point for each job, as one stage of the run.

        Parameters
        ----------
        title : str
            The stage's name.
        jobs : sequence of Job
            The species and their levels.
        functional : AnyFunctional
            The functional of the SCFs.
        starts : mapping of Job to Record, optional
            The orbitals of a converged record start that job's SCF.
        terms : collection of str
            A stored row that lacks one of these is computed again.

        Returns
        -------
        dict of Job to Record
            A record for every job. Look at its `status`.

        Raises
        ------
        InputError
            If a species fits no worker's memory. Then none of the stage is started.
        """
        calculations = {job: _calculation(job, functional, starts or {}) for job in jobs}
        jobs_by_key: dict[str, list[Job]] = defaultdict(list)
        for job, calculation in calculations.items():
            jobs_by_key[calculation.key].append(job)
        borrow(self.store, self.sources, [key for key in jobs_by_key if key not in self._computed])

        stage = self.progress.stage(title, len(calculations))
        missing = []
        for key, equal_jobs in jobs_by_key.items():
            job = equal_jobs[0]
            if key not in self._computed and needs_computing(self.store.get(key), job, self.keep_failed, terms):
                missing.append(calculations[job])
            else:
                self._account(stage, key, equal_jobs)
        costs = {calculation.key: calculation.core_seconds for calculation in missing}
        total_cost = sum(costs.values())
        # The costliest first, so that none of them is left running alone at the end.
        missing.sort(key=lambda calculation: -costs[calculation.key])
        for key in self._compute_and_store(missing):
            self._account(stage, key, jobs_by_key[key])
            stage.fraction += costs[key] / total_cost
        stage.fraction = 1.0
        return {job: self._record(calculation.key) for job, calculation in calculations.items()}

    def _compute_and_store(self, calculations: Sequence[_Calculation]) -> Iterator[str]:
        """Yield each key when its result is on disk."""
        by_name = {calculation.task_name: calculation for calculation in calculations}
        orbital_folder = self.folder / ORBITAL_FOLDER
        tasks = [(name, partial(_compute, calculation, orbital_folder)) for name, calculation in by_name.items()]
        for outcomes in self.runner.batches(tasks):
            disk_errors = [outcome.result for outcome in outcomes if isinstance(outcome.result, OSError)]
            records: list[Record] = [
                by_name[outcome.name].failure(outcome.error) if outcome.error else outcome.result
                for outcome in outcomes
                if not isinstance(outcome.result, OSError)
            ]
            self.store.write(record for record in records if not self._would_lose_a_result(record))
            for record in records:
                self._computed[record.key] = self.store[record.key] if record.status == "converged" else record
                yield record.key
            if disk_errors:
                raise disk_errors[0]

    def _would_lose_a_result(self, record: Record) -> bool:
        stored = self.store.get(record.key)
        return stored is not None and stored.status == "converged" and record.status != "converged"

    def _record(self, key: str) -> Record:
        return self._computed.get(key) or self.store[key]

    def _account(self, stage: Stage, key: str, jobs: Sequence[Job]) -> None:
        record = self._record(key)
        species = jobs[0].species.name
        if record.status == "converged":
            stage.done += len(jobs)
            if key not in self._computed:
                self._reused.add(key)
            if record.message:
                self._flagged.setdefault(key, Notice(stage=stage.name, species=species, message=record.message))
            return
        stage.failed += len(jobs)
        if key not in self._failures:
            message = f"{record.status}: {record.message}"
            self._failures[key] = Notice(stage=stage.name, species=species, message=message)
            self.progress.failures[species] = message
            self.progress.say(f"{species}: {message}")


def _calculation(job: Job, functional: AnyFunctional, starts: Mapping[Job, Record]) -> _Calculation:
    start = starts.get(job)
    parent = start.key if start is not None and start.status == "converged" else ""
    return _Calculation(job, functional, parent, single_point_key(job.species, functional, job.level, parent))


def _in_order(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: (notice["stage"], notice["species"], notice["message"]))


@contextmanager
def open_campaign(
    config: ClusterConfig, folder: Path, quiet: bool, keep_failed: bool, reuse: Iterable[Path | str] = ()
) -> Iterator[Campaign]:
    """Lock an output folder and work in it. The cluster starts with the first task.

    Parameters
    ----------
    config : ClusterConfig
        Where the tasks run.
    folder : Path
        The output folder.
    quiet : bool
        Show nothing on the terminal.
    keep_failed : bool
        Do not try the failures of earlier runs again.
    reuse : iterable of Path or str
        Other output folders or stores to take single points from. They are only read.
    """
    sources = open_sources(folder, reuse)
    with (
        Store(folder / STORE_NAME) as store,
        Progress(folder, quiet) as progress,
        watched_runner(config, folder, progress) as runner,
    ):
        BatchFiles(folder).forget_submission()
        if store.dropped:
            progress.say(
                f"{store.dropped:,} damaged rows were removed from the store; those needed are computed again."
            )
        yield Campaign(store, runner, progress, keep_failed, sources)
