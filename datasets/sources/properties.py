"""The database of measured properties: heats of formation and bond lengths. It needs no download."""

from dataclasses import replace
from typing import Any

from ase.data import g2

from xcforge.datasets.analysis import add_bond_length
from xcforge.datasets.model import Database, Dataset, Reaction
from xcforge.datasets.sources.starter import starter_database
from xcforge.datasets.units import KCAL_PER_HARTREE

_SOURCE = "Huber and Herzberg, Constants of Diatomic Molecules (1979)"
# Equilibrium lengths in angstrom.
_LENGTHS = {
    "H2": 0.741, "LiH": 1.595, "BeH": 1.343, "BH": 1.232, "CH": 1.120, "NH": 1.036, "OH": 0.970, "HF": 0.917,
    "NaH": 1.887, "AlH": 1.648, "SiH": 1.520, "HCl": 1.275, "Li2": 2.673, "LiF": 1.564, "LiCl": 2.021, "BF": 1.263,
    "CN": 1.172, "CO": 1.128, "CS": 1.535, "N2": 1.098, "NO": 1.151, "O2": 1.208, "F2": 1.412, "Na2": 3.079,
    "NaCl": 2.361, "MgS": 2.143, "SiO": 1.510, "P2": 1.893, "SO": 1.481, "S2": 1.889, "ClF": 1.628, "Cl2": 1.988,
}  # fmt: skip
_TRIPLETS = ("NH", "O2", "SO", "S2")


def properties_database() -> Database:
    """G2-HF has the standard heats of formation of G2/97 at 298 K, and BL32 the lengths of 32 diatomics."""
    starter = starter_database()
    heats = replace(starter.datasets["G2-1"], datatype="heats of formation", role=None)
    database = Database("properties", datasets={"G2-HF": heats, "BL32": Dataset("BL", "bond lengths", source=_SOURCE)})
    for atomisation in starter.reactions:
        if atomisation.dataset in ("G2-1", "G2-2"):
            database.reactions.append(_heat_of_formation(atomisation))
            for name in atomisation.species:
                database.add(starter.species[name])
    for formula, length in _LENGTHS.items():
        add_bond_length(database, "BL32", formula, length, 3 if formula in _TRIPLETS else None)
    return database


def _heat_of_formation(atomisation: Reaction) -> Reaction:
    molecule = atomisation.species[0]
    data: dict[str, Any] = g2.data
    heat = data[molecule]["enthalpy"] / KCAL_PER_HARTREE
    formation = tuple((-coefficient, name) for coefficient, name in atomisation.parts)
    # The atoms' enthalpies and the zero-point and thermal terms are all that the two quantities differ by.
    offset = heat + atomisation.reference
    return Reaction(f"G2-HF_{molecule}", "G2-HF", formation, heat, offset=offset, has_spin_orbit=True)
