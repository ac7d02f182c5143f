"""The conventions of the Minnesota database: Yu et al., Phys. Chem. Chem. Phys. 17, 12146 (2015), Tables 1 and 5."""

from dataclasses import replace

from xcforge.datasets.analysis import bonds_broken
from xcforge.datasets.model import Database, Reaction
from xcforge.datasets.sources.categories import assign_datatypes, datatypes_of

_DATATYPES = datatypes_of(
    {
        "main-group bonds": "SR-MGM-BE9 SR-MGN-BE107 MR-MGM-BE4 MR-MGN-BE17 ABDE13",
        "transition-metal bonds": "SR-TM-BE17 MR-TM-BE13 MR-TMD_BE3",
        "barrier heights": "HTBH38 NHTBH38",
        "intermolecular": "NCCE23 CT7 S6x6 NGDWI21",
        "excitations": "3dAEE8 4dAEE5 pEE5",
        "isomerisations": "IsoL6_11 2pIsoE4 4pIsoE4",
        "hydrocarbons": "HC7-11 pTC13",
        "other": "EA13 PA8 IP23 AE17 SMAE3 DC9-12",
    }
)
_MAIN_GROUP_BONDS = {"SR-MGM-BE9", "SR-MGN-BE107", "MR-MGM-BE4", "MR-MGN-BE17"}
_METAL_BONDS = {"SR-TM-BE17", "MR-TM-BE13", "MR-TMD_BE3"}
# Where covalent radii count wrongly: (FeBr2)2 has no Fe-Fe bond, and each Pd complex loses one ligand.
_BOND_COUNTS = {"MR-TM-BE13_5": 6, "SR-TM-BE17_15": 1, "SR-TM-BE17_16": 1}

# The references of the excitation energies, barrier heights and EA13 have had the coupling removed.
_WITH_SPIN_ORBIT = {*_MAIN_GROUP_BONDS, *_METAL_BONDS, "IP23", "DC9-12", "SMAE3"}
# So have those of O3 and Cl2O, which are W4-11's.
_WITHOUT_SPIN_ORBIT = {"MR-MGN-BE17_14", "MR-MGN-BE17_17"}

# Three datasets and the two reactions of Fe2 joined the database after the paper.
_LATER_DATASETS = {"ABDE13", "S6x6", "SMAE3"}
_LATER_REACTIONS = {"MR-TMD_BE3_2", "3dAEE8_8"}
_TOTALS = {
    "MGBE137": _MAIN_GROUP_BONDS,
    "TMBE32": _METAL_BONDS,
    "BH76": {"HTBH38", "NHTBH38"},
    "ME417": _DATATYPES.keys() - _LATER_DATASETS,
    "ME400xAE": _DATATYPES.keys() - _LATER_DATASETS - {"AE17"},
}


def is_minnesota(database: Database) -> bool:
    """Whether the database has the datasets of ACCDB's Minnesota database and no other."""
    return database.datasets.keys() == _DATATYPES.keys()


def describe_minnesota(database: Database) -> None:
    """Give it its name, its datatypes and the paper's totals, and its reactions their bonds and spin-orbit marks."""
    database.name = "Minnesota"
    database.breaks_symmetry = True
    assign_datatypes(database, _DATATYPES)
    database.reactions = [_with_conventions(reaction, database) for reaction in database.reactions]
    in_the_paper = [reaction for reaction in database.reactions if reaction.name not in _LATER_REACTIONS]
    for total, datasets in _TOTALS.items():
        database.totals[total] = tuple(reaction.name for reaction in in_the_paper if reaction.dataset in datasets)


def _with_conventions(reaction: Reaction, database: Database) -> Reaction:
    has_spin_orbit = reaction.dataset in _WITH_SPIN_ORBIT and reaction.name not in _WITHOUT_SPIN_ORBIT
    bonds = None
    if reaction.dataset in _MAIN_GROUP_BONDS | _METAL_BONDS and (parts := database.parts_of(reaction)):
        bonds = _BOND_COUNTS.get(reaction.name) or bonds_broken(parts)
    return replace(reaction, bonds=bonds, has_spin_orbit=has_spin_orbit)
