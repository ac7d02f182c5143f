"""Species, reactions, databases, statistics and the store of single points."""

from xcforge.datasets.database import Database, Dataset, Problem, Reaction
from xcforge.datasets.errors import InputError
from xcforge.datasets.fetch import fetch_database
from xcforge.datasets.folders import load_database
from xcforge.datasets.geometry import read_geometry
from xcforge.datasets.records import Record
from xcforge.datasets.species import Species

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
