"""The nonseparable family, exchange by enhancement factor, and exact conditions, against libxc and the papers."""

import json
import runpy
from functools import partial

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.dft import libxc

from xcforge.datasets import InputError, Species
from xcforge.functional import (
    EnhancedExchange,
    Functional,
    Level,
    enhancement_factor,
    exact_conditions,
    export_functional,
    kohn_sham,
    load_functional,
    single_point,
)
from xcforge.functional.enhancement import MU_PBE, vmt_factor, vt_factor

GRID = (50, 194)
MOLECULES = {
    "water": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 0),
    "OH": ("O 0 0 0; H 0 0 0.97", 1),
    "H": ("H", 1),
}


def molecule(name):
    return gto.M(atom=MOLECULES[name][0], spin=MOLECULES[name][1], basis="6-31G", verbose=0)


def against_libxc(name, functional, code):
    """The differences in energy and potential on one density."""
    mol = molecule(name)
    ours, theirs = kohn_sham(mol, functional, grid=GRID), dft.KS(mol, xc=code)
    theirs.grids = ours.grids
    dm = mol.HF().run().make_rdm1()
    first, second = ours.get_veff(mol, dm), theirs.get_veff(mol, np.asarray(dm))
    spins = slice(1) if name == "H" else slice(None)  # with no density, the potential is a matter of convention
    return abs(first.exc - second.exc), np.abs(np.asarray(first - second)[spins]).max()


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize("which", ["GAM", "N12"])
def test_nonseparable_energy_and_potential_are_libxcs(which, name, nonseparable):
    energy, potential = against_libxc(name, nonseparable[which], f"GGA_X_{which},GGA_C_{which}")
    assert energy < 1e-8
    assert potential < 1e-6


def test_stored_terms_times_gams_coefficients_give_libxcs_total_energy(nonseparable):
    species, gam = Species.from_angstrom("HF", "HF", [0, 0, 0, 0, 0, 0.92]), nonseparable["GAM"]
    level = Level("6-31G", GRID, exact_integrals=True)
    record = single_point(species, gam, level)
    mf = dft.RKS(level.molecule(species), xc="GAM,GAM")
    mf.grids.atom_grid = GRID
    assert record.energy == pytest.approx(mf.kernel(), abs=1e-7)
    semilocal = record.terms[0] @ [gam.coefficients.get(term, 0) for term in record.term_names]
    assert semilocal == pytest.approx(mf.scf_summary["exc"], abs=1e-4)


def test_a_nonseparable_functional_exports_to_pyscf_and_libxc(nonseparable, tmp_path):
    ours = Functional(
        "mine", nonseparable["GAM"].coefficients | {"nx_21": 13.0, "cos_01": -2.5}, pw92=nonseparable["GAM"].pw92
    )
    mol = molecule("water")
    (tmp_path / "mine.py").write_text(export_functional(ours, "pyscf"))
    held = json.loads(export_functional(ours, "libxc"))
    parameters = {libxc.XC_CODES[part]: values for part, values in held["external_parameters"].items()}
    libxc.register_custom_functional_("exported_nga", held["libxc"], ext_params=parameters)
    expected = kohn_sham(mol, ours, grid=GRID).kernel()
    for mf in (runpy.run_path(str(tmp_path / "mine.py"))["kohn_sham"](mol), dft.RKS(mol, xc="exported_nga")):
        mf.grids.atom_grid = GRID
        assert mf.kernel() == pytest.approx(expected, abs=1e-7)
    assert "GGA_C_GAM" in export_functional(ours, "psi4")


@pytest.mark.parametrize(
    ("name", "alpha"), [("VMT", 0.002762), ("VMT-GE", 0.001553), ("VT{8,4}", 0.000074), ("VT84GE-LYP", 0.000023)]
)
def test_the_constraint_gives_table_one(name, alpha):
    functional = load_functional(name)
    assert round(functional.parameter, 6) == alpha
    assert functional.factor(np.linspace(1, 30, 100_001)).max() == pytest.approx(1.804, abs=1e-7)


@pytest.mark.parametrize("name", ["VT{4,4}", "VT{6,2}", "VT{8,6}", "VT{4,8}", "VT{8,0}", "VT{7,3}"])
def test_inadmissible_pairs_are_refused(name):
    with pytest.raises(InputError, match="needs m > n"):
        load_functional(name)


@pytest.mark.parametrize("name", MOLECULES)
@pytest.mark.parametrize(
    ("factor", "correlation", "code"),
    [
        (partial(vmt_factor, alpha=0.002762, mu=MU_PBE), "PBE", "GGA_X_VMT_PBE,PBE"),
        (partial(vmt_factor, alpha=0.001553, mu=10 / 81), "VWN5", "GGA_X_VMT_GE,VWN5"),
        (partial(vt_factor, alpha=0.000074, mu=MU_PBE, m=8, n=4), "LYP", "GGA_X_VMT84_PBE,LYP"),
        (partial(vt_factor, alpha=0.000023, mu=10 / 81, m=8, n=4), "TPSS", "GGA_X_VMT84_GE,TPSS"),
    ],
)
def test_with_the_printed_alpha_energy_and_potential_are_libxcs(factor, correlation, code, name):
    energy, potential = against_libxc(name, EnhancedExchange("", factor, correlation), code)
    assert energy < 1e-8
    assert potential < 1e-6


def test_pbege_correlation_is_pbe_with_another_beta():
    """Its gradient correction is linear in beta while it is small."""
    factors = [enhancement_factor(load_functional(f"VMT-{name}"), 0.01, 2.0) for name in ("PW_MOD", "PBEGE", "PBE")]
    assert (factors[1] - factors[0]) / (factors[2] - factors[0]) == pytest.approx(0.0375 / 0.066725, rel=1e-3)


def test_a_users_factor_runs_with_gradients_and_has_a_key_of_its_own():
    def rpbe(s, kappa):
        return 1 + kappa * (1 - np.exp(-MU_PBE * s**2 / kappa))

    mine, mol = EnhancedExchange.solved("mine", rpbe, (0.5, 1.5)), molecule("OH")
    assert mine.parameter == pytest.approx(0.804)
    ours = kohn_sham(mol, mine, grid=GRID).run()
    theirs = dft.UKS(mol, xc="RPBE,PBE")
    theirs.grids.atom_grid = GRID
    assert ours.e_tot == pytest.approx(theirs.kernel(ours.make_rdm1()), abs=1e-7)
    assert ours.Gradients().kernel() == pytest.approx(theirs.Gradients().kernel(), abs=1e-5)
    assert mine.definition() == EnhancedExchange("other name", lambda s: rpbe(s, 0.804)).definition()
    assert mine.definition() != EnhancedExchange("mine", lambda s: rpbe(s, 0.8041)).definition()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: EnhancedExchange("x", np.floor), "only arithmetic"),
        (lambda: EnhancedExchange("x", lambda s: np.exp(s)), "not finite"),
        (lambda: EnhancedExchange("x", lambda s: 1 + 0 * s, "B88"), "not a semilocal correlation"),
        (lambda: EnhancedExchange("x", lambda s: 1 + 0 * s, "GGA_X_B88"), "not a semilocal correlation"),
        (lambda: EnhancedExchange.solved("x", lambda s, p: p + 0 * s, (0, 1)), "no parameter"),
    ],
)
def test_a_bad_factor_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


# In order: the uniform gas for exchange and in total, mu, Lieb-Oxford for both, and the decay of both.
@pytest.mark.parametrize(
    ("name", "holds", "mu"),
    [
        ("PBE", "1101100", MU_PBE),
        ("PBEsol", "1111100", 10 / 81),
        ("revPBE", "1100100", MU_PBE),
        ("BLYP", "1000000", 0.2743),
        ("TPSS", "1111100", 10 / 81),
        ("SCAN", "1111111", 10 / 81),
        ("PBE0", "1101100", 0.75 * MU_PBE + 2.5 / 81),
        ("VMT", "1101100", MU_PBE),
        ("VT{8,4}", "1101111", MU_PBE + 0.000074),
        ("VT{8,4}GE-LYP", "1011110", 10 / 81 + 0.000023),
    ],
)
def test_conditions_are_as_the_literature_has_them(name, holds, mu):
    conditions = exact_conditions(load_functional(name))
    assert "".join(str(int(condition.holds)) for condition in conditions) == holds
    assert conditions[2].value == pytest.approx(mu, abs=5e-5)


def test_nonseparable_exchange_is_held_to_the_bound_at_every_density(nonseparable):
    ours, theirs = (exact_conditions(functional)[3] for functional in (nonseparable["GAM"], load_functional("GAM")))
    assert (ours.holds, ours.value) == (False, pytest.approx(theirs.value))
    assert enhancement_factor(nonseparable["GAM"], np.linspace(0, 50, 51)).max() < 1.804


def test_fitted_and_named_functionals_have_the_same_factors(published, nonseparable):
    s, rs = np.linspace(0, 5, 11), np.array([[0.5], [4.0]])
    for name, code in (("wB97M-V", "wB97M-V"), ("B97", "B97"), ("GAM", "GAM,GAM")):
        ours, theirs = (published | nonseparable)[name], load_functional(code)
        assert enhancement_factor(ours, s, rs) == pytest.approx(enhancement_factor(theirs, s, rs), abs=1e-8)
    # The thesis gives 2.116 as the maximum of wB97M-V's g_x, at w = 1 and u = 1; at large s, w is near -1.
    assert enhancement_factor(published["wB97M-V"], 1e4) == pytest.approx(2.116 - 2 * 0.259 + 0.15, abs=1e-5)


def test_b3lyp_nl_is_b3lyp_with_vv10_at_its_own_b():
    mol = gto.M(atom="He", basis="6-31G", verbose=0)
    theirs = dft.RKS(mol, xc="B3LYP5")
    ours = kohn_sham(mol, "B3LYP-NL", grid=GRID)
    theirs.grids, theirs.nlcgrids, theirs.nlc = ours.grids, ours.nlcgrids, "vv10"
    theirs._numint.nlc_coeff = lambda _: (((4.8, 0.0093), 1),)
    assert ours.kernel() == pytest.approx(theirs.kernel(), abs=1e-7)
