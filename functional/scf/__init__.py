"""One single point: the level of theory, the SCF, the search for the lowest state, and the terms on its density.

Start at `calculation.single_point`.
"""

from xcforge.functional.scf.calculation import (
    blank_record,
    check_corrections,
    check_single_point,
    single_point,
    single_point_key,
)
from xcforge.functional.scf.cost import core_seconds
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.mean_field import kohn_sham
from xcforge.functional.scf.numint import FittedNumInt, integrator
