import pytest
from pyscf import gto

from xcforge.datasets import InputError
from xcforge.functional import kohn_sham, load_functional


@pytest.mark.parametrize("name", ["B97-D", "wB97X-D", "wB97X-D3", "wB97M-D3(BJ)", "wB97X-D4", "CF22D", "gga_xc_b97_d"])
def test_a_name_that_implies_dispersion_gets_it_in_place_of_vv10(name):
    mf = kohn_sham(gto.M(atom="Ar 0 0 0; Ar 0 0 4.5", verbose=0), name)
    assert mf.get_dispersion() < 0
    assert not mf.do_nlc()


@pytest.mark.parametrize(("name", "cause"), [
    ("PBEE", "not a name"), ("", "empty"), ("pbe-d3", "damping"), ("svwn-d4", "no published parameters"),
    ("r2scan-3c", "composite"), ("scanl", "Laplacian"), ("missing.json", "no such file"), ("B2PLYP", "not a name"),
    ("gga_x_lb", "no energy"), ("gga_k_tfvw", "kinetic"),
])  # fmt: skip
def test_a_functional_that_cannot_run_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        load_functional(name)
