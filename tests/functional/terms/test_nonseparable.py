import json
import runpy

import numpy as np
import pytest
from pyscf import dft, gto
from pyscf.dft import libxc

from xcforge.datasets import Species
from xcforge.functional import (
    Functional,
    Level,
    export_functional,
    kohn_sham,
    single_point,
)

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
