"""How far a choice of terms depends on the data points that happen to be there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from xcforge.search.exhaustive import Settings
from xcforge.search.matrix import Array, Matrix, Subsets


def bootstrap_counts(strata: Sequence[object], resamples: int, seed: int) -> Iterator[NDArray[np.int64]]:
    """How often each point is drawn, with replacement and within its own stratum."""
    random, labels = np.random.default_rng(seed), np.array(strata)
    members = [np.flatnonzero(labels == stratum) for stratum in dict.fromkeys(strata)]
    for _ in range(resamples):
        yield np.bincount(np.concatenate([random.choice(rows, len(rows)) for rows in members]), minlength=len(labels))


def resampled(matrix: Matrix, counts: NDArray[np.int64]) -> Matrix:
    """The same as repeating each row `counts` times, with the mean still taken over the original number of rows."""
    share = np.count_nonzero(matrix.w_total * counts) / np.count_nonzero(matrix.w_total)
    return replace(matrix, w_train=matrix.w_train * counts, w_total=matrix.w_total * counts * share)


def best_of(matrix: Matrix, subsets: Subsets) -> tuple[float, tuple[int, ...], Array] | None:
    """The wrmsd, columns and coefficients of the best subset; None if all are rank-deficient. Put a good one first."""
    problem = Settings().problem(matrix)
    limit = float(problem.fit(subsets[:1])[0].scores.min(initial=np.inf))
    fits = problem.fit(problem.sieve(subsets, limit), limit)[0]
    if not len(fits):
        return None
    best = fits.scores.argmin()
    return float(matrix.factors.wrmsd(fits.scores[best])), tuple(fits.subsets[best].tolist()), fits.coefficients[best]


def leverages(matrix: Matrix, columns: Sequence[int]) -> Array:
    """The diagonal of the hat matrix: the share of its own fitted value that each point decides."""
    orthonormal = np.linalg.qr(np.sqrt(matrix.w_train)[:, None] * matrix.A[:, columns])[0]
    result: Array = (orthonormal**2).sum(axis=1)
    return result
