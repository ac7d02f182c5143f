"""VV10 nonlocal correlation: Vydrov and Van Voorhis, J. Chem. Phys. 133, 244103 (2010)."""

from concurrent.futures import ThreadPoolExecutor
from math import pi

import numpy as np
from numpy.typing import NDArray

from xcforge.functional.dispersion.vv10_kernel import pair_sums

# As in PySCF, so that its nuclear gradient belongs to this energy.
VV10_FLOOR = 1e-8


def vv10_energy(
    rho: NDArray[np.float64],
    coords: NDArray[np.float64],
    weights: NDArray[np.float64],
    b: float,
    c: float,
    threads: int,
    floor: float = VV10_FLOOR,
) -> tuple[float, NDArray[np.float64]]:
    """The nonlocal correlation energy and its potential.

    Parameters
    ----------
    rho
        [(density, gradient x y z), point] of both spins together, in atomic units.
    coords, weights
        The grid: [point, axis] in bohr, and [point].
    b, c
        The paper's b and C.
    threads
        How many share the double sum.
    floor
        Points with a lower density are left out.

    Returns
    -------
    The energy in hartree, and its derivative with respect to `rho`, weights included.
    """
    kept = (rho[0] >= floor) & (weights != 0)
    density = rho[0, kept]
    gradient = rho[1:4, kept]
    sigma = (gradient**2).sum(axis=0)
    squared_gap = c * (sigma / density**2) ** 2
    omega0 = np.sqrt(squared_gap + 4 * pi / 3 * density)
    kappa = 1.5 * pi * b * (density / (9 * pi)) ** (1 / 6)
    beta = (3 / b**2) ** 0.75 / 32
    electrons = density * weights[kept]

    points = np.ascontiguousarray(np.vstack([coords[kept].T, omega0, kappa, electrons]))
    with ThreadPoolExecutor(threads) as pool:
        shares = list(pool.map(lambda part: pair_sums(points, part, threads), range(threads)))
    # At each point, the kernel's integral with its sign changed, and the kernel's slopes in kappa and omega0.
    f, u, w = 1.5 * np.sum(shares, axis=0)

    through_kappa = u * kappa / 6
    through_omega0 = w * (2 * pi / 3 * density - 2 * squared_gap) / omega0
    potential = np.zeros((4, len(weights)))
    potential[0, kept] = beta - f + through_kappa + through_omega0
    potential[1:, kept] = 2 * w * c * sigma / (density**3 * omega0) * gradient
    return float(electrons @ (beta - f / 2)), potential * weights
