"""MBD and Hirshfeld volumes, against pymbd's numbers and against limits that are known in closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest

from xcforge.datasets import InputError, Species
from xcforge.functional import (
    Functional,
    Level,
    export_functional,
    kohn_sham,
    load_functional,
    mbd_energy,
    single_point,
)
from xcforge.functional.dispersion.free_atoms import FREE_ATOMS
from xcforge.functional.dispersion.mbd import PolarisationCatastrophe, mbd_energies

WATER = Species.from_angstrom("water", "OHH", [0, 0, 0, 0, 0.757, 0.587, 0, -0.757, 0.587])
LEVEL = Level("6-31G", (50, 194), volumes=True)


@pytest.fixture(scope="module")
def pymbd(reference):
    return json.loads((reference / "mbd.json").read_text())


def test_energies_are_pymbds(pymbd):
    assert {symbol: tuple(entry.values()) for symbol, entry in pymbd["free_atoms"].items()} == FREE_ATOMS
    for case in pymbd["cases"]:
        for beta, energy in case["energy_hartree"].items():
            ours = mbd_energy(case["symbols"], case["coords_bohr"], case["volume_ratios"], float(beta))
            assert ours == pytest.approx(energy, abs=1e-8)


@pytest.mark.parametrize("number", [0, 2])
def test_volume_ratios_are_the_references(number, pymbd):
    case = pymbd["cases"][number]
    species = Species("", tuple(case["symbols"]), tuple(map(tuple, case["coords_bohr"])))
    record = single_point(species, load_functional("PBE"), Level("aug-cc-pVDZ", (75, 302), volumes=True))
    assert record.volume_ratios == pytest.approx(case["volume_ratios"], abs=0.005)


def test_two_far_atoms_attract_by_londons_law():
    assert mbd_energy(["Ar", "Ar"], [[0, 0, 0], [0, 0, 40]], [1, 1], 0.83) == pytest.approx(-64.3 / 40**6, rel=1e-4)
    assert mbd_energy(["Ar"], [[0, 0, 0]], [1], 0.83) == pytest.approx(0, abs=1e-14)


def test_a_negative_eigenvalue_never_becomes_a_number():
    chain = ["Li"] * 4, [[0, 0, 5.0 * place] for place in range(4)], [1] * 4
    assert np.isnan(mbd_energies(*chain, [0.1, 3.0])).tolist() == [True, False]
    with pytest.raises(PolarisationCatastrophe, match=r"negative eigenvalue at beta = 0\.1"):
        mbd_energy(*chain, 0.1)


@pytest.mark.parametrize("name", ["PBE", "TPSS", "wB97X", "VT{8,4}", "B97M-V"])
def test_a_closed_shell_atom_is_its_own_free_atom(name, published):
    neon = Species.from_angstrom("Ne", ["Ne"], [0, 0, 0])
    functional = replace(published[name], vv10=None) if name in published else load_functional(name)
    assert single_point(neon, functional, LEVEL).volume_ratios == pytest.approx([1], abs=2e-4)


def test_ghost_atoms_are_skipped():
    ghosted = Species.from_angstrom("", ["Xe", *WATER.symbols], [0, 0, -30, 0, 0, 0, 0, 0.757, 0.587, 0, -0.757, 0.587])
    functional, level = load_functional("PBE-MBD(0.83)"), Level("def2-SVP", (50, 194))
    first, second = (single_point(s, functional, level) for s in (WATER, replace(ghosted, ghosts=frozenset([0]))))
    assert second.volume_ratios == pytest.approx(first.volume_ratios, abs=1e-4)
    assert second.energy == pytest.approx(first.energy, abs=1e-6)


@pytest.mark.parametrize(
    ("symbol", "basis", "cause"), [("Xe", "def2-SVP", "parameters for Xe"), ("Kr", "cc-pVDZ-PP", "Kr a core")]
)
def test_elements_that_cannot_be_treated_are_refused_by_name(symbol, basis, cause):
    atom = Species.from_angstrom("atom", [symbol], [0, 0, 0])
    with pytest.raises(InputError, match=cause):
        single_point(atom, load_functional("PBE-MBD(0.83)"), Level(basis))
    with pytest.raises(InputError, match=cause):
        kohn_sham(Level(basis).molecule(atom), "PBE-MBD(0.83)")


def test_a_fitted_functional_carries_mbd_through_its_file_and_into_pyscf(published, tmp_path):
    replace(published["B97"], mbd=0.5).save(tmp_path / "b97.json")
    carrying, level = Functional.load(tmp_path / "b97.json"), replace(LEVEL, exact_integrals=True)
    bare, corrected = (single_point(WATER, functional, level) for functional in (published["B97"], carrying))
    correction = mbd_energy(WATER.symbols, WATER.positions, bare.volume_ratios, 0.5)
    assert correction < -1e-3
    assert (corrected.energy - bare.energy, corrected.fixed - bare.fixed) == pytest.approx((correction, correction))
    mf = kohn_sham(level.molecule(WATER), carrying, grid=level.grid)
    assert (mf.kernel(), mf.kernel()) == pytest.approx((corrected.energy, corrected.energy), abs=1e-6)
    for each in (mf, mf.density_fit()):
        with pytest.raises(NotImplementedError, match="MBD"):
            each.Gradients()
    with pytest.raises(InputError, match="carries MBD"):
        export_functional(carrying, "pyscf")


@pytest.mark.parametrize("name", ["wB97X-V-MBD(0.8)", "PBE-D3(BJ)-MBD(0.8)", "B3LYP-NL-MBD(0.8)"])
def test_dispersion_is_not_counted_twice(name):
    with pytest.raises(InputError, match="twice"):
        load_functional(name)
