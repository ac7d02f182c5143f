"""MGCDB84's splits, datatypes and weights: Mardirossian's thesis, Table 5.1 and section 5.6."""

from collections import defaultdict
from dataclasses import replace
from math import log

import numpy as np

from xcforge.datasets.model import Database, Dataset, Kind, Reaction, Role

_ROLES: tuple[Role, ...] = ("train", "test", "holdout")
# By datatype: the training, primary test and secondary test sets.
_DATASETS = {
    "NCED": (
        "A24 DS14 HB15 HSG NBC10 S22 X40",
        "A21x12 BzDC215 HW30 NC15 S66 S66x8",
        "3B-69-DIM AlkBind12 CO2Nitrogen16 HB49 Ionic43",
    ),
    "NCEC": (
        "H2O6Bind8 HW6Cl HW6F",
        "FmH2O10 Shields38 SW49Bind345 SW49Bind6 WATER27",
        "3B-69-TRIM CE20 H2O20Bind10 H2O20Bind4",
    ),
    "NCD": ("TA13 XB18", "Bauza30 CT20 XB51", ""),
    "IE": (
        "AlkIsomer11 Butanediol65",
        "ACONF CYCONF Pentane14 SW49Rel345 SW49Rel6",
        "H2O16Rel5 H2O20Rel10 H2O20Rel4 Melatonin52 YMPJ519",
    ),
    "ID": ("EIE22 Styrene45", "DIE60 ISOMERIZATION20", "C20C24"),
    "TCE": (
        "AlkAtom19 BDE99nonMR G21EA G21IP TAE140nonMR",
        "AlkIsod14 BH76RC EA13 HAT707nonMR IP13 NBPRC SN13",
        "BSR36 HNBrBDE18 WCPT6",
    ),
    "TCD": ("", "BDE99MR HAT707MR TAE140MR", "PlatonicHD6 PlatonicID6 PlatonicIG6 PlatonicTAE6"),
    "BH": ("BHPERI26 CRBH20 DBH24", "CR20 HTBH38 NHTBH38", "PX13 WCPT27"),
    "AE": ("AE18", "", ""),
    "RG": ("", "RG10", ""),
}
_WEIGHTED_AS = {"NCED": "NCE", "NCEC": "NCE", "AE": "TCE"}
_GROUP_WEIGHTS = {"TCD": 0.1, "TCE": 1, "NCD": 10, "ID": 10, "BH": 10, "NCE": 100, "IE": 100, "RG": 10_000}
_KINDS: dict[str, Kind] = {"NCED": "NC", "NCEC": "NC", "NCD": "NC", "RG": "RG"}

_SPLIT_BY_REFERENCE = ("TAE140", "BDE99", "HAT707")
# The W4-11 species that make a reaction multireference. This rule gives Table 5.1; ACCDB's nonMR lists do not.
_MULTIREFERENCE = frozenset("b2 be2 bn c2 cl2o cloo f2o fo2 foof o3 oclo of s3 s4-c2v c-hooo t-hooo".split())  # noqa: SIM905

_DESCRIPTIONS = {
    name: Dataset(_KINDS.get(datatype, "TC"), datatype, role)
    for datatype, groups in _DATASETS.items()
    for role, names in zip(_ROLES, groups, strict=True)
    for name in names.split()
}


def is_mgcdb84(database: Database) -> bool:
    return {"HAT707", "YMPJ519", "RG10", "3B-69-DIM"} <= database.datasets.keys()


def describe_mgcdb84(database: Database) -> None:
    """Split off the multireference sets, and give each dataset its role, datatype and weight."""
    database.reactions = [_by_reference(reaction) for reaction in database.reactions]
    references = defaultdict(list)
    for reaction in database.reactions:
        references[reaction.dataset].append(reaction.reference)
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    database.datasets = {name: _DESCRIPTIONS.get(name, Dataset()) for name in references}
    for name in references.keys() & _DESCRIPTIONS.keys():
        datatype, energies = _DESCRIPTIONS[name].datatype, np.array(references[name])
        groups[_WEIGHTED_AS.get(datatype, datatype)][name] = 1 / (len(energies) * np.sqrt(np.mean(energies**2)))
    for group, raw in groups.items():
        smallest, largest = min(raw.values()), max(raw.values())
        exponent = log(2) / log(largest / smallest) if largest > smallest else 0
        for name, value in raw.items():
            # The thesis doubles the weights of the primary test set; RG10 has a weight of its own.
            doubled = 2 if _DESCRIPTIONS[name].role == "test" and group != "RG" else 1
            weight = float((value / smallest) ** exponent * _GROUP_WEIGHTS[group] * doubled)
            database.datasets[name] = replace(_DESCRIPTIONS[name], weight=weight)


def _by_reference(reaction: Reaction) -> Reaction:
    if reaction.dataset not in _SPLIT_BY_REFERENCE:
        return reaction
    molecules = {name.partition("_")[2].removesuffix("_W4-11") for name in reaction.species}
    return replace(reaction, dataset=reaction.dataset + ("MR" if molecules & _MULTIREFERENCE else "nonMR"))
