"""Rare-gas dimer potentials: Tang and Toennies, J. Chem. Phys. 118, 4976 (2003)."""

from math import exp, factorial

# A, b, C6, C8, C10 in atomic units, then the equilibrium distance in bohr.
PARAMETERS = {
    ("He", "He"): (41.96, 2.523, 1.461, 14.11, 183.6, 5.62),
    ("He", "Ne"): (98.02, 2.496, 3.029, 36.18, 545.1, 5.76),
    ("He", "Ar"): (124.3, 2.153, 9.538, 167.5, 3701.0, 6.61),
    ("Ne", "Ne"): (199.5, 2.458, 6.383, 90.34, 1536.0, 5.84),
    ("Ne", "Ar"): (321.6, 2.185, 19.50, 390.1, 9335.0, 6.57),
    ("Ar", "Ar"): (748.3, 2.031, 64.30, 1623.0, 49060.0, 7.10),
}


def tang_toennies(pair: tuple[str, str], distance: float) -> float:
    """The interaction energy of a pair of PARAMETERS, in hartree, at `distance` bohr.

    Examples
    --------
    >>> round(tang_toennies(("Ar", "Ar"), 7.10), 6)
    -0.000455
    """
    prefactor, exponent, c6, c8, c10, _ = PARAMETERS[pair]
    x = exponent * distance
    energy = prefactor * exp(-x)
    for order, coefficient in ((6, c6), (8, c8), (10, c10)):
        damping = 1 - exp(-x) * sum(x**k / factorial(k) for k in range(order + 1))
        energy -= damping * coefficient / distance**order
    return energy
