"""Enhancement factors of any functional, and the exact conditions that they meet. All for unpolarised densities."""

from dataclasses import dataclass
from math import pi

import numpy as np
from numpy.typing import ArrayLike

from xcforge.functional.integrals import Array
from xcforge.functional.pyscf_private import xc_type
from xcforge.functional.scf import integrator
from xcforge.functional.terms import uniform_gas
from xcforge.functional.xc import (
    LIEB_OXFORD_UNPOLARISED,
    MU_GRADIENT_EXPANSION,
    AnyFunctional,
)

# Exchange grows faster with the density than correlation, so at this r_s almost nothing else is left.
_EXCHANGE_ONLY_RS = 1e-12
_LIEB_OXFORD = 2.273
_RS = np.array([0.1, 0.5, 1, 2, 3, 5, 7.5, 10])
_S = np.append(0, np.geomspace(1e-2, 1e4, 601))
# (tau - tau_Weizsaecker) / tau_uniform: 0 for one orbital, 1 for the uniform gas, large between closed shells.
_ALPHAS = np.array([0, 0.25, 0.5, 1, 2, 5, 20, 1000])


@dataclass(frozen=True)
class Condition:
    name: str
    holds: bool
    value: float
    meaning: str


def enhancement_factor(
    functional: AnyFunctional, s: ArrayLike, rs: ArrayLike | None = None, alpha: ArrayLike = 1.0
) -> Array:
    """F_xc(r_s, s), or without `rs` F_x(s), its high-density limit. `alpha` sets tau for a meta-GGA.

    Exact exchange is counted with its value in the uniform gas. Dispersion corrections are left out.
    """
    semilocal, exact = _factors(functional, s, rs, alpha)
    return semilocal + exact


def _factors(functional: AnyFunctional, s: ArrayLike, rs: ArrayLike | None, alpha: ArrayLike) -> tuple[Array, Array]:
    """The semilocal and the exact-exchange part."""
    if rs is None:
        # What is left of correlation is linear in r_s, and matters where it diverges with s.
        (near, exact), (far, _) = (_factors(functional, s, times * _EXCHANGE_ONLY_RS, alpha) for times in (1, 2))
        return 2 * near - far, exact
    s, rs, alpha = np.broadcast_arrays(*(np.asarray(values, float) for values in (s, rs, alpha)))
    density = 3 / (4 * pi * rs.ravel() ** 3)
    fermi = np.cbrt(3 * pi**2 * density)
    rho = np.zeros((5, density.size))
    rho[0], rho[1] = density, 2 * fermi * density * s.ravel()
    rho[4] = 0.3 * fermi**2 * density * (alpha + 5 / 3 * s**2).ravel()
    numint, code = integrator(functional)
    kind, local = xc_type(numint, code), 2 * uniform_gas.exchange(density / 2, 0.0)
    semilocal = np.zeros_like(density)
    if kind != "HF":
        rows = {"LDA": rho[0], "GGA": rho[:4], "MGGA": rho}[kind]
        semilocal = numint.eval_xc_eff(code, rows, 0, xctype=kind, spin=0)[0] * density / local
    omega, long_share, short_share = numint.rsh_and_hybrid_coeff(code)
    short_range = 2 * uniform_gas.exchange(density / 2, abs(omega)) / local
    return semilocal.reshape(s.shape), (short_share * short_range + long_share * (1 - short_range)).reshape(s.shape)


def exact_conditions(functional: AnyFunctional) -> list[Condition]:
    """Whether each condition holds, with the number that decides it."""
    at_zero = float(enhancement_factor(functional, 0))
    half = 3 / (8 * pi * _RS**3)
    lsda = 1 + uniform_gas.correlation(half, half, "PW_MOD") / (2 * uniform_gas.exchange(half, 0.0))
    deviation = float(np.abs(enhancement_factor(functional, 0, _RS) / lsda - 1).max())
    mu = _gradient_coefficient(functional)
    highest_x = float(enhancement_factor(functional, _S[:, None], None, _ALPHAS).max())
    if exchange := _exchange_part(functional):  # nonseparable exchange depends on r_s
        highest_x = max(highest_x, float(enhancement_factor(exchange, _S[:, None, None], _RS[:, None], _ALPHAS).max()))
    highest_xc = float(enhancement_factor(functional, _S[:, None, None], _RS[:, None], _ALPHAS).max())
    growth_x, growth_xc = _growth(functional, None), _growth(functional, _RS)
    growth = "the power of s in the semilocal {} at large s, against -0.5 or less"
    return [
        Condition("uniform gas, exchange", abs(at_zero - 1) < 1e-4, at_zero, "F_x(0), against 1"),
        Condition(
            "uniform gas, with correlation",
            deviation < 0.005,  # the fits to the uniform gas differ from each other by up to this much
            deviation,
            "the largest relative deviation of F_xc(r_s, 0) from PW92 for r_s from 0.1 to 10, against 0.005",
        ),
        Condition(
            "gradient coefficient",
            abs(mu / MU_GRADIENT_EXPANSION - 1) < 0.005,
            mu,
            "mu in F_x = F_x(0) + mu s^2, against 10/81 = 0.1235. PBE's 0.2195 cancels its correlation instead",
        ),
        Condition(
            "local Lieb-Oxford bound, exchange",
            highest_x < LIEB_OXFORD_UNPOLARISED + 5e-4,
            highest_x,
            "the largest F_x, against 1.804, which is 2.273 for a fully polarised density",
        ),
        Condition(
            "local Lieb-Oxford bound, with correlation",
            highest_xc < _LIEB_OXFORD + 5e-4,
            highest_xc,
            "the largest F_xc for r_s from 0.1 to 10, against 2.273",
        ),
        Condition("large-s decay, exchange", growth_x < -0.48, growth_x, growth.format("F_x")),
        Condition("large-s decay, with correlation", growth_xc < -0.48, growth_xc, growth.format("F_xc")),
    ]


def _exchange_part(functional: AnyFunctional) -> AnyFunctional | None:
    """Of a functional without range separation, where it can be told from the rest."""
    return None if functional.exact_shares.omega else functional.exchange_alone()


def _gradient_coefficient(functional: AnyFunctional) -> float:
    """Averaged over a slowly varying density, tau is tau_uniform (1 + 25/27 s^2). Exact exchange has 10/81."""
    s = np.array([1e-5, 2e-3])
    semilocal, exact = _factors(functional, s, None, 1 - 20 / 27 * s**2)
    return float(np.diff(semilocal)[0] / np.diff(s**2)[0] + exact[0] * MU_GRADIENT_EXPANSION)


def _growth(functional: AnyFunctional, rs: Array | None) -> float:
    """The steepest power of s from 1e4 to 1e5. A factor that has sunk into rounding error gives -2."""
    near, far = np.abs(_factors(functional, np.array([[1e4], [1e5]]), rs, 1.0)[0])
    return float(np.where(far < 1e-7, -2.0, np.log10((far + 1e-300) / (near + 1e-300))).max())
