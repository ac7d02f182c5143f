import numpy as np
import pytest
from pyscf import dft

from xcforge.functional.dispersion.vv10 import vv10_energy


@pytest.mark.parametrize("threads", [1, 3])
def test_vv10_equals_that_of_pyscf(threads):
    random = np.random.default_rng(0)
    coords, weights = random.normal(size=(1500, 3)), random.uniform(0, 0.1, 1500)
    rho = 10 ** random.uniform(-10, 1, 1500) * np.vstack([np.ones(1500), random.normal(size=(3, 1500))])
    energy, potential = vv10_energy(rho, coords, weights, 6.0, 0.01, threads)
    per_electron, (by_rho, by_sigma) = dft.numint._vv10nlc(rho, coords, rho, weights, coords, (6.0, 0.01))
    assert energy == pytest.approx(np.sum(per_electron * rho[0] * weights), rel=1e-12)
    np.testing.assert_allclose(potential, np.vstack([by_rho, 2 * by_sigma * rho[1:]]) * weights, rtol=1e-9, atol=1e-15)
