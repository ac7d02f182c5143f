"""GMTKN55: Goerigk, Hansen, Bauer, Ehrlich, Najibi and Grimme, Phys. Chem. Chem. Phys. 19, 32184 (2017)."""

from xcforge.datasets.model import Database, Problem
from xcforge.datasets.sources.categories import assign_datatypes, datatypes_of

GMTKN55_AUTHORS = "Goerigk et al., Phys. Chem. Chem. Phys. 19, 32184 (2017)"
_REACTIONS = 1505
_DATATYPES = datatypes_of(
    {
        "small systems": "W4-11 G21EA G21IP DIPCS10 PA26 SIE4x4 ALKBDE10 YBDE18 AL2X6 HEAVYSB11 NBPRC ALK8 RC21 G2RC "
        "BH76RC FH51 TAUT15 DC13",
        "large systems": "MB16-43 DARC RSE43 BSR36 CDIE20 ISO34 ISOL24 C60ISO PArel",
        "barrier heights": "BH76 BHPERI BHDIV10 INV24 BHROT27 PX13 WCPT18",
        "intermolecular": "RG18 ADIM6 S22 S66 HEAVY28 WATER27 CARBHB12 PNICO23 HAL59 AHB21 CHB6 IL16",
        "intramolecular": "IDISP ICONF ACONF Amino20x4 PCONF21 MCONF SCONF UPU23 BUT14DIOL",
    }
)


def is_gmtkn55(database: Database) -> bool:
    """Whether the database has its 55 sets and no other."""
    return database.datasets.keys() == _DATATYPES.keys()


def describe_gmtkn55(database: Database) -> None:
    """Give the sets of GMTKN55 their categories; and a database of all 55 its name, which WTMAD-2 asks for."""
    assign_datatypes(database, _DATATYPES)
    if not is_gmtkn55(database):
        return
    database.name = "GMTKN55"
    database.citation = f"{GMTKN55_AUTHORS}, and the original work behind each dataset that you use."
    if len(database.reactions) != _REACTIONS:
        message = f"this copy of GMTKN55 has {len(database.reactions):,} reactions, and the paper's has {_REACTIONS:,}"
        database.warnings.append(Problem(message))
