"""Single points through the store and the cluster: reuse what is there, and write the rest as it arrives."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypedDict

from xcforge.cluster import BatchFiles, ClusterConfig, Runner
from xcforge.datasets import Record
from xcforge.datasets.store import ORBITAL_FOLDER, STORE_NAME, Store
from xcforge.functional.scf import is_unstable
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.execution.calculations import Calculation, compute
from xcforge.workflows.execution.placement import watched_runner
from xcforge.workflows.execution.progress import Progress, Stage
from xcforge.workflows.execution.stored import borrow, has_terms, needs_computing, open_sources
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
    # All by key. `_outcomes` has what this run's tasks gave, which for a failure need not be what the store keeps.
    _outcomes: dict[str, Record] = field(default_factory=dict)
    _converged: set[str] = field(default_factory=set)
    _computed: set[str] = field(default_factory=set)
    _failures: dict[str, Notice] = field(default_factory=dict)
    _flagged: dict[str, Notice] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """The output folder."""
        return self.store.path.parent

    def summary(self) -> CampaignSummary:
        """The counts, failures and warnings of all single points so far."""
        return CampaignSummary(
            computed=len(self._computed),
            reused=len(self._converged - self._computed - self._failures.keys()),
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
            A record for every job. Look at its `status`. Where a level has `follow_unstable` and a restricted singlet
            proves unstable, it is the record of the lower state, which a second stage computes.
        """
        starts = starts or {}
        calculations = {job: Calculation.starting_from(starts.get(job), job, functional) for job in jobs}
        records = self._run_stage(title, calculations, terms)
        unstable = {job: calculations[job].with_stability() for job in records if _is_followed(job, records[job])}
        if unstable:
            records |= self._run_stage(f"{title}, unstable singlets", unstable, terms)
        return records

    def _run_stage(
        self, title: str, calculations: Mapping[Job, Calculation], terms: Collection[str]
    ) -> dict[Job, Record]:
        jobs_by_key: dict[str, list[Job]] = defaultdict(list)
        for job, calculation in calculations.items():
            jobs_by_key[calculation.key].append(job)
        borrow(self.store, self.sources, [key for key in jobs_by_key if key not in self._outcomes])

        stage = self.progress.stage(title, len(calculations))
        missing = []
        for key, equal_jobs in jobs_by_key.items():
            calculation = calculations[equal_jobs[0]]
            if self._is_missing(calculation, terms):
                missing.append(calculation)
            else:
                self._account(stage, key, equal_jobs)
        costs = {calculation.key: calculation.core_seconds for calculation in missing}
        total_cost = sum(costs.values())
        # The costliest first, so that none of them is left running alone at the end.
        missing.sort(key=lambda calculation: -costs[calculation.key])
        for records in self._compute(missing, terms):
            self._keep(records)
            for record in records:
                self._account(stage, record.key, jobs_by_key[record.key])
                stage.fraction += costs[record.key] / total_cost
        stage.fraction = 1.0
        return {job: self._record(calculation.key) for job, calculation in calculations.items()}

    def _is_missing(self, calculation: Calculation, terms: Collection[str]) -> bool:
        if calculation.key in self._outcomes:
            return False
        stored = self.store.get(calculation.key)
        return needs_computing(stored, calculation.job, self.keep_failed, terms, calculation.functional)

    def _compute(self, calculations: Sequence[Calculation], terms: Collection[str]) -> Iterator[list[Record]]:
        """Yield records as they arrive. A species that no worker holds fails without being sent."""
        kinds = self.runner.config.kinds
        by_name = {}
        too_large = []
        for calculation in calculations:
            if cause := calculation.why_too_large(kinds[-1].task_memory_mb):
                too_large.append(calculation.failure(cause))
            else:
                by_name[calculation.task_name] = calculation
        yield too_large

        tasks = [(name, self._work(calculation, terms)) for name, calculation in by_name.items()]
        memory_mb = {name: each.memory_wanted_mb for name, each in by_name.items()} if len(kinds) > 1 else None
        for outcomes in self.runner.batches(tasks, memory_mb):
            disk_errors = [outcome.result for outcome in outcomes if isinstance(outcome.result, OSError)]
            yield [
                by_name[outcome.name].failure(outcome.error) if outcome.error else outcome.result
                for outcome in outcomes
                if not isinstance(outcome.result, OSError)
            ]
            if disk_errors:
                raise disk_errors[0]

    def _work(self, calculation: Calculation, terms: Collection[str]) -> Callable[[], Record | OSError]:
        """A converged row that has all the terms is here only because it needs a review."""
        stored = self.store.get(calculation.key)
        is_review = stored is not None and stored.status == "converged" and has_terms(stored, terms)
        return partial(compute, calculation, self.folder / ORBITAL_FOLDER, stored if is_review else None)

    def _keep(self, records: Sequence[Record]) -> None:
        confirmed = {record.key for record in records if _confirms(record, self.store.get(record.key))}
        self.store.write(record for record in records if not self._would_lose_a_result(record))
        for record in records:
            is_converged = record.status == "converged"
            self._outcomes[record.key] = self.store[record.key] if is_converged else record
            if is_converged and record.key not in confirmed:
                self._computed.add(record.key)

    def _would_lose_a_result(self, record: Record) -> bool:
        stored = self.store.get(record.key)
        return stored is not None and stored.status == "converged" and record.status != "converged"

    def _record(self, key: str) -> Record:
        return self._outcomes.get(key) or self.store[key]

    def _account(self, stage: Stage, key: str, jobs: Sequence[Job]) -> None:
        record = self._record(key)
        species = jobs[0].species.name
        if record.status == "converged":
            stage.done += len(jobs)
            self._converged.add(key)
            if record.message and not all(_is_followed(job, record) for job in jobs):
                self._flagged.setdefault(key, Notice(stage=stage.name, species=species, message=record.message))
            return
        stage.failed += len(jobs)
        if key not in self._failures:
            message = f"{record.status}: {record.message}"
            self._failures[key] = Notice(stage=stage.name, species=species, message=message)
            self.progress.failures[species] = message
            self.progress.say(f"{species}: {message}")


def _is_followed(job: Job, record: Record) -> bool:
    """Whether a lower state takes the place of this record."""
    return job.level.follow_unstable and record.status == "converged" and is_unstable(record)


def _confirms(record: Record, stored: Record | None) -> bool:
    """A review that finds a row right returns it with its own numbers."""
    if stored is None or stored.status != "converged":
        return False
    return record.energy == stored.energy and record.term_names == stored.term_names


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
