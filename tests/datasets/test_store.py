import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import xarray

from xcforge.datasets import InputError, Record
from xcforge.datasets import store as store_module
from xcforge.datasets.store import Store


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


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "CHUNK_ROWS", 4)
    with Store(tmp_path / "store.zarr") as store:
        for start in (0, 3, 6):
            store.write(map(record, range(start, start + 3)))
    return tmp_path / "store.zarr"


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
    """Each write, in place or by rewriting, is cut off before each of its renames in turn."""
    before, calls, allowed = content(path), 0, 0

    def failing(rename):
        def attempt(*args, **kwargs):
            nonlocal calls
            if (calls := calls + 1) > allowed:
                raise OSError(28, "No space left on device")
            return rename(*args, **kwargs)

        return attempt

    for new, stride in ((record(30), 3), (record(31, ("a", "b")), 11)):
        for allowed in range(0, 500, stride):  # noqa: B007
            calls = 0
            with Store(path) as store, monkeypatch.context() as patch:
                for name in ("replace", "rename"):
                    patch.setattr(os, name, failing(getattr(os, name)))
                try:
                    store.write([new])
                    break
                except OSError:
                    time.sleep(0.02)  # Zarr's other writes end
            assert before.items() <= content(path).items()
        assert content(path)[new.key] == new.checksum()


def test_a_rewrite_killed_between_its_renames_is_undone(path):
    before = content(path)
    path.rename(path.with_name(".store.zarr.old"))
    assert content(path) == before


def test_a_second_writer_is_refused_but_a_dead_one_does_not_block(path):
    code = f"from xcforge.datasets.store import Store; s = Store({str(path)!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="another xcforge run"):
            Store(path)
        holder.send_signal(signal.SIGKILL)
    assert len(content(path)) == 9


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
