"""Exchange by enhancement factor, against libxc and the papers."""

from functools import partial

import numpy as np
import pytest
from pyscf import dft, gto

from xcforge.datasets import InputError
from xcforge.functional import (
    EnhancedExchange,
    enhancement_factor,
    kohn_sham,
    load_functional,
)
from xcforge.functional.xc.vmt import MU_PBE, vmt_factor, vt_factor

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


def test_a_factor_with_a_variable_exponent_has_the_potential_of_its_other_form():
    mol = molecule("OH")
    factors = (lambda s: 2 - (1 + s**2) ** (-s / (5 + s)), lambda s: 2 - np.exp(-s / (5 + s) * np.log1p(s**2)))
    density = mol.UHF().get_init_guess()
    as_power, as_exponential = (
        kohn_sham(mol, EnhancedExchange("", factor), grid=(30, 50)).get_veff(mol, density) for factor in factors
    )
    np.testing.assert_allclose(as_power, as_exponential, atol=1e-9)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: EnhancedExchange("x", np.floor), "only arithmetic"),
        (lambda: EnhancedExchange("x", lambda s: np.where(s > 1, 1.8, 1.0)), "only arithmetic"),
        (lambda: EnhancedExchange("x", lambda s: np.exp(s)), "not finite"),
        (lambda: EnhancedExchange("x", lambda s: 1 + 0 * s, "B88"), "not a semilocal correlation"),
        (lambda: EnhancedExchange("x", lambda s: 1 + 0 * s, "GGA_X_B88"), "not a semilocal correlation"),
        (lambda: EnhancedExchange.solved("x", lambda s, p: p + 0 * s, (0, 1)), "no parameter"),
    ],
)
def test_a_bad_factor_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
