"""The list of terms, and their integrals over a grid."""

import numpy as np
from numpy.typing import NDArray

from xcforge.functional.terms.b97 import B97_FAMILIES
from xcforge.functional.terms.family import Density
from xcforge.functional.terms.nonseparable import NONSEPARABLE
from xcforge.functional.terms.uniform_gas import Pw92Variant

FAMILIES = {family.prefix: family for family in (*B97_FAMILIES, NONSEPARABLE)}
SEMILOCAL_TERMS = tuple(name for family in FAMILIES.values() for name in family.powers)
TERM_NAMES = (*SEMILOCAL_TERMS, "exx", "exx_sr", "d2")


def semilocal_terms(
    rho: NDArray[np.float64], weights: NDArray[np.float64], omega: float, pw92: Pw92Variant
) -> NDArray[np.float64]:
    """The energy of each of SEMILOCAL_TERMS in hartree, from [spin, (density, gradient, tau), point]."""
    density = Density.from_pyscf(rho, omega, pw92)
    integrals = []
    for family in FAMILIES.values():
        rows, columns = (order + 1 for order in family.orders)
        table = np.zeros((rows, columns))
        for base, first, second in family.pieces(density):
            table += (np.vander(first, rows, True).T * (weights * base)) @ np.vander(second, columns, True)
        integrals.append(table.ravel())
    return np.concatenate(integrals)
