"""Hirshfeld volumes, relative to spherical free atoms in the same functional and basis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.data.elements import NRSRHF_CONFIGURATION
from pyscf.dft.rks import RKS
from pyscf.scf.atom_hf import AtomSphAverageRHF
from scipy.interpolate import CubicSpline

from xcforge.datasets.files import content_key
from xcforge.functional.dispersion import check_mbd_elements
from xcforge.functional.integrals import Array, Mesh, Orbitals, make_grids, occupied
from xcforge.functional.pyscf_private import DeclaresAttributes, remove_checkpoint_file, shells_of_atom
from xcforge.functional.scf.numint import set_functional
from xcforge.functional.xc import AnyFunctional

# In bohr: where the free atoms' densities are tabulated.
_RADII = np.geomspace(1e-5, 40, 1200)
_POINTS_AT_A_TIME = 16384


@dataclass(frozen=True)
class _FreeAtom:
    log_density: Callable[[Array], Array]  # of the logarithm of the radius
    volume: float

    def density(self, radii: Array) -> Array:
        return np.exp(self.log_density(np.log(np.clip(radii, _RADII[0], _RADII[-1]))))


# By the key of the element, basis and functional.
_FREE_ATOMS: dict[str, _FreeAtom] = {}


def volume_ratios(mol: Any, mesh: Mesh, orbitals: Orbitals, functional: AnyFunctional) -> Array:
    """For each atom that is not a ghost, its <r^3> over that of the free atom."""
    atoms = real_atoms(mol)
    free_atoms = [_free_atom(mol, atom, replace(functional, mbd=None)) for atom in atoms]
    electrons = mesh.density(orbitals, gradient=False).sum(axis=0)[0] * mesh.weights
    volumes = np.zeros(len(atoms))
    for start in range(0, len(electrons), _POINTS_AT_A_TIME):
        points = slice(start, start + _POINTS_AT_A_TIME)
        radii = np.linalg.norm(mesh.coords[points] - mol.atom_coords()[atoms, None], axis=-1)
        free_densities = np.array([free.density(own) for free, own in zip(free_atoms, radii, strict=True)])
        shares = free_densities / free_densities.sum(axis=0)
        volumes += (shares * radii**3) @ electrons[points]
    return volumes / [free.volume for free in free_atoms]


def real_atoms(mol: Any) -> list[int]:
    """Those that are not ghosts. InputError names an element that has no Hirshfeld volume here."""
    atoms = [atom for atom in range(mol.natm) if gto.charge(mol.atom_symbol(atom))]
    with_core_potential = [atom for atom in atoms if mol.atom_nelec_core(atom)]
    check_mbd_elements(map(mol.atom_pure_symbol, atoms), map(mol.atom_pure_symbol, with_core_potential))
    return atoms


class _Spherical(DeclaresAttributes, attributes=("atomic_configuration",)):
    """Spin-restricted, with an open shell's electrons spread evenly over it."""

    atomic_configuration = NRSRHF_CONFIGURATION
    eig = AtomSphAverageRHF.eig
    get_occ = AtomSphAverageRHF.get_occ
    get_grad = AtomSphAverageRHF.get_grad


def _free_atom(mol: Any, atom: int, functional: AnyFunctional) -> _FreeAtom:
    symbol = mol.atom_pure_symbol(atom)
    shells = shells_of_atom(mol, atom)
    key = content_key([symbol, shells, functional.definition()])
    if key not in _FREE_ATOMS:
        _FREE_ATOMS[key] = _solve_free_atom(symbol, shells, functional)
    return _FREE_ATOMS[key]


def _solve_free_atom(symbol: str, shells: list[Any], functional: AnyFunctional) -> _FreeAtom:
    alone = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=gto.charge(symbol) % 2, verbose=0)
    mf = set_functional(lib.set_class(RKS(alone), (_Spherical, RKS)), functional)
    mf.grids = make_grids(alone, (150, 194))
    mf.nlcgrids = make_grids(alone, "SG-1")
    remove_checkpoint_file(mf)
    mf.run(conv_tol=1e-11, max_cycle=200)
    if not mf.converged:
        raise RuntimeError(f"the free {symbol} atom did not converge, so there are no Hirshfeld volumes")
    (orbitals,) = occupied(mf.mo_coeff, mf.mo_occ)
    along_z = alone.eval_gto("GTOval", np.outer(_RADII, [0, 0, 1])) @ orbitals
    density = (along_z**2).sum(axis=1)
    volume = 4 * np.pi * np.trapezoid(density * _RADII**6, np.log(_RADII))
    return _FreeAtom(CubicSpline(np.log(_RADII), np.log(density + 1e-30)), float(volume))
