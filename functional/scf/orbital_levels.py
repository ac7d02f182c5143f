"""Orbital levels in the local density approximation, whatever the functional.

They give the first orbitals, scale the steps of the minimiser, and tell which occupations are close in energy.
A hybrid's own levels would serve worse: its empty orbitals feel one electron too many, and are too high and diffuse.
"""

from dataclasses import dataclass

import numpy as np
from pyscf.dft.numint import NumInt

from xcforge.functional.integrals import Array, Mesh, Orbitals
from xcforge.functional.scf.atoms import LDA
from xcforge.functional.scf.surface import Point
from xcforge.functional.scf.system import Determinant, System, as_step, flattened

# In hartree. It lines degenerate orbitals up with the axes, where the grid is symmetric, on every machine.
_ANISOTROPY = 1e-5
# Occupied orbitals, and empty ones, next to the gap.
_FRONTIER = 8


@dataclass(frozen=True)
class Levels:
    """One spin's occupied and empty orbitals as columns in the orthonormal basis, by rising energy in hartree."""

    occupied_energies: Array
    occupied: Array
    empty_energies: Array
    empty: Array

    @property
    def gaps(self) -> Array:
        """[empty, occupied]"""
        return self.empty_energies[:, None] - self.occupied_energies


def smallest_gap(levels: list[Levels]) -> float:
    """From an occupied to an empty orbital of the same spin, in hartree. It is negative if they are out of order."""
    return float(min(spin.gaps.min(initial=np.inf) for spin in levels))


class LocalFock:
    """The LDA Fock matrix of `system`, integrated on `mesh`. `atomic_orbitals` are those of spherical atoms."""

    def __init__(self, system: System, mesh: Mesh, atomic_orbitals: Array) -> None:
        self._system = system
        self._mesh = mesh
        mol = system.mol
        slopes = mol.intor("int1e_ipovlpip").reshape(3, 3, mol.nao, mol.nao)
        self._core = system.core + _ANISOTROPY * (slopes[0, 0] - 0.7 * slopes[1, 1])
        self._atomic_orbitals = atomic_orbitals
        (self._atomic_potential,) = self._potentials([self._atomic_orbitals])

    def first_determinant(self, counts: tuple[int, ...]) -> Determinant:
        """The lowest orbitals in the field of spherical atoms, with `counts` of each spin."""
        coulomb = self._system.repulsion.coulomb_matrix(self._atomic_orbitals @ self._atomic_orbitals.T)
        _, orbitals = np.linalg.eigh(self._fock(coulomb, self._atomic_potential))
        return [orbitals[:, :count] for count in counts]

    def rough_levels(self, determinant: Determinant, coulomb_matrix: Array) -> list[Levels]:
        """With the exchange and correlation of spherical atoms, so that no grid is needed."""
        fock = self._fock(coulomb_matrix, self._atomic_potential)
        return [_levels(fock, spin) for spin in determinant]

    def levels(self, point: Point) -> list[Levels]:
        """In the point's own density."""
        potentials = self._potentials(self._system.orbitals(point.determinant))
        focks = [self._fock(point.off_grid.coulomb_matrix, potential) for potential in potentials]
        return [_levels(fock, spin) for fock, spin in zip(focks, point.determinant, strict=True)]

    def spin_feedback(self, levels: Levels) -> float:
        """Stoner's ratio for a closed shell's frontier orbitals: what parting the spins gains over what it costs.

        The gain is that of local exchange, and the cost is the gap. At one, that functional would be unstable.
        """
        gaps = levels.gaps[:_FRONTIER, -_FRONTIER:]
        occupied = self._system.orthonormal @ levels.occupied
        empty = self._system.orthonormal @ levels.empty
        spin_density = self._mesh.density([occupied], gradient=False)[0, 0]
        kernel = (6 / np.pi) ** (1 / 3) / 3 * np.maximum(spin_density, 1e-12) ** (-2 / 3)
        highest = self._mesh.orbital_values(occupied[:, -_FRONTIER:]) * np.sqrt(2 * kernel * np.abs(self._mesh.weights))
        lowest = self._mesh.orbital_values(empty[:, :_FRONTIER])
        transitions = (lowest[:, None] * highest).reshape(gaps.size, -1) / np.sqrt(gaps).reshape(-1, 1)
        return float(np.linalg.eigvalsh(transitions @ transitions.T)[-1])

    def _fock(self, coulomb: Array, potential: Array) -> Array:
        fock: Array = self._system.orthonormal.T @ (self._core + coulomb + potential) @ self._system.orthonormal
        return fock

    def _potentials(self, orbitals: Orbitals) -> list[Array]:
        rho = self._mesh.density(orbitals, gradient=False)
        spin = len(rho) - 1
        potentials = NumInt().eval_xc_eff(LDA, rho if spin else rho[0], 1, xctype="LDA", spin=spin)[1]
        return [self._mesh.matrix(potential) for potential in potentials.reshape(len(rho), -1)]


def _levels(fock: Array, occupied: Array) -> Levels:
    empty = np.linalg.qr(occupied, mode="complete")[0][:, occupied.shape[1] :]
    occupied_energies, occupied_mixing = np.linalg.eigh(occupied.T @ fock @ occupied)
    empty_energies, empty_mixing = np.linalg.eigh(empty.T @ fock @ empty)
    return Levels(occupied_energies, occupied @ occupied_mixing, empty_energies, empty @ empty_mixing)


class Preconditioner:
    """Divides a gradient by the gaps, which estimate the curvature. `shift`, in hartree, keeps them above zero."""

    def __init__(self, determinant: Determinant, levels: list[Levels], shift: float) -> None:
        self._levels = levels
        self._mixings = [spin.T @ own.occupied for spin, own in zip(determinant, levels, strict=True)]
        self._curvatures = [np.abs(own.gaps) + shift for own in levels]

    def __call__(self, vector: Array, determinant: Determinant) -> Array:
        """`determinant` may have moved a little since the levels were found."""
        divided = []
        for step, levels, mixing, curvatures in zip(
            as_step(vector, determinant), self._levels, self._mixings, self._curvatures, strict=True
        ):
            by_pair = levels.empty.T @ step @ mixing
            divided.append(levels.empty @ (by_pair / curvatures) @ mixing.T)
        return flattened(as_step(flattened(divided), determinant))
