"""What the compiled kernels share."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.functional.integrals.lanes import if_less

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile with Numba, cached on disk, so that threads can run it side by side."""
    return cast(Function, njit(**_OPTIONS)(_stamped(function)))


def inner(function: Function) -> Function:
    """Compile a part of a kernel that makes no array. It counts no references, which would cost more than its sums."""
    return cast(Function, njit(**_OPTIONS, _nrt=False, no_cpython_wrapper=True)(_stamped(function)))


def _stamped(function: Function) -> Function:
    """Numba renews its cache only when a kernel's own file changes, and ours use one another's. So all name it."""
    function.__qualname__ += f"_{_hash_of_kernels()}"
    return function


@cache
def _hash_of_kernels() -> str:
    folder = Path(__file__).parent
    files = sorted([*folder.glob("*kernel*.py"), folder / "lanes.py", folder / "shells.py"])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


@compiled
def aligned_zeros(rows: int, columns: int) -> NDArray[np.float64]:
    """Starting on a line of the cache. A vector that straddles two lines takes twice as long to load."""
    memory = np.zeros(rows * columns + 8)
    start = -(np.int64(memory.ctypes.data) // 8) % 8
    return memory[start : start + rows * columns].reshape(rows, columns)


@inner
def decay(x: Any) -> Any:
    """exp(-x) in each lane, for x >= 0 and to 1e-13: the 256th power of a short series."""
    y = if_less(x, 100.0, x, 100.0) * (-1 / 256)
    series = 1 / 720 + y * (1 / 5040 + y * (1 / 40320 + y * (1 / 362880 + y * (1 / 3628800))))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * series)))))
    for _ in range(8):
        value *= value
    return if_less(x, 100.0, value, 0.0)


@inner
def monomials_below(degree: int) -> int:
    """The number of monomials in x, y and z of a lower degree."""
    return degree * (degree + 1) * (degree + 2) // 6


@inner
def monomial_index(x: int, y: int, z: int) -> int:
    """The place of these powers in `shells.monomials`."""
    return monomials_below(x + y + z) + (y + z) * (y + z + 1) // 2 + z
