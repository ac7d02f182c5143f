"""The Coulomb and exact-exchange parts of an SCF, and those from exact four-centre integrals."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pyscf import scf

from xcforge.functional.integrals.mesh import Orbitals
from xcforge.functional.integrals.shells import Array
from xcforge.functional.integrals.three_centre import Interaction


@dataclass(frozen=True)
class RepulsionEnergies:
    """In hartree: Coulomb, exchange, and the exchange of erf(omega r) / r, which is zero without omega."""

    coulomb: float
    exchange: float
    long_range: float

    def total(self, interaction: Interaction) -> float:
        """With the exchange of a functional's interaction."""
        short_range = self.exchange - self.long_range
        return self.coulomb + interaction.short * short_range + interaction.long * self.long_range


class Repulsion(Protocol):
    """The repulsion of electrons in one molecule, with the exact exchange of one functional."""

    def coulomb_matrix(self, density_matrix: Array) -> Array:
        """J, in hartree."""

    def coulomb_and_exchange(self, orbitals: Orbitals) -> tuple[Array, list[Array]]:
        """J, and for each spin the functional's exchange operator times the orbitals."""

    def final_energies(self, orbitals: Orbitals) -> RepulsionEnergies:
        """As accurately as this kind can. This is the last use: the integrals are let go."""


class ExactRepulsion:
    """PySCF's integrals: kept if they fit in `keep_bytes`, and otherwise computed in every iteration."""

    def __init__(self, mol: Any, exchange: Interaction, keep_bytes: float) -> None:
        self._mol = mol
        self._exchange = exchange
        self._direct = scf.hf.RHF(mol)
        self._kept: dict[float, Array] = {}
        omegas = {0.0, exchange.omega}
        if len(omegas) * mol.nao**4 <= keep_bytes:  # eight bytes each, and eightfold symmetry
            for omega in omegas:
                with mol.with_range_coulomb(omega):
                    self._kept[omega] = mol.intor("int2e", aosym="s8")

    def coulomb_matrix(self, density_matrix: Array) -> Array:
        return np.asarray(self._matrices(density_matrix, 0.0, with_k=False)[0])

    def coulomb_and_exchange(self, orbitals: Orbitals) -> tuple[Array, list[Array]]:
        densities = np.array([spin @ spin.T for spin in orbitals])
        if not self._exchange.terms:
            return self.coulomb_matrix(densities.sum(axis=0)), [np.zeros_like(spin) for spin in orbitals]
        coulomb, full_range = self._matrices(densities, 0.0)
        exchange = np.zeros_like(densities)
        for weight, omega in self._exchange.terms:
            exchange += weight * (self._matrices(densities, omega, with_j=False)[1] if omega else full_range)
        per_spin = len(orbitals) / 2
        return coulomb.sum(axis=0), [-per_spin * own @ spin for own, spin in zip(exchange, orbitals, strict=True)]

    def final_energies(self, orbitals: Orbitals) -> RepulsionEnergies:
        densities = np.array([spin @ spin.T for spin in orbitals])
        coulomb, exchange = self._matrices(densities, 0.0)
        omega = self._exchange.omega
        long_range = self._matrices(densities, omega, with_j=False)[1] if omega else np.zeros_like(densities)
        self._kept.clear()
        return RepulsionEnergies(
            coulomb=float(np.vdot(coulomb.sum(axis=0), densities.sum(axis=0)) / 2),
            exchange=float(-np.vdot(exchange, densities) * len(orbitals) / 4),
            long_range=float(-np.vdot(long_range, densities) * len(orbitals) / 4),
        )

    def _matrices(self, densities: Array, omega: float, **wanted: bool) -> Any:
        """J and K of erf(omega r) / r, or of 1 / r if omega is zero."""
        if omega in self._kept:
            return scf.hf.dot_eri_dm(self._kept[omega], densities, hermi=1, **wanted)
        return scf.hf.SCF.get_jk(self._direct, self._mol, densities, hermi=1, omega=omega or None, **wanted)
