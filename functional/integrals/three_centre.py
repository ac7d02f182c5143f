"""Three-centre integrals in blocks of fitting functions, kept while memory lasts and otherwise computed again."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from pyscf import gto

from xcforge.functional.integrals.lanes import LANES
from xcforge.functional.integrals.pair_kernel import Pairs, pairs_of
from xcforge.functional.integrals.product_kernel import half_transform, padded_orbitals
from xcforge.functional.integrals.shells import Array, Indices, Shells, shells_of
from xcforge.functional.integrals.threads import in_parallel
from xcforge.functional.integrals.three_centre_kernel import FittingBlock, three_centre_integrals

Result = TypeVar("Result")

# Fitting functions in a block. Narrow blocks vectorise badly, and wide ones leave the cache.
NARROWEST_BLOCK = 24
WIDEST_BLOCK = 192
# A fitting function is dropped when the others span it to within this self-repulsion, in hartree.
_SPANNED = 1e-9


@dataclass(frozen=True)
class Interaction:
    """(short erfc(omega r) + long erf(omega r)) / r, with omega in 1/bohr. Without omega, short / r."""

    short: float = 1.0
    long: float = 1.0
    omega: float = 0.0

    @property
    def terms(self) -> list[tuple[float, float]]:
        """As a sum of (weight, omega) of erf(omega r) / r, where an omega of zero means 1 / r, as in PySCF."""
        screened = self.long - self.short if self.omega else 0.0
        return [(weight, omega) for weight, omega in ((self.short, 0.0), (screened, self.omega)) if weight]


COULOMB = Interaction()


class Products:
    """The products of two basis functions that are not negligible: the rows of the integrals."""

    def __init__(self, shells: Shells) -> None:
        self.pairs: Pairs = pairs_of(shells)
        self.count = len(self.pairs.functions)
        self._first, self._second = self.pairs.functions.T.copy()
        size = shells.first_function[-1]
        self.row_of: Indices = np.full((size, size), -1)
        self.row_of[self._first, self._second] = self.row_of[self._second, self._first] = np.arange(self.count)
        shell_of = np.repeat(np.arange(len(shells.atom)), np.diff(shells.first_function))
        # Within a shell, both orders of a product have a row.
        self._copies = np.where(shell_of[self._first] == shell_of[self._second], 1.0, 2.0)
        self._per_thread = threading.local()

    def scratch(self, rows: int, columns: int) -> Array:
        """This thread's memory for a block. Fresh memory would cost about as much as the integrals in it."""
        memory = getattr(self._per_thread, "memory", np.empty(0))
        if memory.size < rows * columns:
            self._per_thread.memory = memory = np.empty(rows * max(columns, WIDEST_BLOCK))  # untouched pages are free
        return memory[: rows * columns].reshape(rows, columns)

    def packed(self, density_matrix: Array) -> Array:
        """The weight of each row in a symmetric density matrix."""
        weights: Array = density_matrix[self._first, self._second] * self._copies
        return weights

    def unpacked(self, values: Array) -> Array:
        """The symmetric matrix with a value for each row."""
        matrix: Array = np.append(values, 0.0)[self.row_of]
        return matrix

    def half_transformed(self, integrals: Array, orbitals: Array) -> Array:
        """A block of integrals as [basis function, orbital, fitting function]."""
        result = np.empty((*orbitals.shape, integrals.shape[1]))
        half_transform(integrals, self.row_of, padded_orbitals(orbitals), result)
        return result


class FittingFunctions:
    """Spherical fitting functions on the atoms of `mol`, in blocks of about `width`, or of LANES shells.

    `sets` has one or more fitting bases by atom label, in PySCF's format. Their functions follow one another.
    """

    def __init__(self, mol: Any, sets: Sequence[Mapping[str, list[Any]]], width: int) -> None:
        self.blocks: list[FittingBlock] = []
        self.columns: list[slice] = []
        self._mol: Any = None
        self._order: list[int] = []
        for fits in sets:
            self._add(mol, fits, width)

    @property
    def count(self) -> int:
        return len(self._order)

    def metric(self, interaction: Interaction) -> Array:
        """The repulsion of each two functions, in hartree."""
        total = np.asarray(sum(self._metric_term(weight, omega) for weight, omega in interaction.terms))
        return total[np.ix_(self._order, self._order)]

    def _metric_term(self, weight: float, omega: float) -> Array:
        with self._mol.with_range_coulomb(omega):
            matrix: Array = self._mol.intor("int2c2e", hermi=1)
        matrix *= weight
        return matrix

    def _add(self, mol: Any, fits: Mapping[str, list[Any]], width: int) -> None:
        atoms = [(mol.atom_symbol(atom), mol.atom_coord(atom)) for atom in range(mol.natm)]
        atoms = [(label, position) for label, position in atoms if fits[label]]
        if not atoms:
            return
        own = gto.M(atom=atoms, unit="bohr", basis={label: fits[label] for label, _ in atoms}, spin=None, verbose=0)
        self._mol = own if self._mol is None else gto.conc_mol(self._mol, own)
        shells = shells_of(own)
        offset = self.count
        for momentum in np.unique(shells.momentum).tolist():
            components = 2 * momentum + 1
            members = [
                (shell, radial)
                for shell in np.flatnonzero(shells.momentum == momentum)
                for radial in range(shells.contractions[shell])
            ]
            size = max(width // components // LANES, 1) * LANES
            for group in np.split(np.array(members), range(size, len(members), size)):
                starts = offset + shells.first_function[group[:, 0]] + components * group[:, 1]
                self.columns.append(slice(self.count, self.count + components * len(group)))
                self._order += (np.arange(components)[:, None] + starts).ravel().tolist()
                self.blocks.append(_block(shells, momentum, group))


def _block(shells: Shells, momentum: int, members: Indices) -> FittingBlock:
    """`members` has rows of (shell, contraction)."""
    primitives = sorted(
        (primitive > shells.first_primitive[shell], owner, primitive)
        for owner, (shell, _) in enumerate(members)
        for primitive in range(shells.first_primitive[shell], shells.first_primitive[shell + 1])
    )
    _, owner, primitive = np.array(primitives).T.copy()
    padded = np.resize(np.arange(len(owner)), -(-len(owner) // LANES) * LANES)
    shell, contraction = members[owner[padded]].T
    return FittingBlock(
        momentum=momentum,
        shell_count=len(members),
        owner=owner,
        centres=shells.centre[shell].T.copy(),
        exponents=shells.exponents[primitive[padded]],
        coefficients=shells.coefficients[primitive[padded], contraction],
    )


class Metric:
    """Solves the fitting equations. Pivoting drops functions that others span; a long-range metric has many."""

    def __init__(self, matrix: Array) -> None:
        factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(matrix.T, tol=_SPANNED, lower=1, overwrite_a=1)
        self._factor = np.asfortranarray(factor[:rank, :rank])
        self._kept = pivots[:rank] - 1

    def whitened(self, integrals: Array) -> Array:
        """[density, fitting function] in orthonormal functions, so that dot products of rows are repulsions."""
        kept = integrals[:, self._kept].T
        solved: Array = scipy.linalg.solve_triangular(self._factor, kept, lower=True, check_finite=False).T
        return solved

    def coefficients(self, integrals: Array) -> Array:
        """The fit of each density, from its integrals [density, fitting function]."""
        result = np.zeros_like(integrals)
        kept = integrals[:, self._kept].T
        result[:, self._kept] = scipy.linalg.cho_solve((self._factor, True), kept, check_finite=False).T
        return result


class ThreeCentre:
    """The integrals of all products with all fitting functions. Blocks are kept as far as `keep_bytes` allow."""

    def __init__(
        self, products: Products, fitting: FittingFunctions, interaction: Interaction, keep_bytes: float = 0
    ) -> None:
        self.products = products
        self.fitting = fitting
        self.interaction = interaction
        self._terms = np.array([(weight, omega**-2 if omega else 0.0) for weight, omega in interaction.terms])
        self._kept: dict[int, Array] = {}
        self._keepable = sum(8 * products.count * columns.stop <= keep_bytes for columns in fitting.columns)

    @property
    def kept_bytes(self) -> int:
        """The memory that the kept blocks take, once all have been used."""
        return 8 * self.products.count * self.fitting.columns[self._keepable - 1].stop if self._keepable else 0

    @cached_property
    def metric(self) -> Metric:
        return Metric(self.fitting.metric(self.interaction))

    def block(self, index: int) -> Array:
        """[row of `products`, fitting function of block `index`], in hartree.

        A block that is not kept is overwritten by the next one that this thread asks for.
        """
        if index in self._kept:
            return self._kept[index]
        columns = self.fitting.columns[index]
        shape = self.products.count, columns.stop - columns.start
        integrals = np.empty(shape) if index < self._keepable else self.products.scratch(*shape)
        three_centre_integrals(self.products.pairs, self.fitting.blocks[index], self._terms, integrals)
        if index < self._keepable:
            self._kept[index] = integrals
        return integrals

    def each_block(self, work: Callable[[int], Result], first: int = 0) -> Iterator[Result]:
        """`work(index)` for every block from `first` on, in order and on all threads."""
        return in_parallel(work, range(first, len(self.fitting.blocks)))
