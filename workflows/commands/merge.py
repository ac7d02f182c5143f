"""Joining the stores of several runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypedDict

from xcforge.datasets import InputError
from xcforge.datasets.store import STORE_NAME, Store, adopt, fill_in_orbitals, open_source, supersedes
from xcforge.workflows.execution import output_folder


class MergeSummary(TypedDict):
    """What `xcforge store merge --json` prints.

    `added`, `replaced` and `kept` count the sources' rows by what became of them, `damaged` those that could not be
    read, and `orbitals` the files that came along. `rows` is the size of the joined store.
    """

    store: str
    added: int
    replaced: int
    kept: int
    damaged: int
    orbitals: int
    rows: int


def merge_stores(sources: Iterable[str | Path], out: str | Path) -> MergeSummary:
    """Join stores by key. Where two have the same key, a converged row wins, and then the later revision.

    Parameters
    ----------
    sources : iterable of str or Path
        Output folders, or their stores. They are only read, and their runs may still be working.
    out : str or Path
        The output folder, or its store, that gets the rows and their orbitals. It may be new.

    Returns
    -------
    MergeSummary
        The counts of rows.

    Raises
    ------
    InputError
        If a source is no store, or a run is working in `out`. Then nothing is changed.
    """
    stores = [open_source(place) for place in ([sources] if isinstance(sources, str | Path) else sources)]
    if not stores:
        raise InputError("name at least one store to merge")
    place = output_folder("", out)
    path = place if place.suffix == ".zarr" else place / STORE_NAME
    summary = MergeSummary(store=str(path), added=0, replaced=0, kept=0, damaged=0, orbitals=0, rows=0)
    with Store(path) as target:
        for source in stores:
            better = [key for key, record in source.items() if supersedes(record, target.get(key))]
            replaced = sum(key in target for key in better)
            summary["added"] += len(better) - replaced
            summary["replaced"] += replaced
            summary["kept"] += len(source) - len(better)
            summary["damaged"] += source.dropped
            summary["orbitals"] += adopt(target, source, better) + fill_in_orbitals(target, source)
        summary["rows"] = len(target)
    return summary
