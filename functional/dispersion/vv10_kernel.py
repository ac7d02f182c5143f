"""The double sum of VV10, over each pair of grid points once."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

# Nine rows of this many points stay in the first-level cache.
_TILE = 384
# Where each row of the tile starts: the six rows of the points, then their three sums.
_X, _Y, _Z, _OMEGA0, _KAPPA, _ELECTRONS, _F, _U, _W = (row * _TILE for row in range(9))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def pair_sums(points: NDArray[np.float64], part: int, parts: int) -> NDArray[np.float64]:
    """One of `parts` shares of the sums F, U and W, without their factor 3/2.

    The rows of `points` are x, y, z, omega0, kappa and the weighted density.
    """
    count = points.shape[1]
    sums = np.zeros((3, count))
    # One block of fixed width lets the compiler prove that its rows do not overlap, and so vectorise.
    tile = np.empty(9 * _TILE)
    for start in range(part * _TILE, count, parts * _TILE):
        width = min(_TILE, count - start)
        for row in range(6):
            tile[row * _TILE : row * _TILE + width] = points[row, start : start + width]
        tile[_F:] = 0.0
        for i in range(start + width):
            x, y, z = points[0, i], points[1, i], points[2, i]
            omega0 = points[3, i]
            kappa = points[4, i]
            electrons = points[5, i]
            # Pairs within the tile are met in both orders, so they add to point i alone.
            mirrored = electrons if i < start else 0.0
            f = u = w = 0.0
            for j in range(width):
                r2 = (tile[_X + j] - x) ** 2 + (tile[_Y + j] - y) ** 2 + (tile[_Z + j] - z) ** 2
                g = r2 * omega0 + kappa
                g_other = r2 * tile[_OMEGA0 + j] + tile[_KAPPA + j]
                g_sum = g + g_other
                kernel = 1.0 / (g * g_other * g_sum)
                here = kernel * tile[_ELECTRONS + j]
                slope_here = here * kernel * g_other * (g + g_sum)
                f += here
                u += slope_here
                w += slope_here * r2
                there = kernel * mirrored
                slope_there = there * kernel * g * (g_other + g_sum)
                tile[_F + j] += there
                tile[_U + j] += slope_there
                tile[_W + j] += slope_there * r2
            sums[0, i] += f
            sums[1, i] += u
            sums[2, i] += w
        for row in range(3):
            first = _F + row * _TILE
            sums[row, start : start + width] += tile[first : first + width]
    return sums
