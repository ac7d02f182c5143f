"""Dispersion: the pairwise corrections D2 to D4, many-body dispersion, and VV10 nonlocal correlation.

These take atoms or densities as arrays, and know nothing of the SCF.
"""

from xcforge.functional.dispersion.d2 import D2_LAST_ELEMENT, check_d2_elements, d2_constants
from xcforge.functional.dispersion.damping import (
    MODELS,
    damping_arguments,
    dispersion_versions,
    package_knows,
    parameter_table,
)
from xcforge.functional.dispersion.free_atoms import check_mbd_elements
from xcforge.functional.dispersion.mbd import PolarisationCatastrophe, check_beta, mbd_energies, mbd_energy
from xcforge.functional.dispersion.pairwise import Dispersion
from xcforge.functional.dispersion.vv10 import VV10_FLOOR, vv10_energy
