"""Reaction energies and their terms, from stored single points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.datasets import Record
from xcforge.datasets.analysis import bond_length_error, rmsd_weights, statistics_by
from xcforge.datasets.units import ANGSTROM_PER_BOHR, KCAL_PER_HARTREE
from xcforge.functional import TERM_NAMES, Functional
from xcforge.search import Array
from xcforge.workflows.planning.plan import Job, Point, jobs_of


def coefficient_vector(functional: Functional) -> Array:
    return np.array([functional.coefficients.get(term, 0.0) for term in TERM_NAMES], dtype=float)


def reference_of(point: Point) -> float:
    """In kcal/mol, or in angstrom for a bond length."""
    unit = ANGSTROM_PER_BOHR if point.reaction.is_bond_length else KCAL_PER_HARTREE
    return point.reaction.reference * unit / point.bonds


def computed_values(
    points: Iterable[Point], records: Mapping[Job, Record], left_out: dict[str, str]
) -> dict[Point, tuple[float, list[float]]]:
    """Each point's value, in the unit of its reference, and its derivative by the energy of each part.

    A point that has no value goes into `left_out` instead.
    """
    values = {}
    for point in points:
        reaction, energies = point.reaction, [records[job].energy for _, job in point.parts]
        if bad := [job for _, job in point.parts if records[job].status != "converged"]:
            left_out[reaction.name] = "; ".join(f"{job.species.name} {records[job].status}" for job in bad)
        elif not reaction.is_bond_length:
            slopes = [KCAL_PER_HARTREE * coefficient / point.bonds for coefficient, _ in point.parts]
            values[point] = float(np.dot(slopes, energies)) + KCAL_PER_HARTREE * reaction.offset / point.bonds, slopes
        elif found := bond_length_error(energies):
            values[point] = reference_of(point) + found[0], found[1]
        else:
            left_out[reaction.name] = "the bond has no minimum near its reference length"
    return values


def values_for(
    label: str, points: Iterable[Point], records: Mapping[Job, Record], left_out: dict[str, str]
) -> dict[Point, tuple[float, list[float]]]:
    """computed_values for one of several functionals or levels, whose reasons are kept side by side."""
    lost: dict[str, str] = {}
    values = computed_values(points, records, lost)
    for reaction, reason in lost.items():
        left_out[reaction] = "; ".join(filter(None, [left_out.get(reaction), f"for {label}: {reason}"]))
    return values


@dataclass(frozen=True, eq=False)
class Energies:
    """The data points as linear functions of the coefficients, in the units of their references.

    `terms` is [grid, point, term]; grid 0 is that of the SCF. Fits are changes from the coefficients of `functional`.
    """

    functional: Functional
    points: Sequence[Point]
    fixed: Array
    terms: Array

    @classmethod
    def of(
        cls, functional: Functional, points: Sequence[Point], records: Mapping[Job, Record], left_out: dict[str, str]
    ) -> "Energies":
        """On the densities of `functional`. A point that has no value goes into `left_out` instead."""
        values = computed_values(points, records, left_out)
        grids = max((len(record.grid_names) for record in records.values()), default=1) or 1
        tables = {job: _table(records[job], grids) for job in jobs_of(values)}
        terms = np.zeros((grids, len(values), len(TERM_NAMES)))
        for row, (point, (_, slopes)) in enumerate(values.items()):
            for slope, (_, job) in zip(slopes, point.parts, strict=True):
                terms[:, row] += slope * tables[job]
        fixed = np.array([value for value, _ in values.values()]) - terms[0] @ coefficient_vector(functional)
        return cls(functional, list(values), fixed, terms)

    @cached_property
    def reference(self) -> Array:
        return np.array([reference_of(point) for point in self.points])

    @cached_property
    def weights(self) -> Array:
        return np.array([point.dataset.weight for point in self.points], dtype=float)

    def errors(self, coefficients: Array) -> Array:
        """Computed less reference, for coefficients [..., term]."""
        errors: Array = self.fixed + coefficients @ self.terms[0].T - self.reference
        return errors

    @cached_property
    def rmsd_weights(self) -> dict[str, Array]:
        return point_weights(self.points)

    def rmsds(self, coefficients: Array) -> dict[str, Array]:
        squares = self.errors(coefficients) ** 2
        return {name: np.sqrt(squares @ weights) for name, weights in self.rmsd_weights.items()}

    def rmsd_row(self, coefficients: Array) -> dict[str, float | None]:
        return rmsd_row(self.points, self.errors(coefficients))

    def by_dataset(self, coefficients: Array) -> dict[str, dict[str, float]]:
        return statistics_by([point.reaction.dataset for point in self.points], self.errors(coefficients))


def point_weights(points: Sequence[Point]) -> dict[str, Array]:
    weights = np.array([point.dataset.weight for point in points], dtype=float)
    return rmsd_weights(weights, [p.dataset.role or "holdout" for p in points], [p.dataset.kind for p in points])


def rmsd_row(points: Sequence[Point], errors: Array) -> dict[str, float | None]:
    """The ten RMSDs, with None for one that has no data."""
    values = {name: np.sqrt(errors**2 @ weights) for name, weights in point_weights(points).items()}
    return {name: None if np.isnan(value) or not points else float(value) for name, value in values.items()}


def _table(record: Record, grids: int) -> Array:
    """A species with fewer grids repeats its first. Only D2 can be absent, and then no study that uses it starts."""
    table = np.zeros((grids, len(TERM_NAMES)))
    rows = [grid if grid < len(record.grid_names) else 0 for grid in range(grids)]
    columns = slice(None) if record.term_names == TERM_NAMES else [TERM_NAMES.index(name) for name in record.term_names]
    table[:, columns] = record.terms[rows]
    return table
