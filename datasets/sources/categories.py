"""The datatypes of GMTKN55 and of the Minnesota database, and the groups of the S66 and S22 dimers."""

import re
from dataclasses import replace

from xcforge.datasets.model import Database, Reaction

_GMTKN55 = {
    "small systems": "W4-11 G21EA G21IP DIPCS10 PA26 SIE4x4 ALKBDE10 YBDE18 AL2X6 HEAVYSB11 NBPRC ALK8 RC21 G2RC "
    "BH76RC FH51 TAUT15 DC13",
    "large systems": "MB16-43 DARC RSE43 BSR36 CDIE20 ISO34 ISOL24 C60ISO PArel",
    "barrier heights": "BH76 BHPERI BHDIV10 INV24 BHROT27 PX13 WCPT18",
    "intermolecular": "RG18 ADIM6 S22 S66 HEAVY28 WATER27 CARBHB12 PNICO23 HAL59 AHB21 CHB6 IL16",
    "intramolecular": "IDISP ICONF ACONF Amino20x4 PCONF21 MCONF SCONF UPU23 BUT14DIOL",
}
_MINNESOTA = {
    "main-group bonds": "SR-MGM-BE9 SR-MGN-BE107 MR-MGM-BE4 MR-MGN-BE17 ABDE13",
    "transition-metal bonds": "SR-TM-BE17 MR-TM-BE13 MR-TMD_BE3",
    "barrier heights": "HTBH38 NHTBH38",
    "intermolecular": "NCCE23 CT7 S6x6 NGDWI21",
    "excitations": "3dAEE8 4dAEE5 pEE5",
    "isomerisations": "IsoL6_11 2pIsoE4 4pIsoE4",
    "hydrocarbons": "HC7-11 pTC13",
    "other": "EA13 PA8 IP23 AE17 SMAE3 DC9-12",
}
GROUPS = HYDROGEN_BONDED, DISPERSION, MIXED = "hydrogen-bonded", "dispersion", "mixed"
# The last dimer of the first two groups, in the order of the original papers.
_GROUP_ENDS = {"S66": (23, 46), "S66x8": (23, 46), "S22": (7, 15), "S22x5": (7, 15)}
# Some databases list S22 in another order, and name its dimers.
_S22_NAMES = {
    MIXED: "tshape|ethyne|benzene(water|ammonia|hcn)|phenol",
    DISPERSION: "stack|parallel|methane|ethene|pyrazine",
    HYDROGEN_BONDED: "ammonia|water|form|uracil|pyrid|adenine",
}


def describe_by_category(database: Database) -> None:
    for name, categories in (("GMTKN55", _GMTKN55), ("Minnesota", _MINNESOTA)):
        datatypes = {dataset: datatype for datatype, names in categories.items() for dataset in names.split()}
        if database.datasets.keys() == datatypes.keys():
            database.name = name
            for dataset, datatype in datatypes.items():
                kind = "NC" if datatype == "intermolecular" else "TC"
                database.datasets[dataset] = replace(database.datasets[dataset], kind=kind, datatype=datatype)  # type: ignore[arg-type]


def interaction_group(reaction: Reaction) -> str | None:
    """One of GROUPS for a dimer of S66, S66x8, S22 or S22x5."""
    if not (ends := _GROUP_ENDS.get(reaction.dataset)):
        return None
    for name in (species.replace(reaction.dataset, "") for species in reaction.species):
        letters = re.sub("[^a-z]", "", name.lower())
        for group, pattern in _S22_NAMES.items() if reaction.dataset.startswith("S22") else ():
            if re.search(pattern, letters):
                return group
        if number := re.search(r"(?:^|_)(\d\d)(?!\d)", name):
            return GROUPS[sum(int(number[1]) > end for end in ends)]
    return None
