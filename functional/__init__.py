"""Term families, functionals and single points. This is the only package that imports PySCF."""

from xcforge.functional.calculation import single_point
from xcforge.functional.conditions import enhancement_factor, exact_conditions
from xcforge.functional.enhancement import EnhancedExchange
from xcforge.functional.export import export_functional
from xcforge.functional.fitted import Functional
from xcforge.functional.level import Level
from xcforge.functional.mbd import mbd_energy
from xcforge.functional.mean_field import kohn_sham
from xcforge.functional.published import load_functional
from xcforge.functional.terms import TERM_NAMES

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
