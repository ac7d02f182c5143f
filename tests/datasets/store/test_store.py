import fcntl
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import xarray
import zarr

from xcforge.datasets import InputError, Record
from xcforge.datasets.store import Store, layout, lock


def record(number, grids=("a",), terms=("x", "y")):
    values = np.random.default_rng(number).normal(size=(len(grids), len(terms)))
    return Record(
        f"k{number}",
        f"\u03c9 {number}",
        status="converged",
        energy=-number,
        grid_names=grids,
        term_names=terms,
        terms=values,
    )


def content(path):
    with Store(path) as store:
        return {key: entry.checksum() for key, entry in store.items()}


@pytest.fixture(scope="module")
def nine_rows(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nine_rows")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "CHUNK_ROWS", 4)
        with Store(folder / "store.zarr") as store:
            for start in (0, 3, 6):
                store.write(map(record, range(start, start + 3)))
    return folder / "store.zarr"


@pytest.fixture
def path(nine_rows, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_ROWS", 4)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it is slow, and has a test of its own
    return shutil.copytree(nine_rows, tmp_path / "store.zarr")


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_it(path):
    data = xarray.open_zarr(path)
    assert data.attrs["format_version"] == 1
    assert dict(data.terms.sizes) == {"species": 9, "grid": 1, "term": 2}
    assert data.terms.attrs["units"] == data.energy.attrs["units"] == "hartree"
    assert data.name.values.tolist() == [f"\u03c9 {number}" for number in range(9)]
    assert data.terms.sel(term="y").values[7, 0] == record(7).terms[0, 1]
    assert set(data.status.values.tolist()) == {"converged"}


def test_a_result_is_on_disk_as_soon_as_it_is_written(path):
    with Store(path) as store:
        store.write([record(9)])
        assert xarray.open_zarr(path).sizes["species"] == 10
        assert "k9" in Store(path, read_only=True)


def test_a_failure_is_replaced_in_place(tmp_path):
    with Store(tmp_path / "s") as store:
        store.write([Record("k1", message="crashed")])
        store.write([record(0), Record("k2")])
        store.write([record(2), record(1)])
    assert content(tmp_path / "s") == {f"k{number}": record(number).checksum() for number in range(3)}


def test_new_grids_and_terms_leave_the_old_rows_as_they_were(path):
    before = content(path)
    wider = record(20, ("a", "b"), ("z", "x"))
    with Store(path) as store:
        store.write([wider])
    with Store(path) as store:
        assert store["k20"].term_names == ("x", "z")
        np.testing.assert_array_equal(store["k20"].terms, wider.terms[:, ::-1])
    assert before.items() < content(path).items()


@pytest.mark.parametrize("variable", ["terms/c/1/0/0", "energy/c/1", "key/c/1", "checksum/c/1", "grid_name/c/1/0"])
@pytest.mark.parametrize("damage", ["truncate", "empty", "delete", "zero", "stale"])
def test_a_damaged_chunk_loses_its_rows_and_no_others(path, variable, damage):
    before, chunk = content(path), path / variable
    data = chunk.read_bytes()
    other = (path / variable.replace("c/1", "c/2")).read_bytes()
    chunk.write_bytes({"truncate": data[: len(data) // 2], "zero": bytes(len(data)), "stale": other}.get(damage, b""))
    if damage == "delete":
        chunk.unlink()
    with Store(path) as store:
        assert store.dropped >= 3
        assert {f"k{number}" for number in (0, 1, 2, 3, 8)} <= store.keys()
        assert all(entry.checksum() == before[key] for key, entry in store.items())
        store.write(record(number) for number in range(9) if f"k{number}" not in store)
    assert content(path) == before
    assert np.isfinite(xarray.open_zarr(path).terms).all()


def test_a_failure_at_any_file_operation_loses_no_earlier_result(path, monkeypatch):
    """Each write, in place or by rewriting, is cut off at points spread over its renames."""
    before, calls, allowed = content(path), 0, 0

    def failing(rename):
        def attempt(*args, **kwargs):
            nonlocal calls
            if (calls := calls + 1) > allowed:
                raise OSError(28, "No space left on device")
            return rename(*args, **kwargs)

        return attempt

    for new, stride in ((record(30), 5), (record(31, ("a", "b")), 13)):
        for allowed in range(0, 500, stride):  # noqa: B007
            calls = 0
            with Store(path) as store, monkeypatch.context() as patch:
                for name in ("replace", "rename"):
                    patch.setattr(os, name, failing(getattr(os, name)))
                try:
                    store.write([new])
                    break
                except OSError as error:
                    assert error.errno == 28
            assert before.items() <= content(path).items()
        assert content(path)[new.key] == new.checksum()


def test_a_rewrite_killed_between_its_renames_is_undone(path):
    before = content(path)
    path.rename(path.with_name(".store.zarr.old"))
    assert content(path) == before


def test_rows_with_different_terms_stand_side_by_side(path):
    with Store(path) as store:
        store.write([record(20, terms=("x", "y", "z")), record(21, terms=("y",))])
        store.write([record(3, terms=("x", "y", "z"))])
    store = Store(path, read_only=True)
    assert [store[f"k{number}"].term_names for number in (2, 3, 21)] == [("x", "y"), ("x", "y", "z"), ("y",)]


def test_zarr_reads_our_chunks_and_we_read_zarrs(path):
    before = content(path)
    group = zarr.open_group(path, use_consolidated=False)
    for _, array in group.arrays():
        values = array[...]
        shutil.rmtree(path / array.name.strip("/") / "c")
        array[...] = values
    assert len(before) == 9
    assert content(path) == before


def test_a_store_with_other_chunks_is_left_alone_until_it_is_written(path, monkeypatch):
    before = content(path)
    files = {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}
    monkeypatch.setattr(layout, "CHUNK_ROWS", 7)
    with Store(path) as store:
        assert all(file.read_bytes() == data for file, data in files.items())
        store.write([record(9)])
        store.write([record(10)])
    assert content(path) == before | {f"k{number}": record(number).checksum() for number in (9, 10)}


@pytest.mark.parametrize(
    ("files", "remains"),
    [("zarr.json", b""), ("*/zarr.json", b""), ("**/zarr.json", b'{"attri'), ("**/zarr.json", None)],
)
def test_lost_metadata_is_rebuilt_and_costs_no_row(path, files, remains):
    with Store(path) as store:
        store.write([replace(record(9, ("a", "b"), ("z", "x")), volume_ratios=(0.5, 0.6, 0.7)), Record("k10")])
    before = content(path)
    for file in list(path.glob(files)):
        file.unlink() if remains is None else file.write_bytes(remains)
    assert {key: row.checksum() for key, row in Store(path, read_only=True).items()} == before
    with Store(path) as store:
        assert (store.dropped, len(store)) == (0, 11)
    for consolidated in (True, False):
        assert xarray.open_zarr(path, consolidated=consolidated).terms.sel(term="y")[7, 0] == record(7).terms[0, 1]


def test_a_store_whose_term_names_are_all_lost_is_refused_and_not_emptied(path):
    with Store(path) as store:
        store.write([Record("k10")])
    for name in ("zarr.json", "term/c/0"):
        (path / name).write_bytes(b"")
    with pytest.raises(InputError, match="do not suffice"):
        Store(path)
    assert (path / "terms/c/0/0/0").stat().st_size


@pytest.mark.parametrize("new", [record(9), record(9, ("a", "b"))], ids=["appended", "rewritten"])
def test_a_crash_that_empties_every_file_that_was_not_synced_loses_no_row(path, monkeypatch, new):
    def inodes():
        return {(file.stat().st_ino, file.stat().st_mtime_ns): file for file in path.rglob("*") if file.is_file()}

    expected = content(path) | {new.key: new.checksum()}
    safe = set(inodes())
    monkeypatch.setattr(os, "fsync", lambda file: safe.add((os.fstat(file).st_ino, os.fstat(file).st_mtime_ns)))
    with Store(path) as store:
        store.write([new])
    unsynced = [file for inode, file in inodes().items() if inode not in safe]
    assert unsynced
    for file in unsynced:
        file.write_bytes(b"")
    assert content(path) == expected


@pytest.fixture
def useless_flock(monkeypatch):
    """As on Lustre with localflock, where it succeeds on every node."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)


def on_node(name, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: name)


@pytest.mark.parametrize("flock_works", [True, False])
def test_a_second_writer_is_refused_but_a_dead_one_does_not_block(path, flock_works, monkeypatch):
    if not flock_works:
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1e9)
    code = f"from xcforge.datasets.store import Store; s = Store({str(path)!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another xcforge run"):
            Store(path)
        holder.send_signal(signal.SIGKILL)
    assert len(content(path)) == 9


def test_a_writer_on_another_node_is_refused_until_the_first_has_closed(path, useless_flock, monkeypatch):
    on_node("node1", monkeypatch)
    with Store(path):
        on_node("node2", monkeypatch)
        with pytest.raises(InputError, match=f"process {os.getpid()} on node1"):
            Store(path)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1e9)
    assert len(content(path)) == 9


def test_a_silent_writer_on_another_node_loses_the_store_and_may_write_no_more(path, useless_flock, monkeypatch):
    monkeypatch.setattr(lock.WriterLock, "_beat", lambda _: None)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    on_node("node1", monkeypatch)
    with Store(path) as stalled:
        on_node("node2", monkeypatch)
        with Store(path) as successor:
            successor.write([record(9)])
            with pytest.raises(InputError, match="has taken over"):
                stalled.write([record(10)])
    assert content(path).keys() == {f"k{number}" for number in range(10)}


def test_of_writers_that_start_together_one_wins(path, useless_flock):
    barrier = threading.Barrier(6)
    winners = []

    def contend():
        barrier.wait()
        with suppress(InputError):
            winners.append(lock.WriterLock(path))

    for _ in range(10):
        threads = [threading.Thread(target=contend) for _ in range(barrier.parties)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert len(winners) == 1
        winners.pop().release()


def test_a_later_format_or_a_foreign_folder_is_refused_and_left_alone(path):
    metadata = json.loads((path / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 2
    (path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match="store format 2"):
        Store(path)
    with pytest.raises(InputError, match="not an xcforge store"):
        Store(path / "energy")
    assert (path / "energy" / "c" / "0").exists()


def test_a_term_that_is_not_finite_is_never_stored(path):
    with Store(path) as store, pytest.raises(ValueError, match="not finite"):
        store.write([replace(record(1), terms=np.array([[1.0, np.nan]]))])
