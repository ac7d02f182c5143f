"""The B97 meta-GGA families in w and u (thesis, equations 5.12 to 5.28). The GGA terms are those with no w."""

from xcforge.functional.terms import uniform_gas
from xcforge.functional.terms.dual import Value
from xcforge.functional.terms.family import Density, Family, Piece

GAMMA = {"x": 0.004, "css": 0.2, "cos": 0.006}


def _piece(prefix: str, base: Value, t: Value, s2: Value) -> Piece:
    return Piece(base, None if t is None else 1 - 2 / (t + 1), 1 - 1 / (1 + GAMMA[prefix] * s2))


def _exchange(density: Density) -> list[Piece]:
    return [
        _piece("x", count * uniform_gas.exchange(spin.rho, density.omega), spin.t, spin.s2)
        for count, spin in density.spins
    ]


def _same_spin(density: Density) -> list[Piece]:
    return [_piece("css", count * spin.correlation, spin.t, spin.s2) for count, spin in density.spins]


def _opposite_spin(density: Density) -> list[Piece]:
    a, b = density.alpha, density.beta
    base = a.present * b.present * (uniform_gas.correlation(a.rho, b.rho, a.pw92) - a.correlation - b.correlation)
    return [_piece("cos", base, None if a.t is None else (a.t + b.t) / 2, (a.s2 + b.s2) / 2)]


_VARIABLES, _ORDERS = ("w", "u"), (8, 4)
B97_FAMILIES = (
    Family("x", "exchange", _VARIABLES, _ORDERS, _exchange),
    Family("css", "same-spin correlation", _VARIABLES, _ORDERS, _same_spin),
    Family("cos", "opposite-spin correlation", _VARIABLES, _ORDERS, _opposite_spin),
)
