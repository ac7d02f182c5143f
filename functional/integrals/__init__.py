"""What an SCF is computed with: bases, grids, quadrature, and the Coulomb and exchange integrals."""

from xcforge.functional.integrals.basis import ElementBasis, element_basis
from xcforge.functional.integrals.fitting import generated_fit, scf_fit
from xcforge.functional.integrals.grids import Grid, grid_label, make_grids, parse_grid
from xcforge.functional.integrals.quadrature import Array, Orbitals, occupied
from xcforge.functional.integrals.repulsion import exact_repulsion, fitted_repulsion
