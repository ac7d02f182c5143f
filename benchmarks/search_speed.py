"""The exhaustive search against batched NumPy, in the same run.

Usage: search_speed.py [MATRIX.npz]. The default is ../shared/reference/mgga79.npz. With --methods it compares
freezing and the heuristic; with --large-sizes it runs the heuristic up to 40 terms; with --brute-force it
checks the search against a QR fit of every subset.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from itertools import chain, combinations, islice
from math import comb
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from xcforge.search import Matrix, Settings, Space, search
from xcforge.search.fit_kernel import qr_fits
from xcforge.workflows import search_matrix
from xcforge.workflows.design.matrix_search import Method

TOP = 100_000


def baseline_rate(matrix: Matrix, size: int) -> float:
    """Fits per second: 100,000 Gram submatrices at a time, np.linalg.solve, and the quadratic form."""
    columns = np.column_stack([matrix.A, matrix.b])
    train, total = (columns.T @ (weights[:, None] * columns) for weights in (matrix.w_train, matrix.w_total))
    subsets, batches, started = combinations(range(len(matrix.terms)), size), 10, time.perf_counter()
    for _ in range(batches):
        s = np.fromiter(chain.from_iterable(islice(subsets, 100_000)), int).reshape(-1, size)
        rows, cols = s[:, :, None], s[:, None, :]
        x = np.linalg.solve(train[rows, cols], train[s, -1][..., None])[..., 0]
        (np.einsum("ni,nij,nj->n", x, total[rows, cols], x) - 2 * (x * total[s, -1]).sum(axis=1)).min()
    return batches * 100_000 / (time.perf_counter() - started)


def command(path: Path, size: int, top: int, workers: int) -> tuple[float, float]:
    """Seconds for the whole command on `workers` cores, and the peak GB of any one of its processes."""
    arguments = ["search", path, "--sizes", size, "--top", top, "--workers", workers, "--json"]
    cores, peak, started = sorted(os.sched_getaffinity(0))[:workers], 0, time.perf_counter()
    with TemporaryFile() as output:
        process = psutil.Popen(
            [sys.executable, "-m", "xcforge.workflows", *map(str, arguments)],
            stdout=output,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, *(each.memory_info().rss for each in (process, *process.children())))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - started
        output.seek(0)
        assert len(json.load(output)["sizes"][str(size)]["fits"]) == top
    return seconds, peak / 1e9


def speed(path: Path) -> None:
    matrix = Matrix.load(path)
    count = comb(len(matrix.terms), 7)
    search(matrix, [4])
    search_matrix(path, "5-6", method="freezing", workers=2)  # both fill Numba's caches, this one the workers'
    baseline = baseline_rate(matrix, 7)
    print(f"Baseline: {baseline:.3g} fits/s")
    started = time.perf_counter()
    search(matrix, [7], settings=Settings(TOP))
    seconds = time.perf_counter() - started
    print(f"7 terms, top {TOP:,}, search(): {seconds:.1f} s, {count / seconds / baseline:,.0f} times the baseline")
    for size in (7, 9):
        (one, peak_one), (two, peak_two) = (command(path, size, TOP, workers) for workers in (1, 2))
        ratio = f", {count / one / baseline:,.0f} times the baseline" if size == 7 else ""
        print(
            f"{size} terms, top {TOP:,}, whole command: one worker {one:.1f} s{ratio}; two workers {two:.1f} s, "
            f"{one / two:.2f} times one; largest process {max(peak_one, peak_two):.2f} GB",
            flush=True,
        )


def best_by_size(path: Path, method: Method, sizes: str, top: int) -> None:
    started = time.perf_counter()
    result = search_matrix(path, sizes, top, method=method)
    best = {size: round(found["fits"][0]["wrmsd"], 4) for size, found in result["sizes"].items()}
    print(f"{method}, {time.perf_counter() - started:.0f} s, rounds {result['rounds']}: {best}")


def methods(path: Path) -> None:
    best_by_size(path, "freezing", "7-15", TOP)
    best_by_size(path, "heuristic", "1-15", 1)


def large_sizes(path: Path) -> None:
    best_by_size(path, "heuristic", "1-40", 1)


def brute_force(path: Path, size: int = 4) -> None:
    matrix = Matrix.load(path)
    space = Space(tuple(range(len(matrix.terms))))
    subsets = space.listed(size, 0, space.count(size))
    best = subsets[np.argsort(qr_fits(matrix.factors.train, matrix.factors.total, subsets)[1])[:TOP]]
    found = search(matrix, [size], space, Settings(TOP))[size].subsets
    print(f"Of {len(subsets):,} subsets, the top {TOP:,} differ in {np.any(best != found, axis=1).sum()} places")


if __name__ == "__main__":
    paths = [Path(argument) for argument in sys.argv[1:] if not argument.startswith("--")]
    matrix_path = paths[0] if paths else Path(__file__).resolve().parents[2] / "shared" / "reference" / "mgga79.npz"
    if not matrix_path.exists():
        print(f"Skipped: {matrix_path} is absent. Give the path of a matrix with 50 to 100 columns.")
        sys.exit()
    with threadpool_limits(1):
        modes = {"--methods": methods, "--large-sizes": large_sizes, "--brute-force": brute_force}
        next((mode for flag, mode in modes.items() if flag in sys.argv), speed)(matrix_path)
