"""Whether a solution is a minimum: the lowest curvature of the energy under real rotations of the orbitals."""

import numpy as np

from xcforge.functional.integrals import Array
from xcforge.functional.scf.orbital_levels import Levels, Preconditioner
from xcforge.functional.scf.surface import Point, Surface
from xcforge.functional.scf.system import Determinant, as_step, flattened, moved

# In hartree. Turning a degenerate open shell against the grid stays above this.
_NEGATIVE_CURVATURE = -5e-4
# The search ends at this residual, or at one that is this share of a positive curvature.
_RESIDUAL = 2e-3
_SHARE_OF_CURVATURE = 0.25
_FEWEST_PRODUCTS = 4
_MOST_PRODUCTS = 40
# In radians: the step of the finite difference, and those that leave a saddle.
_DIFFERENCE = 1e-5
_ESCAPES = (0.3, 0.1, 0.03)


def step_downhill(surface: Surface, point: Point, levels: list[Levels]) -> Point | None:
    """A lower point along the direction of most negative curvature, or None at a minimum."""
    mode = _negative_mode(surface, point, levels)
    if mode is None:
        return None
    downhill = -mode if mode @ point.gradient > 0 else mode
    for angle in _ESCAPES:
        lower = surface.at(moved(point.determinant, as_step(angle * downhill, point.determinant)))
        if lower.energy < point.energy:
            break
    return lower


def hessian_product(surface: Surface, point: Point, direction: Array) -> Array:
    """The change of the gradient along a direction of length one. It costs one iteration of the SCF."""
    nearby = surface.at(moved(point.determinant, as_step(_DIFFERENCE * direction, point.determinant)))
    return flattened(as_step((nearby.gradient - point.gradient) / _DIFFERENCE, point.determinant))


def _negative_mode(surface: Surface, point: Point, levels: list[Levels]) -> Array | None:
    """Davidson's method for the lowest eigenvalue of the Hessian: J. Comput. Phys. 17, 87 (1975)."""
    rotations = sum(spin.gaps.size for spin in levels)
    precondition = Preconditioner(point.determinant, levels, 0.05)
    directions = np.empty((0, point.gradient.size))
    products = np.empty_like(directions)
    direction = _first_direction(point.determinant, levels)
    curvature = 0.0
    for count in range(1, min(rotations, _MOST_PRODUCTS) + 1):
        for _ in range(2):  # twice, against rounding
            direction = direction - directions.T @ (directions @ direction)
        directions = np.vstack([directions, direction / np.linalg.norm(direction)])
        products = np.vstack([products, hessian_product(surface, point, directions[-1])])
        projected = directions @ products.T
        curvatures, mixings = np.linalg.eigh((projected + projected.T) / 2)
        curvature = curvatures[0]
        mode: Array = mixings[:, 0] @ directions
        residual = mixings[:, 0] @ products - curvature * mode
        direction = precondition(residual, point.determinant)
        # The residual of stiff rotations is large but moves the curvature little, so it is weighed as they are.
        error = np.sqrt(0.05 * residual @ direction)
        if error < _RESIDUAL / 10 or (count >= _FEWEST_PRODUCTS and error < _allowed_error(curvature)):
            break
    return mode if curvature < _NEGATIVE_CURVATURE else None


def _allowed_error(curvature: float) -> float:
    return max(_RESIDUAL / 2, _SHARE_OF_CURVATURE / 2 * abs(curvature))


def _first_direction(determinant: Determinant, levels: list[Levels]) -> Array:
    """Mostly across the smallest gaps. Random shares give it a part in every symmetry, that of spin included."""
    random = np.random.default_rng(0)
    steps = []
    for spin, own in zip(determinant, levels, strict=True):
        sizes = random.uniform(0.5, 1.0, own.gaps.shape) * random.choice([-1, 1], own.gaps.shape)
        shares = sizes / (np.maximum(own.gaps, 0) + 0.1) ** 4
        steps.append(own.empty @ shares @ (own.occupied.T @ spin))
    return flattened(steps)
