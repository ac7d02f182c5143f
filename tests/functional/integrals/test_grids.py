import numpy as np
import pytest
from pyscf import dft, gto

from xcforge.datasets import InputError
from xcforge.functional.integrals.grids import make_grids, parse_grid


def test_sg1_has_its_published_size_and_a_fallback_beyond_argon():
    sizes = {}
    for symbol, electrons in (("He", 2), ("Ne", 10), ("Ar", 18), ("Kr", 36)):
        mol = gto.M(atom=symbol, basis="def2-SVP", verbose=0)
        grids = make_grids(mol, "SG-1").build()
        sizes[symbol] = np.count_nonzero(grids.weights)
        assert dft.numint.NumInt().get_rho(mol, mol.RHF().get_init_guess(), grids) @ grids.weights == pytest.approx(
            electrons, abs=0.05
        )
    assert sizes == {"He": 3752, "Ne": 3816, "Ar": 3760, "Kr": 50 * 194}


@pytest.mark.parametrize("text", ["99,591", "99", "0,590", "fine", "99,590,2"])
def test_a_bad_grid_is_refused(text):
    with pytest.raises(InputError, match="grid"):
        parse_grid(text)
