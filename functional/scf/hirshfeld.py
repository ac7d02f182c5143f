"""Hirshfeld volumes, relative to spherical free atoms in the same functional and basis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyscf import gto, lib
from pyscf.data.elements import NRSRHF_CONFIGURATION
from pyscf.dft.rks import RKS
from pyscf.scf.atom_hf import AtomSphAverageRHF
from scipy.interpolate import CubicSpline

from xcforge.datasets.files import content_key
from xcforge.functional.dispersion import check_mbd_elements
from xcforge.functional.integrals import Array, Orbitals, make_grids, quadrature
from xcforge.functional.scf.numint import set_functional
from xcforge.functional.xc import AnyFunctional

_RADII = np.geomspace(1e-5, 40, 1200)
# By basis and functional: the logarithm of the density against that of the radius, and the volume.
_FREE_ATOMS: dict[str, tuple[Callable[[Array], Array], float]] = {}


def volume_ratios(mol: Any, grids: Any, orbitals: Orbitals, functional: AnyFunctional) -> Array:
    """For each atom that is not a ghost, its <r^3> over that of the free atom."""
    atoms = real_atoms(mol)
    free = [_free_atom(mol, atom, replace(functional, mbd=None)) for atom in atoms]
    volumes = np.zeros(len(atoms))
    for points, basis in quadrature.basis_blocks(mol, grids, 1):
        density = sum((phi[0] ** 2).sum(axis=0) for phi in quadrature.orbital_values(basis, orbitals))
        radii = np.linalg.norm(grids.coords[points] - mol.atom_coords()[atoms, None], axis=-1)
        logs = np.log(np.clip(radii, _RADII[0], _RADII[-1]))
        shares = np.exp([spline(row) for (spline, _), row in zip(free, logs, strict=True)])
        volumes += (shares / shares.sum(axis=0) * radii**3) @ (density * grids.weights[points])
    return np.array([own / alone for own, (_, alone) in zip(volumes, free, strict=True)])


def real_atoms(mol: Any) -> list[int]:
    """Those that are not ghosts. InputError names an element that has no Hirshfeld volume here."""
    atoms = [atom for atom in range(mol.natm) if gto.charge(mol.atom_symbol(atom))]
    check_mbd_elements(
        map(mol.atom_pure_symbol, atoms), (mol.atom_pure_symbol(atom) for atom in atoms if mol.atom_nelec_core(atom))
    )
    return atoms


class _Spherical:
    """Spin-restricted, with an open shell's electrons spread evenly over it."""

    _keys: ClassVar[set[str]] = {"atomic_configuration"}
    atomic_configuration = NRSRHF_CONFIGURATION
    eig, get_occ, get_grad = AtomSphAverageRHF.eig, AtomSphAverageRHF.get_occ, AtomSphAverageRHF.get_grad


def _free_atom(mol: Any, atom: int, functional: AnyFunctional) -> tuple[Callable[[Array], Array], float]:
    symbol = mol.atom_pure_symbol(atom)
    shells = mol._basis.get(mol.atom_symbol(atom)) or mol._basis[symbol]
    if (key := content_key([symbol, shells, functional.definition()])) not in _FREE_ATOMS:
        alone = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=gto.charge(symbol) % 2, verbose=0)
        mf = set_functional(lib.set_class(RKS(alone), (_Spherical, RKS)), functional)
        mf.grids, mf.nlcgrids = make_grids(alone, (150, 194)), make_grids(alone, "SG-1")
        mf.chkfile = mf._chkfile = None
        mf.run(conv_tol=1e-11, max_cycle=200)
        if not mf.converged:
            raise RuntimeError(f"the free {symbol} atom did not converge, so there are no Hirshfeld volumes")
        (occupied,) = quadrature.occupied(mf.mo_coeff, mf.mo_occ)
        density = ((alone.eval_gto("GTOval", np.outer(_RADII, [0, 0, 1])) @ occupied) ** 2).sum(axis=1)
        volume = 4 * np.pi * np.trapezoid(density * _RADII**6, np.log(_RADII))
        _FREE_ATOMS[key] = CubicSpline(np.log(_RADII), np.log(density + 1e-30)), float(volume)
    return _FREE_ATOMS[key]
