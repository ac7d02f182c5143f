"""What a campaign reuses, computes and stores, and merging. Stand-ins take the place of the SCFs."""

import json
from dataclasses import replace

import numpy as np
import pytest

from xcforge.cluster import ClusterConfig
from xcforge.cluster.runner import Outcome, Runner
from xcforge.datasets import InputError, Record, Species
from xcforge.datasets.store import Store
from xcforge.functional import Functional, Level
from xcforge.functional.scf import blank_record
from xcforge.workflows.commands.merge import merge_stores
from xcforge.workflows.execution import campaign, open_campaign, stored_records
from xcforge.workflows.planning import Job

LSDA = Functional.lsda()
JOBS = [
    Job(Species.from_angstrom(f"H2 {number}", "HH", [[0, 0, 0], [0, 0, 0.7 + 0.1 * number]]), Level("6-31G"))
    for number in range(3)
]


class StandIn:
    """Takes the place of the SCF and of the cluster."""

    def __init__(self):
        self.terms = ("x_00",)
        self.crashing = set()
        self.calls = []

    def single_point(self, species, functional, level, *, orbital_folder, parent, **options):
        self.calls.append((species.name, options))
        if species.name in self.crashing:
            raise RuntimeError("crashed")
        record = blank_record(species, functional, level, parent)
        orbital_folder.mkdir(exist_ok=True)
        (orbital_folder / f"{record.key}.npz").write_text(species.name)
        values = np.ones((1, len(self.terms)))
        return replace(record, status="converged", energy=-1.0, grid_names=("a",), term_names=self.terms, terms=values)

    def batches(self, tasks, *_):
        for name, work in tasks:
            try:
                yield [Outcome(name, work(), None)]
            except RuntimeError as error:
                yield [Outcome(name, None, str(error))]


@pytest.fixture
def scf(monkeypatch):
    stand_in = StandIn()
    monkeypatch.setattr(campaign, "single_point", stand_in.single_point)
    monkeypatch.setattr(campaign, "task_memory_mb", lambda: 1000)
    monkeypatch.setattr(Runner, "batches", stand_in.batches)
    return stand_in


def run(folder, jobs=JOBS, reuse=(), config=None, **options):
    """The counts of computed, reused and failed single points, and the records."""
    with open_campaign(config or ClusterConfig(scheduler="local"), folder, True, False, reuse) as work:
        work.single_points("First", jobs, LSDA)
        records = work.single_points("Second", jobs, LSDA, **options)
        summary = work.summary()
    return (summary["computed"], summary["reused"], summary["failed"]), records


def files(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_single_point_counts_once_and_a_failure_is_not_tried_twice_in_a_run(scf, tmp_path):
    scf.crashing = {"H2 1"}
    assert run(tmp_path)[0] == (2, 0, 1)
    assert len(scf.calls) == 3
    scf.crashing = set()
    assert run(tmp_path)[0] == (1, 2, 0)


def test_a_row_that_lacks_a_needed_term_is_computed_again_and_a_crash_then_does_not_destroy_it(scf, tmp_path):
    run(tmp_path)
    scf.terms = ("x_00", "new_00")
    assert run(tmp_path, terms=["x_00"])[0] == (0, 3, 0)
    scf.crashing = {"H2 0"}
    counts, records = run(tmp_path, terms=["new_00"])
    assert counts == (2, 0, 1)
    assert [record.term_names for record in records.values()] == [(), scf.terms, scf.terms]
    assert records[JOBS[0]].status == "failed"
    assert stored_records(tmp_path)[records[JOBS[0]].key].term_names == ("x_00",)


def test_a_study_takes_the_converged_rows_that_it_needs_from_other_stores_and_leaves_those_alone(scf, tmp_path):
    scf.crashing = {"H2 1"}
    run(tmp_path / "other")
    before = files(tmp_path / "other")
    scf.crashing = set()
    assert len(stored_records(tmp_path / "own", [tmp_path / "other/store.zarr"])) == 2
    counts, records = run(tmp_path / "own", JOBS[:2], reuse=[tmp_path / "other", tmp_path / "own"])
    assert counts == (1, 1, 0)
    assert len(stored_records(tmp_path / "own")) == 2
    assert (tmp_path / "own/orbitals" / f"{records[JOBS[0]].key}.npz").read_text() == "H2 0"
    assert files(tmp_path / "other") == before
    with pytest.raises(InputError, match="typo: there is no store here"):
        run(tmp_path / "new", reuse=[tmp_path / "typo"])
    assert not (tmp_path / "new").exists()


def row(key, status="converged", energy=-1.0, terms=("x",), **provenance):
    numbers = {"grid_names": ("a",), "term_names": terms, "terms": np.ones((1, len(terms)))}
    numbers = numbers if status == "converged" else {}
    return Record(key, status=status, energy=energy, provenance=json.dumps(provenance), **numbers)


def make_store(folder, rows, with_orbitals):
    with Store(folder / "store.zarr") as store:
        store.write(rows)
    (folder / "orbitals").mkdir()
    for key in with_orbitals:
        (folder / "orbitals" / f"{key}.npz").write_text(folder.name)
    return folder


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_merging_keeps_the_better_row_of_each_key_with_its_orbitals(order, tmp_path):
    worse = [row("status", "failed", revision=2), row("revision"), row("terms"), row("cycles", "unconverged")]
    better = [
        row("status"),
        row("revision", energy=-2.0, revision=1),
        row("terms", terms=("x", "y")),
        row("cycles", "unconverged", max_cycles=99),
    ]
    make_store(tmp_path / "a", [*worse, row("onlya"), row("both")], ["revision", "terms", "onlya", "both"])
    make_store(tmp_path / "b", [*better, row("both")], ["status", "terms"])
    sources = [tmp_path / name for name in order]
    summary = merge_stores(sources, tmp_path / "joined")
    joined = stored_records(tmp_path / "joined")
    assert {record.checksum() for record in joined.values()} == {
        record.checksum() for record in (*better, row("onlya"), row("both"))
    }
    orbitals = {file.stem: file.read_text() for file in (tmp_path / "joined/orbitals").iterdir()}
    assert orbitals == {"status": "b", "terms": "b", "onlya": "a", "both": "a"}
    assert (summary["added"], summary["replaced"], summary["rows"]) == (6, 4 if order == "ab" else 0, 6)
    again = merge_stores(sources, tmp_path / "joined/store.zarr")
    assert (again["added"], again["replaced"], again["kept"], again["orbitals"]) == (0, 0, 11, 0)


def test_a_merge_is_refused_where_a_run_works_and_for_what_is_no_store(tmp_path):
    source = make_store(tmp_path / "a", [row("k")], [])
    with Store(tmp_path / "busy/store.zarr"), pytest.raises(InputError, match="another xcforge run"):
        merge_stores([source], tmp_path / "busy")
    with pytest.raises(InputError, match="there is no store here"):
        merge_stores([source, tmp_path], tmp_path / "joined")
    assert not (tmp_path / "joined").exists()
    with pytest.raises(InputError, match="not the key"):
        merge_stores([make_store(tmp_path / "odd", [row("../k")], [])], tmp_path / "joined")
