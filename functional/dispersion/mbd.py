"""Many-body dispersion, MBD@rsSCS: Ambrosetti et al., J. Chem. Phys. 140, 18A508 (2014). Atomic units throughout."""

from collections.abc import Sequence
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf, expit

from xcforge.datasets import InputError
from xcforge.functional.dispersion.free_atoms import FREE_ATOMS, check_mbd_elements

Array = NDArray[np.float64]

_STEEPNESS = 6
_BETA_LIMITS = 0.01, 100
# Zero, then Gauss-Legendre points mapped onto the positive axis, as in libMBD.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(15)
_FREQUENCIES = np.append(0, 0.6 * (1 + _NODES) / (1 - _NODES))
_WEIGHTS = np.append(0, 1.2 * _NODE_WEIGHTS / (1 - _NODES) ** 2)


class PolarisationCatastrophe(RuntimeError):
    """The coupled oscillators are unstable, so there is no energy."""


def check_beta(beta: object) -> None:
    if isinstance(beta, bool) or not (isinstance(beta, int | float) and _BETA_LIMITS[0] <= beta <= _BETA_LIMITS[1]):
        raise InputError(f"MBD's beta must be from {_BETA_LIMITS[0]} to {_BETA_LIMITS[1]}, not {beta!r}")


def mbd_energy(symbols: Sequence[str], positions: ArrayLike, volume_ratios: ArrayLike, beta: float) -> float:
    """The energy in hartree, from positions in bohr and Hirshfeld volume ratios."""
    energy = float(mbd_energies(symbols, positions, volume_ratios, [beta])[0])
    if np.isnan(energy):
        raise PolarisationCatastrophe(f"MBD has a negative eigenvalue at beta = {beta:g}, and so no energy")
    return energy


def mbd_energies(
    symbols: Sequence[str], positions: ArrayLike, volume_ratios: ArrayLike, betas: Sequence[float]
) -> Array:
    """The energy for each beta; NaN where an eigenvalue or a screened polarisability is not positive."""
    check_mbd_elements(symbols)
    for beta in betas:
        check_beta(beta)
    ratios, positions = np.asarray(volume_ratios, float), np.asarray(positions, float)
    if ratios.shape != (len(symbols),) or positions.shape != (len(symbols), 3) or not (ratios > 0).all():
        raise InputError("MBD needs a position, and a volume ratio above zero, for each atom")
    alpha, c6, radii = np.array([FREE_ATOMS[symbol] for symbol in symbols]).T * ratios ** np.array([[1], [2], [1 / 3]])
    dynamic = alpha / (1 + (_FREQUENCIES[:, None] * 3 * alpha**2 / (4 * c6)) ** 2)

    vectors = positions[:, None] - positions
    distances = np.linalg.norm(vectors, axis=-1)
    np.fill_diagonal(distances, 1e30)  # no atom couples to itself
    outer = np.einsum("abi,abj,ab->aibj", vectors, vectors, distances**-5).reshape(3 * len(alpha), -1)
    bare = np.kron(distances**-3, np.eye(3)) - 3 * outer
    # The dipole tensor between Gaussian charges, at each frequency.
    widths2 = (sqrt(2 / pi) * dynamic / 3) ** (2 / 3)
    reduced = distances / np.sqrt(widths2[:, :, None] + widths2[:, None])
    theta = 2 / sqrt(pi) * reduced * np.exp(-(reduced**2))
    smeared = _by_axis(erf(reduced) - theta) * bare + _by_axis(2 * reduced**2 * theta) * outer

    def long_range(radii: Array, beta: float) -> Array:
        return _by_axis(expit(_STEEPNESS * (distances / (beta * (radii[:, None] + radii)) - 1)))

    energies = np.full(len(betas), np.nan)
    for index, beta in enumerate(betas):
        screened = _screened(dynamic, smeared * (1 - long_range(radii, beta)))
        if not (screened > 0).all():
            continue
        omega = 4 / pi * (_WEIGHTS @ screened**2) / screened[0] ** 2  # from the Casimir-Polder integral for C6
        strength = np.repeat(omega * np.sqrt(screened[0]), 3)
        coupling = np.outer(strength, strength) * long_range(radii * np.cbrt(screened[0] / alpha), beta) * bare
        eigenvalues = np.linalg.eigvalsh(coupling + np.diag(np.repeat(omega**2, 3)))
        if eigenvalues[0] > 0:
            energies[index] = np.sqrt(eigenvalues).sum() / 2 - 1.5 * omega.sum()
    return energies


def _by_axis(pairs: Array) -> Array:
    """From [..., atom, atom] to [..., 3 atom, 3 atom]."""
    return pairs.repeat(3, axis=-1).repeat(3, axis=-2)


def _screened(dynamic: Array, short_range: Array) -> Array:
    """[frequency, atom]: each atom's response to a uniform field, by the Dyson equation. Overwrites `short_range`."""
    frequencies, atoms = dynamic.shape
    np.einsum("fii->fi", short_range)[:] += np.repeat(1 / dynamic, 3, axis=1)
    dipoles = np.linalg.solve(short_range, np.tile(np.eye(3), (1, atoms, 1)))
    response: Array = np.einsum("faii->fa", dipoles.reshape(frequencies, atoms, 3, 3)) / 3
    return response
