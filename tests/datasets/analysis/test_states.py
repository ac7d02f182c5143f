"""Ground states and spin-orbit terms."""

from dataclasses import replace

import pytest
from ase.data import chemical_symbols

from xcforge.datasets import Species, load_database
from xcforge.datasets.analysis import ground_state_multiplicity, with_spin_orbit
from xcforge.datasets.analysis.spin_orbit import _ATOMIC_LEVELS, spin_orbit_energy
from xcforge.datasets.units import KCAL_PER_HARTREE

# The ground states of the singly charged cations in GSCDB137's set 3d4dIPSS.
CATIONS = "Sc3 Ti4 V5 Cr6 Mn7 Fe6 Co3 Ni2 Cu1 Zn2 Y1 Zr4 Nb5 Mo6 Tc7 Ru4 Rh3 Pd2 Ag1 Cd2"
# The atomic corrections of the Gaussian-n theories, in millihartree: Curtiss et al., J. Chem. Phys. 109, 7764 (1998).
# Their -1.68 for Cl+ is not the mean of its measured levels, which gives -1.56.
GAUSSIAN_N = {
    ("B", 0): -0.05, ("C", 0): -0.14, ("O", 0): -0.36, ("F", 0): -0.61, ("Al", 0): -0.34, ("Si", 0): -0.68,
    ("S", 0): -0.89, ("Cl", 0): -1.34, ("C", 1): -0.2, ("P", 1): -1.43,
}  # fmt: skip


def test_ground_states_of_transition_metal_cations():
    assert " ".join(f"{ion[:-1]}{ground_state_multiplicity(ion[:-1], 1)}" for ion in CATIONS.split()) == CATIONS


def test_every_ground_state_suits_its_number_of_electrons():
    known = 0
    for protons, symbol in enumerate(chemical_symbols[1:], 1):
        for charge in range(-2, min(protons, 8) + 1):
            if multiplicity := ground_state_multiplicity(symbol, charge):
                assert Species.from_angstrom("", [symbol], [0, 0, 0], charge, multiplicity).faults() == [], symbol
                known += 1
    assert known > 900


def test_the_levels_are_those_of_one_term_with_the_ground_states_spin():
    for (symbol, charge, multiplicity), levels in _ATOMIC_LEVELS.items():
        assert multiplicity == ground_state_multiplicity(symbol, charge)
        spin = (multiplicity - 1) / 2
        orbital = max(levels) - spin
        assert sum(2 * j + 1 for j in levels) == multiplicity * (2 * orbital + 1), symbol


@pytest.mark.parametrize(("symbol", "charge"), GAUSSIAN_N)
def test_atomic_terms_are_those_of_the_gaussian_n_theories(symbol, charge):
    atom = Species.from_angstrom("", [symbol], [0, 0, 0], charge, ground_state_multiplicity(symbol, charge))
    assert 1000 * spin_orbit_energy(atom) == pytest.approx(GAUSSIAN_N[symbol, charge], abs=0.01)


def test_the_terms_go_once_into_the_offsets_of_the_references_that_include_them():
    starter = load_database("starter")
    corrected = with_spin_orbit(starter)
    offsets = {reaction.name: reaction.offset * KCAL_PER_HARTREE for reaction in corrected.reactions}
    # Cl2 is 59.75 kcal/mol in W4-11, which is without the coupling, and 58.07 in the Minnesota database.
    assert offsets["G2-1_Cl2"] == pytest.approx(58.07 - 59.75, abs=0.005)
    assert offsets["G2-1_OH"] == pytest.approx(107.19 - 107.21, abs=0.01)
    assert (offsets["AE18_17"], offsets["DBH24_1f"], corrected.warnings) == (0, 0, [])
    assert with_spin_orbit(corrected).reactions == corrected.reactions
    assert not any(reaction.offset for reaction in starter.reactions)


def test_a_reaction_with_an_unknown_term_stays_as_it_is_with_a_warning():
    starter = load_database("starter")
    starter.add(replace(starter.species["Cl2"], multiplicity=3))
    corrected = with_spin_orbit(starter)
    chlorine = [reaction for reaction in corrected.reactions if reaction.name == "G2-1_Cl2"]
    assert (chlorine[0].offset, corrected.warnings_about(corrected.reactions[:1])) == (0, [])
    assert corrected.warnings_about(chlorine) == [
        "G2-1_Cl2 has no spin-orbit correction, because that of Cl2 is not known"
    ]
