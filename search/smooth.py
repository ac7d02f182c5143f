"""GAM's unfitness function and its minimum: Phys. Chem. Chem. Phys. 17, 12146 (2015), equations 14 to 17."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.search.matrix import Array, SearchError

_MAX_STEPS = 200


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
        """By Newton's method. A group that can be fitted exactly puts a kink in U, so each root is rounded off
        by an amount that shrinks until it changes U by less than a part in 1e11."""
        # Rows [A b], reduced by QR and scaled so that a group's part of U is the length of rows @ [x, -1].
        blocks = [
            np.linalg.qr(np.column_stack([a, b]), "r") / (inverse * np.sqrt(len(b))) for a, b, inverse in self.groups
        ]
        penalty = np.sqrt(strength) * np.column_stack([self.slopes, -self.offset])
        stacked = np.vstack([*blocks, penalty])[:, :-1]
        if np.linalg.matrix_rank(stacked / (np.linalg.norm(stacked, axis=0) + 1e-300)) < stacked.shape[1]:
            raise SearchError("the training data and the smoothness penalty do not determine all coefficients")
        x = np.zeros(stacked.shape[1])
        rounding = self.error(x) + strength * self.roughness(x)
        smallest = 1e-15 * rounding
        while rounding > max(1e-11 * (self.error(x) + strength * self.roughness(x)) / len(blocks), smallest):
            rounding /= 10
            x = _newton(blocks, penalty, x, rounding)
        return x


def _newton(blocks: list[Array], penalty: Array, x: Array, rounding: float) -> Array:
    def value(x: Array) -> float:
        point = np.append(x, -1)
        return float(
            sum(np.hypot(np.linalg.norm(b @ point), rounding) for b in blocks) + ((penalty @ point) ** 2).sum()
        )

    for _ in range(_MAX_STEPS):
        # The Hessian is rows' rows. Factoring the rows keeps its condition number from being squared.
        point = np.append(x, -1)
        rows, gradient = [np.sqrt(2) * penalty[:, :-1]], 2 * penalty[:, :-1].T @ (penalty @ point)
        for block in blocks:
            residual = block @ point
            length = np.hypot(np.linalg.norm(residual), rounding)
            along = np.outer(residual, residual @ block[:, :-1]) / (length * (length + rounding))
            rows.append((block[:, :-1] - along) / np.sqrt(length))
            gradient += residual @ block[:, :-1] / length
        root = np.linalg.qr(np.vstack(rows), "r")
        step = -np.linalg.solve(root, np.linalg.solve(root.T, gradient))
        before, expected, share = value(x), -gradient @ step, 1.0
        if expected < 1e-3 * rounding:
            return x
        while value(x + share * step) > before - 0.1 * share * expected:
            if (share := share / 2) < 1e-18:
                return x  # what is left to gain is below the rounding error of U
        x = x + share * step
    raise SearchError("the smooth fit has not converged; raise lambda, or add training data")
