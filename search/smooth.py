"""GAM's unfitness function and its minimum: Phys. Chem. Chem. Phys. 17, 12146 (2015), equations 14 to 17."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.search.matrix import Array, SearchError

# The keys of a study's cycles hold these coefficients to nine decimals, where U fixes only about five. Another solver,
# or another schedule of the barrier, would have users compute those single points again.
_BARRIER_DIVISOR = 5
_MAX_STEPS = 500


@dataclass(frozen=True, eq=False)
class Unfitness:
    """U(x) = error(x) + strength * roughness(x), as a function of the coefficients x.

    Parameters
    ----------
    groups : sequence of (A, b, inverse weight)
        One for each dataset. The error is the sum over them of RMS(A x - b) / inverse weight.
    slopes, offset : array [difference, term] and array [difference]
        The roughness is |slopes x + offset|^2: the squared differences of neighbouring coefficients.

    Examples
    --------
    Two coefficients that the data put at 0 and 1 are drawn together:

    >>> data = (np.eye(2), np.array([0.0, 1.0]), 1.0)
    >>> unfitness = Unfitness([data], slopes=np.array([[-1.0, 1.0]]), offset=np.zeros(1))
    >>> unfitness.minimum(strength=0.5).round(3).tolist()
    [0.25, 0.75]
    """

    groups: Sequence[tuple[Array, Array, float]]
    slopes: Array
    offset: Array

    def error(self, x: Array) -> float:
        """The weighted sum of the groups' RMS errors for the coefficients `x`, in the unit of b."""
        return float(sum(np.sqrt(np.mean((a @ x - b) ** 2)) / inverse_weight for a, b, inverse_weight in self.groups))

    def roughness(self, x: Array) -> float:
        """The sum of squared differences for the coefficients `x`."""
        differences = self.slopes @ x + self.offset
        return float(differences @ differences)

    def minimum(self, strength: float) -> Array:
        """The coefficients with the least unfitness, which is found to about a part in 1e9.

        Parameters
        ----------
        strength : float
            The paper's lambda.

        Returns
        -------
        array [term]

        Raises
        ------
        SearchError
            If the data and the roughness together leave a coefficient undetermined.
        """
        # Rows [A b], such that a group's part of U is the length of rows @ [x, -1].
        groups = [
            np.linalg.qr(np.column_stack([a, b]), "r") / (inverse_weight * np.sqrt(len(b)))
            for a, b, inverse_weight in self.groups
        ]
        penalty = np.sqrt(strength) * np.column_stack([self.slopes, -self.offset])
        columns = np.vstack([*groups, penalty])[:, :-1]
        terms = columns.shape[1]
        if np.linalg.matrix_rank(columns / (np.linalg.norm(columns, axis=0) + 1e-300)) < terms:
            raise SearchError("the training data and the smoothness penalty do not determine all coefficients")

        def unfitness(x: Array) -> float:
            return self.error(x) + strength * self.roughness(x)

        # An interior-point method, since a group that can be fitted exactly puts a kink in U. With a barrier of
        # weight mu, U is within 2 mu per group of its minimum; mu falls until that is a part in 1e9.
        x = np.zeros(terms)
        mu = unfitness(x)
        smallest_mu = 1e-13 * mu
        while mu > max(5e-10 * unfitness(x) / len(groups), smallest_mu):
            mu /= _BARRIER_DIVISOR
            x = _Barrier(groups, penalty, mu).minimum(x)
        return x


@dataclass(frozen=True, eq=False)
class _Barrier:
    """U with each group's length |r| replaced by the smooth z - mu ln(mu + z), where z^2 = mu^2 + |r|^2."""

    groups: list[Array]
    penalty: Array
    mu: float

    def value(self, x: Array) -> float:
        point = np.append(x, -1)
        z = np.hypot([np.linalg.norm(rows @ point) for rows in self.groups], self.mu)
        lengths = z - self.mu * np.log(self.mu + z)
        return float(lengths.sum() + ((self.penalty @ point) ** 2).sum())

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """The gradient, and a triangle R such that the Hessian is R' R. Its condition number is thus not squared."""
        mu = self.mu
        point = np.append(x, -1)
        gradient = 2 * self.penalty[:, :-1].T @ (self.penalty @ point)
        hessian_roots = [np.sqrt(2) * self.penalty[:, :-1]]
        for rows in self.groups:
            residual = rows @ point
            z = np.hypot(np.linalg.norm(residual), mu)
            own_gradient = residual @ rows[:, :-1] / (mu + z)
            # A length hardly curves along its own residual.
            along_residual = np.outer(residual, own_gradient) / (z + np.sqrt(z * mu))
            hessian_roots.append((rows[:, :-1] - along_residual) / np.sqrt(mu + z))
            gradient += own_gradient
        return gradient, np.asarray(np.linalg.qr(np.vstack(hessian_roots), "r"))

    def minimum(self, x: Array) -> Array:
        """By Newton's method, from `x`."""
        for _ in range(_MAX_STEPS):
            gradient, triangle = self.derivatives(x)
            half_solved = np.linalg.solve(triangle.T, gradient)
            step = -np.linalg.solve(triangle, half_solved)
            newton_decrement = np.linalg.norm(half_solved) / np.sqrt(self.mu)
            if newton_decrement < 0.1:
                centred: Array = x + step
                return centred
            # The function is self-concordant, so the shortest of these steps always descends.
            shares = np.geomspace(1, 1 / (1 + newton_decrement), 6)
            x = min((x + share * step for share in shares), key=self.value)
        raise SearchError("the smooth fit has not converged; raise lambda, or add training data")
