"""Every fit of a small space, unfiltered: Figures 1, 2 and 5 and Tables 6 to 9 of J. Chem. Phys. 140, 18A527 (2014)."""

from typing import Any

import numpy as np

from xcforge.search import Array, Settings
from xcforge.workflows.config import Study
from xcforge.workflows.design.candidates import as_candidate, design_matrix, least_squares
from xcforge.workflows.design.forms import Forms, families_of, other_terms, single_form
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import Energies

MAX_FITS = 100_000
# The cloud of fits reaches this far above the best, and holds one fit per step of that range.
_CLOUD_HEIGHT, _CLOUD_STEPS = 0.15, 200


def landscape(study: Study, all_forms: list[Forms], energies: Energies) -> dict[str, Any] | None:
    """None unless the space is one of GGA terms that is searched whole."""
    if (study.search.terms, study.search.method) != ("gga", "exhaustive") or sum(
        f.count() for f in all_forms
    ) > MAX_FITS:
        return None
    names = [name for name, weights in energies.rmsd_weights.items() if not np.isnan(weights).any()]
    table = np.vstack([_every_fit(forms, energies, names) for forms in all_forms])
    kinds, rmsds = table[:, :3].astype(int), dict(zip(names, table[:, 3:].T, strict=True))
    lowest = []
    for size, constrained in np.unique(kinds[:, :2], axis=0).tolist():
        rows = (kinds[:, :2] == (size, constrained)).all(axis=1)
        minima = {name: float(rmsds[name][rows].min()) if name in rmsds else None for name in ("Train", "Test")}
        lowest.append({"parameters": size, "uniform_gas": bool(constrained), "rmsds": minima})
    best = rmsds["Total"].min()
    near = np.flatnonzero(rmsds["Total"] <= best * (1 + _CLOUD_HEIGHT))
    steps = np.round((rmsds["Total"][near] - best) / (best * _CLOUD_HEIGHT + 1e-300) * _CLOUD_STEPS)
    shown = near[np.unique(np.column_stack([kinds[near], steps]), axis=0, return_index=True)[1]]
    return {
        "minimum": {name: float(rmsds[name].min()) if name in rmsds else None for name in energies.rmsd_weights},
        "lowest": lowest,
        # Size, whether it keeps the uniform gas, whether it skips a power, and total RMSD.
        "cloud": [[*kinds[row].tolist(), float(f"{rmsds['Total'][row]:.5g}")] for row in shown],
        "truncations": _uniform_truncations(study, energies),
    }


def _every_fit(forms: Forms, energies: Energies, names: list[str]) -> Array:
    """A row for each: its size, its constraint, whether it skips a power, and the RMSDs."""
    matrix = design_matrix(forms, energies)
    problem, columns = Settings().problem(matrix), np.column_stack([matrix.A, -matrix.b])
    factors = [np.linalg.qr(np.sqrt(energies.rmsd_weights[name])[:, None] * columns, "r") for name in names]
    needs = [
        (column, forms.terms.index(lower))
        for column, term in enumerate(forms.terms)
        if term[-1] in "234" and (lower := f"{term[:-1]}{int(term[-1]) - 1}") in forms.terms
    ]
    tables = []
    for space, size in forms.jobs:
        fits = problem.fit(space.listed(size, 0, space.count(size)))[0]
        x, free = np.zeros((len(fits), len(forms.terms) + 1)), np.zeros((len(fits), len(forms.terms)), bool)
        x[:, -1] = 1
        np.put_along_axis(x, fits.subsets, fits.coefficients, axis=1)
        np.put_along_axis(free, fits.subsets, True, axis=1)
        skips = np.any([np.zeros(len(x), bool), *(free[:, high] & ~free[:, low] for high, low in needs)], axis=0)
        rmsds = (np.linalg.norm(x @ np.asarray(factor).T, axis=1) for factor in factors)
        tables.append(np.column_stack([np.full((len(x), 2), (size, forms.uniform_gas)), skips, *rmsds]))
    return np.vstack(tables)


def _uniform_truncations(study: Study, energies: Energies) -> list[dict[str, Any]]:
    """All three factors cut at one order, with all uniform-gas limits and with none."""
    (exact, dispersion), rows = other_terms(study), []
    for first, order in ((first, order) for first in (1, 0) for order in range(1, 5)):
        terms = [f"{family.prefix}_0{power}" for family in families_of(study) for power in range(first, order + 1)]
        forms = single_form(study, terms + exact + dispersion, bool(first))
        try:
            rows.append(as_candidate(study, forms, energies, least_squares(forms, energies)).row(energies))
        except StudyError:
            continue  # more terms than the training data determine
    return rows
