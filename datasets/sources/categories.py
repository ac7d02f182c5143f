"""Datasets as their authors sort them into categories."""

from collections.abc import Mapping
from dataclasses import replace

from xcforge.datasets.model import Database, Kind


def datatypes_of(categories: Mapping[str, str]) -> dict[str, str]:
    """From the datasets of each category, with spaces between them, to the category of each dataset."""
    return {dataset: category for category, names in categories.items() for dataset in names.split()}


def assign_datatypes(database: Database, datatypes: Mapping[str, str]) -> None:
    """Give each dataset that `datatypes` names its datatype. The intermolecular ones are noncovalent."""
    for name in database.datasets.keys() & datatypes.keys():
        kind: Kind = "NC" if datatypes[name] == "intermolecular" else "TC"
        database.datasets[name] = replace(database.datasets[name], kind=kind, datatype=datatypes[name])
