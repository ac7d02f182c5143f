"""A grid with a molecule's basis on it: densities from orbitals, and potentials acting on orbitals.

Orbitals are [basis function, orbital], scaled by the root of their occupation: one array for a closed shell, else two.
Densities are [spin, (density, gradient x y z, tau), point], or have the first row alone.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xcforge.functional.integrals import mesh_kernel
from xcforge.functional.integrals.kernel_tools import aligned_zeros
from xcforge.functional.integrals.mesh_kernel import BOX, grid_basis
from xcforge.functional.integrals.product_kernel import padded_orbitals
from xcforge.functional.integrals.shells import Array, Shells
from xcforge.functional.integrals.threads import in_parallel, thread_count

Orbitals = Sequence[Array]
# From some points and the density there: the energy in hartree, and its derivative by the rows of the density.
Integrand = Callable[[slice, Array], tuple[float, Array]]

# The orbitals of a chunk of boxes should stay in the cache, and the chunk be large enough to hide Python's overhead.
_CHUNK_BYTES = 6e6
_FEWEST_BOXES = 16
_MOST_BOXES = 100


class Mesh:
    """PySCF's `grids`, sorted into boxes. `coords` are in bohr; the last box is filled up with points of no weight."""

    def __init__(self, shells: Shells, grids: Any) -> None:
        if grids.coords is None:
            grids.build(sort_grids=False)
        weighted = np.flatnonzero(grids.weights)
        order = weighted[
            KDTree(grids.coords[weighted], leafsize=BOX // 2, compact_nodes=False, balanced_tree=False).indices
        ]
        padding = -len(order) % BOX
        self.coords: Array = grids.coords[np.pad(order, (0, padding), mode="edge")]
        self.weights: Array = np.pad(grids.weights[order], (0, padding))
        self._boxes = self.coords.reshape(-1, BOX, 3).transpose(0, 2, 1).copy()
        self._basis = grid_basis(shells, bool(grids.mol.cart))
        self._size = shells.first_function[-1]

    def density(self, orbitals: Orbitals, *, gradient: bool) -> Array:
        """The density on all points: with `gradient` all five rows, else the first."""
        stacked, spins = _side_by_side(orbitals)

        def on_chunk(boxes: slice) -> Array:
            return _densities(self._values(boxes, stacked, gradient), spins)

        return np.concatenate(list(in_parallel(on_chunk, self._chunks(stacked.shape[1]))), axis=-1)

    def integrate(
        self, orbitals: Orbitals, integrand: Integrand, *, gradient: bool
    ) -> tuple[float, list[Array], Array]:
        """The energy in hartree, each spin's potential matrix times its orbitals, and the density.

        The matrix is never formed, so the cost grows with the basis times the orbitals, not with the basis squared.
        """
        stacked, spins = _side_by_side(orbitals)

        def on_chunk(boxes: slice) -> tuple[float, Array, Array]:
            values = self._values(boxes, stacked, gradient)
            rho = _densities(values, spins)
            energy, potential = integrand(slice(boxes.start * BOX, boxes.stop * BOX), rho)
            for (first, last), own in zip(spins, potential, strict=True):
                mesh_kernel.apply_potential(values, first, last, np.ascontiguousarray(own))
            action = np.zeros_like(stacked)
            mesh_kernel.project_on_basis(self._basis, self._boxes[boxes], values, action)
            return energy, action, rho

        total_energy = 0.0
        total_action = np.zeros_like(stacked)
        densities = []
        for energy, action, rho in in_parallel(on_chunk, self._chunks(stacked.shape[1])):
            total_energy += energy
            total_action += action
            densities.append(rho)
        return total_energy, [total_action[:, first:last] for first, last in spins], np.concatenate(densities, axis=-1)

    def orbital_values(self, orbitals: Array) -> Array:
        """[orbital, point], for a few orbitals."""
        values = self._values(slice(None), padded_orbitals(orbitals), gradient=False)
        return values[:, : orbitals.shape[1], 0].transpose(1, 0, 2).reshape(orbitals.shape[1], -1)

    def matrix(self, potential: Array) -> Array:
        """The matrix of a potential that only multiplies, from its values in hartree at the points."""
        weighted = (potential * self.weights).reshape(-1, BOX)

        def share(boxes: slice) -> Array:
            matrix = np.zeros((self._size, self._size))
            mesh_kernel.add_potential_matrix(self._basis, self._boxes[boxes], weighted[boxes], matrix)
            return matrix

        bounds = np.linspace(0, len(self._boxes), thread_count() + 1).astype(int)
        total: Array = np.sum(list(in_parallel(share, (slice(*ends) for ends in pairwise(bounds)))), axis=0)
        return total

    def _values(self, boxes: slice, orbitals: Array, gradient: bool) -> Array:
        points = self._boxes[boxes]
        shape = len(points), orbitals.shape[1], 4 if gradient else 1, BOX
        values = aligned_zeros(math.prod(shape[:-1]), BOX).reshape(shape)
        mesh_kernel.evaluate_orbitals(self._basis, points, orbitals, values)
        return values

    def _chunks(self, orbital_count: int) -> list[slice]:
        size = int(np.clip(_CHUNK_BYTES / (8 * 4 * BOX * max(orbital_count, 1)), _FEWEST_BOXES, _MOST_BOXES))
        return [slice(start, start + size) for start in range(0, len(self._boxes), size)]


def _side_by_side(orbitals: Orbitals) -> tuple[Array, list[tuple[int, int]]]:
    """All orbitals in one array, and where each spin's start and end."""
    ends = np.cumsum([0, *(spin.shape[1] for spin in orbitals)]).tolist()
    return padded_orbitals(np.hstack(orbitals)), list(pairwise(ends))


def _densities(values: Array, spins: list[tuple[int, int]]) -> Array:
    rho = np.empty((len(spins), 1 if values.shape[2] == 1 else 5, len(values) * BOX))
    for (first, last), own in zip(spins, rho, strict=True):
        mesh_kernel.sum_density(values, first, last, own)
    return rho
