import pytest
from pyscf import dft, gto

from xcforge.functional import (
    kohn_sham,
)

GRID = (50, 194)


def test_b3lyp_nl_is_b3lyp_with_vv10_at_its_own_b():
    mol = gto.M(atom="He", basis="6-31G", verbose=0)
    theirs = dft.RKS(mol, xc="B3LYP5")
    ours = kohn_sham(mol, "B3LYP-NL", grid=GRID)
    theirs.grids, theirs.nlcgrids, theirs.nlc = ours.grids, ours.nlcgrids, "vv10"
    theirs._numint.nlc_coeff = lambda _: (((4.8, 0.0093), 1),)
    assert ours.kernel() == pytest.approx(theirs.kernel(), abs=1e-7)
