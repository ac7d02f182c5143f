"""The starter database, built from ASE's data and from published figures. It needs no download."""

from typing import Any

from ase.data import atomic_numbers, dbh24, g2, s22
from ase.symbols import string2symbols

from xcforge.datasets.analysis import separation
from xcforge.datasets.model import Database, Dataset, Reaction, Species
from xcforge.datasets.sources.rare_gas import PARAMETERS, tang_toennies
from xcforge.datasets.units import ANGSTROM_PER_BOHR, EV_PER_HARTREE, KCAL_PER_HARTREE

_G2_SOURCE = (
    "Curtiss et al., J. Chem. Phys. 106, 1063 (1997); Staroverov et al., J. Chem. Phys. 119, 12129 (2003); from ASE"
)
# Weights as in J. Chem. Phys. 140, 18A527 (2014), section 5.
_DATASETS = {
    "G2-1": Dataset("TC", "atomisation", "train", 1, _G2_SOURCE),
    "G2-2": Dataset("TC", "atomisation", "test", 2.5, _G2_SOURCE),
    "DBH24": Dataset(
        "TC", "barriers", "train", 1, "Zheng, Zhao and Truhlar, J. Chem. Theory Comput. 5, 808 (2009); from ASE"
    ),
    "AE18": Dataset("TC", "atoms", "train", 1, "Chakravorty et al., Phys. Rev. A 47, 3649 (1993)"),
    "S22": Dataset(
        "NC",
        "dimers",
        "train",
        10,
        "Jurecka et al., Phys. Chem. Chem. Phys. 8, 1985 (2006); Takatani et al., J. Chem. Phys. 132, 144104 (2010); "
        "from ASE",
    ),
    "S22x5": Dataset("NC", "dimers", "test", 25, "Grafova et al., J. Chem. Theory Comput. 6, 2365 (2010); from ASE"),
    "RG6": Dataset("RG", "rare gases", "test", 2500, "Tang and Toennies, J. Chem. Phys. 118, 4976 (2003)"),
}

# Multiplicity and exact nonrelativistic energy in hartree.
_ATOMS = {
    "H": (2, -0.5), "He": (1, -2.90372), "Li": (2, -7.47806), "Be": (1, -14.66736), "B": (2, -24.65391),
    "C": (3, -37.8450), "N": (4, -54.5892), "O": (3, -75.0673), "F": (2, -99.7339), "Ne": (1, -128.9376),
    "Na": (2, -162.2546), "Mg": (1, -200.053), "Al": (2, -242.346), "Si": (3, -289.359), "P": (4, -341.259),
    "S": (3, -398.110), "Cl": (2, -460.148), "Ar": (1, -527.540),
}  # fmt: skip

# Distances on a rare-gas curve, in angstrom from its minimum.
_RARE_GAS_OFFSETS = (-0.4, -0.2, 0.0, 0.2, 0.4, 0.8, 1.5)
_S22X5_SCALES = ("0.9", "1.0", "1.2", "1.5", "2.0")


def starter_database() -> Database:
    """G2/97 atomisation energies, DBH24, S22, S22x5, six rare-gas curves and the atoms from H to Ar."""
    database = Database("starter", datasets=dict(_DATASETS))
    _add_atoms(database)
    _add_g2(database)
    _add_dbh24(database)
    _add_s22(database)
    _add_rare_gases(database)
    return database


def _from_ase(name: str, entry: dict[str, Any], positions: str = "positions") -> Species:
    """From an entry of ASE's tables, whose key `positions` holds the geometry."""
    multiplicity = 1 + round(sum(entry["magmoms"] or [0]))
    charge = round(entry.get("charge", 0))
    return Species.from_angstrom(name, string2symbols(entry["symbols"]), entry[positions], charge, multiplicity)


def _add_atoms(database: Database) -> None:
    for symbol, (multiplicity, energy) in _ATOMS.items():
        database.add(Species.from_angstrom(symbol, [symbol], [0, 0, 0], 0, multiplicity))
        database.reactions.append(Reaction(f"AE18_{atomic_numbers[symbol]}", "AE18", ((1, symbol),), energy))


def _add_g2(database: Database) -> None:
    data: dict[str, Any] = g2.data
    for name in g2.molecule_names:
        entry = data[name]
        molecule = _from_ase(name, entry)
        atoms = molecule.composition
        # Molecular enthalpies of formation are at 298 K; the atomic ones are at 0 K, and their
        # thermal corrections are those of the elements in their standard states.
        enthalpies = {symbol: data[symbol]["enthalpy"] - data[symbol]["thermal correction"] for symbol in atoms}
        atomic = sum(count * enthalpies[symbol] for symbol, count in atoms.items())
        kcal = atomic - entry["enthalpy"] + entry["ZPE"] + entry["thermal correction"]
        parts = ((-1, database.add(molecule)), *((count, symbol) for symbol, count in atoms.items()))
        dataset = entry["database"]
        reaction = Reaction(f"{dataset}_{name}", dataset, parts, kcal / KCAL_PER_HARTREE, has_spin_orbit=True)
        database.reactions.append(reaction)


def _add_dbh24(database: Database) -> None:
    data: dict[str, Any] = dbh24.data
    reactions: dict[str, Any] = dbh24.dbh24_reaction_list
    for name, entry in data.items():
        database.add(_from_ase(name, entry))
    for number, entry in enumerate(reactions.values(), 1):
        for direction, side, barrier in (("f", "initial", "Vf"), ("b", "final", "Vb")):
            parts = ((1, entry["tst"]), *((-1, name) for name in entry[side]))
            height = data[entry["tst"]][barrier] / KCAL_PER_HARTREE
            database.reactions.append(Reaction(f"DBH24_{number}{direction}", "DBH24", parts, height))


def _add_s22(database: Database) -> None:
    data: dict[str, Any] = s22.data
    for name in s22.s22:
        entry = data[name]
        dimer = _from_ase(f"S22_{name}", entry)
        parts = ((1, database.add(dimer)), *_monomers(database, dimer, entry["dimer atoms"][0]))
        database.reactions.append(Reaction(dimer.name, "S22", parts, entry["interaction energy CC"] / EV_PER_HARTREE))
        _add_s22x5_curve(database, f"S22x5_{name}", entry)


def _add_s22x5_curve(database: Database, curve: str, entry: dict[str, Any]) -> None:
    split = entry["dimer atoms"][0]
    dimers = {scale: _from_ase(f"{curve}_{scale}", entry, f"positions {scale}") for scale in _S22X5_SCALES}
    monomers = _monomers(database, dimers["1.0"], split)
    for dimer, energy in zip(dimers.values(), entry["interaction energies s22x5"], strict=True):
        distance = separation(dimer, split)
        parts = ((1, database.add(dimer)), *monomers)
        database.reactions.append(Reaction(dimer.name, "S22x5", parts, energy / EV_PER_HARTREE, curve, distance))


def _monomers(database: Database, dimer: Species, split: int) -> list[tuple[int, str]]:
    """Add the first `split` atoms and the rest as species, and return their parts in the interaction energy."""
    halves = {"A": range(split), "B": range(split, len(dimer.symbols))}
    return [(-1, database.add(dimer.fragment(f"{dimer.name}_{label}", atoms))) for label, atoms in halves.items()]


def _add_rare_gases(database: Database) -> None:
    for pair, (*_, minimum) in PARAMETERS.items():
        curve = f"RG6_{''.join(pair)}"
        for offset in _RARE_GAS_OFFSETS:
            distance = round(minimum * ANGSTROM_PER_BOHR + offset, 1)
            name = database.add(Species.from_angstrom(f"{curve}_{distance}", pair, [0.0, 0, 0, 0, 0, distance]))
            parts = ((1, name), (-1, pair[0]), (-1, pair[1]))
            energy = tang_toennies(pair, distance / ANGSTROM_PER_BOHR)
            database.reactions.append(Reaction(name, "RG6", parts, energy, curve, distance))
