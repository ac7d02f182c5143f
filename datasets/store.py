"""The Zarr store of single points: one writer, and safe to kill at any moment.

Chunks are replaced atomically, and the consolidated metadata is written last, so a reader sees whole rows.
Each row also carries a checksum: a row that a crash or a damaged chunk has spoilt is dropped, never read.
"""

import fcntl
import json
import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import VARIABLES, Record

FORMAT_VERSION = 1
CHUNK_ROWS = 1024

_TEXT = np.dtypes.StringDType()
_DTYPES: dict[type, Any] = {str: _TEXT, float: np.float64, int: np.int64}
_LAYOUT: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    **{name: (("species",), dict(entry.metadata)) for name, entry in VARIABLES.items()},
    "grid_name": (("species", "grid"), {"long_name": "integration grid; the first is that of the SCF"}),
    "terms": (("species", "grid", "term"), {"long_name": "energy per unit coefficient", "units": "hartree"}),
    "volume_ratio": (("species", "atom"), {"long_name": "Hirshfeld volume over the free atom's", "units": "1"}),
    "checksum": (("species",), {"long_name": "hash of the row, checked when xcforge opens the store"}),
}


class Store(Mapping[str, Record]):
    """Records by key. Use it as a context manager: it holds the folder's lock until it is closed.

    `dropped` counts the damaged rows that opening removed.
    """

    def __init__(self, path: Path | str, *, read_only: bool = False) -> None:
        self.path = Path(path)
        self.dropped = 0
        self._records: dict[str, Record] = {}
        self._rows: dict[str, int] = {}
        self._term_names: tuple[str, ...] = ()
        self._grid_count = self._atom_count = 1
        self._arrays: dict[str, Any] = {}
        self._lock = None if read_only else _acquire_lock(self.path)
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, key: str) -> Record:
        return self._records[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __len__(self) -> int:
        return len(self._records)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def write(self, records: Iterable[Record]) -> None:
        """Put records on disk. One with a known key replaces the earlier one."""
        if self._lock is None:
            raise RuntimeError(f"{self.path} is not open for writing")
        batch = list({record.key: record for record in records}.values())
        if not batch:
            return
        for record in batch:
            if not np.isfinite(record.terms).all():
                raise ValueError(f"{record.name}: a term is not finite")
        shape = self._grid_count, self._atom_count, self._term_names
        self._atom_count = max(self._atom_count, *(len(record.volume_ratios) for record in batch))
        self._grid_count = max(self._grid_count, *(len(record.grid_names) for record in batch))
        for names in dict.fromkeys(record.term_names for record in batch):
            self._term_names = tuple(dict.fromkeys(self._term_names + names))
        batch = [self._in_store_order(record) for record in batch]
        self._records.update((record.key, record) for record in batch)
        if not self._arrays or shape != (self._grid_count, self._atom_count, self._term_names):
            self._rewrite()
            return
        rows = [self._rows.setdefault(record.key, len(self._rows)) for record in batch]
        for name, values in self._columns(batch).items():
            array = self._arrays[name]
            array.resize((len(self._rows), *array.shape[1:]))
            array.oindex[np.array(rows)] = values
        _commit(self.path)

    def _in_store_order(self, record: Record) -> Record:
        if record.term_names in ((), self._term_names):
            return record
        names = tuple(name for name in self._term_names if name in record.term_names)
        return replace(record, term_names=names, terms=record.terms[:, [record.term_names.index(n) for n in names]])

    def _open(self) -> None:
        previous = _sibling(self.path, "old")
        if self._lock is not None and previous.exists() and not self.path.exists():
            previous.rename(self.path)  # a rewrite was killed between its two renames
        if not self.path.exists():
            return
        group = _open_group(self.path)
        self._term_names = tuple(group.attrs["term_names"])
        row_count, self._grid_count = group["grid_name"].shape
        self._atom_count = group["volume_ratio"].shape[1]
        for start in range(0, row_count, CHUNK_ROWS):
            try:
                columns = {name: group[name][start : start + CHUNK_ROWS] for name in _LAYOUT}
            except _DAMAGE:
                continue
            self._records.update((record.key, record) for record in self._sound_records(columns))
        self.dropped = row_count - len(self._records)
        if self._lock is None:
            return
        if self.dropped:
            self._rewrite()
        else:
            self._attach()

    def _sound_records(self, columns: dict[str, NDArray[Any]]) -> Iterator[Record]:
        lists = {name: values.tolist() for name, values in columns.items() if name != "terms"}
        all_names = np.array(self._term_names, dtype=object)
        for row, values in enumerate(columns["terms"]):
            grid_names = tuple(name for name in lists["grid_name"][row] if name)
            present = ~np.isnan(values[0])
            record = Record(
                **{name: lists[name][row] for name in VARIABLES},
                grid_names=grid_names,
                term_names=self._term_names if present.all() else tuple(all_names[present]),
                terms=values[: len(grid_names), present],
                volume_ratios=tuple(ratio for ratio in lists["volume_ratio"][row] if not isnan(ratio)),
            )
            if record.checksum() == lists["checksum"][row]:
                yield record

    def _columns(self, records: Sequence[Record]) -> dict[str, NDArray[Any]]:
        columns = {
            name: np.array([getattr(record, name) for record in records], dtype=_DTYPES[type(entry.default)])
            for name, entry in VARIABLES.items()
        }
        grid_names = np.full((len(records), self._grid_count), "", dtype=_TEXT)
        terms = np.full((len(records), self._grid_count, len(self._term_names)), np.nan)
        position = {name: index for index, name in enumerate(self._term_names)}
        ratios = np.full((len(records), self._atom_count), np.nan)
        for row, record in enumerate(records):
            ratios[row, : len(record.volume_ratios)] = record.volume_ratios
            grid_names[row, : len(record.grid_names)] = record.grid_names
            if record.term_names:
                terms[row, : len(record.grid_names)][:, [position[name] for name in record.term_names]] = record.terms
        checksums = np.array([record.checksum() for record in records], dtype=np.int64)
        return columns | {"grid_name": grid_names, "terms": terms, "volume_ratio": ratios, "checksum": checksums}

    def _rewrite(self) -> None:
        """Write the whole store beside the old one and swap them: for a repair, or when an axis grows."""
        fresh, previous = _sibling(self.path, "new"), _sibling(self.path, "old")
        for leftover in (fresh, previous):
            shutil.rmtree(leftover, ignore_errors=True)
        attributes: dict[str, Any] = {"format_version": FORMAT_VERSION, "term_names": list(self._term_names)}
        group = zarr.create_group(fresh, zarr_format=3, attributes={"title": "xcforge single points", **attributes})
        columns = self._columns(list(self._records.values())) | {"term": np.array(self._term_names, dtype=_TEXT)}
        for name, (dimensions, meaning) in (_LAYOUT | {"term": (("term",), {"long_name": "term name"})}).items():
            values = columns[name]
            array = group.create_array(
                name,
                shape=values.shape,
                dtype=values.dtype,
                chunks=(CHUNK_ROWS, *(max(size, 1) for size in values.shape[1:])),
                fill_value=np.nan if values.dtype == np.float64 else None,
                compressors=[ZstdCodec(level=1), Crc32cCodec()],
                dimension_names=dimensions,
                attributes=dict(meaning),
            )
            array[...] = values
        _commit(fresh)
        if self.path.exists():
            self.path.rename(previous)
        fresh.rename(self.path)
        shutil.rmtree(previous, ignore_errors=True)
        self._attach()

    def _attach(self) -> None:
        group = zarr.open_group(self.path, mode="r+", use_consolidated=True)
        self._arrays = {name: group[name] for name in _LAYOUT}
        self._rows = {key: row for row, key in enumerate(self._records)}


# What the codecs raise on a damaged chunk. An OSError is no proof of damage, so it stops the run instead.
_DAMAGE = (ValueError, RuntimeError)


def _sibling(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _acquire_lock(path: Path) -> Any:
    """The kernel releases the lock when its holder dies, so a killed run never blocks the next."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = _sibling(path, "lock").open("w")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.close()
        raise InputError(f"{path.parent}: another xcforge run is writing to this folder") from None
    except OSError as error:
        warnings.warn(f"{path.parent} cannot be locked ({error.strerror}): start only one run in it", stacklevel=2)
    return lock


def _open_group(path: Path) -> Any:
    try:
        version = json.loads((path / "zarr.json").read_bytes())["attributes"]["format_version"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise InputError(f"{path}: not an xcforge store, or its zarr.json is damaged. Move it away.") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: store format {version}; this xcforge reads format {FORMAT_VERSION}")
    return zarr.open_group(path, mode="r", use_consolidated=True)


def _commit(path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(path)
