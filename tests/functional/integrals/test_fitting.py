"""Density fitting against exact integrals, where a universal fitting basis fails."""

from dataclasses import replace

import pytest

from xcforge.datasets import Species
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Level, load_functional, single_point
from xcforge.functional.integrals import element_basis, final_fit


def species(symbols, charge, multiplicity, distance=0.0):
    positions = [[0, 0, atom * distance] for atom in range(len(symbols))]
    return Species.from_angstrom("".join(symbols), symbols, positions, charge, multiplicity)


@pytest.mark.parametrize(
    ("diffuse", "basis", "xc"),
    [
        (species(["H"], -1, 1), "aug-cc-pVTZ", "PBE"),
        (species(["H"], -1, 1), "def2-TZVPPD", "wB97X"),
        (species(["Li", "H"], -1, 2, 1.67), "aug-pc-1", "PBE0"),
        (species(["He"], 0, 3), "d-aug-cc-pVTZ", "wB97X"),
    ],
)
def test_anions_and_rydberg_states_are_fitted_well(diffuse, basis, xc):
    level = Level(basis, (60, 110))
    fitted = single_point(diffuse, load_functional(xc), level)
    exact = single_point(diffuse, load_functional(xc), replace(level, exact_integrals=True))
    assert fitted.energy == pytest.approx(exact.energy, abs=0.005 / KCAL_PER_HARTREE)


def test_the_hydride_ion_has_the_energy_of_stock_pyscf():
    record = single_point(species(["H"], -1, 1), load_functional("PBE"), Level("aug-cc-pVTZ"))
    assert record.energy == pytest.approx(-0.525593, abs=2e-6)


@pytest.mark.parametrize("symbols", [["H", "I"], ["Cs", "F"]])
def test_a_basis_without_d_functions_on_a_heavy_element_gets_a_fitting_basis(symbols):
    molecule = species(symbols, 0, 1, 2.0)
    level = Level("LANL2DZ", (50, 194))
    fitted = single_point(molecule, load_functional("B3LYP"), level)
    exact = single_point(molecule, load_functional("B3LYP"), replace(level, exact_integrals=True))
    assert fitted.energy == pytest.approx(exact.energy, abs=3e-5)


@pytest.mark.parametrize(("basis", "symbol"), [("cc-pV5Z", "Zn"), ("cc-pV8Z", "Ne")])
def test_the_largest_bases_get_a_fitting_basis(basis, symbol):
    assert max(shell[0] for shell in final_fit(element_basis(basis, symbol))) == 7
