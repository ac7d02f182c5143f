"""Functionals as PySCF objects."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest
from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc
from pyscf import dft, gto, lib

from xcforge.datasets import InputError, Species
from xcforge.functional import Functional, Level, kohn_sham, load_functional, single_point
from xcforge.functional.dispersion import Dispersion
from xcforge.functional.vv10 import vv10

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


@pytest.mark.parametrize("threads", [1, 3])
def test_vv10_equals_that_of_pyscf(threads):
    random = np.random.default_rng(0)
    coords, weights = random.normal(size=(1500, 3)), random.uniform(0, 0.1, 1500)
    rho = 10 ** random.uniform(-10, 1, 1500) * np.vstack([np.ones(1500), random.normal(size=(3, 1500))])
    energy, potential = vv10(rho, coords, weights, 6.0, 0.01, threads)
    per_electron, (by_rho, by_sigma) = dft.numint._vv10nlc(rho, coords, rho, weights, coords, (6.0, 0.01))
    assert energy == pytest.approx(np.sum(per_electron * rho[0] * weights), rel=1e-12)
    np.testing.assert_allclose(potential, np.vstack([by_rho, 2 * by_sigma * rho[1:]]) * weights, rtol=1e-9, atol=1e-15)


def test_d2_of_an_argon_pair_follows_grimmes_formula():
    c6, radius = vdWDB_Grimme06jcc["Ar"]
    joules_per_mole = -c6 / 0.38**6 / (1 + np.exp(-20 * (3.8 / (2 * radius) - 1)))
    energy, _ = Dispersion("d2").evaluate(np.array([18, 18]), np.array([[0, 0, 0], [0, 0, 3.8 / lib.param.BOHR]]), 0)
    assert energy * 2625499.64 == pytest.approx(joules_per_mole, rel=1e-7)


@pytest.mark.parametrize(("name", "package", "options"), [
    ("B3LYP-D3(BJ)", "dftd3", {"version": "d3bj"}),
    ("b3lyp-d3zero", "dftd3", {"version": "d3zero"}),
    ("B3LYP-D4", "dftd4", {}),
])  # fmt: skip
def test_d3_and_d4_equal_those_of_their_own_packages(name, package, options):
    interface = pytest.importorskip(f"{package}.pyscf")
    mol = water(1, "sto-3g")
    expected = getattr(interface, f"{package.upper()}Dispersion")(mol, xc="b3lyp", **options).kernel()[0]
    species, level = (
        Species("water", ("O", "H", "H"), tuple(map(tuple, mol.atom_coords())), 1, 2),
        Level("sto-3g", (30, 50)),
    )
    difference = np.subtract(*(single_point(species, load_functional(xc), level).energy for xc in (name, "B3LYP")))
    assert difference == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["B97-D", "wB97X-D", "wB97X-D3", "wB97M-D3(BJ)", "wB97X-D4", "CF22D", "gga_xc_b97_d"])
def test_a_name_that_implies_dispersion_gets_it_in_place_of_vv10(name):
    mf = kohn_sham(gto.M(atom="Ar 0 0 0; Ar 0 0 4.5", verbose=0), name)
    assert mf.get_dispersion() < 0
    assert not mf.do_nlc()


@pytest.mark.parametrize(("name", "cause"), [
    ("PBEE", "not a name"), ("", "empty"), ("pbe-d3", "damping"), ("svwn-d4", "no published parameters"),
    ("r2scan-3c", "composite"), ("scanl", "Laplacian"), ("missing.json", "no such file"), ("B2PLYP", "not a name"),
    ("gga_x_lb", "no energy"), ("gga_k_tfvw", "kinetic"),
])  # fmt: skip
def test_a_functional_that_cannot_run_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        load_functional(name)


def test_a_functional_file_keeps_everything(published, tmp_path):
    published["wB97M-V"].save(tmp_path / "f.json")
    assert Functional.load(tmp_path / "f.json") == published["wB97M-V"]


@pytest.mark.parametrize(("change", "cause"), [
    ({"format_version": 2}, "format_version"), ({"omgea": 0.3}, "Did you mean 'omega'"), ({"omega": -1}, "omega"),
    ({"coefficients": {"x_99": 1}}, "not a term"), ({"coefficients": {"x_00": "1"}}, "finite number"),
    ({"coefficients": {"x_00": float("nan")}}, "finite number"), ({"coefficients": {"exx_sr": 0.2}}, "'exx'"),
    ({"vv10": {"b": 6}}, "vv10"), ({"pw92": "VWN"}, "pw92"), ({"coefficients": []}, "not a functional file"),
])  # fmt: skip
def test_a_bad_functional_file_is_refused(change, cause, tmp_path):
    (tmp_path / "f.json").write_text(json.dumps({"format_version": 1, "coefficients": {"x_00": 1}} | change))
    with pytest.raises(InputError, match=f"f.json.*{cause}"):
        Functional.load(tmp_path / "f.json")
