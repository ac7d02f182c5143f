"""Single points through the store and the cluster: reuse what is there, and write the rest as it arrives."""

import json
from collections import ChainMap, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from xcforge.cluster import BatchFiles, ClusterConfig, Runner
from xcforge.datasets import Record
from xcforge.datasets.files import content_key
from xcforge.datasets.store import ORBITAL_FOLDER, STORE_NAME, Store, orbital_file
from xcforge.functional import Functional
from xcforge.functional.scf import is_unstable, needs_review, with_coefficients_of
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.execution.calculations import Calculation, compute
from xcforge.workflows.execution.densities import Densities
from xcforge.workflows.execution.placement import watched_runner
from xcforge.workflows.execution.progress import Progress, Stage
from xcforge.workflows.execution.stored import borrow, needs_computing, open_sources
from xcforge.workflows.execution.tally import CampaignSummary, Notice, Tally
from xcforge.workflows.planning import Job


class OnDensities(NamedTuple):
    """A functional's `records` on the densities of a guess, and that guess's own, which alone show their states."""

    records: dict[Job, Record]
    of_guess: dict[Job, Record]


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
    # By key, what this run's tasks gave. For a failure, that need not be what the store keeps.
    _outcomes: dict[str, Record] = field(default_factory=dict)
    _tally: Tally = field(default_factory=Tally)
    _errands: list[tuple[str, Callable[[], None]]] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        """The output folder."""
        return self.store.path.parent

    def summary(self) -> CampaignSummary:
        """The counts, failures and warnings of all single points so far."""
        return self._tally.summary(self.folder)

    def stored_definitions(self, name: str) -> list[dict[str, Any]]:
        """Those of the functionals of this name that have rows in the store, or in one that it reuses."""
        rows = (row for store in (self.store, *self.sources) for row in store.values() if row.functional == name)
        definitions = (json.loads(row.provenance)["functional"] for row in rows)
        return list({content_key(definition): definition for definition in definitions}.values())

    def meanwhile(self, name: str, errand: Callable[[], None]) -> None:
        """Give one worker a task of this name beside the next single points, if there are any to compute.

        It may only save time later, as by filling a cache: its result and its failure are ignored.
        """
        self._errands.append((name, errand))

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
            Their families are integrated, beside the functional's own. A stored row that lacks one, or one of the
            level's extra grids, gets it from its orbitals.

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

    def on_densities(
        self, title: str, jobs: Sequence[Job], functional: Functional, guess: AnyFunctional, *, terms: Collection[str]
    ) -> OnDensities:
        """The energy and terms of `functional` on the self-consistent densities of `guess`.

        The guess's SCFs are ordinary rows, which other studies share. If the two functionals differ only in their
        coefficients, those rows are all that is needed. Otherwise a second stage evaluates `functional` on their
        orbitals. The parameters are as for `single_points`.
        """
        terms = (*terms, *(name for name, value in functional.coefficients.items() if value))
        if functional.shares_terms_with(guess):
            of_guess = self.single_points(title, jobs, guess, terms=terms)
            if functional.definition() == guess.definition():
                return OnDensities(of_guess, of_guess)
            return OnDensities({job: with_coefficients_of(functional, own) for job, own in of_guess.items()}, of_guess)

        # The guess's own rows need no extra grids.
        plain = {job: Job(job.species, replace(job.level, extra_grids=())) for job in jobs}
        by_plain = self.single_points(title, list(plain.values()), guess)
        of_guess = {job: by_plain[plain[job]] for job in jobs}
        calculations = {
            job: Calculation.starting_from(record, Job(job.species, replace(job.level, keep_density=True)), functional)
            for job, record in of_guess.items()
            if record.status == "converged"
        }
        self._restore_orbitals(title, calculations, plain, guess, terms)
        records = self._run_stage(f"Terms on the densities of {guess.name}", calculations, terms)
        return OnDensities(of_guess | records, of_guess)

    def _restore_orbitals(
        self,
        title: str,
        calculations: Mapping[Job, Calculation],
        plain: Mapping[Job, Job],
        guess: AnyFunctional,
        terms: Collection[str],
    ) -> None:
        """Repeat the guess's SCFs whose orbitals these calculations need, and which have been deleted."""
        borrow(self.store, self.sources, [calculation.key for calculation in calculations.values()])
        lost = {}
        for job, calculation in calculations.items():
            if self._is_missing(calculation, terms) and not orbital_file(self.store, calculation.parent).exists():
                scf = Calculation(plain[job], guess)
                lost[job] = scf if scf.key == calculation.parent else scf.with_stability()
        if lost:
            self._run_stage(f"{title}, lost orbitals", lost, (), again=True)

    def _run_stage(
        self, title: str, calculations: Mapping[Job, Calculation], terms: Collection[str], *, again: bool = False
    ) -> dict[Job, Record]:
        """With `again`, every SCF runs, whatever is stored."""
        jobs_by_key: dict[str, list[Job]] = defaultdict(list)
        for job, calculation in calculations.items():
            jobs_by_key[calculation.key].append(job)
        borrow(self.store, self.sources, [key for key in jobs_by_key if key not in self._outcomes])

        stage = self.progress.stage(title, len(calculations))
        missing = []
        for key, equal_jobs in jobs_by_key.items():
            calculation = calculations[equal_jobs[0]]
            if again or self._is_missing(calculation, terms):
                missing.append(calculation)
            else:
                self._account(stage, key, equal_jobs)
        costs = {calculation.key: calculation.core_seconds for calculation in missing}
        total_cost = sum(costs.values())
        # The costliest first, so that none of them is left running alone at the end.
        missing.sort(key=lambda calculation: -costs[calculation.key])
        known = {} if again else self._known_densities(missing)
        for records in self._compute(missing, terms, known):
            self._keep(records, known)
            for record in records:
                self._account(stage, record.key, jobs_by_key[record.key])
                stage.fraction += costs[record.key] / total_cost
        stage.fraction = 1.0
        return {job: self._record(calculation.key) for job, calculation in calculations.items()}

    def _is_missing(self, calculation: Calculation, terms: Collection[str]) -> bool:
        outcome = self._outcomes.get(calculation.key)
        if outcome and outcome.status != "converged":
            return False
        return needs_computing(self.store.get(calculation.key), calculation.job, self.keep_failed, terms)

    def _known_densities(self, missing: Sequence[Calculation]) -> dict[str, Record]:
        """By the key of each calculation that needs no SCF: the row whose orbitals serve, now in the run's store."""
        densities = Densities(ChainMap(self.store, *self.sources))  # type: ignore[arg-type]  # it is only read
        rows = {calculation.key: row for calculation in missing if (row := densities.row_for(calculation))}
        borrow(self.store, self.sources, {row.key for row in rows.values()})
        return {key: self.store[row.key] for key, row in rows.items()}

    def _compute(
        self, calculations: Sequence[Calculation], terms: Collection[str], known: Mapping[str, Record]
    ) -> Iterator[list[Record]]:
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

        tasks = [(name, self._work(each, terms, known.get(each.key))) for name, each in by_name.items()]
        memory_mb = {name: each.memory_wanted_mb for name, each in by_name.items()} if len(kinds) > 1 else None
        errands = []
        if tasks:
            errands = self._errands
            self._errands = []
        for batch in self.runner.batches([*errands, *tasks], memory_mb):
            outcomes = [outcome for outcome in batch if outcome.name in by_name]
            disk_errors = [outcome.result for outcome in outcomes if isinstance(outcome.result, OSError)]
            yield [
                by_name[outcome.name].failure(outcome.error) if outcome.error else outcome.result
                for outcome in outcomes
                if not isinstance(outcome.result, OSError)
            ]
            if disk_errors:
                raise disk_errors[0]

    def _work(
        self, calculation: Calculation, terms: Collection[str], known: Record | None
    ) -> Callable[[], Record | OSError]:
        job = calculation.job
        stored = self.store.get(calculation.key)
        earlier = stored if stored and needs_review(stored, job.species, job.level) else None
        # Another study may need the terms that the row has now.
        all_terms = (*terms, *(stored.term_names if stored else ()))
        return partial(compute, calculation, self.folder / ORBITAL_FOLDER, all_terms, earlier, known)

    def _keep(self, records: Sequence[Record], known: Mapping[str, Record]) -> None:
        confirmed = {each.key for each in records if _confirms(each, known.get(each.key) or self.store.get(each.key))}
        self.store.write(record for record in records if not self._would_lose_a_result(record))
        for record in records:
            is_converged = record.status == "converged"
            self._outcomes[record.key] = self.store[record.key] if is_converged else record
            if is_converged:
                self._tally.count_converged(record, is_new=record.key not in confirmed)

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
            self._tally.count_converged(record)
            if record.message and not all(_is_followed(job, record) for job in jobs):
                self._tally.flagged.setdefault(key, Notice(stage=stage.name, species=species, message=record.message))
            return
        stage.failed += len(jobs)
        if key not in self._tally.failures:
            message = f"{record.status}: {record.message}"
            self._tally.failures[key] = Notice(stage=stage.name, species=species, message=message)
            self.progress.failures[species] = message
            self.progress.say(f"{species}: {message}")


def _is_followed(job: Job, record: Record) -> bool:
    """Whether a lower state takes the place of this record."""
    return job.level.follow_unstable and record.status == "converged" and is_unstable(record)


def _confirms(record: Record, stored: Record | None) -> bool:
    """Whether it has the stored row's SCF, as after a review that finds it right, or with new terms or volumes."""
    if stored is None or stored.status != "converged":
        return False
    return record.energy == stored.energy or record.gradient_norm == stored.gradient_norm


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
