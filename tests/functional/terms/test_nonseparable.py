import json
import runpy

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
    mol = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", basis="6-31G", verbose=0)
    (tmp_path / "mine.py").write_text(export_functional(ours, "pyscf"))
    held = json.loads(export_functional(ours, "libxc"))
    parameters = {libxc.XC_CODES[part]: values for part, values in held["external_parameters"].items()}
    libxc.register_custom_functional_("exported_nga", held["libxc"], ext_params=parameters)
    expected = kohn_sham(mol, ours, grid=GRID).kernel()
    for mf in (runpy.run_path(str(tmp_path / "mine.py"))["kohn_sham"](mol), dft.RKS(mol, xc="exported_nga")):
        mf.grids.atom_grid = GRID
        assert mf.kernel() == pytest.approx(expected, abs=1e-7)
    scope = {}
    exec(export_functional(ours, "psi4"), scope)
    for kind, (part, values) in zip("xc", held["external_parameters"].items(), strict=True):
        assert scope["functional"][f"{kind}_functionals"] == {part: {"tweak": values}}
