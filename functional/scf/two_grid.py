"""An SCF that iterates on a coarse grid and converges to the solution on the fine one.

The fine grid and VV10 enter as a constant correction to the coarse Fock matrix, renewed whenever the iterations
have settled. Only the correction's action on the occupied orbitals matters at convergence, so the fine grid never
builds a full matrix. Convergence is judged on the gradient of the full functional.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import chemical_symbols
from pyscf import lib
from pyscf.scf.diis import CDIIS

from xcforge.functional.integrals import Array, make_grids, quadrature
from xcforge.functional.scf.numint import FastNumInt

_COARSE_ANGULAR = 146
# Radial shells of the coarse grid, by the last element that has them.
_COARSE_RADIAL = {2: 24, 10: 36, 18: 50, 118: 70}
# The coarse grid's own error in the gradient is about this large, so it is no use to converge further on it.
_FIRST_CORRECTION_AT = 1e-3
_MAX_CORRECTIONS = 8


@dataclass
class Solution:
    """`electron_repulsion` is the Coulomb and exact-exchange part of `energy`."""

    mo_coeff: Any
    mo_occ: Any
    energy: float
    electron_repulsion: float
    gradient_norm: float
    gap: float


class _KeepsBasisValues:
    """Keeps the values of the basis on one grid, if they fit in `budget` bytes."""

    budget: float = 0
    kept: list[tuple[slice, Array]] | None = None

    def basis_blocks(self, mol: Any, grids: Any, rows: int) -> Iterable[tuple[slice, Array]]:
        if self.kept is None:
            blocks = quadrature.basis_blocks(mol, grids, rows)
            if 8 * min(rows, 4) * mol.nao * len(grids.weights) > self.budget:
                return blocks
            self.kept = [(points, values.copy()) for points, values in blocks]
        return self.kept


class TwoGridSolver:
    """Converges `mf`, an object from `kohn_sham`. `cycles` counts the iterations of all calls."""

    def __init__(self, mf: Any, keep_bytes: float) -> None:
        self.fine = mf
        self.coarse = mf.copy()
        self.coarse.nlc = False
        self.coarse.grids = _coarse_grids(mf.mol)
        numint: FastNumInt = mf._numint
        self.coarse._numint = lib.set_class(numint.copy(), (_KeepsBasisValues, type(numint)))
        self.coarse._numint.budget = keep_bytes
        self.overlap = mf.get_ovlp()
        self.core = mf.get_hcore()
        # Canonical orthogonalisation: near-linear dependence in the basis is projected out.
        self.orthonormal = mf.check_linear_dependency(self.overlap)
        self.cycles = 0

    def initial_fock(self) -> Array:
        """From atomic densities. A weak anisotropy lines degenerate orbitals up with the axes, where the
        grid is symmetric, so that an open shell gets the same orientation on every machine."""
        mf, mol = self.coarse, self.coarse.mol
        fock = self.core + mf.get_veff(mol, mf.get_init_guess(mol, s1e=self.overlap))
        slopes = mol.intor("int1e_ipovlpip").reshape(3, 3, mol.nao, mol.nao)
        return np.asarray(fock + 1e-5 * (slopes[0, 0] - 0.7 * slopes[1, 1]))

    def relax(self, dm: Any, tolerance: float, max_cycles: int) -> tuple[float, Any]:
        """Iterate on the coarse grid alone: the lowest energy that was met, and its density matrix."""
        mf, diis, met = self.coarse, self._diis(), []
        veff = mf.get_veff(mf.mol, dm)
        mf.damp, mf.diis_start_cycle, mf.level_shift = 0, 0, 0
        for cycle in range(max_cycles):
            self.cycles += 1
            try:
                fock = mf.get_fock(self.core, self.overlap, veff, dm, cycle, diis)
            except np.linalg.LinAlgError:
                break
            orbitals, dm, veff = self._step(fock, dm, veff)
            met.append((float(mf.energy_tot(dm, self.core, veff)), dm))
            if self._gradient_norm(*orbitals, veff) < tolerance:
                break
        return min(met, key=lambda entry: entry[0], default=(np.inf, dm))

    def solve(
        self, dm: Any, tolerance: float, max_cycles: int, *, damped_cycles: int = 0, level_shift: float = 0.0
    ) -> Solution:
        """Iterate from `dm`. The caller judges convergence by the gradient norm of the result."""
        mf = self.coarse
        mf.damp, mf.diis_start_cycle, mf.level_shift = (0.7 if damped_cycles else 0), damped_cycles, level_shift
        veff = mf.get_veff(mf.mol, dm)
        correction, fock, diis = np.zeros_like(dm), None, self._diis()
        threshold, corrections = max(_FIRST_CORRECTION_AT, tolerance), 0
        for cycle in range(max_cycles):
            self.cycles += 1
            try:
                fock = mf.get_fock(self.core, self.overlap, veff + correction, dm, cycle, diis, fock_last=fock)
            except np.linalg.LinAlgError:  # DIIS has met the same iterate twice
                fock, diis = self.core + np.asarray(veff + correction), self._diis()
            orbitals, dm, veff = self._step(fock, dm, veff)
            if cycle + 1 < max_cycles and self._gradient_norm(*orbitals, veff + correction) > threshold:
                continue
            solution, correction = self._on_fine_grid(*orbitals, dm, veff)
            corrections += 1
            if solution.gradient_norm < tolerance or corrections == _MAX_CORRECTIONS:
                break
            threshold, diis = tolerance / 4, self._diis()
        return solution

    def solve_second_order(self, start: Solution, tolerance: float, max_cycles: int) -> Solution:
        """Minimise directly: first on the coarse grid, then on the fine one with the coarse grid's Hessian."""
        mo_coeff, mo_occ = start.mo_coeff, start.mo_occ
        self.fine.second_grids = self.coarse.grids
        for mf, target in ((self.coarse, max(tolerance, 1e-4)), (self.fine, tolerance / 2)):
            newton = mf.newton()
            newton.level_shift = 0
            newton.conv_tol, newton.conv_tol_grad, newton.max_cycle = target**2 * 100, target, max_cycles
            steps: set[int] = set()
            newton.callback = lambda state, steps=steps: steps.add(state["imacro"])
            newton.kernel(mo_coeff, mo_occ)
            mo_coeff, mo_occ = newton.mo_coeff, newton.mo_occ
            self.cycles += len(steps)
        return self.evaluate(mo_coeff, mo_occ)

    def evaluate(self, mo_coeff: Any, mo_occ: Any) -> Solution:
        """The full functional at these orbitals."""
        dm = self.coarse.make_rdm1(mo_coeff, mo_occ)
        return self._on_fine_grid(mo_coeff, mo_occ, dm, self.coarse.get_veff(self.coarse.mol, dm))[0]

    def _diis(self) -> Any:
        diis = CDIIS(self.coarse)
        diis.space, diis.Corth = 12, self.orthonormal
        return diis

    def _step(self, fock: Array, last_dm: Any, last_veff: Any) -> tuple[tuple[Any, Any], Any, Any]:
        """The orbitals of `fock` filled from below, their density matrix, and its potential on the coarse grid."""
        mf = self.coarse
        energies, mo_coeff = mf.eig(fock, self.overlap, x=self.orthonormal)
        orbitals = mo_coeff, mf.get_occ(energies, mo_coeff)
        dm = mf.make_rdm1(*orbitals)
        return orbitals, dm, mf.get_veff(mf.mol, dm, last_dm, last_veff)

    def _gradient_norm(self, mo_coeff: Any, mo_occ: Any, veff: Array) -> float:
        return float(np.linalg.norm(self.coarse.get_grad(mo_coeff, mo_occ, self.core + veff)))

    def _on_fine_grid(self, mo_coeff: Any, mo_occ: Any, dm: Any, veff: Any) -> tuple[Solution, Array]:
        fine, coarse, mol = self.fine, self.coarse, self.fine.mol
        orbitals = quadrature.occupied(mo_coeff, mo_occ)
        _, fine_energy, fine_actions = fine._numint.semilocal(mol, fine.grids, fine.xc, orbitals, on_orbitals=True)
        _, coarse_energy, actions = coarse._numint.semilocal(mol, coarse.grids, fine.xc, orbitals, on_orbitals=True)
        matrices = []
        for occupied, fine_action, action in zip(orbitals, fine_actions, actions, strict=True):
            # The symmetric matrix that has this action, and nothing between virtual orbitals.
            dual = self.overlap @ occupied / (2 if len(orbitals) == 1 else 1)
            half = (fine_action - action - dual @ (occupied.T @ (fine_action - action)) / 2) @ dual.T
            matrices.append(half + half.T)
        correction = np.reshape(matrices, dm.shape)
        energy = coarse.energy_tot(dm, self.core, veff) + fine_energy - coarse_energy
        if fine.do_nlc():
            total = dm if dm.ndim == 2 else dm[0] + dm[1]
            _, nonlocal_energy, matrix = fine._numint.nr_nlc_vxc(mol, fine.nlcgrids, fine.xc, np.asarray(total))
            energy += nonlocal_energy
            correction += matrix
        full = np.asarray(veff + correction)
        repulsion = veff.ecoul + veff.exc - coarse_energy
        gradient_norm, gap = self._gradient_norm(mo_coeff, mo_occ, full), _gap(mo_coeff, mo_occ, self.core + full)
        return Solution(mo_coeff, mo_occ, float(energy), float(repulsion), gradient_norm, gap), correction


def _coarse_grids(mol: Any) -> Any:
    by_element = {
        symbol: (next(shells for last, shells in _COARSE_RADIAL.items() if number <= last), _COARSE_ANGULAR)
        for number, symbol in enumerate(chemical_symbols)
    }
    return make_grids(mol, by_element["H"], by_element).build(with_non0tab=True, sort_grids=False)


def _gap(mo_coeff: Any, mo_occ: Any, fock: Array) -> float:
    """The smallest energy from an occupied to an empty orbital of the same spin."""
    spins = [(mo_coeff, mo_occ, fock)] if fock.ndim == 2 else zip(mo_coeff, mo_occ, fock, strict=True)
    gaps = [np.inf]
    for c, occupations, matrix in spins:
        if 0 < np.count_nonzero(occupations) < len(occupations):
            full, empty = (
                np.linalg.eigvalsh(v.T @ matrix @ v) for v in (c[:, occupations > 0], c[:, occupations == 0])
            )
            gaps.append(empty[0] - full[-1])
    return float(min(gaps))
