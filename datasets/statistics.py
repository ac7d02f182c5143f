"""Error statistics."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from xcforge.datasets.database import Kind, Role

# J. Chem. Phys. 140, 18A527 (2014), section 5. The first four are weighted.
RMSD_NAMES = ("Train", "Test", "RG", "Total", "TC", "NC", "TC,Train", "TC,Test", "NC,Train", "NC,Test")


def error_statistics(errors: NDArray[np.float64]) -> dict[str, float]:
    """Count, root-mean-square, mean absolute, mean signed and largest absolute error."""
    return {
        "n": len(errors),
        "rmsd": float(np.sqrt(np.mean(errors**2))),
        "mad": float(np.mean(np.abs(errors))),
        "msd": float(np.mean(errors)),
        "max": float(np.max(np.abs(errors))),
    }


def ten_rmsds(
    errors: NDArray[np.float64], weights: NDArray[np.float64], roles: Sequence[Role], kinds: Sequence[Kind]
) -> dict[str, NDArray[np.float64]]:
    """The paper's RMSDs over the last axis of `errors`. One with no data points is NaN.

    Rare-gas curves count in Total, NC and NC,Test, but not in Test.
    """
    train, test = np.array(roles) == "train", np.array(roles) == "test"
    rare_gas, thermochemistry = np.array(kinds) == "RG", np.array(kinds) == "TC"
    used = train | test
    weighted = (train, test & ~rare_gas, used & rare_gas, used)
    unweighted = (
        used & thermochemistry,
        used & ~thermochemistry,
        train & thermochemistry,
        test & thermochemistry,
        train & ~thermochemistry,
        test & ~thermochemistry,
    )
    squares = errors**2
    groups = [(mask, weights * mask) for mask in weighted] + [(mask, 1.0 * mask) for mask in unweighted]
    return {
        name: np.sqrt(squares @ factors / (mask.sum() or np.nan))
        for name, (mask, factors) in zip(RMSD_NAMES, groups, strict=True)
    }
