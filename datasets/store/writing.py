"""Putting chunks and metadata on disk, so that neither a killed process nor a crashed node spoils earlier rows.

Chunks are encoded here with the codecs that the metadata names. Zarr's own writer reads each chunk back and handles
each array's metadata anew, which costs several times as much for one row.
"""

import errno
import json
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, VLenUTF8, Zstd  # type: ignore[import-untyped]
from numpy.typing import NDArray

from xcforge.datasets.model import Record
from xcforge.datasets.store.layout import METADATA_FILE, ZSTD_LEVEL, Columns, Layout, array_documents


def sibling(path: Path, suffix: str) -> Path:
    """A hidden neighbour of the store, such as .store.zarr.old."""
    return path.with_name(f".{path.name}.{suffix}")


def write_chunk(path: Path, number: int, columns: Columns) -> None:
    """Replace chunk `number` of every variable, counting from 0."""
    files = {
        path.joinpath(name, "c", str(number), *["0"] * (values.ndim - 1)): _encoded(values)
        for name, values in columns.items()
        if values.size
    }
    _replace_files(files, path, synced=True)


def write_metadata(path: Path, layout: Layout, rows: int) -> None:
    """Announce the rows. The root comes last, so a reader sees only rows that are whole."""
    root = layout.metadata(rows)
    files = {path / name / METADATA_FILE: json.dumps(entry).encode() for name, entry in array_documents(root).items()}
    _replace_files(files, path, synced=False)  # if they are lost, the root's copies restore them
    _replace_files({path / METADATA_FILE: json.dumps(root).encode()}, path, synced=True)
    # A journalling file system keeps the earlier renames with this one. Another could lose only the newest rows.
    _sync(path)


def write_store(path: Path, layout: Layout, records: Sequence[Record], check_lock: Callable[[], None]) -> None:
    """Write a whole store beside the old one, and swap the two unless `check_lock` raises."""
    fresh = sibling(path, "new")
    previous = sibling(path, "old")
    for leftover in (fresh, previous):
        shutil.rmtree(leftover, ignore_errors=True)
    for number, start in enumerate(range(0, len(records), layout.chunk_rows)):
        write_chunk(fresh, number, layout.chunk(records[start : start + layout.chunk_rows]))
    write_chunk(fresh, 0, {"term": np.array(layout.term_names, dtype=object)})
    write_metadata(fresh, layout, len(records))
    for folder, _, _ in os.walk(fresh):
        _sync(Path(folder))
    check_lock()
    if path.exists():
        path.rename(previous)
    fresh.rename(path)
    _sync(path.parent)
    shutil.rmtree(previous, ignore_errors=True)


def _encoded(values: NDArray[Any]) -> bytes:
    is_text = values.dtype == object
    raw = VLenUTF8().encode(values) if is_text else values.astype(values.dtype.newbyteorder("<"), copy=False)
    return bytes(CRC32C().encode(Zstd(level=ZSTD_LEVEL).encode(raw)))


def _replace_files(files: Mapping[Path, bytes], store: Path, *, synced: bool) -> None:
    """All files are written before any is replaced, so a full disk changes nothing."""
    partials = {path: path.with_name(f".{path.name}.partial") for path in files}
    try:
        for path, content in files.items():
            if not path.parent.is_dir():
                path.parent.mkdir(parents=True)
            partials[path].write_bytes(content)
        if synced:
            for partial in partials.values():
                _sync(partial)
        for path, partial in partials.items():
            os.replace(partial, path)
    except OSError as error:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(store)) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
