"""Spherical atoms, whose sum is the first guess at a molecule's density."""

from functools import cache
from typing import Any

import numpy as np
from ase.data import atomic_numbers
from pyscf import dft, gto, scf

from xcforge.datasets.model import Species
from xcforge.functional.integrals import Array, ElementBasis, FittedRepulsion, Interaction, scf_fit, shells_of
from xcforge.functional.pyscf_private import remove_checkpoint_file

LDA = "LDA_X,LDA_C_PW"
# In hartree. It spreads an atom's electrons evenly over a shell, and shares them between s and d.
_SMEARING = 0.02
_TRANSITION_ROWS = (("Sc", "Cu"), ("Y", "Ag"), ("La", "Au"), ("Ac", "Rg"))


def is_transition_element(symbol: str) -> bool:
    """Whether it may have an open d or f shell."""
    number = atomic_numbers[symbol]
    return any(atomic_numbers[first] <= number <= atomic_numbers[last] for first, last in _TRANSITION_ROWS)


def atomic_orbitals(mol: Any, species: Species, bases: dict[str, ElementBasis]) -> Array:
    """Those of all atoms but ghosts, as [basis function, orbital] and scaled by the root of their occupation."""
    blocks = []
    for atom, (_, _, first, _) in enumerate(mol.aoslice_by_atom()):
        if atom not in species.ghosts:
            own = _lone_atom(bases[species.symbols[atom]], bool(mol.cart))
            blocks.append(np.pad(own, ((first, mol.nao - first - len(own)), (0, 0))))
    return np.hstack(blocks)


@cache
def _lone_atom(basis: ElementBasis, cartesian: bool) -> Array:
    """In the atom's functions up to f, which come first among its functions."""
    atom = gto.M(
        atom=[(basis.symbol, (0, 0, 0))],
        basis={basis.symbol: [shell for shell in basis.shells if shell[0] <= 3]},
        ecp={basis.symbol: basis.core_potential} if basis.core_potential else {},
        spin=None,
        verbose=0,
    )
    # PySCF's tabulated guess suits neither: it puts a metal's s electrons in the d shell, and has all the core's nodes.
    is_tabulated = not (is_transition_element(basis.symbol) or basis.core_potential)
    guess = scf.hf.init_guess_by_minao(atom) if is_tabulated else _self_consistent(atom, basis)
    kept = guess.mo_occ > 1e-3
    orbitals: Array = guess.mo_coeff[:, kept] * np.sqrt(guess.mo_occ[kept])
    return atom.cart2sph_coeff() @ orbitals if cartesian else orbitals


def _self_consistent(atom: Any, basis: ElementBasis) -> Any:
    """PySCF's object after a rough LDA calculation. It need not have converged to serve."""
    mf = scf.addons.smearing(dft.rks.RKS(atom, xc=LDA), _SMEARING)
    spherical = {basis.symbol: [shell for shell in scf_fit(basis) if shell[0] == 0]}
    repulsion = FittedRepulsion(atom, shells_of(atom), Interaction(0, 0), spherical, {basis.symbol: []}, np.inf)
    mf.get_j = lambda _, density_matrix, *__, **___: repulsion.coulomb_matrix(np.asarray(density_matrix))
    mf.direct_scf = False
    remove_checkpoint_file(mf)
    mf.grids.atom_grid = (50, 50)
    try:
        start = scf.hf.init_guess_by_minao(atom)
    except (AssertionError, IndexError, RuntimeError, ValueError):  # a core that PySCF does not know
        start = mf.init_guess_by_1e()
    return mf.run(start, conv_tol=1e-3, max_cycle=40)
