"""Exchange and correlation of the uniform electron gas, per volume and in atomic units. Equations are the thesis's."""

from math import factorial, pi, sqrt
from typing import Literal, NamedTuple

from numpy import exp, log1p
from scipy.special import erf

from xcforge.functional.terms.dual import Value, piecewise, polynomial

# libxc's LDA_C_PW has the digits printed in Phys. Rev. B 45, 13244 (1992); LDA_C_PW_MOD has more of them.
Pw92Variant = Literal["PW", "PW_MOD"]


class _Curve(NamedTuple):
    """The parameters A, alpha1 and beta1 to beta4 of one of PW92's three functions of r_s."""

    prefactor: dict[Pw92Variant, float]
    alpha: float
    betas: tuple[float, float, float, float]


_UNPOLARISED = _Curve({"PW": 0.031091, "PW_MOD": 0.0310907}, 0.21370, (7.5957, 3.5876, 1.6382, 0.49294))
_POLARISED = _Curve({"PW": 0.015545, "PW_MOD": 0.01554535}, 0.20548, (14.1189, 6.1977, 3.3662, 0.62517))
_STIFFNESS = _Curve({"PW": 0.016887, "PW_MOD": 0.0168869}, 0.11125, (10.357, 3.6231, 0.88026, 0.49671))
# The second derivative of the spin interpolation at zeta = 0.
_CURVATURE = {"PW": 1.709921, "PW_MOD": 1.709920934161365617563962776245}
# In powers of 1/a^2. Above this a it is exact, where the closed form loses its digits.
_ATTENUATION_SERIES = [0.0] + [2 * (-1) ** (n + 1) / (factorial(n + 2) * (2 * n + 1)) for n in range(1, 14)]
_SERIES_FROM = 1.5


def exchange(spin_density: Value, omega: float) -> Value:
    """Short-range exchange of one spin (equations 5.9 to 5.11); the full exchange when omega (1/bohr) is zero."""
    cube_root = spin_density ** (1 / 3)
    energy = -1.5 * (3 / (4 * pi)) ** (1 / 3) * spin_density * cube_root
    if not omega:
        return energy
    a = omega / (6 * pi**2) ** (1 / 3) / cube_root
    return energy * piecewise(a, _SERIES_FROM, _attenuation, _attenuation_series)


def _attenuation(a: Value) -> Value:
    inverse = 1 / a
    gaussian = polynomial(a, (0, 2, 0, -1)) * exp(-inverse * inverse)
    return 1 - 2 / 3 * a * (2 * sqrt(pi) * erf(inverse) + polynomial(a, (0, -3, 0, 1)) + gaussian)


def _attenuation_series(a: Value) -> Value:
    return polynomial(1 / (a * a), _ATTENUATION_SERIES)


def _per_electron(curve: _Curve, root_rs: Value, variant: Pw92Variant) -> Value:
    prefactor = curve.prefactor[variant]
    denominator = polynomial(root_rs, [2 * prefactor * beta for beta in (0, *curve.betas)])
    return polynomial(root_rs, (-2 * prefactor, 0, -2 * prefactor * curve.alpha)) * log1p(1 / denominator)


def _root_rs(density: Value) -> Value:
    return (3 / (4 * pi)) ** (1 / 6) * density ** (-1 / 6)


def polarised_correlation(spin_density: Value, variant: Pw92Variant) -> Value:
    """PW92 correlation of one spin alone (equation 5.19)."""
    return spin_density * _per_electron(_POLARISED, _root_rs(spin_density), variant)


def correlation(alpha: Value, beta: Value, variant: Pw92Variant) -> Value:
    """PW92 correlation of the two spin densities (equation 5.18). For a closed shell, pass one object twice."""
    density = alpha + beta
    root_rs = _root_rs(density)
    unpolarised = _per_electron(_UNPOLARISED, root_rs, variant)
    if alpha is beta:
        return density * unpolarised
    one_plus_zeta = 2 * alpha / density
    one_minus_zeta = 2 * beta / density
    interpolation = (one_plus_zeta ** (4 / 3) + one_minus_zeta ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)
    zeta4 = polynomial(one_plus_zeta - 1, (0, 0, 0, 0, 1))
    stiffness = -_per_electron(_STIFFNESS, root_rs, variant) / _CURVATURE[variant]
    polarised = _per_electron(_POLARISED, root_rs, variant)
    spin_dependence = stiffness * (1 - zeta4) + (polarised - unpolarised) * zeta4
    return density * (unpolarised + interpolation * spin_dependence)
