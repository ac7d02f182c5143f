"""The parts of a functional that are integrated on a grid: the semilocal energy and VV10."""

from dataclasses import dataclass

import numpy as np

from xcforge.functional.dispersion import VV10_FLOOR, vv10_energy
from xcforge.functional.integrals import Array, Grid, Mesh, Orbitals, make_grids, thread_count
from xcforge.functional.pyscf_private import xc_type
from xcforge.functional.scf.numint import DENSITY_ROWS, integrator
from xcforge.functional.scf.system import System
from xcforge.functional.xc import AnyFunctional


@dataclass(frozen=True)
class GridResult:
    """The energy in hartree, the potential times each spin's orbitals, and the density if all its rows were needed."""

    energy: float
    actions: list[Array]
    density: Array | None


class GridEnergy:
    """A functional's semilocal part on `mesh`, and its VV10 on `nonlocal_mesh`, above a density `floor`."""

    def __init__(self, functional: AnyFunctional, mesh: Mesh, nonlocal_mesh: Mesh | None, floor: float) -> None:
        self.mesh = mesh
        self._nonlocal_mesh = nonlocal_mesh
        self._floor = floor
        self._vv10 = functional.vv10_parameters
        self._integrator, self._code = integrator(functional)
        self._kind = xc_type(self._integrator, self._code)

    def __call__(self, orbitals: Orbitals) -> GridResult:
        energy = 0.0
        actions = [np.zeros_like(spin) for spin in orbitals]
        density = None
        if self._kind != "HF":
            with_gradient = self._kind != "LDA"
            energy, actions, rho = self.mesh.integrate(orbitals, self._semilocal, gradient=with_gradient)
            density = rho if with_gradient else None
        if self._nonlocal_mesh and self._vv10:
            nonlocal_energy, nonlocal_actions = self._nonlocal(self._nonlocal_mesh, orbitals)
            energy += nonlocal_energy
            actions = [local + added for local, added in zip(actions, nonlocal_actions, strict=True)]
        return GridResult(energy, actions, density)

    def _semilocal(self, points: slice, rho: Array) -> tuple[float, Array]:
        rho = rho[:, : DENSITY_ROWS[self._kind]]
        weights = self.mesh.weights[points]
        spin = len(rho) - 1
        as_pyscf_has_it = rho if spin else rho[0]
        per_electron, potential, *_ = self._integrator.eval_xc_eff(
            self._code, as_pyscf_has_it, 1, xctype=self._kind, spin=spin
        )
        electrons = rho[:, 0].sum(axis=0) * weights
        return float(electrons @ per_electron), potential.reshape(rho.shape) * weights

    def _nonlocal(self, mesh: Mesh, orbitals: Orbitals) -> tuple[float, list[Array]]:
        assert self._vv10
        total = mesh.density(orbitals, gradient=True).sum(axis=0)[:4]
        energy, potential = vv10_energy(
            total, mesh.coords, mesh.weights, self._vv10.b, self._vv10.C, thread_count(), self._floor
        )
        for_each_spin = np.broadcast_to(self._vv10.share * potential, (len(orbitals), *potential.shape))
        _, actions, _ = mesh.integrate(orbitals, lambda points, _: (0.0, for_each_spin[..., points]), gradient=True)
        return self._vv10.share * energy, actions


def grid_energy_of(
    system: System, functional: AnyFunctional, mesh: Mesh, nonlocal_grid: Grid, floor: float = VV10_FLOOR
) -> GridEnergy:
    """With a mesh for VV10 on `nonlocal_grid`, if the functional has it."""
    nonlocal_mesh = Mesh(system.shells, make_grids(system.mol, nonlocal_grid)) if functional.has_vv10 else None
    return GridEnergy(functional, mesh, nonlocal_mesh, floor)
