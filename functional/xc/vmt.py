"""The exchange functionals VMT and VT{m,n}: J. Chem. Phys. 136, 144115 (2012)."""

import re
from functools import partial

import numpy as np

from xcforge.datasets import InputError
from xcforge.functional.terms import Value
from xcforge.functional.xc.enhancement import EnhancedExchange
from xcforge.functional.xc.spelling import normalised

MU_PBE = 0.2195149727645171
MU_GRADIENT_EXPANSION = 10 / 81
_ALPHA_RANGE = (1e-40, 0.1)
_LARGEST_M = 40
_NAME = re.compile(
    r"(?P<form>vmt|vt84|vt\{(?P<m>\d{1,3}),(?P<n>\d{1,3})\})[-_]?(?P<expansion>ge)?(?:-?(?P<correlation>[^,]+))?"
)


def vmt_factor(s: Value, alpha: float, mu: float) -> Value:
    """Equation 4."""
    return 1 + mu * s**2 * np.exp(-alpha * s**2) / (1 + mu * s**2)


def vt_factor(s: Value, alpha: float, mu: float, m: int, n: int) -> Value:
    """Equation 12, arranged so that neither end of the range of s loses its digits."""
    damping = -alpha * s ** (m // 2)
    gradient_correction = mu * s**2 * np.exp(-alpha * s**2) / (1 + mu * s**2)
    return gradient_correction + np.exp(damping) - np.expm1(damping) * s ** (-n / 2)


def vmt_functional(name: str) -> EnhancedExchange | None:
    """From a name: VMT or VT{m,n}, then GE for mu = 10/81, then the correlation. None for any other name."""
    match = _NAME.fullmatch(normalised(name).replace(" ", ""))
    if not match:
        return None
    mu = MU_GRADIENT_EXPANSION if match["expansion"] else MU_PBE
    correlation = match["correlation"] or ("PBEGE" if match["expansion"] else "PBE")
    factor = partial(vmt_factor, mu=mu)
    if match["form"] != "vmt":
        m = int(match["m"] or 8)
        n = int(match["n"] or 4)
        if not (_LARGEST_M >= m > n > 0 and m % 4 == 0 and (m - n) % 4 == 0):
            raise InputError(f"VT{{m,n}} needs m > n > 0, with m/2 and (m - n)/2 even, and m at most {_LARGEST_M}")
        factor = partial(vt_factor, mu=mu, m=m, n=n)
    return EnhancedExchange.solved(name, factor, _ALPHA_RANGE, correlation=correlation)
