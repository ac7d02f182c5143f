from dataclasses import replace

import pytest
from pyscf import dft, gto

from xcforge.datasets import InputError, Species, load_database
from xcforge.functional import Functional, Level, load_functional, single_point
from xcforge.functional.integrals.basis import element_basis

STARTER = load_database("starter").species
LSDA = Functional.lsda()
SMALL = Level("6-31G", (40, 110))


def pair(symbols, distance, **state):
    return Species.from_angstrom("pair", symbols, [[0, 0, 0], [0, 0, distance]], **state)


def test_a_linearly_dependent_basis_gives_the_energy_of_the_independent_one(tmp_path):
    def basis_file(name, exponents):
        (tmp_path / name).write_text("".join(f"He S\n {exponent} 1.0\n" for exponent in exponents))
        return replace(SMALL, basis=str(tmp_path / name))

    plain = single_point(STARTER["He"], LSDA, basis_file("a.nw", [30, 5, 1, 0.25]))
    doubled = single_point(STARTER["He"], LSDA, basis_file("b.nw", [30, 5, 1, 0.25, 0.2500001]))
    assert doubled.status == "converged"
    assert doubled.energy == pytest.approx(plain.energy, abs=1e-6)


@pytest.mark.parametrize(("basis", "symbol", "core"), [
    ("def2-TZVPPD", "I", 28), ("def2-SVP", "Au", 60), ("def2-SVP", "Kr", 0), ("aug-cc-pVTZ-PP", "Br", 10),
    ("aug-cc-pwCVQZ-PP", "Pd", 28), ("cc-pVDZ-PP", "C", 0), ("LANL2DZ", "Fe", 10), ("def2-QZVPPD", "Te", 28),
])  # fmt: skip
def test_core_potentials_come_with_their_bases(basis, symbol, core):
    potential = element_basis(basis, symbol).core_potential
    assert (potential[0] if potential else 0) == core


def test_energy_with_a_core_potential_equals_that_of_stock_pyscf():
    mol = gto.M(atom="H 0 0 0; I 0 0 1.6", basis="def2-SVP", ecp={"I": "def2-SVP"}, verbose=0)
    stock = dft.RKS(mol, xc="PBE0")
    stock.grids.atom_grid = (50, 110)
    record = single_point(pair("HI", 1.6), load_functional("PBE0"), Level("def2-SVP", (50, 110)))
    assert record.energy == pytest.approx(stock.kernel(), abs=3e-5)


@pytest.mark.parametrize(("basis", "symbol", "cause"), [
    ("def2-TZVQ", "H", "unknown basis.*Did you mean"), ("6-31G", "Au", "no functions for Au"),
    ("gth-dzvp", "O", "no core"),
])  # fmt: skip
def test_a_basis_that_cannot_serve_is_refused(basis, symbol, cause):
    with pytest.raises(InputError, match=cause):
        element_basis(basis, symbol)
