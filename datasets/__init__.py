"""Species, reactions, databases, statistics and the store of single points."""

from xcforge.datasets.errors import InputError
from xcforge.datasets.load import is_structures, load_database, load_structures
from xcforge.datasets.model import Database, Dataset, Problem, Reaction, Record, Species
from xcforge.datasets.readers import read_geometry
from xcforge.datasets.sources import fetch_database

__all__ = [
    "Database",
    "Dataset",
    "InputError",
    "Problem",
    "Reaction",
    "Record",
    "Species",
    "fetch_database",
    "load_database",
    "read_geometry",
]
