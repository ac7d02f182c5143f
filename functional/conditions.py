"""Enhancement factors of any functional, and the exact conditions that they meet. All for unpolarised densities."""

from dataclasses import dataclass
from math import pi
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xcforge.functional.integrals import Array
from xcforge.functional.pyscf_private import xc_type
from xcforge.functional.scf import integrator
from xcforge.functional.terms import uniform_correlation, uniform_exchange
from xcforge.functional.xc import LIEB_OXFORD_UNPOLARISED, MU_GRADIENT_EXPANSION, AnyFunctional

# Exchange grows faster with the density than correlation, so at this r_s almost nothing else is left.
_EXCHANGE_ONLY_RS = 1e-12
_LIEB_OXFORD = 2.273
# Both Lieb-Oxford bounds are printed to three decimals.
_BOUND_ROUNDING = 5e-4
# A factor must fall as 1/sqrt(s). One that does so only in the limit is a little above -0.5 at finite s.
_SLOWEST_DECAY = -0.48
_RS = np.array([0.1, 0.5, 1, 2, 3, 5, 7.5, 10])
_S = np.append(0, np.geomspace(1e-2, 1e4, 601))
# (tau - tau_Weizsaecker) / tau_uniform: 0 for one orbital, 1 for the uniform gas, large between closed shells.
_ALPHAS = np.array([0, 0.25, 0.5, 1, 2, 5, 20, 1000])


@dataclass(frozen=True)
class Condition:
    """An exact condition: whether it `holds`, the `value` that decides it, and that value's `meaning` in words."""

    name: str
    holds: bool
    value: float
    meaning: str


class _Factor(NamedTuple):
    """The two parts of an enhancement factor."""

    semilocal: Array
    exact: Array


def enhancement_factor(
    functional: AnyFunctional, s: ArrayLike, rs: ArrayLike | None = None, alpha: ArrayLike = 1.0
) -> Array:
    """The energy density over that of LSDA exchange.

    Exact exchange is counted with its value in the uniform gas. Dispersion corrections are left out.

    Parameters
    ----------
    functional
        Of any kind.
    s
        The reduced gradient.
    rs
        The Wigner-Seitz radius in bohr. Without it the result is F_x(s), the high-density limit.
    alpha
        (tau - tau_Weizsaecker) / tau_uniform, which matters to a meta-GGA.

    Returns
    -------
    F_xc(r_s, s), with `s`, `rs` and `alpha` broadcast against each other.

    Examples
    --------
    >>> from xcforge.functional import load_functional
    >>> enhancement_factor(load_functional("PBE"), [0, 1, 1000]).round(3).tolist()
    [1.0, 1.172, 1.804]
    """
    factor = _exchange_factor(functional, s, alpha) if rs is None else _factor(functional, s, rs, alpha)
    return factor.semilocal + factor.exact


def exact_conditions(functional: AnyFunctional) -> list[Condition]:
    """Test a functional of any kind against seven exact conditions.

    Returns
    -------
    In this order: the uniform gas for exchange and with correlation, the gradient coefficient, the local Lieb-Oxford
    bound for both, and the decay at large s for both.

    Examples
    --------
    >>> from xcforge.functional import load_functional
    >>> all(condition.holds for condition in exact_conditions(load_functional("SCAN")))
    True
    """
    return [
        *_uniform_gas_limits(functional),
        _gradient_coefficient(functional),
        *_lieb_oxford_bounds(functional),
        *_large_s_decays(functional),
    ]


def _factor(functional: AnyFunctional, s: ArrayLike, rs: ArrayLike, alpha: ArrayLike) -> _Factor:
    s, rs, alpha = np.broadcast_arrays(*(np.asarray(values, float) for values in (s, rs, alpha)))
    rho = _model_density(s.ravel(), rs.ravel(), alpha.ravel())
    spin_density = rho[0] / 2
    lsda_exchange = 2 * uniform_exchange(spin_density, 0.0)
    semilocal = _semilocal_energy(functional, rho) / lsda_exchange

    shares = functional.exact_shares
    at_short_range = 2 * uniform_exchange(spin_density, shares.omega) / lsda_exchange
    exact = shares.short_range * at_short_range + shares.long_range * (1 - at_short_range)
    return _Factor(semilocal.reshape(s.shape), exact.reshape(s.shape))


def _exchange_factor(functional: AnyFunctional, s: ArrayLike, alpha: ArrayLike) -> _Factor:
    """Extrapolated to r_s = 0: what is left of correlation is linear in r_s, and matters where it diverges with s."""
    near = _factor(functional, s, _EXCHANGE_ONLY_RS, alpha)
    far = _factor(functional, s, 2 * _EXCHANGE_ONLY_RS, alpha)
    return _Factor(2 * near.semilocal - far.semilocal, near.exact)


def _model_density(s: Array, rs: Array, alpha: Array) -> Array:
    """[(density, gradient x y z, tau), point], as PySCF has them."""
    density = 3 / (4 * pi * rs**3)
    fermi_wavevector = np.cbrt(3 * pi**2 * density)
    uniform_tau = 0.3 * fermi_wavevector**2 * density
    rho = np.zeros((5, density.size))
    rho[0] = density
    rho[1] = 2 * fermi_wavevector * density * s
    rho[4] = uniform_tau * (alpha + 5 / 3 * s**2)
    return rho


def _semilocal_energy(functional: AnyFunctional, rho: Array) -> Array:
    """Per volume."""
    numint, code = integrator(functional)
    kind = xc_type(numint, code)
    if kind == "HF":
        return np.zeros(rho.shape[1])
    rows = {"LDA": rho[0], "GGA": rho[:4], "MGGA": rho}[kind]
    per_electron = numint.eval_xc_eff(code, rows, 0, xctype=kind, spin=0)[0]
    return np.asarray(per_electron * rho[0])


def _uniform_gas_limits(functional: AnyFunctional) -> list[Condition]:
    exchange = float(enhancement_factor(functional, 0))
    spin_density = 3 / (8 * pi * _RS**3)
    correlation = uniform_correlation(spin_density, spin_density, "PW_MOD")
    lsda = 1 + correlation / (2 * uniform_exchange(spin_density, 0.0))
    deviation = float(np.abs(enhancement_factor(functional, 0, _RS) / lsda - 1).max())
    return [
        Condition("uniform gas, exchange", abs(exchange - 1) < 1e-4, exchange, "F_x(0), against 1"),
        Condition(
            "uniform gas, with correlation",
            deviation < 0.005,  # the fits to the uniform gas differ from each other by up to this much
            deviation,
            "the largest relative deviation of F_xc(r_s, 0) from PW92 for r_s from 0.1 to 10, against 0.005",
        ),
    ]


def _gradient_coefficient(functional: AnyFunctional) -> Condition:
    s = np.array([1e-5, 2e-3])
    # Averaged over a slowly varying density, tau is tau_uniform (1 + 25/27 s^2).
    factor = _exchange_factor(functional, s, alpha=1 - 20 / 27 * s**2)
    semilocal_mu = np.diff(factor.semilocal)[0] / np.diff(s**2)[0]
    mu = float(semilocal_mu + factor.exact[0] * MU_GRADIENT_EXPANSION)
    return Condition(
        "gradient coefficient",
        abs(mu / MU_GRADIENT_EXPANSION - 1) < 0.005,
        mu,
        "mu in F_x = F_x(0) + mu s^2, against 10/81 = 0.1235. PBE's 0.2195 cancels its correlation instead",
    )


def _lieb_oxford_bounds(functional: AnyFunctional) -> list[Condition]:
    highest_x = float(enhancement_factor(functional, _S[:, None], None, _ALPHAS).max())
    # Nonseparable exchange depends on r_s. So does range-separated exchange, but the bound is not on its parts.
    exchange = functional.exchange_alone()
    if exchange and not functional.exact_shares.omega:
        highest_x = max(highest_x, _highest_factor(exchange))
    highest_xc = _highest_factor(functional)
    return [
        Condition(
            "local Lieb-Oxford bound, exchange",
            highest_x < LIEB_OXFORD_UNPOLARISED + _BOUND_ROUNDING,
            highest_x,
            "the largest F_x, against 1.804, which is 2.273 for a fully polarised density",
        ),
        Condition(
            "local Lieb-Oxford bound, with correlation",
            highest_xc < _LIEB_OXFORD + _BOUND_ROUNDING,
            highest_xc,
            "the largest F_xc for r_s from 0.1 to 10, against 2.273",
        ),
    ]


def _highest_factor(functional: AnyFunctional) -> float:
    return float(enhancement_factor(functional, _S[:, None, None], _RS[:, None], _ALPHAS).max())


def _large_s_decays(functional: AnyFunctional) -> list[Condition]:
    decade = np.array([[1e4], [1e5]])
    power_x = _highest_power(_exchange_factor(functional, decade, alpha=1.0))
    power_xc = _highest_power(_factor(functional, decade, _RS, alpha=1.0))
    meaning = "the power of s in the semilocal {} at large s, against -0.5 or less"
    return [
        Condition("large-s decay, exchange", power_x < _SLOWEST_DECAY, power_x, meaning.format("F_x")),
        Condition("large-s decay, with correlation", power_xc < _SLOWEST_DECAY, power_xc, meaning.format("F_xc")),
    ]


def _highest_power(over_a_decade: _Factor) -> float:
    """From the factor at s and at 10 s. One that has sunk into rounding error gives -2."""
    near, far = np.abs(over_a_decade.semilocal) + 1e-300
    return float(np.where(far < 1e-7, -2.0, np.log10(far / near)).max())
