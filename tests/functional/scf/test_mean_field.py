"""Functionals as PySCF objects."""

import io
from dataclasses import replace

import numpy as np
import pytest
from pyscf import dft, gto

from xcforge.datasets import Species
from xcforge.functional import Level, kohn_sham, load_functional, single_point

WATER = "O 0 0 0; H 0 0.757 0.587; H 0.1 -0.757 0.587"
COARSE = {"grid": (40, 110), "nlc_grid": (20, 50)}


def water(charge=0, basis="6-31G"):
    return gto.M(atom=WATER, basis=basis, charge=charge, spin=charge, verbose=0)


@pytest.mark.parametrize(("name", "energy"), [("wB97X-V", -100.4512112969), ("B97M-V", -100.4472797104)])
def test_hydrogen_fluoride_has_the_energy_in_the_thesis(name, energy, published, tmp_path):
    published[name].save(tmp_path / "functional.json")
    species = Species.from_angstrom("HF", "HF", [[0, 0, 0], [0, 0, 0.9158]])
    level = Level("aug-cc-pVTZ", (75, 302), exact_integrals=True)
    record = single_point(species, load_functional(tmp_path / "functional.json"), level)
    assert record.energy == pytest.approx(energy, abs=5e-6)


@pytest.mark.parametrize(("name", "charge"), [("B97", 0), ("wB97X", 1), ("B97M-V", 1), ("wB97M-V", 0)])
def test_scf_and_gradient_equal_those_of_stock_pyscf(name, charge, published):
    ours = kohn_sham(water(charge), published[name], **COARSE).run(conv_tol=1e-11)
    stock = (dft.UKS if charge else dft.RKS)(water(charge), xc=name)
    stock.grids.atom_grid, stock.nlcgrids.atom_grid = COARSE.values()
    stock.run(ours.make_rdm1(), conv_tol=1e-11)
    assert ours.e_tot == pytest.approx(stock.e_tot, abs=1e-9)
    np.testing.assert_allclose(ours.Gradients().kernel(), stock.Gradients().kernel(), atol=2e-6)


@pytest.mark.parametrize("fitted", [False, True])
def test_gradient_with_d2_agrees_with_finite_differences(fitted, published):
    # D2 is scaled up so that leaving it out of the gradient could not go unseen.
    functional = replace(
        published["wB97X"], coefficients={**published["wB97X"].coefficients, "d2": 50.0, "css_21": 0.5}
    )
    mol = gto.M(atom="H 0 0 0; F 0 0 0.92; He 0.3 0 3.3", basis="6-31G", verbose=0)
    mf = kohn_sham(mol, functional, grid=(40, 110)).set(conv_tol=1e-11)
    mf = (mf.density_fit("def2-universal-jkfit") if fitted else mf).run()
    gradient = mf.nuc_grad_method().set(grid_response=True).kernel()
    step = 1e-3 * np.random.default_rng(0).normal(size=(3, 3))
    scanner = mf.as_scanner()
    forward, backward = (scanner(mol.set_geom_(mol.atom_coords() + s, "bohr", inplace=False)) for s in (step, -step))
    assert (forward - backward) / 2 == pytest.approx(np.vdot(gradient, step), abs=2e-8)


def test_it_behaves_as_any_pyscf_object(published):
    mol = water(basis="sto-3g")
    mol.verbose, mol.stdout = 4, io.StringIO()
    ours = kohn_sham(mol, published["wB97X"], **COARSE).newton().run().undo_soscf()
    stock = dft.RKS(mol, xc="wB97X").set(grids=ours.grids).run()
    assert isinstance(ours, dft.rks.RKS)
    assert ours.TDA().kernel(nstates=2)[0] == pytest.approx(stock.TDA().kernel(nstates=2)[0], abs=1e-5)
    assert ours.to_uks().kernel() == pytest.approx(stock.e_tot, abs=1e-8)
    assert ours.set(xc="PBE").kernel() == pytest.approx(stock.set(xc="PBE").kernel(), abs=1e-8)
    assert type(dft.RKS(mol)._numint) is dft.numint.NumInt
