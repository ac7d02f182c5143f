"""Term families, functionals and single points. This is the only package that imports PySCF."""

from xcforge.functional.conditions import enhancement_factor, exact_conditions
from xcforge.functional.dispersion import mbd_energy
from xcforge.functional.export import export_functional
from xcforge.functional.scf import Level, kohn_sham, single_point
from xcforge.functional.terms import TERM_NAMES
from xcforge.functional.xc import EnhancedExchange, Functional, load_functional

__all__ = [
    "TERM_NAMES",
    "EnhancedExchange",
    "Functional",
    "Level",
    "enhancement_factor",
    "exact_conditions",
    "export_functional",
    "kohn_sham",
    "load_functional",
    "mbd_energy",
    "single_point",
]
