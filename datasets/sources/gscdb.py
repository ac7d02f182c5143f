"""What GSCDB's geometry files and dataset list say beyond geometry, charge and spin."""

import re
from dataclasses import replace
from pathlib import Path

from xcforge.datasets.model import Database, Dataset, Species
from xcforge.datasets.readers import Geometry, read_sheet

TABLE = Path("Info", "DatasetEval.xlsx")
GEOMETRIES = "xyz_files"
# The basis of a species whose title says only that its basis is a custom one.
CUSTOM_BASIS = "GEN"


def with_prescribed_level(geometry: Geometry) -> Species:
    """The species with the basis and grid of its title. Q-Chem's 000099000590 means (99,590)."""
    basis = geometry.settings.get("basis")
    grid = re.fullmatch(r"(\d{6})(\d{6})", geometry.settings.get("xc_grid", ""))
    return replace(
        geometry.species, basis=basis and basis.replace("(-PP)", "-PP"), grid=grid and (int(grid[1]), int(grid[2]))
    )


def unsupported_reason(geometry: Geometry) -> str | None:
    if geometry.settings.get("multipole_field", "{}") != "{}":
        return "it needs an electric field, which xcforge does not apply"
    return None


def describe_gscdb(database: Database, folder: Path) -> None:
    listing = folder / "Info" / "Datasets.xlsx"
    datatypes = (
        {cells[0]: cells[1] for _, cells in read_sheet(listing).rows if len(cells) > 1} if listing.exists() else {}
    )
    for name in database.datasets:
        datatype = datatypes.get(name, "")
        kind = "RG" if name == "RG10N" else "NC" if datatype == "NC" else "TC"
        database.datasets[name] = Dataset(kind, datatype)  # type: ignore[arg-type]
