"""Geometry optimisation by geomeTRIC."""

import logging
from contextlib import redirect_stderr
from io import StringIO
from typing import Any

from xcforge.functional.integrals import Array

_MAX_STEPS = 100
# Hartree/bohr and angstrom: bond lengths are good to about 1e-4 angstrom.
_CONVERGENCE = {"convergence_gmax": 1e-4, "convergence_grms": 6e-5, "convergence_dmax": 6e-4, "convergence_drms": 4e-4}


def optimise(mf: Any) -> tuple[Array, float]:
    """The positions in bohr and the energy at the minimum that lies downhill of `mf`'s geometry."""
    from pyscf.geomopt import geometric_solver

    mf.conv_tol, mf.max_cycle = 1e-10, 200
    scanner = mf.nuc_grad_method().as_scanner()
    # geomeTRIC replaces the handlers of the root logger, and writes every step through them.
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        with redirect_stderr(StringIO()):
            converged, mol = geometric_solver.kernel(scanner, maxsteps=_MAX_STEPS, **_CONVERGENCE)
    finally:
        root.handlers[:], root.level = handlers, level
    if not converged:
        raise RuntimeError(f"the geometry has not converged after {_MAX_STEPS} steps")
    return mol.atom_coords(), float(scanner.e_tot)
