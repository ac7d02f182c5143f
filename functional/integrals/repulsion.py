"""Coulomb and exact-exchange energies of given orbitals."""

from typing import Any

import numpy as np
import scipy.linalg
from pyscf import df, lib
from pyscf.ao2mo import _ao2mo
from pyscf.ao2mo.outcore import balance_partition

from xcforge.functional.integrals.quadrature import Orbitals

_BLOCK_BYTES = 200e6


def exact_repulsion(mf: Any, orbitals: Orbitals, omega: float = 0.0) -> tuple[float, float]:
    """The Coulomb and exchange energies in hartree, for 1/r or for erf(omega r)/r."""
    dms = np.array([c @ c.T for c in orbitals])
    coulomb, exchange = mf.get_jk(mf.mol, dms, 1, omega=omega or None)
    return float(np.vdot(coulomb.sum(axis=0), dms.sum(axis=0)) / 2), float(-np.vdot(exchange, dms) * len(dms) / 4)


def fitted_repulsion(mol: Any, fitting_basis: Any, orbitals: Orbitals, omega: float = 0.0) -> tuple[float, float]:
    """The same by density fitting. Only pairs of occupied orbitals are kept, so the fitting basis can be large."""
    auxiliary = df.addons.make_auxmol(mol, fitting_basis)
    spins = [np.asfortranarray(c) for c in orbitals if c.size]
    pairs = [np.empty((auxiliary.nao, c.shape[1] * (c.shape[1] + 1) // 2)) for c in spins]
    offsets = auxiliary.ao_loc
    block = max(int(_BLOCK_BYTES / (4 * mol.nao**2)), int(np.diff(offsets).max()))
    with mol.with_range_coulomb(omega), auxiliary.with_range_coulomb(omega):
        metric = auxiliary.intor("int2c2e", hermi=1)
        for first, last, _ in balance_partition(offsets, block):
            shells = (0, mol.nbas, 0, mol.nbas, first, last)
            integrals = df.incore.aux_e2(mol, auxiliary, aosym="s2ij", shls_slice=shells).T
            for c, result in zip(spins, pairs, strict=True):
                result[offsets[first] : offsets[last]] = _ao2mo.nr_e2(integrals, c, (0, c.shape[1]) * 2, "s2", "s2")

    # Pivoting drops the functions that others already span; a long-range metric has many.
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(metric, tol=1e-9, lower=1, overwrite_a=1)
    density, exchange = np.zeros(rank), 0.0
    for result in pairs:
        fitted = scipy.linalg.solve_triangular(factor[:rank, :rank], result[pivots[:rank] - 1], lower=True)
        diagonal = lib.pack_tril(np.eye(int(np.sqrt(2 * fitted.shape[1]))))
        density += fitted @ diagonal
        exchange -= np.einsum("pi,pi->i", fitted, fitted) @ (2 - diagonal) * len(orbitals) / 4
    return float(density @ density / 2), float(exchange)
