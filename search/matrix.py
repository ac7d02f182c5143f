"""The least-squares problem that every subset of terms is fitted to."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# One subset per row, as column numbers. In a fit they ascend.
Subsets = NDArray[np.int16]

MAX_TERMS = 1000
MAX_FILE_BYTES = 4_000_000_000
_ARRAYS = ("A", "b", "w_train", "w_total", "terms")


class SearchError(ValueError):
    """A matrix or a setting that cannot be searched. The message names the cause."""


@dataclass(frozen=True, eq=False)
class Matrix:
    """For a subset S, x minimises sum(w_train (A_S x - b)^2), and wrmsd = sqrt(sum(w_total (A_S x - b)^2) / N),
    where N counts the points with w_total > 0."""

    A: Array
    b: Array
    w_train: Array
    w_total: Array
    terms: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in _ARRAYS[:4]:
            object.__setattr__(self, name, _real_array(name, getattr(self, name), 2 if name == "A" else 1))
        points, columns = self.A.shape
        for name in _ARRAYS[1:4]:
            if len(getattr(self, name)) != points:
                raise SearchError(f"{name} has {len(getattr(self, name))} entries, but A has {points} rows")
        for name in ("w_train", "w_total"):
            weights = getattr(self, name)
            if (weights < 0).any():
                raise SearchError(f"{name}[{int(weights.argmin())}] is negative")
            if not weights.any():
                raise SearchError(f"{name} has no weight above zero")
        terms = tuple(term.decode() if isinstance(term, bytes) else str(term) for term in np.ravel(self.terms))
        object.__setattr__(self, "terms", terms)
        if len(terms) != columns:
            raise SearchError(f"terms has {len(terms)} names, but A has {columns} columns")
        if not 0 < columns <= MAX_TERMS:
            raise SearchError(f"A has {columns} columns; from 1 to {MAX_TERMS} can be searched")
        if repeated := [term for term in terms if terms.count(term) > 1]:
            raise SearchError(f"terms names '{repeated[0]}' twice")

    @classmethod
    def load(cls, path: Path | str) -> "Matrix":
        """Read an .npz file with the arrays A, b, w_train, w_total and terms."""
        try:
            with ZipFile(path) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                    raise SearchError(f"it unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
            with np.load(path, allow_pickle=False) as file:
                if missing := [name for name in _ARRAYS if name not in file]:
                    raise SearchError(f"it has no array named {', '.join(missing)}")
                return cls(**{name: file[name] for name in _ARRAYS})
        except OSError as error:
            raise SearchError(f"{path}: {error.strerror or error}") from None
        except (BadZipFile, EOFError) as error:
            raise SearchError(f"{path}: not a whole .npz file ({error})") from None
        except ValueError as error:
            pickled = "it holds Python objects; store terms as an array of strings"
            raise SearchError(f"{path}: {pickled if 'allow_pickle' in str(error) else error}") from None

    @cached_property
    def factors(self) -> "Factors":
        columns = np.column_stack([self.A, self.b])
        train, total = (np.sqrt(w[w > 0, None]) * columns[w > 0] for w in (self.w_train, self.w_total))
        norms = np.linalg.norm(train, axis=0)
        scales = np.where(norms > 0, norms, 1.0)
        train_factor, total_factor = (np.asarray(np.linalg.qr(m / scales, "r")).T.copy() for m in (train, total))
        return Factors(train_factor, total_factor, scales, len(train), len(total))


@dataclass(frozen=True, eq=False)
class Factors:
    """The problem with its data points folded away, so that a fit costs nothing per data point.

    Row j of `train` or `total` is column j of [A b], weighted, divided by `scales[j]` and rotated by a QR
    factorisation. The rows of `train` have unit length, or are zero.
    """

    train: Array
    total: Array
    scales: Array
    train_points: int
    total_points: int

    def wrmsd(self, score: Array) -> Array:
        """From the sum of squares in the scaled units."""
        result: Array = self.scales[-1] * np.sqrt(score / self.total_points)
        return result


def _real_array(name: str, values: object, dimensions: int) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub" or array.ndim != dimensions:
        raise SearchError(f"{name} must be a {dimensions}-dimensional array of real numbers")
    array = array.astype(np.float64)
    if len(bad := np.argwhere(~(np.abs(array) < 1e100))):
        raise SearchError(f"{name}{bad[0].tolist()} is {array[tuple(bad[0])]}; numbers must be finite and below 1e100")
    return array
