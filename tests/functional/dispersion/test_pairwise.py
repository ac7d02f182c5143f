"""D2 against its formulas, and D3 and D4 against what their packages compute under a method's name."""

import importlib

import numpy as np
import pytest
from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc
from ase.collections import s22
from ase.units import Bohr
from pyscf import gto

from xcforge.datasets import InputError
from xcforge.functional import kohn_sham, load_functional
from xcforge.functional.dispersion import MODELS, Dispersion, package_knows
from xcforge.functional.xc.catalogue import known_names
from xcforge.functional.xc.spelling import squashed

NUMBERS = np.array([6, 8, 1, 17, 30])
POSITIONS = np.array([[0, 0, 0], [2.3, 0, 0], [-1, 1.8, 0], [0, 0.5, 6], [5, 5, 1]])


@pytest.mark.parametrize("model", ["d2", "chg"])
def test_d2_of_an_argon_pair_follows_the_papers_formula(model):
    c6, radius = vdWDB_Grimme06jcc["Ar"]
    reduced = 3.8 / (2 * radius)
    damping = 1 / (1 + np.exp(-20 * (reduced - 1))) if model == "d2" else 1 / (1 + 6 * reduced**-12)
    energy, _ = Dispersion(model, scale=0.75).evaluate(np.array([18, 18]), np.array([[0, 0, 0], [0, 0, 3.8 / Bohr]]), 0)
    joules_per_mole = -0.75 * c6 / 0.38**6 * damping
    assert energy * 2625499.64 == pytest.approx(joules_per_mole, rel=1e-7)


def test_d2_ends_at_xenon():
    with pytest.raises(InputError, match="no parameters for Cs"):
        Dispersion("d2").evaluate(np.array([55, 1]), POSITIONS[:2], 0)


@pytest.mark.parametrize("model", ["d2", "chg", "d3bj", "d4"])
def test_the_gradient_is_the_slope_of_the_energy(model):
    dispersion = Dispersion(model, "pbe", three_body=True)
    step = 1e-5 * np.random.default_rng(0).normal(size=POSITIONS.shape)
    ahead, behind = (dispersion.evaluate(NUMBERS, POSITIONS + sign * step, 1)[0] for sign in (1, -1))
    gradient = dispersion.evaluate(NUMBERS, POSITIONS, 1)[1]
    assert (gradient * step).sum() == pytest.approx((ahead - behind) / 2, rel=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_every_name_that_the_package_knows_gets_the_energy_that_the_package_gives(model):
    interface = importlib.import_module(f"{MODELS[model].package}.interface")
    damping_class = getattr(interface, MODELS[model].damping_class)
    molecule = interface.DispersionModel(NUMBERS, POSITIONS, *([1.0] if model == "d4" else []))
    names = {*map(squashed, known_names()), "wb97m", "b97m"}
    if model == "d3op":
        names.remove("b972")  # dftd3 lends it the parameters of another B97, which its table does not
    names = [name for name in names if package_knows(model, name)]
    assert len(names) >= 8
    for name in names:
        for ending, three_body in (("atm", True), ("2b", False)):
            if (name, three_body) == ("cf22d", True):  # its own dispersion has no three-body term
                continue
            expected = molecule.get_dispersion(damping_class(method=name, atm=three_body), grad=False)["energy"]
            ours = load_functional(f"{name}-{model}{ending}").dispersion
            assert ours.evaluate(NUMBERS, POSITIONS, 1)[0] == pytest.approx(expected, abs=1e-12), name


@pytest.mark.parametrize(("name", "package", "options"), [
    ("B3LYP-D3(BJ)", "dftd3", {"version": "d3bj"}),
    ("b3lyp-d3zero", "dftd3", {"version": "d3zero"}),
    ("B3LYP-D4", "dftd4", {}),
])  # fmt: skip
def test_a_cation_gets_the_correction_that_the_packages_give_it_in_pyscf(name, package, options):
    interface = importlib.import_module(f"{package}.pyscf")
    mol = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0.1 -0.757 0.587", charge=1, spin=1, verbose=0)
    expected = getattr(interface, f"{package.upper()}Dispersion")(mol, xc="b3lyp", **options).kernel()[0]
    assert kohn_sham(mol, name).get_dispersion() == pytest.approx(expected, abs=1e-12)


def test_wb97x_d4_binds_the_benzene_dimer_with_the_parameters_of_2020():
    """Those of 2008, which dftd4 3.7 has under the same name, give -1.24 kcal/mol."""
    dimer, dispersion = s22["Benzene_dimer_parallel_displaced"], load_functional("wB97X-D4").dispersion
    energies = [
        dispersion.evaluate(part.numbers, part.positions / Bohr, 0)[0] for part in (dimer, dimer[:12], dimer[12:])
    ]
    assert 627.5095 * np.dot([1, -1, -1], energies) == pytest.approx(-5.07, abs=0.01)
