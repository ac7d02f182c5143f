"""Exchange functionals that are defined by an enhancement factor F(s): J. Chem. Phys. 136, 144115 (2012)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import pi
from typing import Any

import numpy as np
from pyscf.dft import libxc
from scipy.optimize import brentq, minimize_scalar

from xcforge.datasets import InputError
from xcforge.datasets.files import content_key
from xcforge.functional.terms import Density, Value, derivative, uniform_gas, variable
from xcforge.functional.xc.description import LibxcPart
from xcforge.functional.xc.libxc_parts import correlation_code, parts_of
from xcforge.functional.xc.protocol import BaseFunctional

Factor = Callable[[Value], Value]

MU_PBE, MU_GRADIENT_EXPANSION = 0.2195149727645171, 10 / 81
# The Lieb-Oxford constant 2.273 holds for any polarisation if an unpolarised factor stays below this.
LIEB_OXFORD_UNPOLARISED = 1.804
_SAMPLES = np.geomspace(1e-5, 1e6, 1101)
# Keeps s away from zero, where the slope of the square root is infinite.
_SMALLEST_S2 = 1e-12
_BUILT_IN = re.compile(r"(vmt|vt84|vt\{(\d{1,3}),(\d{1,3})\})[-_]?(ge)?(?:-(.+))?")


def touches_lieb_oxford(factor: Factor) -> float:
    """Zero if the largest value of the factor is the local Lieb-Oxford bound."""
    peak = int(np.argmax(factor(_SAMPLES)))
    around = _SAMPLES[max(peak - 1, 0)], _SAMPLES[min(peak + 1, len(_SAMPLES) - 1)]
    lowest = minimize_scalar(lambda s: -factor(s), bounds=around, method="bounded", options={"xatol": 1e-9})
    return float(-lowest.fun - LIEB_OXFORD_UNPOLARISED)


@dataclass(frozen=True)
class EnhancedExchange(BaseFunctional):
    """LSDA exchange times `factor(s)`, plus a correlation functional: PBE, PBEGE, LYP or any other of libxc.

    `factor` may use arithmetic and NumPy's exp, expm1, log, log1p, sqrt, tanh, arcsinh and arctan.
    `parameter` records the value that `solved` found. `mbd` is the beta of a many-body dispersion correction.
    """

    name: str
    factor: Factor
    correlation: str = "PBE"
    parameter: float | None = None
    mbd: float | None = None
    _fingerprint: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        correlation_code(self.correlation)
        try:
            with np.errstate(all="ignore"):
                result = self.factor(variable(_SAMPLES, 0, 1))
        except (TypeError, AttributeError) as error:
            raise InputError(f"{self.name}: the factor must use only arithmetic and NumPy functions: {error}") from None
        values, slopes = (np.broadcast_to(derivative(result, by), _SAMPLES.shape) for by in ((), (0,)))
        if len(bad := _SAMPLES[~np.isfinite(values + slopes)]):
            raise InputError(f"{self.name}: the factor or its slope is not finite at s = {bad[0]:.3g}")
        # Code has no stable identity, so the factor is known by its values.
        object.__setattr__(self, "_fingerprint", content_key([f"{value:.9f}" for value in values]))

    @classmethod
    def solved(
        cls,
        name: str,
        factor: Callable[[Value, float], Value],
        between: tuple[float, float],
        constraint: Callable[[Factor], float] = touches_lieb_oxford,
        correlation: str = "PBE",
    ) -> "EnhancedExchange":
        """With the parameter of `factor(s, parameter)` at which `constraint(F)` is zero."""

        def residual(parameter: float) -> float:
            return constraint(lambda s: factor(s, parameter))

        if not residual(between[0]) * residual(between[1]) <= 0:
            raise InputError(f"{name}: no parameter from {between[0]:g} to {between[1]:g} meets the constraint")
        # Rounded, so that every machine gets the same functional.
        root = float(f"{brentq(residual, *between, xtol=1e-300, rtol=1e-13):.8g}")
        return cls(name, lambda s: factor(s, root), correlation, root)

    @property
    def needs_gradient(self) -> bool:
        return True

    @property
    def needs_tau(self) -> bool:
        return bool(libxc.is_meta_gga(correlation_code(self.correlation)))

    @property
    def libxc_parts(self) -> tuple[LibxcPart, ...]:
        return parts_of(",PBE" if self.correlation.upper() == "PBEGE" else correlation_code(self.correlation))

    @property
    def own_part(self) -> str:
        solved = "" if self.parameter is None else f", with its parameter at {self.parameter:.8g}"
        return f"LSDA exchange times the factor F(s){solved}"

    @property
    def choices(self) -> tuple[str, ...]:
        return ("GGA_C_PBE runs with beta = 0.0375.",) if self.correlation.upper() == "PBEGE" else ()

    def exchange_alone(self) -> None:
        return None

    def energy_density(self, density: Density) -> Value:
        """Exchange per unit volume, by spin scaling."""
        energy: Value = 0.0
        for count, spin in density.spins:
            s = (spin.s2 / (4 * (6 * pi**2) ** (2 / 3)) + _SMALLEST_S2) ** 0.5
            energy = energy + count * uniform_gas.exchange(spin.rho, 0.0) * self.factor(s)
        return energy

    def definition(self) -> dict[str, Any]:
        """All that determines the energy."""
        code = correlation_code(self.correlation)
        parts = (
            sorted([int(number), float(share)] for number, share in libxc.parse_xc(code)[1]) if "," in code else code
        )
        return {"factor": self._fingerprint, "correlation": parts} | ({"mbd": self.mbd} if self.mbd else {})


def vmt_factor(s: Value, alpha: float, mu: float) -> Value:
    """Equation 4."""
    return 1 + mu * s**2 * np.exp(-alpha * s**2) / (1 + mu * s**2)


def vt_factor(s: Value, alpha: float, mu: float, m: int, n: int) -> Value:
    """Equation 12, arranged so that neither end of the range of s loses its digits."""
    damping = -alpha * s ** (m // 2)
    return mu * s**2 * np.exp(-alpha * s**2) / (1 + mu * s**2) + np.exp(damping) - np.expm1(damping) * s ** (-n / 2)


def built_in(name: str) -> EnhancedExchange | None:
    """VMT or VT{m,n}; with GE for mu = 10/81; then a hyphen and the correlation. None for any other name."""
    if not (match := _BUILT_IN.fullmatch(name.lower().replace(" ", ""))):
        return None
    form, m, n, expansion, correlation = match.groups()
    mu = MU_GRADIENT_EXPANSION if expansion else MU_PBE
    factor = partial(vmt_factor, mu=mu)
    if form != "vmt":
        m, n = int(m or 8), int(n or 4)
        if not (40 >= m > n > 0 and m % 4 == 0 and (m - n) % 4 == 0):
            raise InputError("VT{m,n} needs m > n > 0, with m/2 and (m - n)/2 even, and m at most 40")
        factor = partial(vt_factor, mu=mu, m=m, n=n)
    return EnhancedExchange.solved(
        name, factor, (1e-40, 0.1), correlation=correlation or ("PBEGE" if expansion else "PBE")
    )
