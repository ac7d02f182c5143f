"""Recognising a database folder, and reading it with every problem in one pass."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from xcforge.datasets.analysis import mark_curves, reaction_problems
from xcforge.datasets.errors import InputError, suggestion
from xcforge.datasets.model import Database, Dataset, Problem, Reaction
from xcforge.datasets.readers import TABLE_SUFFIXES, read_geometry, read_table
from xcforge.datasets.sources import (
    CATALOGUE,
    catalogue_name,
    describe_by_category,
    describe_mgcdb84,
    gscdb,
    is_mgcdb84,
    properties_database,
    starter_database,
)

_MAX_FILES = 2_000_000
_ACCDB_TABLE = "DatasetEval.csv"
_BUILT_IN = {"starter": starter_database, "properties": properties_database}


def load_database(source: str | Path, unit: str | None = None, *, relative_to: Path = Path()) -> Database:
    """Read 'starter', 'properties', a folder, a table in its folder, or a published database that has been fetched.

    Faults in the data are listed in the result. InputError is raised only if there is nothing to read.
    """
    if source in _BUILT_IN:
        return _BUILT_IN[str(source)]()
    path = relative_to / Path(source).expanduser()
    if not path.exists():
        if not (known := catalogue_name(str(source))):
            raise InputError(f"{path}: no such database.{suggestion(str(source), [*_BUILT_IN, *CATALOGUE])}")
        path = CATALOGUE[known].archive.home / CATALOGUE[known].folder
        if not path.exists():
            raise InputError(f"{known} is not in the cache. Run: xcforge data fetch {known}")
    folder = path if path.is_dir() else path.parent
    is_gscdb = (path / gscdb.TABLE).is_file()
    table = path / gscdb.TABLE if is_gscdb else _table_in(path) if path.is_dir() else path
    database = Database(folder.resolve().name)
    is_accdb = table.name.startswith("DatasetEval")
    read_table(table, database, unit, "hartree" if is_accdb else None)
    geometries = folder / gscdb.GEOMETRIES if is_gscdb else (is_accdb and _accdb_geometries(folder)) or folder
    _read_species(database, geometries, is_gscdb)
    database.problems += reaction_problems(database)
    mark_curves(database)
    if is_gscdb:
        database.name = "GSCDB"
        gscdb.describe_gscdb(database, folder)
    elif is_mgcdb84(database):
        database.name = "MGCDB84"
        describe_mgcdb84(database)
    else:
        describe_by_category(database)
    if database.name in CATALOGUE:
        database.citation = CATALOGUE[database.name].citation
    return database


def is_structures(path: Path) -> bool:
    """Whether the path is a geometry file, or a folder with no table."""
    if path.is_file():
        return path.suffix.lower() not in TABLE_SUFFIXES
    has_table = path.is_dir() and any(file.suffix.lower() in TABLE_SUFFIXES for file in path.iterdir())
    return path.is_dir() and not has_table and not (path / gscdb.TABLE).is_file()


def load_structures(path: Path) -> Database:
    """One geometry file, or a folder of XYZ files, as a dataset 'structures' whose references mean nothing."""
    files = sorted(file for file in _files(path) if file.suffix.lower() == ".xyz") if path.is_dir() else [path]
    if not files:
        raise InputError(f"{path}: there is no geometry file here")
    folder = path if path.is_dir() else path.parent
    names = [str(file.relative_to(folder).with_suffix("")) for file in files]
    database = Database(path.resolve().name, datasets={"structures": Dataset()})
    database.reactions = [Reaction(name, "structures", ((1, name),), 0.0) for name in names]
    _read_species(database, folder, is_gscdb=False)
    return database


def _table_in(folder: Path) -> Path:
    if (folder / _ACCDB_TABLE).is_file():
        return folder / _ACCDB_TABLE
    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")))
    tables = [path for path in visible if path.suffix.lower() in TABLE_SUFFIXES]
    if len(tables) == 1:
        return tables[0]
    if tables:
        raise InputError(f"{folder}: it has several tables ({', '.join(t.name for t in tables)}); give the path of one")
    inside = [
        str(table.parent) for depth in ("*", "*/*", "*/*/*") for table in sorted(folder.glob(f"{depth}/{_ACCDB_TABLE}"))
    ]
    hint = f" Databases inside it: {', '.join(inside)}." if inside else ""
    raise InputError(f"{folder}: it has no table of reactions (.csv, .tsv or .xlsx).{hint}")


def _accdb_geometries(folder: Path) -> Path | None:
    """ACCDB's databases share one folder of geometries, beside the folder Databases."""
    roots = (parent.parent for parent in folder.resolve().parents[:2] if parent.name == "Databases")
    return next((root / "Geometries" for root in roots if (root / "Geometries").is_dir()), None)


def _files(folder: Path) -> Iterator[Path]:
    for parent, children, names in os.walk(folder):
        children[:] = [
            name for name in children if not name.startswith((".", "__MACOSX")) and not name.endswith(".zarr")
        ]
        for name in names:
            if not name.startswith(".") and not name.lower().endswith(TABLE_SUFFIXES):
                yield Path(parent, name)


class _GeometryIndex:
    """Finds a species among the files that are in the folder, so that no name can lead out of it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._exact: dict[str, set[Path]] = defaultdict(set)
        self._folded: dict[str, set[Path]] = defaultdict(set)
        for count, path in enumerate(_files(folder)):
            if count == _MAX_FILES:
                raise InputError(f"{folder}: more files than the limit of {_MAX_FILES:,}")
            relative = str(path).removeprefix(f"{folder}/")
            for key in {path.stem, path.name, relative, relative.removesuffix(path.suffix)}:
                self._exact[key].add(path)
                self._folded[key.casefold()].add(path)

    def find(self, name: str) -> tuple[Path, bool]:
        """The file, and whether its name has the same letter case."""
        # MGCDB84's table has "." and "=" where its file names have "_".
        exact = self._exact.get(name) or self._exact.get(re.sub("[.=]", "_", name))
        paths = exact or self._folded.get(name.casefold()) or set()
        paths = {path for path in paths if path.suffix.lower() == ".xyz"} or paths
        if not paths:
            raise InputError(f"no geometry file for {name} in {self.folder}")
        if len(paths) > 1:
            raise InputError(f"several files could be {name}: {', '.join(sorted(map(str, paths)))}")
        path = next(iter(paths))
        if path.is_symlink() and not path.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"{path} is a link that leads out of {self.folder}")
        return path, bool(exact)


def _read_species(database: Database, folder: Path, is_gscdb: bool) -> None:
    index = _GeometryIndex(folder)
    reasons = {}
    for name in database.species_names():
        try:
            path, same_case = index.find(name)
            geometry = read_geometry(path, name)
        except InputError as error:
            database.problems.append(Problem(str(error), species=name))
            continue
        notes = geometry.warnings + ([] if same_case else [f"{name} is read from {path}, whose letter case differs"])
        database.warnings += [Problem(note, species=name) for note in notes]
        database.add(gscdb.with_prescribed_level(geometry) if is_gscdb else geometry.species)
        if reason := gscdb.unsupported_reason(geometry):
            reasons[name] = reason
    for reaction in database.reactions:
        if reason := next((reasons[name] for name in reaction.species if name in reasons), None):
            database.unsupported[reaction.name] = reason
