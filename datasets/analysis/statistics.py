"""Error statistics."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from xcforge.datasets.model import Kind, Role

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


def statistics_by(labels: Sequence[str], errors: NDArray[np.float64]) -> dict[str, dict[str, float]]:
    """For each label but the empty one."""
    return {label: error_statistics(errors[np.array(labels) == label]) for label in dict.fromkeys(labels) if label}


def rmsd_weights(
    weights: NDArray[np.float64], roles: Sequence[Role], kinds: Sequence[Kind]
) -> dict[str, NDArray[np.float64]]:
    """For each of the paper's RMSDs, what multiplies each squared error. One with no data points has NaN.

    Rare-gas curves count in Total, NC and NC,Test, but not in Test. Bond lengths count only where weights apply.
    """
    train, test = np.array(roles) == "train", np.array(roles) == "test"
    rare_gas, thermochemistry = np.array(kinds) == "RG", np.array(kinds) == "TC"
    used, noncovalent = train | test, rare_gas | (np.array(kinds) == "NC")
    weighted = (train, test & ~rare_gas, used & rare_gas, used)
    unweighted = (
        used & thermochemistry,
        used & noncovalent,
        train & thermochemistry,
        test & thermochemistry,
        train & noncovalent,
        test & noncovalent,
    )
    groups = [(mask, weights * mask) for mask in weighted] + [(mask, 1.0 * mask) for mask in unweighted]
    return {name: factors / (mask.sum() or np.nan) for name, (mask, factors) in zip(RMSD_NAMES, groups, strict=True)}


def wtmad2(datasets: Sequence[tuple[float, float, float]]) -> float:
    """From each set's size, mean absolute reference and MAD in kcal/mol: Phys. Chem. Chem. Phys. 19, 32184 (2017)."""
    return sum(size * 56.84 / scale * mad for size, scale, mad in datasets) / sum(size for size, _, _ in datasets)
