"""The errata and conventions of the Minnesota database."""

from dataclasses import replace

import numpy as np
import pytest

from xcforge.datasets import Database, Reaction, Species, load_database
from xcforge.datasets.analysis import total_errors, with_spin_orbit
from xcforge.datasets.analysis.bonds import bonds_of
from xcforge.datasets.sources import ATOM_COUNTS, ERRATA, apply_errata
from xcforge.datasets.units import KCAL_PER_HARTREE

# GAM's mean unsigned errors in kcal/mol: Yu et al., Phys. Chem. Chem. Phys. 17, 12146 (2015), Table 5.
GAM_BY_DATASET = {
    "SR-MGM-BE9": 2.00, "SR-MGN-BE107": 2.27, "SR-TM-BE17": 6.31, "MR-MGM-BE4": 7.76, "MR-MGN-BE17": 4.22,
    "MR-TM-BE13": 4.94, "IsoL6_11": 1.96, "IP23": 4.53, "EA13": 4.49, "PA8": 3.84, "pTC13": 8.59, "HTBH38": 5.35,
    "NHTBH38": 5.15, "NCCE23": 1.29, "CT7": 1.29, "AE17": 10.18, "HC7-11": 6.24, "3dAEE8": 9.82, "4dAEE5": 5.23,
    "pEE5": 2.99, "DC9-12": 23.07, "2pIsoE4": 5.02, "4pIsoE4": 3.57, "NGDWI21": 0.019, "MR-TMD_BE3": 10.67,
}  # fmt: skip
GAM_TOTALS = {
    "MGBE137": (137, 2.65), "TMBE32": (32, 6.03), "BH76": (76, 5.25), "ME417": (417, 4.51), "ME400xAE": (400, 4.27),
}  # fmt: skip


@pytest.fixture(scope="module")
def minnesota(databases):
    return load_database(databases / "ACCDB/Databases/Minnesota")


def test_an_erratum_applies_to_the_published_reaction_and_not_to_a_mended_one():
    def vanadium(reference):
        database = Database("mine")
        for name, multiplicity in (("12_V_es_3dAEE8", 6), ("13_V_gs_3dAEE8", 4)):
            database.add(Species.from_angstrom(name, ["V"], [0, 0, 0], 0, multiplicity))
        parts = ((-1, "12_V_es_3dAEE8"), (1, "13_V_gs_3dAEE8"))
        database.reactions.append(Reaction("3dAEE8_7", "3dAEE8", parts, reference / KCAL_PER_HARTREE))
        return database

    published = vanadium(5.6)
    apply_errata(published, ERRATA)
    assert published.reactions[0].parts == ((-1, "13_V_gs_3dAEE8"), (1, "12_V_es_3dAEE8"))
    assert "3dAEE8_7 is repaired to V(4) -> V(6): 5.60" in published.warnings_about(published.reactions)[0]

    mended = vanadium(-5.6)
    apply_errata(mended, ERRATA)
    assert mended == vanadium(-5.6)

    unmendable = vanadium(5.6)
    apply_errata(unmendable, {"3dAEE8_7": replace(ERRATA["3dAEE8_7"], parts={})})
    assert unmendable.unsupported == {"3dAEE8_7": "erratum: it is published with its two sides exchanged"}


def test_every_erratum_is_applied_and_listed(minnesota):
    assert (len(minnesota.reactions), minnesota.problems) == (471, [])
    left_out = {"3dAEE8_6", *(f"SR-MGN-BE107_{number}" for number in (21, 22, 25, 29, 30))}
    assert minnesota.unsupported.keys() == left_out
    listed = {warning.reaction or warning.species for warning in minnesota.warnings}
    assert listed == (ERRATA.keys() - left_out) | ATOM_COUNTS.keys()


def test_the_mended_bond_energies_close_their_cycles(minnesota):
    """One energy for each molecule reproduces all references. As published, they miss by up to 68 kcal/mol."""

    def molecule(name):
        species = minnesota.species[name]
        neighbours = [[symbol] for symbol in species.symbols]
        for first, second in bonds_of(species):
            neighbours[first].append(species.symbols[second])
            neighbours[second].append(species.symbols[first])
        return species.multiplicity, *sorted((own, *sorted(others)) for own, *others in neighbours)

    reactions = [
        reaction
        for reaction in minnesota.reactions
        if reaction.dataset in ("SR-MGN-BE107", "ABDE13") and reaction.name not in minnesota.unsupported
    ]
    molecules = list({molecule(name) for reaction in reactions for name in reaction.species})
    stoichiometry = np.zeros((len(reactions), len(molecules)))
    for row, reaction in zip(stoichiometry, reactions, strict=True):
        for coefficient, name in reaction.parts:
            row[molecules.index(molecule(name))] += coefficient
    references = KCAL_PER_HARTREE * np.array([reaction.reference for reaction in reactions])
    energies, _, rank, _ = np.linalg.lstsq(stoichiometry, references)
    assert len(reactions) - rank == 8  # the number of cycles
    assert np.abs(stoichiometry @ energies - references).max() < 0.5


def test_the_totals_are_those_of_the_paper(minnesota):
    errors = {reaction.name: GAM_BY_DATASET.get(reaction.dataset, 99) for reaction in minnesota.reactions}
    totals = total_errors(minnesota.totals, errors)
    assert totals == {name: (n, n, pytest.approx(mad, abs=0.006)) for name, (n, mad) in GAM_TOTALS.items()}


def test_bond_energies_are_per_bond(minnesota):
    bonds = {reaction.name: reaction.bonds for reaction in minnesota.reactions}
    expected = {"SR-MGN-BE107_105": 12, "SR-MGN-BE107_27": 1, "MR-TM-BE13_8": 5, "MR-TM-BE13_5": 6, "DC9-12_4": None}
    assert {name: bonds[name] for name in expected} == expected
    assert sum(count is not None for count in bonds.values()) == 137 + 33


def test_without_spin_orbit_coupling_the_references_are_those_of_w4_11(minnesota):
    # Karton, Daon and Martin, Chem. Phys. Lett. 510, 165 (2011), in kcal/mol. O3 and Cl2O lose one oxygen atom.
    w4_11 = {
        "SR-MGN-BE107_53": 59.750, "SR-MGN-BE107_55": 62.800, "SR-MGN-BE107_42": 107.499, "SR-MGN-BE107_52": 104.251,
        "SR-MGM-BE9_1": 312.651, "MR-MGN-BE17_7": 65.447, "MR-MGN-BE17_11": 152.745, "MR-MGN-BE17_3": 193.052,
        "MR-MGN-BE17_14": 147.428 - 120.824, "MR-MGN-BE17_17": 101.457 - 59.750,
    }  # fmt: skip
    reactions = with_spin_orbit(minnesota).reactions
    found = {r.name: (r.reference - r.offset) * KCAL_PER_HARTREE for r in reactions if r.name in w4_11}
    assert found == pytest.approx(w4_11, abs=0.02)
