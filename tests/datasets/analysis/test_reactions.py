import numpy as np
import pytest
from ase.build import minimize_rotation_and_translation, molecule

from xcforge.datasets import InputError, Reaction, Species, load_database
from xcforge.datasets.analysis import compare_structures, rmsd_weights, twins, with_counterpoise
from xcforge.datasets.units import ANGSTROM_PER_BOHR


def test_twins_are_found_under_other_names_and_orientations():
    species = {
        "a": Species.from_angstrom("a", "HH", [[0, 0, 0], [0, 0, 0.74]]),
        "b": Species.from_angstrom("b", "HH", [[1, 0, 0], [1.74, 0, 0]]),
        "c": Species.from_angstrom("c", "HH", [[0, 0, 0], [0, 0, 0.75]]),
        "h": Species.from_angstrom("h", "H", [0, 0, 0], 0, 2),
    }
    first = Reaction("first", "A", ((-1, "a"), (2, "h")), 1)
    others = [Reaction(name, "B", ((0.5, name), (-1, "h")), 1) for name in "bc"]
    assert twins([first], others, species) == [(first, others[0])]


def test_counterpoise_adds_the_deformation_of_a_relaxed_monomer_and_refuses_other_reactions():
    starter = load_database("starter").species
    dimer, water = starter["S22_Water_dimer"], starter["H2O"]
    rigid = with_counterpoise([(1, dimer), (-1, starter["S22_Water_dimer_B"]), (-1, starter["S22_Water_dimer_A"])])
    assert [(n, sorted(s.ghosts)) for n, s in rigid] == [(1, []), (-1, [3, 4, 5]), (-1, [0, 1, 2])]
    relaxed = with_counterpoise([(2, water), (-1, dimer)])
    assert [(n, len(s.symbols)) for n, s in relaxed] == [(-1, 6), *[(1, 6), (-1, 3), (1, 3)] * 2]
    for parts in ([(1, dimer), (-1, water)], [(1, dimer), (-2, starter["NH3"])], [(1, dimer), (1, water)]):
        with pytest.raises(InputError, match="counterpoise"):
            with_counterpoise(parts)


@pytest.mark.parametrize("name", ["H2O2", "CO2", "CH3CH2OH"])
def test_structures_are_superposed_as_ase_does_it_without_a_mirror(name):
    expected = molecule(name)
    found = expected.copy()
    found.positions *= [-1, 1, 1]
    found.rattle(0.05, seed=1)
    found.rotate(70, (1, 2, 3))
    found.translate([3, 0, 1])
    reference = Species.from_angstrom(name, expected.symbols, expected.positions)
    rmsd, length_errors, _ = compare_structures(reference, found.positions / ANGSTROM_PER_BOHR)
    minimize_rotation_and_translation(expected, found)
    assert rmsd == pytest.approx(np.linalg.norm(found.positions - expected.positions) / np.sqrt(len(found)))
    assert len(length_errors) == len(found) - 1


def test_errors_of_bond_lengths_and_angles():
    expected = molecule("H2O")
    found = expected.copy()
    found.set_angle(1, 0, 2, expected.get_angle(1, 0, 2) + 3)
    found.set_distance(0, 1, expected.get_distance(0, 1) + 0.02, fix=0)
    reference = Species.from_angstrom("water", expected.symbols, expected.positions)
    _, length_errors, angle_errors = compare_structures(reference, found.positions / ANGSTROM_PER_BOHR)
    assert [*sorted(length_errors), *angle_errors] == pytest.approx([0, 0.02, 3], abs=1e-9)


def test_the_ten_rmsds_on_a_case_worked_by_hand():
    errors, weights = np.array([1.0, 2, 3, 4, 5, 99]), np.array([1, 10, 2.5, 25, 2500, 1])

    def ten_rmsds(errors, *described):
        return {name: np.sqrt(errors**2 @ weights) for name, weights in rmsd_weights(*described).items()}

    rmsds = ten_rmsds(
        errors, weights, ["train", "train", "test", "test", "test", "holdout"], ["TC", "NC", "TC", "NC", "RG", "TC"]
    )
    squares = {
        "Train": 41 / 2, "Test": 422.5 / 2, "RG": 62500, "Total": 62963.5 / 5, "TC": 5, "NC": 15,
        "TC,Train": 1, "TC,Test": 9, "NC,Train": 4, "NC,Test": 20.5,
    }  # fmt: skip
    assert {name: value**2 for name, value in rmsds.items()} == pytest.approx(squares)
