"""The search alone, on a matrix file."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.sources import cache_folder
from xcforge.search import (
    Executor,
    Filter,
    MagnitudeBound,
    Matrix,
    Settings,
    Space,
    fingerprint,
    run_here,
    run_in_threads,
)
from xcforge.workflows.config import parse_sizes
from xcforge.workflows.design.search_methods import Budget, Method, SearchWatcher, run_method
from xcforge.workflows.execution import Progress, cluster_config, output_folder, watched_runner
from xcforge.workflows.results import Json

# Up to here, about half a minute on one core, starting a cluster takes much of what its workers would save.
_FEW_SUBSETS = 30_000_000_000
_LONGEST_SECONDS = 1e9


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
) -> Json:
    """Fit the subsets of a matrix's columns, and list the best of each size. An interrupted search resumes.

    Parameters
    ----------
    path
        An .npz file with the arrays A, b, w_train, w_total and terms.
    sizes
        Numbers of terms, such as 7 or "5-7". Forced terms count.
    top
        How many fits of each size to keep.
    forced, banned
        The terms that every fit has, and those that none has.
    max_coefficient
        Drop a fit that has a coefficient of larger magnitude.
    cut_first
        Filter only the `top` best, in place of keeping the `top` best that pass.
    method
        "exhaustive", "freezing" or "heuristic".
    seconds, seed, rounds
        The heuristic's time, its seed, and a number of rounds in place of the time.
    out
        A folder that keeps finished blocks for good. Without it they are in the user's cache until the search ends.
    workers, cluster
        The cores to use on this machine, or a cluster file. By default all cores.
    quiet
        Show no progress.

    Returns
    -------
    What `xcforge search --json` prints. Under `sizes`, each size has its `fits`, best first, with their `terms`,
    `coefficients` and `wrmsd` in the unit of b.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> A = np.random.default_rng(0).normal(size=(20, 4))
    >>> with TemporaryDirectory() as folder:
    ...     file = Path(folder, "matrix.npz")
    ...     np.savez(file, A=A, b=A @ [0, 2, 0, -1], w_train=np.ones(20), w_total=np.ones(20), terms=list("pqrs"))
    ...     result = search_matrix(file, sizes=2, top=1, out=folder, workers=1)
    >>> result["sizes"]["2"]["fits"][0]["terms"]
    ['q', 's']
    """
    matrix = Matrix.load(path)
    wanted_sizes = parse_sizes(sizes)
    config = cluster_config(workers, cluster)
    space = _space(path, matrix, forced, banned)
    budget = Budget(seconds, seed, rounds)
    _check_sizes(path, space, wanted_sizes)
    _check_options(method, budget, max_coefficient)

    settings = Settings(top, _filters(matrix, max_coefficient), cut_first)
    identity = fingerprint(matrix, settings.fitter(matrix).filters, top, cut_first, space, wanted_sizes, method)
    folder = output_folder(path, cache_folder() / "searches" / identity if out is None else out)
    is_short = method == "exhaustive" and sum(map(space.count, wanted_sizes)) < _FEW_SUBSETS
    with threadpool_limits(1), Progress(None, quiet) as progress, watched_runner(config, folder, progress) as runner:
        executor: Executor = runner
        if workers == 1:
            executor = run_here
        elif cluster is None and is_short:
            executor = partial(run_in_threads, config.max_workers)
        watcher = SearchWatcher(progress, "Search", config.max_workers)
        settings = replace(settings, executor=executor, checkpoints=folder / "search", observer=watcher)
        searched = run_method(matrix, [(space, size) for size in wanted_sizes], settings, method, budget)
    if out is None:
        shutil.rmtree(folder, ignore_errors=True)
    return {
        "method": method,
        "sizes": {str(result.size): result.as_json(matrix.terms) for result in searched.results},
        "freezing": [row.as_json() for row in searched.freezing],
        "rounds": searched.rounds,
    }


def _space(path: str | Path, matrix: Matrix, forced: Sequence[str], banned: Sequence[str]) -> Space:
    for term in (*forced, *banned):
        if term not in matrix.terms:
            raise InputError(f"{path} has no term '{term}'.{suggestion(term, matrix.terms)}")
        if term in forced and term in banned:
            raise InputError(f"{term} is both forced and banned")
    optional = tuple(column for column, term in enumerate(matrix.terms) if term not in banned)
    return Space(optional, forced=tuple(matrix.terms.index(term) for term in forced))


def _check_sizes(path: str | Path, space: Space, sizes: list[int]) -> None:
    smallest = max(len(space.forced), 1)
    largest = len(space.forced) + len(space.optional)
    if sizes[0] < smallest or sizes[-1] > largest:
        raise InputError(f"sizes: with these terms of {path}, a size is from {smallest} to {largest}")


def _check_options(method: str, budget: Budget, max_coefficient: float | None) -> None:
    if method not in get_args(Method):
        raise InputError(f"unknown method '{method}'.{suggestion(method, get_args(Method))}")
    if not 0 < budget.seconds < _LONGEST_SECONDS:
        raise InputError(f"--seconds must be above zero, and below {_LONGEST_SECONDS:g}")
    if budget.seed < 0:
        raise InputError("--seed must not be negative")
    if budget.rounds is not None and budget.rounds < 1:
        raise InputError("--rounds must be above zero")
    if max_coefficient is not None and not max_coefficient > 0:
        raise InputError("--max-coefficient must be above zero")


def _filters(matrix: Matrix, max_coefficient: float | None) -> list[Filter]:
    if max_coefficient is None:
        return []
    columns = len(matrix.terms)
    return [MagnitudeBound("coefficient size", np.zeros(columns), np.eye(columns), max_coefficient)]
