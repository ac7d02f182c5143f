"""Term families, functionals and single points. This is the only package that imports PySCF."""

from xcforge.functional.calculation import single_point
from xcforge.functional.export import export_functional
from xcforge.functional.fitted import Functional
from xcforge.functional.level import Level
from xcforge.functional.mean_field import kohn_sham
from xcforge.functional.published import load_functional
from xcforge.functional.terms import TERM_NAMES

__all__ = ["TERM_NAMES", "Functional", "Level", "export_functional", "kohn_sham", "load_functional", "single_point"]
