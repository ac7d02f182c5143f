"""What GSCDB's geometry files and dataset list say beyond geometry, charge and spin."""

import re
from dataclasses import replace
from pathlib import Path

from xcforge.datasets.model import Database, Dataset, Kind, Species
from xcforge.datasets.readers import Geometry, read_sheet

GSCDB_TABLE = Path("Info", "DatasetEval.xlsx")
GSCDB_GEOMETRIES = "xyz_files"
# The basis of a species whose title says only that its basis is a custom one.
CUSTOM_BASIS = "GEN"


def with_prescribed_level(geometry: Geometry) -> Species:
    """The species with the basis and grid of its title. Q-Chem's 000099000590 means (99,590)."""
    species = geometry.species
    if basis := geometry.settings.get("basis"):
        species = replace(species, basis=basis.replace("(-PP)", "-PP"))
    if grid := re.fullmatch(r"(?P<radial>\d{6})(?P<angular>\d{6})", geometry.settings.get("xc_grid", "")):
        species = replace(species, grid=(int(grid["radial"]), int(grid["angular"])))
    return species


def unsupported_reason(geometry: Geometry) -> str | None:
    """Why a geometry cannot be computed as its title asks, or None."""
    if geometry.settings.get("multipole_field", "{}") != "{}":
        return "it needs an electric field, which xcforge does not apply"
    return None


def describe_gscdb(database: Database, folder: Path) -> None:
    """Give the database in `folder` its name, and each dataset the datatype of GSCDB's list and its kind."""
    database.name = "GSCDB"
    database.breaks_symmetry = True
    listing = folder / "Info" / "Datasets.xlsx"
    rows = read_sheet(listing).rows if listing.exists() else []
    datatypes = {cells[0]: cells[1] for _, cells in rows if len(cells) > 1}
    for name in database.datasets:
        datatype = datatypes.get(name, "")
        database.datasets[name] = Dataset(_kind(name, datatype), datatype)


def _kind(dataset: str, datatype: str) -> Kind:
    if dataset == "RG10N":
        return "RG"
    return "NC" if datatype == "NC" else "TC"
