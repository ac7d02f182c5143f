"""Reading a store whatever has happened to it: damaged rows are left out, and lost metadata is worked out again."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import zarr
from numcodecs import CRC32C, VLenUTF8, Zstd  # type: ignore[import-untyped]
from zarr.storage import LocalStore, StorePath

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import Record
from xcforge.datasets.store.layout import (
    FORMAT_VERSION,
    METADATA_FILE,
    ROW_VARIABLES,
    Document,
    Layout,
    array_documents,
)

# What the codecs raise on a damaged chunk. An OSError is no proof of damage, so it stops the run instead.
_DAMAGE = (ValueError, RuntimeError)
_BYTES_PER_NUMBER = 8


@dataclass(frozen=True)
class Contents:
    """What a store holds. `dropped` counts its damaged rows; `intact` says that none of its files needs repair."""

    layout: Layout
    records: dict[str, Record]
    dropped: int
    intact: bool


def read_store(path: Path) -> Contents:
    """Read all sound rows, and change nothing. Raises InputError for what is no store of this format."""
    root = _read_document(path / METADATA_FILE)
    if root is not None:
        _check_format(path, root)
    if root is not None and root.get("consolidated_metadata"):
        return _read_described(path, root)
    return _read_without_metadata(path)


def _read_described(path: Path, root: Document) -> Contents:
    arrays = array_documents(root)
    rows, grid_count = arrays["grid_name"]["shape"]
    layout = Layout(
        chunk_rows=arrays["checksum"]["chunk_grid"]["configuration"]["chunk_shape"][0],
        grid_count=grid_count,
        atom_count=arrays["volume_ratio"]["shape"][1],
        term_names=tuple(root["attributes"]["term_names"]),
    )
    records = _read_rows(path, layout, root)
    dropped = rows - len(records)
    legible = all(_read_document(path / name / METADATA_FILE) for name in arrays)
    return Contents(layout, records, dropped, intact=legible and not dropped)


def _read_without_metadata(path: Path) -> Contents:
    """The chunks tell their own sizes, and the rows' checksums prove them right."""
    checksums = list(_decoded_chunks(path / "checksum"))
    if not checksums:
        raise InputError(f"{path}: not an xcforge store")
    chunk_rows = len(checksums[0]) // _BYTES_PER_NUMBER
    grid_names = next(_decoded_chunks(path / "grid_name"), None)
    ratios = next(_decoded_chunks(path / "volume_ratio"), None)
    term_names = [name for chunk in _decoded_chunks(path / "term") for name in VLenUTF8().decode(chunk) if name]
    layout = Layout(
        chunk_rows=chunk_rows,
        grid_count=len(VLenUTF8().decode(grid_names)) // chunk_rows if grid_names else 1,
        atom_count=len(ratios) // _BYTES_PER_NUMBER // chunk_rows if ratios else 1,
        term_names=tuple(term_names),
    )
    chunk_count = 1 + max(number for number, _ in _chunk_files(path / "checksum"))
    records = _read_rows(path, layout, layout.metadata(chunk_count * chunk_rows))
    keys = [key for chunk in _decoded_chunks(path / "key") for key in VLenUTF8().decode(chunk) if key]
    lost_names = not term_names and _chunk_files(path / "terms")
    if lost_names or not records:
        raise InputError(f"{path}: its zarr.json is damaged, and its chunks do not suffice to restore it")
    return Contents(layout, records, dropped=max(len(keys) - len(records), 0), intact=False)


def _read_rows(path: Path, layout: Layout, root: Document) -> dict[str, Record]:
    folder = StorePath(LocalStore(path, read_only=True))
    documents = array_documents(root)
    arrays = {name: zarr.Array.from_dict(folder / name, documents[name]) for name in ROW_VARIABLES}
    records: dict[str, Record] = {}
    for start in range(0, arrays["checksum"].shape[0], layout.chunk_rows):
        rows = slice(start, start + layout.chunk_rows)
        try:
            columns = {name: np.asarray(array[rows]) for name, array in arrays.items()}
        except _DAMAGE:
            continue
        records.update((record.key, record) for record in layout.sound_records(columns))
    return records


def _check_format(path: Path, root: Document) -> None:
    version = root.get("attributes", {}).get("format_version")
    if version is None:
        raise InputError(f"{path}: not an xcforge store")
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: store format {version}; this xcforge reads format {FORMAT_VERSION}")


def _read_document(file: Path) -> Document | None:
    """None if the file is missing, empty or cut short."""
    try:
        document = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return document if isinstance(document, dict) else None


def _chunk_files(array: Path) -> list[tuple[int, Path]]:
    """An array's chunk files in order, each with its number."""
    folder = array / "c"
    files = [file for file in folder.rglob("*") if file.is_file() and file.name.isdigit()]
    return sorted((int(file.relative_to(folder).parts[0]), file) for file in files)


def _decoded_chunks(array: Path) -> Iterator[bytes]:
    """The uncompressed bytes of each undamaged chunk."""
    for _, file in _chunk_files(array):
        with suppress(*_DAMAGE):
            yield bytes(Zstd().decode(CRC32C().decode(file.read_bytes())))
