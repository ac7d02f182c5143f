"""The compiled kernels against PySCF's own integrals and basis values."""

import os
import subprocess
import sys

import numpy as np
import pytest
from pyscf import df, gto
from pyscf.dft import numint

from xcforge.functional.integrals import FittedRepulsion, Interaction, Mesh, make_grids, shells_of

FIT = "def2-universal-jkfit"
# General contractions, functions up to h, a ghost, and an atom so far away that products with it are dropped.
MOLECULES = {
    "spherical": {"atom": "O 0 0 0; H 0.2 0.5 0.8; ghost-H 0 1 -1; He 9 0 0", "basis": "cc-pVTZ", "charge": -1},
    "cartesian": {"atom": "F 0 0 0; H 0.2 0.5 0.7", "basis": "cc-pVTZ", "cart": True},
    "high": {"atom": "H 0 0 0; H 0.3 0.4 0.5", "basis": {"H": [[n, [0.8, 0.6], [0.3, 0.5]] for n in (0, 4, 5)]}},
}


def random_orbitals(mol, counts):
    random = np.random.default_rng(1)
    return [random.normal(size=(mol.nao, count)) / mol.nao**0.5 for count in counts]


def fitted_tensor(mol, fits, interaction):
    """(mu nu|P) and (P|Q) from libcint, in spherical fitting functions."""
    auxiliary = df.addons.make_auxmol(mol, fits)
    to_spherical = auxiliary.cart2sph_coeff() if mol.cart else np.eye(auxiliary.nao)
    tensor = metric = 0
    for weight, omega in interaction.terms:
        with mol.with_range_coulomb(omega), auxiliary.with_range_coulomb(omega):
            tensor = tensor + weight * df.incore.aux_e2(mol, auxiliary) @ to_spherical
            metric = metric + weight * to_spherical.T @ auxiliary.intor("int2c2e") @ to_spherical
    return tensor, tensor @ np.linalg.inv(metric)


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize("exchange", [Interaction(0.25, 0.25), Interaction(0.15, 1.0, 0.3), Interaction(1.0, 0.0, 0.4)])
def test_coulomb_and_exchange_are_those_of_libcints_integrals(name, exchange):
    mol = gto.M(**MOLECULES[name], verbose=0)
    fits = {mol.atom_symbol(atom): gto.basis.load(FIT, "O" if atom == 0 else "H") for atom in range(mol.natm)}
    orbitals = random_orbitals(mol, (5, 2))
    repulsion = FittedRepulsion(mol, shells_of(mol), exchange, fits, dict.fromkeys(fits, ()), 1e6)
    coulomb, actions = repulsion.coulomb_and_exchange(orbitals)

    tensor, fitted = fitted_tensor(mol, fits, Interaction())
    density = sum(spin @ spin.T for spin in orbitals)
    np.testing.assert_allclose(coulomb, tensor @ np.einsum("mnp,mn->p", fitted, density), atol=1e-8)
    tensor, fitted = fitted_tensor(mol, fits, exchange)
    for spin, action in zip(orbitals, actions, strict=True):
        expected = -np.einsum("mnp,ni,klp,ki,lj->mj", tensor, spin, fitted, spin, spin, optimize="greedy")
        np.testing.assert_allclose(action, expected, atol=1e-8)


@pytest.mark.parametrize("name", MOLECULES)
def test_densities_and_potentials_are_those_of_pyscfs_basis_values(name):
    mol = gto.M(**MOLECULES[name], verbose=0)
    mesh = Mesh(shells_of(mol), make_grids(mol, (20, 50)))
    orbitals = random_orbitals(mol, (5, 2))
    basis = numint.eval_ao(mol, mesh.coords, deriv=1)
    potential = np.random.default_rng(2).normal(size=(2, 5, len(mesh.weights))) * mesh.weights

    _, actions, rho = mesh.integrate(orbitals, lambda points, _: (0.0, potential[..., points]), gradient=True)
    for spin, own_rho, own_potential, action in zip(orbitals, rho, potential, actions, strict=True):
        expected = numint.eval_rho(mol, basis, spin @ spin.T, xctype="MGGA", with_lapl=False)
        np.testing.assert_allclose(own_rho, expected, rtol=1e-7, atol=1e-7)
        half = basis[0].T @ np.einsum("cpn,cp->pn", basis, own_potential[:4] * [[0.5], [1], [1], [1]])
        matrix = half + half.T + sum(slope.T * own_potential[4] / 2 @ slope for slope in basis[1:])
        np.testing.assert_allclose(action, matrix @ spin, atol=1e-6)
    np.testing.assert_allclose(mesh.density(orbitals, gradient=False), rho[:, :1], atol=1e-12)
    overlap = basis[0].T * mesh.weights @ basis[0]
    np.testing.assert_allclose(mesh.matrix(np.ones_like(mesh.weights)), overlap, atol=1e-7)


def test_the_kernels_are_right_on_a_processor_with_short_vectors(tmp_path):
    """Numba compiles for the plainest processor of this kind, in a cache of its own."""
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "spherical"]
    result = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout
