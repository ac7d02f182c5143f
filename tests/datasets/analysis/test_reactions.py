import pytest

from xcforge.datasets import InputError, Reaction, Species, load_database
from xcforge.datasets.analysis.checks import twins
from xcforge.datasets.analysis.counterpoise import with_counterpoise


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
