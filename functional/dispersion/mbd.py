"""Many-body dispersion, MBD@rsSCS: Ambrosetti et al., J. Chem. Phys. 140, 18A508 (2014). Atomic units throughout."""

from collections.abc import Sequence
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf, expit

from xcforge.datasets import InputError
from xcforge.functional.dispersion.free_atoms import FREE_ATOMS, check_mbd_elements

Array = NDArray[np.float64]

_STEEPNESS = 6
_LOWEST_BETA = 0.01
_HIGHEST_BETA = 100
# Imaginary frequencies: zero, then Gauss-Legendre points mapped onto the positive axis, as in libMBD.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(15)
_FREQUENCIES = np.append(0, 0.6 * (1 + _NODES) / (1 - _NODES))
_WEIGHTS = np.append(0, 1.2 * _NODE_WEIGHTS / (1 - _NODES) ** 2)


class PolarisationCatastrophe(RuntimeError):
    """The coupled oscillators are unstable, so there is no energy."""


class _Oscillators(NamedTuple):
    """One for each atom: the polarisability [frequency, atom], whose first row is static, and the radius."""

    polarisability: Array
    radii: Array


class _Geometry(NamedTuple):
    """Distances [atom, atom]; the tensor r r / r^5 and the dipole tensor, both [3 atom, 3 atom]."""

    distances: Array
    outer: Array
    dipole_tensor: Array


def check_beta(beta: object) -> None:
    """Raise InputError unless this can be MBD's range-separation parameter."""
    if isinstance(beta, bool) or not (isinstance(beta, int | float) and _LOWEST_BETA <= beta <= _HIGHEST_BETA):
        raise InputError(f"MBD's beta must be from {_LOWEST_BETA} to {_HIGHEST_BETA}, not {beta!r}")


def mbd_energy(symbols: Sequence[str], positions: ArrayLike, volume_ratios: ArrayLike, beta: float) -> float:
    """The many-body dispersion energy.

    Parameters
    ----------
    symbols
        The elements, from H to Kr.
    positions
        [atom, axis] in bohr.
    volume_ratios
        Each atom's Hirshfeld volume over that of the free atom.
    beta
        The range-separation parameter, such as 0.83 for PBE.

    Returns
    -------
    The energy in hartree.

    Raises
    ------
    PolarisationCatastrophe
        If the oscillators are unstable at this beta.

    Examples
    --------
    >>> round(mbd_energy(["Ar", "Ar"], [[0, 0, 0], [0, 0, 7.5]], [1, 1], beta=0.83), 5)
    -0.00025
    """
    energy = float(mbd_energies(symbols, positions, volume_ratios, [beta])[0])
    if np.isnan(energy):
        raise PolarisationCatastrophe(f"MBD has a negative eigenvalue at beta = {beta:g}, and so no energy")
    return energy


def mbd_energies(
    symbols: Sequence[str], positions: ArrayLike, volume_ratios: ArrayLike, betas: Sequence[float]
) -> Array:
    """As `mbd_energy`, for each beta; NaN where an eigenvalue or a screened polarisability is not positive."""
    check_mbd_elements(symbols)
    for beta in betas:
        check_beta(beta)
    ratios = np.asarray(volume_ratios, float)
    coordinates = np.asarray(positions, float)
    if ratios.shape != (len(symbols),) or coordinates.shape != (len(symbols), 3) or not (ratios > 0).all():
        raise InputError("MBD needs a position, and a volume ratio above zero, for each atom")

    atoms = _scaled_atoms(symbols, ratios)
    geometry = _geometry(coordinates)
    smeared_tensor = _smeared_dipole_tensor(atoms, geometry)
    energies = np.full(len(betas), np.nan)
    for index, beta in enumerate(betas):
        short_range = smeared_tensor * (1 - _long_range_share(geometry, atoms.radii, beta))
        polarisability = _screened_polarisability(atoms.polarisability, short_range)
        if (polarisability > 0).all():
            radii = atoms.radii * np.cbrt(polarisability[0] / atoms.polarisability[0])
            energies[index] = _coupling_energy(_Oscillators(polarisability, radii), geometry, beta)
    return energies


def _scaled_atoms(symbols: Sequence[str], ratios: Array) -> _Oscillators:
    """The free atoms, scaled by their volumes as Tkatchenko and Scheffler do."""
    free_alpha, free_c6, free_radii = np.array([FREE_ATOMS[symbol] for symbol in symbols]).T
    alpha = free_alpha * ratios
    c6 = free_c6 * ratios**2
    omega = 4 * c6 / (3 * alpha**2)
    polarisability = alpha / (1 + (_FREQUENCIES[:, None] / omega) ** 2)
    return _Oscillators(polarisability, free_radii * np.cbrt(ratios))


def _geometry(positions: Array) -> _Geometry:
    vectors = positions[:, None] - positions
    distances = np.linalg.norm(vectors, axis=-1)
    np.fill_diagonal(distances, 1e30)  # no atom couples to itself
    outer = np.einsum("abi,abj,ab->aibj", vectors, vectors, distances**-5).reshape(positions.size, positions.size)
    dipole_tensor = np.kron(distances**-3, np.eye(3)) - 3 * outer
    return _Geometry(distances, outer, dipole_tensor)


def _smeared_dipole_tensor(atoms: _Oscillators, geometry: _Geometry) -> Array:
    """[frequency, 3 atom, 3 atom]: the dipole tensor between Gaussian charges."""
    squared_widths = (sqrt(2 / pi) * atoms.polarisability / 3) ** (2 / 3)
    reduced = geometry.distances / np.sqrt(squared_widths[:, :, None] + squared_widths[:, None])
    theta = 2 / sqrt(pi) * reduced * np.exp(-(reduced**2))
    return _by_axis(erf(reduced) - theta) * geometry.dipole_tensor + _by_axis(2 * reduced**2 * theta) * geometry.outer


def _long_range_share(geometry: _Geometry, radii: Array, beta: float) -> Array:
    """[3 atom, 3 atom]: the Fermi function that separates the ranges."""
    onset = beta * (radii[:, None] + radii)
    return _by_axis(expit(_STEEPNESS * (geometry.distances / onset - 1)))


def _screened_polarisability(polarisability: Array, short_range: Array) -> Array:
    """[frequency, atom]: each atom's response to a uniform field, by the Dyson equation. Overwrites `short_range`."""
    frequencies, atoms = polarisability.shape
    diagonal = np.arange(3 * atoms)
    inverse_response = short_range
    inverse_response[:, diagonal, diagonal] += np.repeat(1 / polarisability, 3, axis=1)
    uniform_fields = np.tile(np.eye(3), (1, atoms, 1))
    dipoles = np.linalg.solve(inverse_response, uniform_fields).reshape(frequencies, atoms, 3, 3)
    isotropic: Array = np.trace(dipoles, axis1=2, axis2=3) / 3
    return isotropic


def _coupling_energy(atoms: _Oscillators, geometry: _Geometry, beta: float) -> float:
    """The zero-point energy of the coupled oscillators less that of the free ones; NaN if they are unstable."""
    static = atoms.polarisability[0]
    c6 = 3 / pi * (_WEIGHTS @ atoms.polarisability**2)  # the Casimir-Polder integral
    omega = 4 * c6 / (3 * static**2)
    strength = np.repeat(omega * np.sqrt(static), 3)
    long_range = _long_range_share(geometry, atoms.radii, beta) * geometry.dipole_tensor
    hamiltonian = np.diag(np.repeat(omega**2, 3)) + np.outer(strength, strength) * long_range
    eigenvalues = np.linalg.eigvalsh(hamiltonian)
    if eigenvalues[0] <= 0:
        return np.nan
    return float(np.sqrt(eigenvalues).sum() / 2 - 1.5 * omega.sum())


def _by_axis(pairs: Array) -> Array:
    """From [..., atom, atom] to [..., 3 atom, 3 atom]."""
    return pairs.repeat(3, axis=-1).repeat(3, axis=-2)
