"""Occupied orbitals on disk, as the start of a later SCF."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pyscf import lib

from xcforge.datasets.files import replacing
from xcforge.functional.integrals import Array, Orbitals


def save_orbitals(path: Path, orbitals: Orbitals) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, *orbitals)


def load_orbitals(path: Path, overlap: Array, counts: tuple[int, ...]) -> list[Array] | None:
    """The stored orbitals, or None if the file is missing, damaged, or is for another basis or electron count."""
    try:
        with np.load(path, allow_pickle=False) as file:
            orbitals = [file[f"arr_{spin}"] for spin in range(len(file.files))]
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None
    if [c.shape for c in orbitals] != [(len(overlap), count) for count in counts]:
        return None
    orthogonal = all(np.allclose(c.T @ overlap @ c, np.eye(c.shape[1]) * 2 / len(counts), atol=1e-6) for c in orbitals)
    return orbitals if orthogonal else None


def density_matrix(orbitals: Orbitals) -> Any:
    dms = np.array([c @ c.T for c in orbitals])
    if len(orbitals) == 1:
        return lib.tag_array(dms[0], mo_coeff=orbitals[0], mo_occ=np.ones(orbitals[0].shape[1]))
    return dms


def least_overlap(before: Orbitals, after: Orbitals, overlap: Array) -> float:
    """1 if two determinants span the same orbitals; near 0 if an electron has moved to another orbital."""
    pairs = zip(before, after, strict=True)
    values = [np.linalg.svd(a.T @ overlap @ b, compute_uv=False)[-1] for a, b in pairs if a.size]
    return float(min(values, default=2 / len(before)) * len(before) / 2)
