"""The Gram matrices that the sieves work on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.search.matrix import Array, QrFactors

# The share of a score that rounding in `Grams.of` may take. It must lie well inside the sieves' margin.
_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Grams:
    """The inner products of the columns and, last, b: on the training points and on all."""

    train: Array
    total: Array

    @classmethod
    def of(cls, factors: QrFactors, forced: Sequence[int] = (), rounding: float = 0) -> "Grams":
        """With the `forced` columns fitted away, so that a subset's optional columns alone give its score.

        This ties the forced coefficients to the training set. Left free, they would make the first sieve's bound too
        low to discard anything. `rounding` bounds the relative error of one projection.
        """
        train = factors.train
        total = factors.total
        # The size of all that has been added into each row of `total`, which its rounding error is relative to.
        magnitudes = np.linalg.norm(total, axis=1)
        with np.errstate(all="ignore"):  # dependent forced columns give NaN, which no sieve discards
            for column in forced:
                shares = train @ train[column] / (train[column] @ train[column])
                train = train - np.outer(shares, train[column])
                total = total - np.outer(shares, total[column])
                magnitudes = magnitudes + np.abs(shares) * magnitudes[column]
            allowance = len(train) * (rounding * magnitudes) ** 2 / _SHARE
            return cls(train @ train.T, total @ total.T - np.diag(allowance))
