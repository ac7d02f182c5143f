"""Single points end in the lowest state, or say that they do not."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.soscf.newton_ah import gen_g_hop_uhf

from xcforge.datasets import Species, load_database
from xcforge.functional import Level, load_functional, single_point
from xcforge.functional.scf import is_unstable, stability, states

STARTER = load_database("starter").species
SMALL = Level("6-31G", (50, 194), exact_integrals=True)
STRETCHED = Species.from_angstrom("H2", "HH", [[0, 0, 0], [0, 0, 3.0]])


def atom(symbol, charge, multiplicity):
    return Species.from_angstrom(symbol, [symbol], [0, 0, 0], charge, multiplicity)


def stock(species, xc, level, dm=None, kind=dft.UKS):
    mf = kind(level.molecule(species), xc=xc)
    mf.grids.atom_grid = level.grid
    return mf.run(dm, conv_tol=1e-11)


@pytest.mark.parametrize("setting", ["stability", "unrestricted"])
def test_stretched_hydrogen_breaks_its_spin_symmetry_where_it_may(setting):
    record = single_point(STRETCHED, load_functional("PBE"), replace(SMALL, **{setting: True}))
    apart = np.array([np.diag([1.0, 0, 0, 0]), np.diag([0, 0, 1.0, 0])])
    assert record.energy == pytest.approx(stock(STRETCHED, "PBE", SMALL, apart).e_tot, abs=1e-7)
    assert record.spin_squared > 0.9
    assert "followed an instability" in record.message
    assert "spin contamination" in record.message
    assert not is_unstable(record)


def test_by_default_it_stays_restricted_and_warns():
    record = single_point(STRETCHED, load_functional("PBE"), SMALL)
    assert record.energy == pytest.approx(stock(STRETCHED, "PBE", SMALL, kind=dft.RKS).e_tot, abs=1e-7)
    assert record.message.startswith("unstable")
    assert is_unstable(record)


@pytest.mark.parametrize(("xc", "distance"), [("PBE", 1.65), ("PBE0", 1.55), ("HF", 1.25)])
def test_a_bond_just_past_the_point_where_it_becomes_unstable_warns(xc, distance):
    molecule = Species.from_angstrom("H2", "HH", [[0, 0, 0], [0, 0, distance]])
    apart = np.array([np.diag([1.0, 0, 0, 0]), np.diag([0, 0, 1.0, 0])])
    record = single_point(molecule, load_functional(xc), SMALL)
    assert 0 < record.energy - stock(molecule, xc, SMALL, apart).e_tot < 2e-3
    assert is_unstable(record)


@pytest.mark.parametrize("name", ["H2O", "H2CO", "C2H4"])
def test_an_ordinary_closed_shell_is_not_checked(name, monkeypatch):
    monkeypatch.setattr(states, "step_downhill", lambda *_: pytest.fail("it was checked"))
    assert single_point(STARTER[name], load_functional("wB97X"), Level("6-31G", (50, 194))).message == ""


def test_a_check_leaves_a_stable_singlet_alone():
    plain = single_point(STARTER["H2O"], load_functional("PBE"), SMALL)
    checked = single_point(STARTER["H2O"], load_functional("PBE"), replace(SMALL, stability=True))
    assert checked.cycles > plain.cycles
    assert (checked.energy, checked.message) == (pytest.approx(plain.energy, abs=1e-9), "")


@pytest.mark.parametrize("xc", ["PBE0", "TPSS"])
def test_products_with_the_hessian_are_pyscfs(xc, monkeypatch):
    seen = []
    product = stability.hessian_product
    monkeypatch.setattr(stability, "hessian_product", lambda *given: seen.append(given) or product(*given))
    single_point(STARTER["NH2"], load_functional(xc), SMALL)
    surface, point, direction = seen[0]

    mf = stock(STARTER["NH2"], xc, SMALL)
    _, hessian, _ = gen_g_hop_uhf(mf, mf.mo_coeff, mf.mo_occ)
    system = surface.system
    rotations = []
    for spin, step in enumerate(stability.as_step(direction, point.determinant)):
        change = system.overlap @ system.orthonormal @ step @ point.determinant[spin].T @ system.orthonormal.T
        orbitals, full = mf.mo_coeff[spin], mf.mo_occ[spin] > 0
        rotations.append((orbitals[:, ~full].T @ change @ system.overlap @ orbitals[:, full]).ravel())
    vector = np.concatenate(rotations)
    assert direction @ product(surface, point, direction) == pytest.approx(vector @ hessian(vector), abs=1e-3)


def test_the_cobalt_ion_lies_no_higher_than_its_d8_state(tmp_path):
    """Stock PySCF gives -1382.269448 for that state, and 30 kcal/mol more from its own guess. Some 4s lowers it."""
    level = Level("def2-SVP")
    record = single_point(atom("Co", 1, 3), load_functional("B3LYP"), level, orbital_folder=tmp_path)
    assert -1382.269448 - 5e-4 < record.energy < -1382.269448 + 3e-5
    mf = dft.UKS(level.molecule(atom("Co", 1, 3)), xc="B3LYP")
    mf.grids.atom_grid = level.grid
    density = np.array([spin @ spin.T for spin in np.load(tmp_path / f"{record.key}.npz").values()])
    assert record.energy == pytest.approx(mf.energy_tot(density), abs=3e-5)


@pytest.mark.parametrize(("symbol", "charge", "multiplicity"), [("Li", 0, 2), ("Na", 0, 2), ("Fe", 0, 5), ("Sc", 1, 3)])
def test_atoms_on_which_diis_fails_converge_in_gam(symbol, charge, multiplicity):
    level = Level("def2-TZVP", (75, 302), exact_integrals=True)
    species = atom(symbol, charge, multiplicity)
    record = single_point(species, load_functional("GAM"), level)
    assert record.status == "converged"
    assert record.spin_squared == pytest.approx((multiplicity**2 - 1) / 4, abs=0.05)


def test_an_ion_with_almost_no_beta_density_outside_its_core_converges_in_a_meta_gga():
    """There the potential makes spurious deep levels, between which DIIS oscillates."""
    level = Level("def2-QZVPPD", (99, 194), (30, 50))
    assert single_point(atom("Be", 1, 2), load_functional("wB97M-V"), level).status == "converged"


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
        mf.grids.atom_grid = level.grid
        mf.irrep_nelec = {name: (n, n - (name == irrep)) for name, n in pairs.items()}
        energies[irrep] = mf.kernel()
    assert min(energies, key=energies.get) == hole
    assert single_point(ion, load_functional("wB97X"), level).energy == pytest.approx(energies[hole], abs=2e-5)


def test_a_state_whose_saddle_lies_far_above_it_is_found():
    """The doublet of C2+ has two broken-symmetry minima. The guess leads to the higher one, by 4 kcal/mol."""
    ion = Species.from_angstrom("C2+", "CC", [[0, 0, 0], [0, 0, 1.248]], 1, 2)
    level = Level("6-31G*", (50, 194))
    record = single_point(ion, load_functional("PBE0"), level)
    mf = stock(ion, "PBE0", level)
    for _ in range(2):
        mf.run(mf.make_rdm1(mf.stability()[0], mf.mo_occ))
    assert "another occupation" in record.message
    assert record.energy < mf.e_tot + 3e-5
