"""Exchange functionals that are defined by an enhancement factor F(s): J. Chem. Phys. 136, 144115 (2012)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from math import pi
from typing import Any

import numpy as np
from pyscf.dft import libxc
from scipy.optimize import brentq, minimize_scalar

from xcforge.datasets import InputError
from xcforge.datasets.files import content_key
from xcforge.functional.terms import Density, Value, derivative, uniform_exchange, variable, watching_powers
from xcforge.functional.xc.description import LibxcPart
from xcforge.functional.xc.formula import formula_code
from xcforge.functional.xc.libxc_parts import has_vv10, kind_of, parts_of
from xcforge.functional.xc.protocol import BaseFunctional

Factor = Callable[[Value], Value]

# The Lieb-Oxford constant 2.273 holds for any polarisation if an unpolarised factor stays below this.
LIEB_OXFORD_UNPOLARISED = 1.804
# The values of s at which a factor is checked, and by which it is known.
_SAMPLES = np.geomspace(1e-5, 1e6, 1101)
# Keeps s away from zero, where the slope of the square root is infinite.
_SMALLEST_S2 = 1e-12
# From the s^2 of one spin, as B97 has it, to the s^2 of an unpolarised density.
_SPIN_SCALING = 4 * (6 * pi**2) ** (2 / 3)
_PBEGE_BETA = 0.0375
_PBEGE_CODE = "xcforge_pbege"


@cache
def correlation_code(name: str) -> str:
    """PySCF's code for a semilocal correlation functional. PBEGE is PBE correlation with beta = 0.0375."""
    if name.upper() == "PBEGE":
        parameters = {libxc.XC_CODES["GGA_C_PBE"]: {"_beta": _PBEGE_BETA}}
        libxc.register_custom_functional_(_PBEGE_CODE, ",GGA_C_PBE", ext_params=parameters)
        return _PBEGE_CODE
    refusal = f"'{name}' is not a semilocal correlation functional, such as PBE, PBEGE or LYP"
    try:
        code = formula_code(f",{name}")
    except InputError as error:
        raise InputError(f"{refusal}: {error}") from None
    numbers = [part.number for part in parts_of(code)]
    if {kind_of(number) for number in numbers} != {"correlation"}:
        raise InputError(refusal)
    if any(map(has_vv10, numbers)) or libxc.is_hybrid_xc(code):
        raise InputError(refusal)
    return code


def touches_lieb_oxford(factor: Factor) -> float:
    """The largest value of the factor less the local Lieb-Oxford bound, so zero if it just touches it."""
    peak = int(np.argmax(factor(_SAMPLES)))
    before = _SAMPLES[max(peak - 1, 0)]
    after = _SAMPLES[min(peak + 1, len(_SAMPLES) - 1)]
    lowest = minimize_scalar(lambda s: -factor(s), bounds=(before, after), method="bounded", options={"xatol": 1e-9})
    return float(-lowest.fun - LIEB_OXFORD_UNPOLARISED)


@dataclass(frozen=True)
class EnhancedExchange(BaseFunctional):
    """LSDA exchange times an enhancement factor, plus a correlation functional.

    Parameters
    ----------
    name
        For people. It changes no energy.
    factor
        F(s), where s is the reduced gradient of an unpolarised density. It may use arithmetic, SciPy's erf, and
        NumPy's exp, expm1, log, log1p, square, sqrt, cbrt, tanh, arcsinh and arctan. Derivatives follow from these.
    correlation
        PBE, PBEGE, LYP or any other semilocal correlation of libxc.
    parameter
        Records the value that `solved` found.
    mbd
        The beta of a many-body dispersion correction, or None.

    Raises
    ------
    InputError
        If the factor cannot be differentiated, or is not finite for some s from 1e-5 to 1e6.

    Examples
    --------
    >>> pbe = EnhancedExchange("PBE", lambda s: 1.804 - 0.804 / (1 + 0.21951 * s**2 / 0.804))
    >>> print(pbe.describe())
    semilocal: LSDA exchange times the factor F(s); libxc: GGA_C_PBE
    """

    name: str
    factor: Factor
    correlation: str = "PBE"
    parameter: float | None = None
    mbd: float | None = None
    _identity: dict[str, str] = field(default_factory=dict, init=False, repr=False, hash=False)

    def __post_init__(self) -> None:
        correlation_code(self.correlation)
        try:
            with np.errstate(all="ignore"), watching_powers() as powers:
                result = self.factor(variable(_SAMPLES, index=0, order=1))
                values = np.broadcast_to(derivative(result), _SAMPLES.shape)
                slopes = np.broadcast_to(derivative(result, [0]), _SAMPLES.shape)
                is_finite = np.isfinite(values + slopes)
        except (TypeError, AttributeError, ValueError) as error:
            raise InputError(f"{self.name}: the factor must use only arithmetic and NumPy functions: {error}") from None
        if len(bad := _SAMPLES[~is_finite]):
            raise InputError(f"{self.name}: the factor or its slope is not finite at s = {bad[0]:.3g}")
        # Code has no stable identity, so the factor is known by its values.
        self._identity["factor"] = content_key([f"{value:.9f}" for value in values])
        if powers.had_variable_exponent:
            # Stores may hold results for such a factor that were converged with a wrong potential.
            self._identity["exponent"] = "variable"

    @classmethod
    def solved(
        cls,
        name: str,
        factor: Callable[[Value, float], Value],
        between: tuple[float, float],
        constraint: Callable[[Factor], float] = touches_lieb_oxford,
        correlation: str = "PBE",
    ) -> "EnhancedExchange":
        """The functional whose one parameter is fixed by a constraint.

        Parameters
        ----------
        name, correlation
            As for the class.
        factor
            F(s, parameter).
        between
            Two values of the parameter at which `constraint` has opposite signs.
        constraint
            A function of F that is zero when it holds. By default, the largest F is the Lieb-Oxford bound.
        """

        def residual(parameter: float) -> float:
            return constraint(lambda s: factor(s, parameter))

        low, high = between
        if not residual(low) * residual(high) <= 0:
            raise InputError(f"{name}: no parameter from {low:g} to {high:g} meets the constraint")
        exact_root = brentq(residual, low, high, xtol=1e-300, rtol=1e-13)
        # Rounded, so that every machine gets the same functional.
        root = float(f"{exact_root:.8g}")
        return cls(name, lambda s: factor(s, root), correlation, root)

    @property
    def _has_pbege(self) -> bool:
        return correlation_code(self.correlation) == _PBEGE_CODE

    @property
    def needs_gradient(self) -> bool:
        return True

    @property
    def needs_tau(self) -> bool:
        return bool(libxc.is_meta_gga(correlation_code(self.correlation)))

    @property
    def libxc_parts(self) -> tuple[LibxcPart, ...]:
        return parts_of("GGA_C_PBE" if self._has_pbege else correlation_code(self.correlation))

    @property
    def own_part(self) -> str:
        solved = "" if self.parameter is None else f", with its parameter at {self.parameter:.8g}"
        return f"LSDA exchange times the factor F(s){solved}"

    @property
    def choices(self) -> tuple[str, ...]:
        return (f"GGA_C_PBE runs with beta = {_PBEGE_BETA}.",) if self._has_pbege else ()

    def exchange_alone(self) -> None:
        """None, since F(s) does not depend on the density and so is the high-density limit of the whole."""

    def energy_density(self, density: Density) -> Value:
        """Exchange per volume in hartree/bohr^3, by spin scaling, with the derivatives that `density` asks for."""
        energy: Value = 0.0
        for count, spin in density.spins:
            s = (spin.s2 / _SPIN_SCALING + _SMALLEST_S2) ** 0.5
            energy = energy + count * uniform_exchange(spin.rho, 0.0) * self.factor(s)
        return energy

    def definition(self) -> dict[str, Any]:
        parts = sorted([part.number, part.share] for part in self.libxc_parts)
        definition = {**self._identity, "correlation": _PBEGE_CODE if self._has_pbege else parts}
        return definition | ({"mbd": self.mbd} if self.mbd else {})
