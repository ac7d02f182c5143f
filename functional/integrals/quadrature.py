"""Densities and full potential matrices on PySCF's grids, for PySCF's own SCF. Shapes are as in `mesh`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyscf.dft.gen_grid import BLKSIZE
from pyscf.dft.numint import eval_ao

from xcforge.functional.integrals.mesh import Orbitals
from xcforge.functional.integrals.shells import Array

_BLOCK_BYTES = 32e6


def occupied(mo_coeff: Any, mo_occ: Any) -> list[Array]:
    """PySCF's orbitals and occupations as Orbitals."""
    if np.ndim(mo_occ[0]) == 0:
        mo_coeff, mo_occ = [mo_coeff], [mo_occ]
    return [c[:, n > 0] * np.sqrt(n[n > 0]) for c, n in zip(mo_coeff, mo_occ, strict=True)]


def basis_blocks(mol: Any, grids: Any, rows: int) -> Iterator[tuple[slice, Array]]:
    """Points, and the values [(value, gradient), basis function, point] there. The array is used again."""
    if grids.coords is None:
        grids.build(with_non0tab=True, sort_grids=False)  # shell by shell is local enough for screening
    components = min(rows, 4)
    size = BLKSIZE * int(np.clip(_BLOCK_BYTES / (8 * components * mol.nao * BLKSIZE), 8, 128))
    screen = grids.non0tab if mol is grids.mol else None
    buffer = np.empty(components * mol.nao * size)
    for start in range(0, len(grids.weights), size):
        points = slice(start, start + size)
        mask = None if screen is None else screen[start // BLKSIZE :]
        values = eval_ao(mol, grids.coords[points], int(rows > 1), non0tab=mask, cutoff=grids.cutoff, out=buffer)
        yield points, (values[None] if rows == 1 else values).transpose(0, 2, 1)


def orbital_values(basis: Array, orbitals: Orbitals) -> list[Array]:
    """For each spin, [(value, gradient), orbital, point]."""
    return [coefficients.T @ basis for coefficients in orbitals]


def densities(values: Sequence[Array], rows: int) -> Array:
    rho = np.empty((len(values), rows, values[0].shape[-1]))
    for spin, phi in enumerate(values):
        rho[spin, :4] = np.einsum("ip,cip->cp", phi[0], phi)
        rho[spin, 1:4] *= 2
        if rows == 5:
            rho[spin, 4] = 0.5 * np.einsum("cip,cip->p", phi[1:], phi[1:])
    return rho


def potential_matrix(basis: Array, potential: Array) -> Array:
    """The matrix of a potential: the weighted derivative of the energy by each row of the density."""
    halved = potential[:4].copy()
    halved[0] /= 2
    half = basis[0] @ np.einsum("cnp,cp->np", basis, halved).T
    matrix: Array = half + half.T
    if len(potential) == 5:
        for slope in basis[1:]:
            matrix += (slope * (potential[4] / 2)) @ slope.T
    return matrix
