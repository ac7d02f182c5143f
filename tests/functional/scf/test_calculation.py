"""Single points: accuracy, convergence, memory and keys."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from pyscf import dft, gto
from threadpoolctl import threadpool_limits

from xcforge.datasets import InputError, Species, load_database
from xcforge.datasets.analysis.counterpoise import with_counterpoise
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, load_functional, single_point
from xcforge.functional.scf import check_memory, core_seconds, single_point_key
from xcforge.functional.scf.solver import Solver

STARTER = load_database("starter").species
LSDA = Functional.lsda()
SMALL = Level("6-31G", (40, 110))
# Q-Chem's wB97M-V/def2-QZVPPD totals in GSCDB137: Liang and Head-Gordon, github.com/JiashuLiang/GSCDB, CC BY 4.0.
QCHEM_ATOMS = [
    ("H", 0, 2, -0.49459051),
    ("O", 0, 3, -75.08099400),
    ("F", -1, 1, -99.87372242),
    ("Li", 1, 1, -7.27593237),
]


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


@pytest.mark.parametrize(("symbol", "charge", "multiplicity", "qchem"), QCHEM_ATOMS)
def test_energies_match_qchem(symbol, charge, multiplicity, qchem):
    atom = Species.from_angstrom(symbol, [symbol], [0, 0, 0], charge, multiplicity)
    record = single_point(atom, load_functional("wB97M-V"), Level("def2-QZVPPD", exact_integrals=symbol != "O"))
    assert record.energy == pytest.approx(qchem, abs=5e-6)


def test_fitted_terms_agree_with_exact_ones():
    guess, level = Functional.lsda(0.15, 0.3), Level("def2-SVP", (40, 110))
    fitted, exact = (
        single_point(STARTER["H2O"], guess, replace(level, exact_integrals=flag)) for flag in (False, True)
    )
    assert fitted.energy == pytest.approx(exact.energy, abs=1e-5)
    np.testing.assert_allclose(fitted.terms, exact.terms, atol=2e-4)


def test_it_goes_on_to_the_fine_grid_when_the_coarse_one_does_not_help(monkeypatch):
    expected = single_point(STARTER["NH2"], LSDA, SMALL)
    monkeypatch.setattr("xcforge.functional.scf.two_grid._MOST_CORRECTIONS", 0)
    record = single_point(STARTER["NH2"], LSDA, SMALL)
    assert (expected.rung, record.rung, record.status) == ("two grids", "fine grid", "converged")
    assert record.energy == pytest.approx(expected.energy, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "rung", "most_cycles"), [("Pol130_CH3OH", "two grids", 20), ("Dip146_BH2Cl2+", "fine grid", 40)]
)
def test_a_tight_scf_gets_past_a_point_at_the_floor_of_vv10s_density(name, rung, most_cycles, gscdb):
    """The first has such a point on the coarse grid, and the second on the fine one."""
    record = single_point(gscdb.species[name], load_functional("wB97M-V"), Level("aug-pc-3", gradient_tolerance=1e-6))
    assert (record.status, record.rung) == ("converged", rung)
    assert record.cycles < most_cycles


def test_an_scf_that_does_not_converge_says_so_and_has_no_terms():
    record = single_point(STARTER["CN"], LSDA, replace(SMALL, max_cycles=1, gradient_tolerance=1e-9))
    assert (record.status, record.rung, record.terms.size) == ("unconverged", "fine grid", 0)
    assert "orbital gradient" in record.message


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


@pytest.mark.parametrize("exact_integrals", [False, True])
def test_without_memory_for_its_integrals_it_gives_the_same_numbers(exact_integrals):
    guess = Functional.lsda(0.15, 0.3)
    level = replace(SMALL, exact_integrals=exact_integrals)
    roomy = single_point(STARTER["NH2"], guess, level)
    tight = single_point(STARTER["NH2"], guess, level, memory_mb=1)
    assert tight.energy == pytest.approx(roomy.energy, abs=1e-9)
    np.testing.assert_allclose(tight.terms, roomy.terms, atol=1e-7)


def test_two_threads_give_the_numbers_of_one():
    guess = Functional.lsda(0.15, 0.3, (6, 0.01))
    one = single_point(STARTER["NH2"], guess, SMALL)
    with threadpool_limits(2):
        two = single_point(STARTER["NH2"], guess, SMALL)
    assert two.energy == pytest.approx(one.energy, abs=1e-10)
    np.testing.assert_allclose(two.terms, one.terms, atol=1e-8)


def test_a_species_that_cannot_fit_is_refused_with_the_memory_that_it_needs():
    lattice = Species.from_angstrom("lattice", ["Ne"] * 1500, 3.0 * np.array(list(np.ndindex(15, 10, 10))))
    with pytest.raises(InputError, match=r"lattice needs [\d,.]+ GB of memory for its 99,000 basis functions"):
        single_point(lattice, LSDA, Level("def2-QZVPPD"))
    check_memory(STARTER["S22_Benzene_dimer_parallel_displaced"], Level("def2-TZVPPD"), 4000)


def test_an_scf_that_was_cut_off_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    water = STARTER["H2O"]
    whole = single_point(water, LSDA, SMALL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("xcforge.functional.restart_files._SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(Solver, "_lowest_on_fine_grid", Mock(side_effect=KeyboardInterrupt))
        single_point(water, LSDA, SMALL, orbital_folder=tmp_path)
    resumed = single_point(water, LSDA, SMALL, orbital_folder=tmp_path)
    assert resumed.cycles < whole.cycles
    assert resumed.energy == pytest.approx(whole.energy, abs=1e-8)
    assert [path.name for path in tmp_path.iterdir()] == [f"{resumed.key}.npz"]


@pytest.mark.parametrize(
    ("symbols", "charge", "multiplicity", "basis"),
    [
        ("H", 1, 1, "6-31G"),
        ("H", 0, 2, "STO-3G"),
        (["He"], 0, 1, "STO-3G"),
        (["He"], 0, 3, "6-31G"),
        ("HH", 1, 2, "6-31G"),
    ],
)
def test_species_with_no_electrons_or_no_empty_orbitals_of_a_spin(symbols, charge, multiplicity, basis):
    positions = [[0, 0, atom] for atom in range(len(symbols))]
    species = Species.from_angstrom("small", symbols, positions, charge, multiplicity)
    level = Level(basis, (40, 110), stability=True)
    expected = stock_energy(species, "B3LYP", level) if species.electrons else 0.0
    assert single_point(species, load_functional("B3LYP"), level).energy == pytest.approx(expected, abs=3e-5)


def test_negative_short_range_exchange_is_fitted_in_two_parts():
    guess = Functional.lsda(-0.2, 0.4)
    exact = single_point(STARTER["H2O"], guess, replace(SMALL, exact_integrals=True))
    assert single_point(STARTER["H2O"], guess, SMALL).energy == pytest.approx(exact.energy, abs=1e-5)


def test_a_published_meta_gga_is_priced_as_a_fitted_one(published):
    def price(functional):
        return core_seconds(STARTER["C6H6"], functional, Level("def2-TZVPPD"))

    assert price(load_functional("wB97M-V")) == price(published["wB97M-V"]) > price(load_functional("wB97X-V"))


def test_a_key_changes_with_all_that_determines_the_result_and_with_nothing_else():
    water = STARTER["H2O"]
    key = single_point_key(water, LSDA, SMALL)
    same = [
        (replace(water, name="other"), replace(LSDA, name="other"), SMALL),
        (water, LSDA, replace(SMALL, basis="6-31g", max_cycles=5, follow_unstable=True)),
        (water, LSDA, replace(SMALL, element_bases={"C": "sto-3g"}, element_grids={"C": (50, 194)})),
    ]
    assert {single_point_key(*case) for case in same} == {key}
    moved = tuple(tuple(x + 1e-6 * atom for x in position) for atom, position in enumerate(water.positions))
    species = [{"positions": moved}, {"charge": 2}, {"multiplicity": 3}, {"ghosts": frozenset({0})}]
    functionals = [{"omega": 0.3}, {"vv10": (6, 0.01)}, {"pw92": "PW_MOD"}, {"coefficients": {"x_00": 1.0}}]
    levels = [
        {"basis": "sto-3g"}, {"grid": (50, 110)}, {"nlc_grid": (50, 110)}, {"extra_grids": ((50, 110),)},
        {"element_bases": {"O": "sto-3g"}}, {"element_grids": {"O": (50, 194)}}, {"exact_integrals": True},
        {"unrestricted": True}, {"stability": True}, {"gradient_tolerance": 1e-6}, {"cartesian": True},
    ]  # fmt: skip
    keys = [key, single_point_key(water, LSDA, SMALL, parent=key)]
    keys += [single_point_key(replace(water, **change), LSDA, SMALL) for change in species]
    keys += [single_point_key(water, replace(LSDA, **change), SMALL) for change in functionals]
    keys += [single_point_key(water, LSDA, replace(SMALL, **change)) for change in levels]
    assert len(set(keys)) == len(keys)
