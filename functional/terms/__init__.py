"""The terms of a functional: families of energy densities, and the registry that lists them.

A family states only its energy density. `dual` differentiates it, which gives the potential and the kernel.
"""

from xcforge.functional.terms.b97 import B97_FAMILIES, GAMMA
from xcforge.functional.terms.dual import Value, derivative, polynomial, variable
from xcforge.functional.terms.family import DENSITY_FLOOR, Density, Family
from xcforge.functional.terms.nonseparable import NONSEPARABLE
from xcforge.functional.terms.registry import FAMILIES, SEMILOCAL_TERMS, TERM_NAMES, semilocal_terms
from xcforge.functional.terms.uniform_gas import Pw92Variant
