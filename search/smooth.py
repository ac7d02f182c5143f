"""GAM's unfitness function and its minimum: Phys. Chem. Chem. Phys. 17, 12146 (2015), equations 14 to 17."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcforge.search.matrix import Array, SearchError

_GAP = 1e-10
# Where rounding stops the solver short of that, it may settle for this.
_REDUCED_GAP = 1e-8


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
        stacked = np.vstack([*groups, penalty])
        columns = stacked[:, :-1]
        terms = columns.shape[1]
        if np.linalg.matrix_rank(columns / (np.linalg.norm(columns, axis=0) + 1e-300)) < terms:
            raise SearchError("the training data and the smoothness penalty do not determine all coefficients")

        # The solver needs numbers near 1. It gets the step from the least-squares fit, along orthonormal axes and in
        # units of that fit's residual: [x, -1] = scale * change @ [step, 1].
        triangle = np.asarray(np.linalg.qr(stacked, "r"))[:terms]
        axes = np.linalg.inv(triangle[:, :-1])
        start = np.append(axes @ triangle[:, -1], -1)
        scale = float(np.linalg.norm(stacked @ start)) or 1.0
        change = np.column_stack([np.vstack([axes, np.zeros(terms)]), start / scale])
        step = _least_lengths([rows @ change for rows in groups], np.sqrt(scale) * penalty @ change)
        coefficients: Array = start[:-1] + scale * axes @ step
        return coefficients


def _least_lengths(groups: list[Array], penalty: Array) -> Array:
    """The y that minimises the sum of |group @ [y, 1]|, plus |penalty @ [y, 1]|^2.

    A group that can be fitted exactly puts a kink in this, so it is solved as a second-order cone program: the
    variables are y and, for each group, a bound on its length.
    """
    import clarabel
    from scipy import sparse

    terms = penalty.shape[1] - 1
    slopes = np.pad(penalty[:, :-1], [(0, 0), (0, len(groups))])
    is_bound = np.arange(terms + len(groups)) >= terms
    quadratic = sparse.triu(2 * slopes.T @ slopes, format="csc")
    linear = 2 * slopes.T @ penalty[:, -1] + is_bound

    # A cone's rows give the bound and then the residuals. Clarabel takes them as constants - matrix @ variables.
    cones = []
    for number, rows in enumerate(groups):
        cone = np.zeros((1 + len(rows), terms + len(groups) + 1))
        cone[0, terms + number] = 1
        cone[1:, :terms] = rows[:, :-1]
        cone[1:, -1] = rows[:, -1]
        cones.append(cone)
    all_rows = np.vstack(cones)
    matrix = sparse.csc_matrix(-all_rows[:, :-1])
    kinds = [clarabel.SecondOrderConeT(len(cone)) for cone in cones]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = _GAP
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _REDUCED_GAP
    solution = clarabel.DefaultSolver(quadratic, linear, matrix, all_rows[:, -1], kinds, settings).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        raise SearchError("the smooth fit has not converged; raise lambda, or add training data")
    return np.array(solution.x[:terms])
