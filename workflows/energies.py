"""Reaction energies and their terms, from stored single points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.datasets import Record
from xcforge.datasets.statistics import error_statistics, ten_rmsds
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import TERM_NAMES, Functional
from xcforge.search.matrix import Array
from xcforge.workflows.plan import Job, Point


def coefficient_vector(functional: Functional) -> Array:
    return np.array([functional.coefficients.get(term, 0.0) for term in TERM_NAMES], dtype=float)


@dataclass(frozen=True, eq=False)
class Energies:
    """In kcal/mol, on the densities of `functional`. `terms` is [grid, point, term]; grid 0 is that of the SCF."""

    functional: Functional
    points: Sequence[Point]
    fixed: Array
    terms: Array

    @classmethod
    def of(
        cls, functional: Functional, points: Sequence[Point], records: Mapping[Job, Record], left_out: dict[str, str]
    ) -> "Energies":
        """A reaction with a species that has not converged goes into `left_out` instead."""
        usable = []
        for point in points:
            if bad := [job for _, job in point.parts if records[job].status != "converged"]:
                left_out[point.reaction.name] = "; ".join(f"{job.species.name} {records[job].status}" for job in bad)
            else:
                usable.append(point)
        grids = max((len(record.grid_names) for record in records.values()), default=1) or 1
        tables = {job: _table(record, grids) for job, record in records.items() if record.status == "converged"}
        fixed, terms = np.zeros(len(usable)), np.zeros((grids, len(usable), len(TERM_NAMES)))
        for row, point in enumerate(usable):
            for coefficient, job in point.parts:
                fixed[row] += coefficient * records[job].fixed
                terms[:, row] += coefficient * tables[job]
        return cls(functional, usable, KCAL_PER_HARTREE * fixed, KCAL_PER_HARTREE * terms)

    @cached_property
    def reference(self) -> Array:
        return KCAL_PER_HARTREE * np.array([point.reaction.reference for point in self.points])

    @cached_property
    def weights(self) -> Array:
        return np.array([point.dataset.weight for point in self.points], dtype=float)

    def errors(self, coefficients: Array) -> Array:
        """Computed less reference, for coefficients [..., term]."""
        errors: Array = self.fixed + coefficients @ self.terms[0].T - self.reference
        return errors

    def rmsds(self, coefficients: Array) -> dict[str, Array]:
        roles = [point.dataset.role or "holdout" for point in self.points]
        return ten_rmsds(self.errors(coefficients), self.weights, roles, [point.dataset.kind for point in self.points])

    def by_dataset(self, coefficients: Array) -> dict[str, dict[str, float]]:
        errors, names = self.errors(coefficients), np.array([point.reaction.dataset for point in self.points])
        return {name: error_statistics(errors[names == name]) for name in dict.fromkeys(names.tolist())}


def _table(record: Record, grids: int) -> Array:
    """A species with fewer grids repeats its first. Only D2 can be absent, and then no study that uses it starts."""
    table = np.zeros((grids, len(TERM_NAMES)))
    rows = [grid if grid < len(record.grid_names) else 0 for grid in range(grids)]
    columns = slice(None) if record.term_names == TERM_NAMES else [TERM_NAMES.index(name) for name in record.term_names]
    table[:, columns] = record.terms[rows]
    return table
