"""The search by any of its methods with progress shown, and the search alone on a matrix file."""

import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.sources import cache_folder
from xcforge.search import (
    Executor,
    MagnitudeBound,
    Matrix,
    Observer,
    Round,
    Settings,
    SizeResult,
    Space,
    fingerprint,
    run_here,
    run_in_threads,
    search_all,
    search_by_freezing,
    search_heuristically,
)
from xcforge.workflows.config import parse_sizes
from xcforge.workflows.execution import Progress, cluster_config, duration, output_folder, watched_runner

Method = Literal["exhaustive", "freezing", "heuristic"]
# Up to here, about half a minute on one core, starting a cluster takes much of what its workers would save.
_FEW_SUBSETS = 30_000_000_000


class SearchWatcher(Observer):
    """Says how long each search will take, and shows it as a stage."""

    def __init__(self, progress: Progress, title: str, workers: int) -> None:
        self._progress, self._title, self._workers = progress, title, workers

    def planned(self, subsets: int, core_seconds: float) -> None:
        self._stage = self._progress.stage(self._title, subsets)
        self._resumed_at: float | None = None
        if subsets and core_seconds:
            workers = f"{self._workers} worker{'s' * (self._workers > 1)}"
            self._progress.say(
                f"{self._title}: {subsets:,} subsets, about {duration(core_seconds / self._workers)} on {workers}"
            )

    def advanced(self, done: float) -> None:
        stage = self._stage
        if self._resumed_at is None:
            self._resumed_at, stage.started = done, time.time()
            stage.first_fraction = done if stage.total else 0.0
        stage.fraction, stage.done = done, stage.total if done == 1 else int(done * stage.total)


@dataclass
class Searched:
    """`freezing` has the rounds of that method; `rounds` is the number that the heuristic took."""

    results: list[SizeResult] = field(default_factory=list)
    freezing: list[dict[str, Any]] = field(default_factory=list)
    rounds: int | None = None


def run_method(
    matrix: Matrix, jobs: Sequence[tuple[Space, int]], settings: Settings, method: Method, **budget: Any
) -> Searched:
    """Search each (space, size). `budget` is for the heuristic."""
    if method == "exhaustive":
        return Searched(search_all(matrix, jobs, settings))
    searched = Searched()
    for space in {id(space): space for space, _ in jobs}.values():
        sizes = [size for other, size in jobs if other is space]
        if method == "freezing":
            rounds = search_by_freezing(matrix, sizes[0], sizes[-1], space, settings)
            searched.results += [entry.result for entry in rounds]
            searched.freezing += [_round_row(entry, matrix.terms) for entry in rounds]
        else:
            results, searched.rounds = search_heuristically(matrix, sizes, space, settings, **budget)
            searched.results += results.values()
    return searched


def _round_row(entry: Round, terms: tuple[str, ...]) -> dict[str, Any]:
    return {
        "frozen": [terms[column] for column in entry.frozen],
        "size": entry.result.size,
        "searched": entry.result.searched,
        "removed": entry.result.removed,
        "survivors": len(entry.result.wrmsd),
        "commonest": None if entry.commonest is None else terms[entry.commonest],
        "uses": entry.uses,
    }


def search_matrix(
    path: str | Path,
    sizes: str | int | Sequence[int],
    top: int = 10,
    *,
    forced: Sequence[str] = (),
    banned: Sequence[str] = (),
    max_coefficient: float | None = None,
    cut_first: bool = False,
    method: Method = "exhaustive",
    seconds: float = 60,
    seed: int = 0,
    rounds: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    cluster: str | Path | None = None,
    quiet: bool = True,
) -> dict[str, Any]:
    """Search a matrix file, and return what `xcforge search --json` prints.

    Finished blocks are kept in `out`; without it, in the user's cache until the search has ended.
    """
    matrix, wanted, config = Matrix.load(path), parse_sizes(sizes), cluster_config(workers, cluster)
    space = _space(path, matrix, forced, banned)
    if wanted[-1] > (available := len(space.forced + space.optional)) or wanted[0] < len(space.forced):
        raise InputError(f"sizes: with these terms of {path}, a size is from {len(space.forced) or 1} to {available}")
    if method not in get_args(Method):
        raise InputError(f"unknown method '{method}'.{suggestion(method, get_args(Method))}")
    if not (
        0 < seconds < 1e9
        and seed >= 0
        and (rounds is None or rounds > 0)
        and (max_coefficient is None or max_coefficient > 0)
    ):
        raise InputError(
            "--seconds, --rounds and --max-coefficient must be above zero, and --seed must not be negative"
        )
    columns = len(matrix.terms)
    filters = (
        [MagnitudeBound("coefficient size", np.zeros(columns), np.eye(columns), max_coefficient)]
        if max_coefficient
        else []
    )
    settings = Settings(top, filters, cut_first)
    identity = fingerprint(matrix, settings.problem(matrix).filters, top, cut_first, space, wanted, method)
    folder = output_folder(path, cache_folder() / "searches" / identity if out is None else out)
    with threadpool_limits(1), Progress(None, quiet) as progress, watched_runner(config, folder, progress) as runner:
        watcher = SearchWatcher(progress, "Search", config.max_workers)
        executor: Executor = runner
        if workers == 1:
            executor = run_here
        elif cluster is None and method == "exhaustive" and sum(map(space.count, wanted)) < _FEW_SUBSETS:
            executor = partial(run_in_threads, config.max_workers)
        settings = replace(settings, executor=executor, checkpoints=folder / "search", observer=watcher)
        jobs = [(space, size) for size in wanted]
        searched = run_method(matrix, jobs, settings, method, seconds=seconds, seed=seed, rounds=rounds)
    if out is None:
        shutil.rmtree(folder, ignore_errors=True)
    by_size = {str(result.size): result.as_json(matrix.terms) for result in searched.results}
    return {"method": method, "sizes": by_size, "freezing": searched.freezing, "rounds": searched.rounds}


def _space(path: str | Path, matrix: Matrix, forced: Sequence[str], banned: Sequence[str]) -> Space:
    for term in (*forced, *banned):
        if term not in matrix.terms:
            raise InputError(f"{path} has no term '{term}'.{suggestion(term, matrix.terms)}")
        if term in forced and term in banned:
            raise InputError(f"{term} is both forced and banned")
    optional = (column for column, term in enumerate(matrix.terms) if term not in banned)
    return Space(tuple(optional), tuple(map(matrix.terms.index, forced)))
