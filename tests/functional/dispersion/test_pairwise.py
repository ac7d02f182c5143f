import numpy as np
import pytest
from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc
from pyscf import gto, lib

from xcforge.datasets import Species
from xcforge.functional import Level, load_functional, single_point
from xcforge.functional.dispersion.pairwise import Dispersion

WATER = "O 0 0 0; H 0 0.757 0.587; H 0.1 -0.757 0.587"


def water(charge=0, basis="6-31G"):
    return gto.M(atom=WATER, basis=basis, charge=charge, spin=charge, verbose=0)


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
