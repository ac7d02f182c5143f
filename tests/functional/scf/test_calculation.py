"""Single points: accuracy, the convergence ladder, bases and keys."""

import csv
from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.scf.diis import CDIIS

from xcforge.datasets import Species, load_database, read_geometry
from xcforge.datasets.analysis.counterpoise import with_counterpoise
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, load_functional, single_point
from xcforge.functional.scf.calculation import single_point_key
from xcforge.functional.scf.two_grid import TwoGridSolver

STARTER = load_database("starter").species
LSDA = Functional.lsda()
SMALL = Level("6-31G", (40, 110))


def stock_energy(species, xc, level, dm=None):
    mol = level.molecule(species)
    mf = (dft.UKS if level.is_unrestricted(species) else dft.RKS)(mol, xc=xc)
    mf.grids.atom_grid, mf.conv_tol = level.grid, 1e-11
    return mf.kernel(dm)


def pair(symbols, distance, **state):
    return Species.from_angstrom("pair", symbols, [[0, 0, 0], [0, 0, distance]], **state)


@pytest.mark.parametrize("xc", ["SVWN", "PBE", "HF", "r2SCAN", "HSE06", "CAM-B3LYP", "LC_wPBE"])
def test_the_two_grid_scf_reaches_the_energy_of_a_plain_one(xc):
    species, level = STARTER["NH2"], Level("6-31G", (50, 194))
    expected = stock_energy(species, xc, level)
    exact = single_point(species, load_functional(xc), replace(level, exact_integrals=True))
    assert exact.energy == pytest.approx(expected, abs=2e-8)
    assert single_point(species, load_functional(xc), level).energy == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["W4-17_h", "W4-17_o", "AHB21_3A", "ALK8_li+"])
def test_energies_match_qchem(name, reference, databases):
    row = next(row for row in csv.DictReader((reference / "qchem_energies.csv").open()) if row["species"] == name)
    species = read_geometry(databases / "GSCDB" / "xyz_files" / f"{name}.xyz").species
    record = single_point(species, load_functional("wB97M-V"), Level(row["basis"], exact_integrals=name != "W4-17_o"))
    assert record.energy == pytest.approx(float(row["wB97M-V"]), abs=5e-6)


def test_fitted_terms_agree_with_exact_ones():
    guess, level = Functional.lsda(0.15, 0.3), Level("def2-SVP", (40, 110))
    fitted, exact = (
        single_point(STARTER["H2O"], guess, replace(level, exact_integrals=flag)) for flag in (False, True)
    )
    assert fitted.energy == pytest.approx(exact.energy, abs=1e-5)
    np.testing.assert_allclose(fitted.terms, exact.terms, atol=2e-4)


@pytest.mark.parametrize("rung", ["damping", "level shift", "second order"])
def test_each_rung_of_the_ladder_converges_and_is_recorded(rung, monkeypatch):
    expected = single_point(STARTER["NH2"], LSDA, SMALL)
    solve, setting = TwoGridSolver.solve, {"damping": "damped_cycles", "level shift": "level_shift"}.get(rung)

    def starve_the_rungs_below(self, dm, tolerance, max_cycles, **settings):
        return solve(self, dm, tolerance, max_cycles if setting in settings else 1, **settings)

    monkeypatch.setattr(TwoGridSolver, "solve", starve_the_rungs_below)
    record = single_point(STARTER["NH2"], LSDA, SMALL)
    assert (expected.rung, record.rung, record.status) == ("diis", rung, "converged")
    assert record.energy == pytest.approx(expected.energy, abs=1e-8)


def test_an_scf_that_does_not_converge_says_so_and_has_no_terms():
    record = single_point(STARTER["CN"], LSDA, replace(SMALL, max_cycles=1, gradient_tolerance=1e-9))
    assert (record.status, record.rung, record.terms.size) == ("unconverged", "second order", 0)
    assert "orbital gradient" in record.message


def test_stability_check_breaks_the_spin_symmetry_of_stretched_hydrogen():
    pbe, level = load_functional("PBE"), replace(SMALL, exact_integrals=True)
    record = single_point(pair("HH", 3.0), pbe, replace(level, stability=True))
    apart = np.array([np.diag([1.0, 0, 0, 0]), np.diag([0, 0, 1.0, 0])])
    assert record.energy == pytest.approx(
        stock_energy(pair("HH", 3.0), "PBE", replace(level, unrestricted=True), apart), abs=1e-7
    )
    assert record.spin_squared > 0.9
    assert "followed an instability" in record.message
    assert "spin contamination" in record.message


def test_stability_check_leaves_a_stable_solution_alone():
    plain, checked = (single_point(STARTER["OH"], LSDA, replace(SMALL, stability=flag)) for flag in (False, True))
    assert (checked.energy, checked.message) == (pytest.approx(plain.energy, abs=1e-9), "")
    assert checked.spin_squared == pytest.approx(0.75, abs=0.005)


def test_stored_orbitals_start_the_next_cycle_and_reveal_a_change_of_state(tmp_path, published):
    water, files = STARTER["H2O"], {"orbital_folder": tmp_path}
    first = single_point(water, published["B97"], SMALL, **files)
    nearby = replace(published["B97"], coefficients={**published["B97"].coefficients, "x_01": 0.51})
    second = single_point(water, nearby, SMALL, parent=first.key, **files)
    assert second.message == ""
    assert second.cycles < first.cycles
    assert second.energy == pytest.approx(single_point(water, nearby, SMALL).energy, abs=1e-8)

    excited = dft.RKS(SMALL.molecule(water)).run().mo_coeff[:, [0, 1, 2, 3, 5]] * np.sqrt(2)
    np.savez(tmp_path / "excited.npz", excited)
    assert "change of state" in single_point(water, nearby, SMALL, parent="excited", **files).message
    (tmp_path / "damaged.npz").write_bytes(b"PK")
    assert "could not be read" in single_point(water, nearby, SMALL, parent="damaged", **files).message


def test_counterpoise_equals_pyscf_with_ghost_atoms():
    helium, level = STARTER["He"], Level("6-31G", (40, 110), exact_integrals=True)
    functional = replace(LSDA, coefficients={**LSDA.coefficients, "d2": 1.0})
    parts = with_counterpoise([(1, pair(["He", "He"], 2.0)), (-2, helium)])
    records = [single_point(species, functional, level) for _, species in parts]
    ghosted = dft.RKS(gto.M(atom="He 0 0 0; ghost-He 0 0 2", basis="6-31G", verbose=0), xc="LDA_X,LDA_C_PW")
    ghosted.grids.atom_grid = level.grid
    assert [coefficient for coefficient, _ in parts] == [1, -1, -1]
    assert [record.energy for record in records[1:]] == pytest.approx([ghosted.kernel()] * 2, abs=1e-8)
    assert (single_point(helium, functional, level).energy - records[1].energy) * KCAL_PER_HARTREE > 0.01


def test_integrals_spill_to_the_scratch_folder_which_is_left_empty(tmp_path, monkeypatch):
    seen, solve = [], TwoGridSolver.solve

    def look(*args, **kwargs):
        seen.extend(tmp_path.iterdir())
        return solve(*args, **kwargs)

    guess = Functional.lsda(0.15, 0.3)
    roomy = single_point(STARTER["H2O"], guess, SMALL)
    monkeypatch.setattr(TwoGridSolver, "solve", look)
    tight = single_point(STARTER["H2O"], guess, SMALL, memory_mb=1, scratch=tmp_path)
    assert tight.energy == pytest.approx(roomy.energy, abs=1e-8)
    assert seen
    assert not list(tmp_path.iterdir())


def test_a_key_changes_with_all_that_determines_the_result_and_with_nothing_else():
    water = STARTER["H2O"]
    key = single_point_key(water, LSDA, SMALL)
    same = [
        (replace(water, name="other"), replace(LSDA, name="other"), SMALL),
        (water, LSDA, replace(SMALL, basis="6-31g", max_cycles=5)),
        (water, LSDA, replace(SMALL, element_bases={"C": "sto-3g"}, element_grids={"C": (50, 194)})),
    ]
    assert {single_point_key(*case) for case in same} == {key}
    moved = tuple(tuple(x + 1e-6 * atom for x in position) for atom, position in enumerate(water.positions))
    species = [{"positions": moved}, {"charge": 2}, {"multiplicity": 3}, {"ghosts": frozenset({0})}]
    functionals = [{"omega": 0.3}, {"vv10": (6, 0.01)}, {"pw92": "PW_MOD"}, {"coefficients": {"x_00": 1.0}}]
    levels = [
        {"basis": "sto-3g"}, {"grid": (50, 110)}, {"nlc_grid": (50, 110)}, {"extra_grids": ((50, 110),)},
        {"element_bases": {"O": "sto-3g"}}, {"element_grids": {"O": (50, 194)}}, {"exact_integrals": True},
        {"unrestricted": True}, {"stability": True}, {"gradient_tolerance": 1e-6},
    ]  # fmt: skip
    keys = [key, single_point_key(water, LSDA, SMALL, parent=key)]
    keys += [single_point_key(replace(water, **change), LSDA, SMALL) for change in species]
    keys += [single_point_key(water, replace(LSDA, **change), SMALL) for change in functionals]
    keys += [single_point_key(water, LSDA, replace(SMALL, **change)) for change in levels]
    assert len(set(keys)) == len(keys)


def test_an_oscillation_that_breaks_diis_goes_on_up_the_ladder():
    """Be+ has almost no beta density outside its core, where a meta-GGA's potential makes spurious deep levels."""
    ion, level = Species.from_angstrom("Be+", ["Be"], [0, 0, 0], 1, 2), Level("def2-QZVPPD", (99, 194), (30, 50))
    record = single_point(ion, load_functional("wB97M-V"), level)
    assert (record.status, record.energy) == ("converged", pytest.approx(-14.3306, abs=1e-4))


def test_singular_diis_equations_restart_diis(monkeypatch):
    extrapolate, calls = CDIIS.extrapolate, count()

    def singular_once(self, *args):
        if next(calls) == 2:
            raise np.linalg.LinAlgError
        return extrapolate(self, *args)

    molecule, level = Species.from_angstrom("HF", "HF", [0, 0, 0, 0, 0, 0.92]), Level("6-31G", (30, 50))
    expected = single_point(molecule, Functional.lsda(), level)
    monkeypatch.setattr(CDIIS, "extrapolate", singular_once)
    assert single_point(molecule, Functional.lsda(), level).energy == pytest.approx(expected.energy, abs=1e-8)
    assert next(calls) > 3


@pytest.mark.parametrize(("symbol", "distance", "hole"), [("P", 1.985, "B3u"), ("N", 1.116, "Ag")])
def test_a_cation_reaches_the_lower_of_two_states_that_are_both_minima(symbol, distance, hole):
    """P2+ has its hole in a pi orbital and N2+ in a sigma one. Symmetry holds stock PySCF in each state."""
    ion = Species.from_angstrom("", [symbol] * 2, [0, 0, 0, 0, 0, distance], 1, 2)
    level = Level("def2-SVP", (50, 194), exact_integrals=True)
    neutral = gto.M(atom=f"{symbol} 0 0 0; {symbol} 0 0 {distance}", basis="def2-SVP", symmetry="D2h", verbose=0)
    pairs = {irrep: int(count) // 2 for irrep, count in neutral.RHF().run().get_irrep_nelec().items()}
    energies = {}
    for irrep in ("B3u", "Ag"):
        mf = dft.UKS(neutral.copy().build(charge=1, spin=1), xc="wB97X")
        mf.grids.atom_grid, mf.irrep_nelec = level.grid, {name: (n, n - (name == irrep)) for name, n in pairs.items()}
        energies[irrep] = mf.kernel()
    assert min(energies, key=energies.get) == hole
    assert single_point(ion, load_functional("wB97X"), level).energy == pytest.approx(energies[hole], abs=2e-5)
