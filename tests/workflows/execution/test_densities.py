"""Terms and energies from stored orbitals, without an SCF. Tasks run in this process."""

import shutil
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from pyscf import gto

from xcforge.cluster import ClusterConfig
from xcforge.cluster.runner import Runner
from xcforge.cluster.tasks import Outcome
from xcforge.datasets import Species
from xcforge.functional import Functional, Level, kohn_sham, load_functional
from xcforge.functional.scf import hirshfeld, identity
from xcforge.functional.scf.solver import Solver
from xcforge.workflows.execution import calculations, open_campaign
from xcforge.workflows.planning import Job

OH = Species.from_angstrom("OH", "OH", [[0, 0, 0], [0, 0, 0.97]], multiplicity=2)
LEVEL = Level("6-31G", (40, 110), (20, 50), exact_integrals=True, gradient_tolerance=1e-7)
TWO_GRIDS = replace(LEVEL, extra_grids=((50, 194),))
LSDA = Functional.lsda()
HYBRID = Functional("hybrid", {"x_00": 0.8, "x_01": 0.5, "css_00": 1, "cos_00": 1, "exx_sr": 0.2}, 0.3, (6, 0.01))


@pytest.fixture
def scfs(monkeypatch):
    """Counts the SCFs."""
    solve = Solver.solve
    counter = Mock(side_effect=solve)
    monkeypatch.setattr(Solver, "solve", lambda *arguments: counter(*arguments))
    monkeypatch.setattr(calculations, "task_memory_mb", lambda: 1000)
    monkeypatch.setattr(Runner, "batches", lambda _, tasks, __: ([Outcome(name, work(), None)] for name, work in tasks))
    return counter


def campaign(folder, reuse=()):
    return open_campaign(ClusterConfig(scheduler="local"), folder, True, False, reuse)


def two_cycles(folder, level, terms, reuse=()):
    job = Job(OH, level)
    with campaign(folder, reuse) as work:
        first = work.single_points("", [job], LSDA, terms=terms)
        return work.single_points("", [job], HYBRID, first, terms=terms)[job], work.summary()


def by_name(record, names):
    return record.terms[:, [record.term_names.index(name) for name in names]]


@pytest.mark.parametrize("level", [LEVEL, TWO_GRIDS])
@pytest.mark.parametrize("is_borrowed", [False, True])
def test_a_new_family_or_grid_takes_no_scf_and_equals_a_fresh_single_point(scfs, tmp_path, level, is_borrowed):
    old, _ = two_cycles(tmp_path / "a", LEVEL, ["x_01"])
    assert "nx_01" not in old.term_names
    folder, reuse = (tmp_path / "b", [tmp_path / "a"]) if is_borrowed else (tmp_path / "a", [])
    new, summary = two_cycles(folder, level, ["nx_01"], reuse)
    assert (scfs.call_count, summary["computed"], summary["reused"]) == (2, 0, 2)
    assert (new.energy, new.fixed) == (old.energy, old.fixed)
    assert (by_name(new, old.term_names)[0] == old.terms[0]).all()
    fresh, _ = two_cycles(tmp_path / "fresh", level, ["nx_01"])
    assert (new.key, new.grid_names) == (fresh.key, fresh.grid_names)
    np.testing.assert_allclose(by_name(new, fresh.term_names), fresh.terms, atol=1e-9)


def test_a_new_extra_grid_takes_no_scf_of_a_published_functional(scfs, tmp_path):
    with campaign(tmp_path) as work:
        jobs = [Job(OH, level) for level in (LEVEL, TWO_GRIDS)]
        first, second = (work.single_points("", [job], load_functional("PBE"))[job] for job in jobs)
    assert (scfs.call_count, first.energy) == (1, second.energy)
    assert first.key != second.key


def test_without_the_orbitals_the_scf_is_repeated_and_no_term_is_lost(scfs, tmp_path):
    job = Job(OH, LEVEL)
    for terms in (["nx_01"], ["x_01"]):
        shutil.rmtree(tmp_path / "orbitals", ignore_errors=True)
        with campaign(tmp_path) as work:
            record = work.single_points("", [job], Functional.lsda(terms="nonseparable"), terms=terms)[job]
    assert scfs.call_count == 2
    assert {"nx_01", "x_01"} <= set(record.term_names)


@pytest.mark.parametrize("guess", [load_functional("PBE0"), LSDA, Functional.lsda(0.1, 0.3, (6, 0.01))])
def test_a_functional_on_the_density_of_another_has_the_energy_that_pyscf_gives(scfs, tmp_path, guess):
    water = Species.from_angstrom("H2O", "OHH", [[0, 0, 0], [0, 0.76, 0.59], [0, -0.76, 0.59]])
    job = Job(water, TWO_GRIDS)
    with campaign(tmp_path) as work:
        record = work.on_densities("", [job], HYBRID, guess, terms=["nx_01"]).records[job]
        assert (work.summary()["computed"], work.summary()["reused"], scfs.call_count) == (1, 0, 1)
    mol = LEVEL.molecule(water)
    grids = {"grid": LEVEL.grid, "nlc_grid": LEVEL.nlc_grid}
    density = kohn_sham(mol, guess, **grids).run(conv_tol=1e-13, conv_tol_grad=1e-8).make_rdm1()
    assert record.energy == pytest.approx(kohn_sham(mol, HYBRID, **grids).energy_tot(density), abs=2e-8)
    linear = by_name(record, HYBRID.coefficients)[0] @ list(HYBRID.coefficients.values())
    assert record.fixed + linear == pytest.approx(record.energy, abs=1e-10)
    assert len(record.grid_names) == 2


def test_deleted_orbitals_of_a_guess_are_computed_again_only_when_they_are_needed(scfs, tmp_path):
    job = Job(OH, LEVEL)
    for functional, expected_scfs in ((HYBRID, 1), (HYBRID, 1), (LSDA, 2)):
        shutil.rmtree(tmp_path / "orbitals", ignore_errors=True)
        with campaign(tmp_path) as work:
            record = work.on_densities("", [job], functional, load_functional("PBE"), terms=[]).records[job]
        assert (record.status, scfs.call_count) == ("converged", expected_scfs)


def with_earlier_volumes(folder, job, functional, monkeypatch, revision=1):
    """Store the row as a release did whose free atoms were in the molecule's basis."""
    with monkeypatch.context() as patch:
        patch.setattr(identity, "takes_volumes", lambda *_: False)
        patch.setattr(identity, "REVISION", revision)
        patch.setattr(hirshfeld, "_saturated_basis", lambda symbol: gto.basis.load("6-31G", symbol))
        patch.setattr(hirshfeld, "_FREE_ATOMS", {})
        with campaign(folder) as work:
            return work.single_points("", [job], functional)[job]


@pytest.mark.parametrize(
    ("functional", "level", "is_borrowed"),
    [
        (load_functional("PBE"), replace(LEVEL, volumes=True), False),
        (load_functional("PBE-MBD(0.83)"), LEVEL, True),
        (replace(LSDA, mbd=0.83), TWO_GRIDS, False),
    ],
)
def test_volumes_of_an_earlier_release_are_renewed_without_an_scf(
    scfs, tmp_path, monkeypatch, functional, level, is_borrowed
):
    old = with_earlier_volumes(tmp_path / "a", Job(OH, replace(level, extra_grids=())), functional, monkeypatch)
    job = Job(OH, level)
    folder, reuse = (tmp_path / "b", [tmp_path / "a"]) if is_borrowed else (tmp_path / "a", [])
    with campaign(folder, reuse) as work:
        new = work.single_points("", [job], functional)[job]
        assert (scfs.call_count, work.summary()["computed"], work.summary()["reused"]) == (1, 0, 1)
    with campaign(tmp_path / "fresh") as work:
        fresh = work.single_points("", [job], functional)[job]
    assert old.key != new.key == fresh.key
    assert old.volume_ratios[1] > 1.1 * new.volume_ratios[1]
    assert new.volume_ratios == pytest.approx(fresh.volume_ratios, abs=1e-5)
    assert (new.energy, new.fixed) == pytest.approx((fresh.energy, fresh.fixed), abs=1e-8, nan_ok=True)
    assert new.grid_names == fresh.grid_names


@pytest.mark.parametrize("fault", ["lost orbitals", "unchecked state"])
def test_earlier_volumes_take_an_scf_where_the_orbitals_do_not_serve(scfs, tmp_path, monkeypatch, fault):
    job = Job(OH, LEVEL)
    functional = load_functional("PBE-MBD(0.83)")
    old = with_earlier_volumes(tmp_path, job, functional, monkeypatch, revision=0 if fault == "unchecked state" else 1)
    if fault == "lost orbitals":
        shutil.rmtree(tmp_path / "orbitals")
    for _ in range(2):
        with campaign(tmp_path) as work:
            new = work.single_points("", [job], functional)[job]
    assert (scfs.call_count, new.status, new.message) == (2, "converged", "")
    assert old.volume_ratios[1] > 1.1 * new.volume_ratios[1]
