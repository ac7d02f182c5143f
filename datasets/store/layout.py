"""How records map onto the named arrays of a store, and the Zarr metadata that describes those arrays."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from math import isnan
from typing import Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from xcforge.datasets.model import VARIABLES, Record

FORMAT_VERSION = 1
# Adding a row writes its whole chunk again, so larger chunks cost time; smaller ones cost files.
CHUNK_ROWS = 256
ZSTD_LEVEL = 1
METADATA_FILE = "zarr.json"

Columns = dict[str, NDArray[Any]]
# The content of a zarr.json, whose form is Zarr's.
Document = dict[str, Any]


@dataclass(frozen=True)
class Variable:
    """One array of the store. `fill` stands where there is no value, and its type is that of the entries."""

    dimensions: tuple[str, ...]
    fill: str | float | int
    attributes: dict[str, str]

    def blank(self, shape: tuple[int, ...]) -> NDArray[Any]:
        """An array of fill values."""
        return np.full(shape, self.fill, dtype=object if isinstance(self.fill, str) else type(self.fill))


_FILL_VALUES: dict[type, str | float | int] = {str: "", float: np.nan, int: 0}
ROW_VARIABLES = {
    **{
        name: Variable(("species",), _FILL_VALUES[type(entry.default)], dict(entry.metadata))
        for name, entry in VARIABLES.items()
    },
    "grid_name": Variable(("species", "grid"), "", {"long_name": "integration grid; the first is that of the SCF"}),
    "terms": Variable(
        ("species", "grid", "term"), np.nan, {"long_name": "energy per unit coefficient", "units": "hartree"}
    ),
    "volume_ratio": Variable(
        ("species", "atom"), np.nan, {"long_name": "Hirshfeld volume over the free atom's", "units": "1"}
    ),
    "checksum": Variable(("species",), 0, {"long_name": "hash of the row, checked when xcforge opens the store"}),
}
TERM_VARIABLE = Variable(("term",), "", {"long_name": "term name"})


@dataclass(frozen=True)
class Layout:
    """The size of a chunk and of every axis but the rows. A store whose layout changes is written anew."""

    chunk_rows: int = field(default_factory=lambda: CHUNK_ROWS)
    grid_count: int = 1
    atom_count: int = 1
    term_names: tuple[str, ...] = ()

    def holding(self, records: Sequence[Record]) -> Self:
        """This layout, grown to have room for `records`. New terms come after the known ones."""
        term_names = self.term_names
        for names in dict.fromkeys(record.term_names for record in records):
            term_names = tuple(dict.fromkeys(term_names + names))
        return replace(
            self,
            chunk_rows=CHUNK_ROWS,
            grid_count=max([self.grid_count, *(len(record.grid_names) for record in records)]),
            atom_count=max([self.atom_count, *(len(record.volume_ratios) for record in records)]),
            term_names=term_names,
        )

    def shape(self, variable: Variable, rows: int) -> tuple[int, ...]:
        """The shape of a variable in a store of that many rows."""
        sizes = {"species": rows, "grid": self.grid_count, "atom": self.atom_count, "term": len(self.term_names)}
        return tuple(sizes[dimension] for dimension in variable.dimensions)

    def in_term_order(self, record: Record) -> Record:
        """The record with its terms in the store's order, as it will be read back."""
        if record.term_names in ((), self.term_names):
            return record
        names = tuple(name for name in self.term_names if name in record.term_names)
        columns = [record.term_names.index(name) for name in names]
        return replace(record, term_names=names, terms=record.terms[:, columns])

    def chunk(self, records: Sequence[Record]) -> Columns:
        """One whole chunk of every variable, with `records` in its first rows."""
        columns = {
            name: variable.blank(self.shape(variable, self.chunk_rows)) for name, variable in ROW_VARIABLES.items()
        }
        for row, record in enumerate(records):
            self.set_row(columns, row, record)
        return columns

    def set_row(self, columns: Columns, row: int, record: Record) -> None:
        """Put a record, whose terms are in the store's order, into one row of a chunk."""
        for name in VARIABLES:
            columns[name][row] = getattr(record, name)
        for name in ("grid_name", "terms", "volume_ratio"):
            columns[name][row] = ROW_VARIABLES[name].fill
        grid_count = len(record.grid_names)
        columns["grid_name"][row, :grid_count] = record.grid_names
        columns["volume_ratio"][row, : len(record.volume_ratios)] = record.volume_ratios
        columns["checksum"][row] = record.checksum()
        if record.term_names:
            columns["terms"][row, :grid_count][:, _positions(record.term_names, self.term_names)] = record.terms

    def sound_records(self, columns: Columns) -> Iterator[Record]:
        """The rows of a chunk that match their checksums."""
        lists = {name: values.tolist() for name, values in columns.items() if name != "terms"}
        all_names = np.array(self.term_names, dtype=object)
        for row, terms in enumerate(columns["terms"]):
            grid_names = tuple(name for name in lists["grid_name"][row] if name)
            present = ~np.isnan(terms[0])
            record = Record(
                **{name: lists[name][row] for name in VARIABLES},
                grid_names=grid_names,
                term_names=self.term_names if present.all() else tuple(all_names[present]),
                terms=terms[: len(grid_names), present],
                volume_ratios=tuple(ratio for ratio in lists["volume_ratio"][row] if not isnan(ratio)),
            )
            if record.checksum() == lists["checksum"][row]:
                yield record

    def metadata(self, rows: int) -> Document:
        """The root zarr.json of a store of that many rows. It holds a copy of each array's own."""
        root = _metadata_without_rows(self)
        arrays = dict(array_documents(root))
        for name, variable in ROW_VARIABLES.items():
            arrays[name] = arrays[name] | {"shape": self.shape(variable, rows)}
        return root | {"consolidated_metadata": root["consolidated_metadata"] | {"metadata": arrays}}


def array_documents(root: Document) -> dict[str, Document]:
    """Each array's metadata, from the copies in the root's."""
    documents: dict[str, Document] = root["consolidated_metadata"]["metadata"]
    return documents


@lru_cache(maxsize=64)
def _positions(names: tuple[str, ...], all_names: tuple[str, ...]) -> list[int]:
    return [all_names.index(name) for name in names]


@lru_cache(maxsize=8)
def _metadata_without_rows(layout: Layout) -> Document:
    """Zarr itself describes the arrays, in an empty store in memory."""
    memory = MemoryStore()
    attributes: Document = {
        "title": "xcforge single points",
        "format_version": FORMAT_VERSION,
        "term_names": list(layout.term_names),
    }
    group = zarr.create_group(memory, zarr_format=3, attributes=attributes)
    for name, variable in (ROW_VARIABLES | {"term": TERM_VARIABLE}).items():
        group.create_array(
            name,
            shape=layout.shape(variable, 0),
            dtype=type(variable.fill),
            chunks=tuple(max(size, 1) for size in layout.shape(variable, layout.chunk_rows)),
            fill_value=variable.fill,
            compressors=[ZstdCodec(level=ZSTD_LEVEL), Crc32cCodec()],
            dimension_names=variable.dimensions,
            attributes=dict(variable.attributes),
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        return zarr.consolidate_metadata(memory).metadata.to_dict()
