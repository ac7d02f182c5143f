"""Finding the file of a species among those in a folder, so that no name can lead out of it."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from xcforge.datasets.errors import InputError
from xcforge.datasets.readers.sheets import TABLE_SUFFIXES

_MAX_FILES = 2_000_000
# Files that are named for what they are, and lie in a folder that is named for their species.
_NAMED_BY_FOLDER = ("struc.xyz", "coord")


def geometry_files(folder: Path) -> Iterator[Path]:
    """All files below a folder but tables, stores and hidden ones."""
    for parent, children, names in os.walk(folder):
        children[:] = [
            name for name in children if not name.startswith((".", "__MACOSX")) and not name.endswith(".zarr")
        ]
        for name in names:
            if not name.startswith(".") and not name.lower().endswith(TABLE_SUFFIXES):
                yield Path(parent, name)


class FolderIndex:
    """The files below `folder`, by each name under which a reaction can ask for them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._by_name: dict[str, set[Path]] = defaultdict(set)
        self._by_folded_name: dict[str, set[Path]] = defaultdict(set)
        self._by_parent: dict[str, set[Path]] = defaultdict(set)
        for count, path in enumerate(geometry_files(folder)):
            if count == _MAX_FILES:
                raise InputError(f"{folder}: more files than the limit of {_MAX_FILES:,}")
            relative = str(path).removeprefix(f"{folder}/")
            for name in {path.stem, path.name, relative, relative.removesuffix(path.suffix)}:
                self._by_name[name].add(path)
                self._by_folded_name[name.casefold()].add(path)
            if path.name in _NAMED_BY_FOLDER:
                for name in (path.parent.name, str(Path(relative).parent)):
                    self._by_parent[name].add(path)

    def find(self, name: str) -> tuple[Path, bool]:
        """The file of a species, and whether its name has the same letter case. An XYZ file goes before others.

        Raises
        ------
        InputError
            If there is none, if there are several, or if it is a link that leads out of the folder.
        """
        underscored = re.sub("[.=]", "_", name)  # MGCDB84's table has "." and "=" where its file names have "_"
        exact = self._by_name.get(name) or self._by_name.get(underscored) or self._by_parent.get(name)
        paths = exact or self._by_folded_name.get(name.casefold()) or set()
        paths = {path for path in paths if path.suffix.lower() == ".xyz"} or paths
        if not paths:
            raise InputError(f"no geometry file for {name} in {self.folder}")
        if len(paths) > 1:
            raise InputError(f"several files could be {name}: {', '.join(sorted(map(str, paths)))}")
        (path,) = paths
        if path.is_symlink() and not path.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"{path} is a link that leads out of {self.folder}")
        return path, bool(exact)
