"""A term family: a base energy density times powers of two bounded variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xcforge.functional.terms import uniform_gas
from xcforge.functional.terms.dual import Value, variable
from xcforge.functional.terms.uniform_gas import Pw92Variant

# Below this spin density a point contributes nothing, and no potential.
DENSITY_FLOOR = 1e-13
_TAU_FLOOR = 1e-20


@dataclass
class Spin:
    """The density of one spin on a grid. `t` is None where tau is not needed."""

    present: NDArray[np.float64]
    rho: Value
    s2: Value
    t: Value
    pw92: Pw92Variant

    @cached_property
    def correlation(self) -> Value:
        return uniform_gas.polarised_correlation(self.rho, self.pw92)


@dataclass
class Density:
    """Both spins. A closed shell has one Spin object for the two, so that its work is done once."""

    alpha: Spin
    beta: Spin
    omega: float

    @classmethod
    def from_pyscf(cls, rho: NDArray[np.float64], omega: float, pw92: Pw92Variant, order: int = 0) -> "Density":
        """From [spin, (density, gradient x y z, tau), point]; later rows may be absent. One spin is a closed shell.

        Derivatives up to `order` are taken with respect to PySCF's variables, in PySCF's order:
        (rho, sigma, tau), or (rho_a, rho_b, sigma_aa, sigma_ab, sigma_bb, tau_a, tau_b).
        """
        if len(rho) == 1:
            half = _spin(rho[0], 0.5, (0, 1, 2), pw92, order)
            return cls(half, half, omega)
        return cls(_spin(rho[0], 1, (0, 2, 5), pw92, order), _spin(rho[1], 1, (1, 4, 6), pw92, order), omega)

    @property
    def spins(self) -> list[tuple[NDArray[np.float64], Spin]]:
        """Each distinct spin, with the number of times that it counts at each point."""
        if self.alpha is self.beta:
            return [(2 * self.alpha.present, self.alpha)]
        return [(spin.present, spin) for spin in (self.alpha, self.beta)]


def _spin(rho: NDArray[np.float64], share: float, indices: tuple[int, ...], pw92: Pw92Variant, order: int) -> Spin:
    present = share * rho[0] > DENSITY_FLOOR
    # Absent points get harmless values; their base energy is multiplied by zero.
    density = share * variable(np.where(present, rho[0], 1.0), indices[0], order)
    s2: Value = 0.0
    if len(rho) > 1:
        s2 = share**2 * variable((rho[1:4] ** 2).sum(axis=0), indices[1], order) * density ** (-8 / 3)
    t = None
    if len(rho) > 4:
        # PySCF's tau has a factor 1/2 that the thesis's lacks.
        tau = 2 * share * variable(np.where(present, np.maximum(rho[-1], _TAU_FLOOR), 1.0), indices[2], order)
        t = 0.6 * (6 * pi**2) ** (2 / 3) * density ** (5 / 3) / tau
    return Spin(1.0 * present, density, s2, t, pw92)


class Piece(NamedTuple):
    """Term ij integrates base * first**i * second**j."""

    base: Value
    first: Value
    second: Value


@dataclass(frozen=True)
class Family:
    """`orders` are the highest powers of the two `variables`. Only one called w depends on tau."""

    prefix: str
    title: str
    variables: tuple[str, str]
    orders: tuple[int, int]
    pieces: Callable[[Density], list[Piece]]

    @property
    def domain(self) -> tuple[tuple[float, float], tuple[float, float]]:
        return (-1.0 if self.variables[0] == "w" else 0.0, 1.0), (0.0, 1.0)

    @cached_property
    def powers(self) -> dict[str, tuple[int, int]]:
        """The powers (i, j) by term name."""
        return {f"{self.prefix}_{i}{j}": (i, j) for i, j in np.ndindex(self.orders[0] + 1, self.orders[1] + 1)}
