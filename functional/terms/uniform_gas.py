"""Exchange and correlation of the uniform electron gas, per unit volume. Equations are the thesis's."""

from math import factorial, pi, sqrt
from typing import Literal

from numpy import exp, log1p
from scipy.special import erf

from xcforge.functional.terms.dual import Value, piecewise, polynomial

# libxc's LDA_C_PW has the digits printed in Phys. Rev. B 45, 13244 (1992); LDA_C_PW_MOD has more of them.
Pw92Variant = Literal["PW", "PW_MOD"]

_PW92_PREFACTORS = {"PW": (0.031091, 0.015545, 0.016887), "PW_MOD": (0.0310907, 0.01554535, 0.0168869)}
_PW92_CURVATURE = {"PW": 1.709921, "PW_MOD": 1.709920934161365617563962776245}
# alpha1 and beta1 to beta4 of the unpolarised gas, the polarised gas and the spin stiffness.
_PW92_SHAPES = (
    (0.21370, 7.5957, 3.5876, 1.6382, 0.49294),
    (0.20548, 14.1189, 6.1977, 3.3662, 0.62517),
    (0.11125, 10.357, 3.6231, 0.88026, 0.49671),
)
_ATTENUATION_SERIES = [0.0] + [2 * (-1) ** (n + 1) / (factorial(n + 2) * (2 * n + 1)) for n in range(1, 14)]


def exchange(spin_density: Value, omega: float) -> Value:
    """Short-range exchange of one spin (equations 5.9 to 5.11); the full exchange when omega is zero."""
    cube_root = spin_density ** (1 / 3)
    energy = -1.5 * (3 / (4 * pi)) ** (1 / 3) * spin_density * cube_root
    if not omega:
        return energy
    # The closed form loses all its digits at low density, where the series in 1/a^2 is exact.
    a = omega / (6 * pi**2) ** (1 / 3) / cube_root
    return energy * piecewise(a, 1.5, _attenuation, lambda a: polynomial(1 / (a * a), _ATTENUATION_SERIES))


def _attenuation(a: Value) -> Value:
    inverse = 1 / a
    gaussian = polynomial(a, (0, 2, 0, -1)) * exp(-inverse * inverse)
    return 1 - 2 / 3 * a * (2 * sqrt(pi) * erf(inverse) + polynomial(a, (0, -3, 0, 1)) + gaussian)


def _pw92_curve(root_rs: Value, which: int, variant: Pw92Variant) -> Value:
    prefactor = _PW92_PREFACTORS[variant][which]
    alpha, *betas = _PW92_SHAPES[which]
    denominator = polynomial(root_rs, [2 * prefactor * beta for beta in (0, *betas)])
    return polynomial(root_rs, (-2 * prefactor, 0, -2 * prefactor * alpha)) * log1p(1 / denominator)


def _root_rs(density: Value) -> Value:
    return (3 / (4 * pi)) ** (1 / 6) * density ** (-1 / 6)


def polarised_correlation(spin_density: Value, variant: Pw92Variant) -> Value:
    """PW92 correlation of one spin alone (equation 5.19)."""
    return spin_density * _pw92_curve(_root_rs(spin_density), 1, variant)


def correlation(alpha: Value, beta: Value, variant: Pw92Variant) -> Value:
    """PW92 correlation of both spins (equation 5.18)."""
    density = alpha + beta
    root_rs = _root_rs(density)
    unpolarised = _pw92_curve(root_rs, 0, variant)
    if alpha is beta:
        return density * unpolarised
    up, down = 2 * alpha / density, 2 * beta / density
    interpolation = (up ** (4 / 3) + down ** (4 / 3) - 2) / (2 ** (4 / 3) - 2)
    zeta4 = polynomial(up - 1, (0, 0, 0, 0, 1))
    stiffness = -_pw92_curve(root_rs, 2, variant) / _PW92_CURVATURE[variant]
    polarised = _pw92_curve(root_rs, 1, variant)
    return density * (unpolarised + interpolation * (stiffness * (1 - zeta4) + (polarised - unpolarised) * zeta4))
