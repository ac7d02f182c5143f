"""GAM's unfitness function and its minimum: Phys. Chem. Chem. Phys. 17, 12146 (2015), equations 14 to 17."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.search.matrix import Array, SearchError

_MAX_STEPS = 500


@dataclass(frozen=True, eq=False)
class Unfitness:
    """U(x) = the sum over groups of RMS(A x - b) / inverse weight, plus strength * |slopes x + offset|^2.

    Each of `groups` is (A, b, inverse weight).
    """

    groups: Sequence[tuple[Array, Array, float]]
    slopes: Array
    offset: Array

    def error(self, x: Array) -> float:
        return float(sum(np.sqrt(np.mean((a @ x - b) ** 2)) / inverse for a, b, inverse in self.groups))

    def roughness(self, x: Array) -> float:
        return float(((self.slopes @ x + self.offset) ** 2).sum())

    def minimum(self, strength: float) -> Array:
        """By an interior-point method, since a group that can be fitted exactly puts a kink in U.

        With a barrier of weight mu, U is within 2 mu per group of its minimum; mu falls until that is a part in 1e9.
        """
        # Rows [A b], reduced by QR and scaled so that a group's part of U is the length of rows @ [x, -1].
        blocks = [
            np.linalg.qr(np.column_stack([a, b]), "r") / (inverse * np.sqrt(len(b))) for a, b, inverse in self.groups
        ]
        penalty = np.sqrt(strength) * np.column_stack([self.slopes, -self.offset])
        stacked = np.vstack([*blocks, penalty])[:, :-1]
        if np.linalg.matrix_rank(stacked / (np.linalg.norm(stacked, axis=0) + 1e-300)) < stacked.shape[1]:
            raise SearchError("the training data and the smoothness penalty do not determine all coefficients")
        x = np.zeros(stacked.shape[1])
        mu = self.error(x) + strength * self.roughness(x)
        smallest = 1e-13 * mu
        while mu > max(5e-10 * (self.error(x) + strength * self.roughness(x)) / len(blocks), smallest):
            mu /= 5
            x = _centre(blocks, penalty, x, mu)
        return x


def _centre(blocks: list[Array], penalty: Array, x: Array, mu: float) -> Array:
    """Newton's method. Under the barrier, a group's length |r| becomes z - mu ln(mu + z), with z^2 = mu^2 + |r|^2."""

    def value(x: Array) -> float:
        point = np.append(x, -1)
        z = np.hypot([np.linalg.norm(block @ point) for block in blocks], mu)
        return float((z - mu * np.log(mu + z)).sum() + ((penalty @ point) ** 2).sum())

    for _ in range(_MAX_STEPS):
        # The Hessian is rows' rows. Factoring the rows keeps its condition number from being squared.
        point = np.append(x, -1)
        rows, gradient = [np.sqrt(2) * penalty[:, :-1]], 2 * penalty[:, :-1].T @ (penalty @ point)
        for block in blocks:
            residual = block @ point
            z = np.hypot(np.linalg.norm(residual), mu)
            slope = residual @ block[:, :-1] / (mu + z)
            rows.append((block[:, :-1] - np.outer(residual, slope) / (z + np.sqrt(z * mu))) / np.sqrt(mu + z))
            gradient += slope
        root = np.asarray(np.linalg.qr(np.vstack(rows), "r"))
        half = np.linalg.solve(root.T, gradient)
        step, decrement = -np.linalg.solve(root, half), np.linalg.norm(half) / np.sqrt(mu)
        if decrement < 0.1:
            centred: Array = x + step
            return centred
        # The function is self-concordant, so the shortest of these steps always descends.
        shares = np.geomspace(1, 1 / (1 + decrement), 6)
        x = min((x + share * step for share in shares), key=value)
    raise SearchError("the smooth fit has not converged; raise lambda, or add training data")
