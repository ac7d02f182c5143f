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
    """Whether the database has four datasets that only MGCDB84 has together."""
    return {"HAT707", "YMPJ519", "RG10", "3B-69-DIM"} <= database.datasets.keys()


def describe_mgcdb84(database: Database) -> None:
    """Give it its name, split off the multireference sets, and give each dataset its role, datatype and weight."""
    database.name = "MGCDB84"
    database.reactions = [_by_reference(reaction) for reaction in database.reactions]
    references = defaultdict(list)
    for reaction in database.reactions:
        references[reaction.dataset].append(reaction.reference)
    database.datasets = {name: _DESCRIPTIONS.get(name, Dataset()) for name in references}
    groups: dict[str, dict[str, list[float]]] = defaultdict(dict)
    for name in references.keys() & _DESCRIPTIONS.keys():
        datatype = _DESCRIPTIONS[name].datatype
        groups[_WEIGHTED_AS.get(datatype, datatype)][name] = references[name]
    for group, members in groups.items():
        for name, relative in _relative_weights(members).items():
            # The thesis doubles the weights of the primary test set; RG10 has a weight of its own.
            doubled = 2 if _DESCRIPTIONS[name].role == "test" and group != "RG" else 1
            database.datasets[name] = replace(_DESCRIPTIONS[name], weight=relative * _GROUP_WEIGHTS[group] * doubled)


def _relative_weights(references: dict[str, list[float]]) -> dict[str, float]:
    """One over each dataset's size times its RMS energy, squeezed by a power into the range from 1 to 2."""
    raw = {name: 1 / (len(values) * np.sqrt(np.mean(np.square(values)))) for name, values in references.items()}
    smallest = min(raw.values())
    largest = max(raw.values())
    exponent = log(2) / log(largest / smallest) if largest > smallest else 0
    return {name: float((value / smallest) ** exponent) for name, value in raw.items()}


def _by_reference(reaction: Reaction) -> Reaction:
    if reaction.dataset not in _SPLIT_BY_REFERENCE:
        return reaction
    molecules = {name.partition("_")[2].removesuffix("_W4-11") for name in reaction.species}
    return replace(reaction, dataset=reaction.dataset + ("MR" if molecules & _MULTIREFERENCE else "nonMR"))
