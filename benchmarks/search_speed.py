"""The exhaustive search against batched NumPy, in the same run.

The matrix is starter79.npz beside this file: reactions of the starter database by the 79 terms of wB97M-V's space.
"""

import argparse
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
from typing import Literal, NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from xcforge.search import Matrix, Settings, Space, search
from xcforge.search.fit_kernel import qr_fits
from xcforge.workflows import run_study, search_matrix

SHIPPED_MATRIX = Path(__file__).with_name("starter79.npz")
TOP = 100_000
BASELINE_BATCH = 100_000
BASELINE_BATCHES = 10


class Usage(NamedTuple):
    """The wall time of a command, and the peak memory of the largest of its processes."""

    seconds: float
    gigabytes: float


def baseline_rate(matrix: Matrix, size: int) -> float:
    """Fits per second: 100,000 Gram submatrices at a time, np.linalg.solve, and the quadratic form."""
    columns = np.column_stack([matrix.A, matrix.b])
    train = columns.T @ (matrix.w_train[:, None] * columns)
    total = columns.T @ (matrix.w_total[:, None] * columns)
    all_subsets = combinations(range(len(matrix.terms)), size)
    started = time.perf_counter()
    for _ in range(BASELINE_BATCHES):
        batch = chain.from_iterable(islice(all_subsets, BASELINE_BATCH))
        subsets = np.fromiter(batch, int).reshape(-1, size)
        submatrices = (subsets[:, :, None], subsets[:, None, :])
        x = np.linalg.solve(train[submatrices], train[subsets, -1][..., None])[..., 0]
        scores = np.einsum("ni,nij,nj->n", x, total[submatrices], x) - 2 * (x * total[subsets, -1]).sum(axis=1)
        scores.argmin()
    return BASELINE_BATCHES * BASELINE_BATCH / (time.perf_counter() - started)


def run_command(path: Path, size: int, workers: int) -> Usage:
    """The whole of `xcforge search`, held to `workers` cores."""
    arguments = ["search", path, "--sizes", size, "--top", TOP, "--workers", workers, "--json"]
    cores = sorted(os.sched_getaffinity(0))[:workers]
    peak_bytes = 0
    started = time.perf_counter()
    with TemporaryFile() as output:
        process = psutil.Popen(
            [sys.executable, "-m", "xcforge.workflows", *map(str, arguments)],
            stdout=output,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak_bytes = max(peak_bytes, *(each.memory_info().rss for each in (process, *process.children())))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
        seconds = time.perf_counter() - started
        output.seek(0)
        assert len(json.load(output)["sizes"][str(size)]["fits"]) == TOP
    return Usage(seconds, peak_bytes / 1e9)


def speed(path: Path, command_sizes: list[int]) -> None:
    """Seven terms against the baseline, and the whole command on one worker and on two."""
    matrix = Matrix.load(path)
    fits = comb(len(matrix.terms), 7)
    # Fill Numba's caches: this process's, and the workers'.
    search(matrix, [4])
    search_matrix(path, "5-6", method="freezing", workers=2)

    baseline = baseline_rate(matrix, 7)
    print(f"Baseline: {baseline:.3g} fits/s")
    started = time.perf_counter()
    search(matrix, [7], settings=Settings(TOP))
    seconds = time.perf_counter() - started
    print(f"7 terms, top {TOP:,}, search(): {seconds:.1f} s, {fits / seconds / baseline:,.0f} times the baseline")
    for size in command_sizes:
        one = run_command(path, size, workers=1)
        two = run_command(path, size, workers=2)
        ratio = f", {fits / one.seconds / baseline:,.0f} times the baseline" if size == 7 else ""
        print(
            f"{size} terms, top {TOP:,}, whole command: one worker {one.seconds:.1f} s{ratio}; "
            f"two workers {two.seconds:.1f} s, {one.seconds / two.seconds:.2f} times one; "
            f"largest process {max(one.gigabytes, two.gigabytes):.2f} GB",
            flush=True,
        )


def best_by_size(path: Path, method: Literal["freezing", "heuristic"], sizes: str, top: int) -> None:
    """The lowest wrmsd of each size that a method finds."""
    started = time.perf_counter()
    result = search_matrix(path, sizes, top, method=method)
    best = {size: round(found["fits"][0]["wrmsd"], 4) for size, found in result["sizes"].items()}
    print(f"{method}, {time.perf_counter() - started:.0f} s, rounds {result['rounds']}: {best}")


def brute_force(path: Path, size: int = 4) -> None:
    """The search against a QR fit of every subset."""
    matrix = Matrix.load(path)
    space = Space(tuple(range(len(matrix.terms))))
    subsets = space.listed(size, 0, space.count(size))
    _, scores = qr_fits(matrix.factors.train, matrix.factors.total, subsets)
    best = subsets[np.argsort(scores)[:TOP]]
    found = search(matrix, [size], space, Settings(TOP))[size].subsets
    print(f"Of {len(subsets):,} subsets, the top {TOP:,} differ in {np.any(best != found, axis=1).sum()} places")


def build(path: Path, folder: Path) -> None:
    """Compute the matrix from the starter database, keeping the single points in `folder`."""
    result = run_study(SHIPPED_MATRIX.with_suffix(".toml"), folder, quiet=False)
    if result["failed"]:
        sys.exit(f"{result['failed']} single points failed; see {result['report']}")
    with np.load(folder / "matrix.npz") as arrays:
        np.savez_compressed(path, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("matrix", nargs="?", type=Path, default=SHIPPED_MATRIX, help="another, of 50 to 100 columns")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="leave out the nine-term searches, which take minutes")
    mode.add_argument("--methods", action="store_true", help="compare freezing and the heuristic")
    mode.add_argument("--large-sizes", action="store_true", help="run the heuristic up to 40 terms")
    mode.add_argument("--brute-force", action="store_true", help="check the search against a QR fit of every subset")
    mode.add_argument("--build", type=Path, metavar="FOLDER", help="compute the matrix again, with this output folder")
    options = parser.parse_args()
    with threadpool_limits(1):
        if options.build:
            build(options.matrix, options.build)
        elif options.methods:
            best_by_size(options.matrix, "freezing", "7-15", TOP)
            best_by_size(options.matrix, "heuristic", "1-15", 1)
        elif options.large_sizes:
            best_by_size(options.matrix, "heuristic", "1-40", 1)
        elif options.brute_force:
            brute_force(options.matrix)
        else:
            speed(options.matrix, [7] if options.quick else [7, 9])


if __name__ == "__main__":
    main()
