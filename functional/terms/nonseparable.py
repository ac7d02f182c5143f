"""The nonseparable family of N12 and GAM: Phys. Chem. Chem. Phys. 17, 12146 (2015), equations 4 to 9.

Term nx_ij is u^i v^j, as in equation 5. The published coefficients a_ij have the power of v first, so a_ij is nx_ji.
"""

from xcforge.functional.terms import uniform_gas
from xcforge.functional.terms.family import Density, Family, Piece

_GAMMA, _OMEGA = 0.004, 2.5


def _pieces(density: Density) -> list[Piece]:
    return [
        Piece(
            count * uniform_gas.exchange(spin.rho, density.omega),
            1 - 1 / (1 + _GAMMA * spin.s2),
            1 - 1 / (1 + _OMEGA * spin.rho ** (1 / 3)),
        )
        for count, spin in density.spins
    ]


NONSEPARABLE = Family("nx", "nonseparable exchange", ("u", "v"), (3, 3), _pieces)
