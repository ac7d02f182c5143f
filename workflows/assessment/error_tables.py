"""The tables of an assessment, from the computed value of each reaction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xcforge.datasets.analysis import curve_minimum, error_statistics, statistics_by, wtmad2
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.search import Array
from xcforge.workflows.planning import Plan, Point, reference_of

# By reaction. One that failed is absent.
Values = dict[str, float]
Statistics = dict[str, dict[str, float]]
# The lower edges, in kcal/mol, of the bins of the thesis's Table 5.5.
GRID_BINS = (0.0, 0.015, 0.03, 0.045, 0.06, 0.075, 0.09)


def _errors(points: Sequence[Point], values: Values, other: Values | None = None) -> tuple[list[Point], Array]:
    """Against the references, or against `other`."""
    other = {point.reaction.name: reference_of(point) for point in points} if other is None else other
    kept = [point for point in points if point.reaction.name in values and point.reaction.name in other]
    return kept, np.array([values[point.reaction.name] - other[point.reaction.name] for point in kept])


def by_dataset(points: Sequence[Point], values: Values, other: Values | None = None) -> Statistics:
    kept, errors = _errors(points, values, other)
    return statistics_by([point.reaction.dataset for point in kept], errors)


def by_datatype(points: Sequence[Point], values: Values) -> Statistics:
    """Bond lengths are never pooled with energies."""
    kept, errors = _errors(points, values)
    return statistics_by(["bond lengths" if p.reaction.is_bond_length else p.dataset.datatype for p in kept], errors)


def wtmad2_of(plan: Plan[Any], values: Values) -> dict[str, Any] | None:
    """For GMTKN55. It compares with published figures only if it is `complete`."""
    database, statistics = plan.data.database, by_dataset(plan.points, values)
    if database.name != "GMTKN55" or not statistics:
        return None
    groups: dict[str, list[tuple[float, float, float]]] = {"total": []}
    for name, row in statistics.items():
        scale = KCAL_PER_HARTREE * float(np.mean([abs(r.reference) for r in database.reactions if r.dataset == name]))
        for group in ("total", database.datasets[name].datatype):
            groups.setdefault(group, []).append((row["n"], scale, row["mad"]))
    counts = {"n": len(values), "of": len(database.reactions), "complete": len(values) == len(database.reactions)}
    return counts | {"values": {group: wtmad2(rows) for group, rows in groups.items()}}


def by_curve(points: Sequence[Point], values: Values) -> dict[str, dict[str, Any]]:
    """For each dataset with curves: their interpolated minima in angstrom and kcal/mol, and the errors of those."""
    curves: dict[tuple[str, str], list[Point]] = {}
    for point in _errors(points, values)[0]:
        if point.reaction.curve:
            curves.setdefault((point.reaction.dataset, point.reaction.curve), []).append(point)
    tables: dict[str, dict[str, Any]] = {}
    for (dataset, name), members in curves.items():
        distances = [point.reaction.distance or 0.0 for point in members]
        references = np.array([reference_of(point) for point in members])
        # Some databases list binding energies, whose curves have a maximum.
        sign = 1 if max(members[0].parts, key=lambda part: len(part[1].species.symbols))[0] > 0 else -1
        if reference := curve_minimum(distances, (sign * references).tolist()):
            computed = curve_minimum(distances, [sign * values[point.reaction.name] for point in members])
            tables.setdefault(dataset, {"curves": {}})["curves"][name] = {"reference": reference, "computed": computed}
    for table in tables.values():
        errors = np.array(
            [np.subtract(c["computed"], c["reference"]) for c in table["curves"].values() if c["computed"]]
        )
        table["without_minimum"] = [name for name, curve in table["curves"].items() if not curve["computed"]]
        for column, key in enumerate(("distance", "energy")):
            table[key] = error_statistics(errors[:, column]) if len(errors) else None
    return tables


def against(points: Sequence[Point], values: Values, first: Values) -> dict[str, Any]:
    """Each dataset's RMSD from the references and from the first level, and the geometric mean of the latter.

    A dataset that this level leaves exactly as it is, as counterpoise does to thermochemistry, is not in the mean.
    """
    to_reference, to_first = by_dataset(points, values), by_dataset(points, values, first)
    moved = [row["rmsd"] for row in to_first.values() if row["rmsd"]]
    return {
        "datasets": {
            name: {"reference": to_reference[name]["rmsd"], "first": row["rmsd"]} for name, row in to_first.items()
        },
        "geometric_mean": float(np.exp(np.mean(np.log(moved)))) if moved else 0.0,
    }


def binned(points: Sequence[Point], values: Values, first: Values) -> dict[str, Any]:
    """How many energies differ from those of the first level by how much."""
    differences = np.abs(_errors([point for point in points if not point.reaction.is_bond_length], values, first)[1])
    counts = np.histogram(differences, [*GRID_BINS, np.inf])[0].tolist()
    return {"bins": GRID_BINS, "counts": counts, "largest": float(differences.max(initial=0))}
