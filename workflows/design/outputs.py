"""The files of a finished design, beside its result and its report. docs/store.md describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from xcforge.datasets.analysis import RMSD_NAMES
from xcforge.datasets.files import replacing
from xcforge.functional import TERM_NAMES, Functional
from xcforge.search import constraint_arrays
from xcforge.workflows.design.bounds import make_constraints
from xcforge.workflows.design.choice import Choice
from xcforge.workflows.design.comparison import Comparison
from xcforge.workflows.design.cycles import FinalFunctional
from xcforge.workflows.design.fitting import design_matrix
from xcforge.workflows.design.holdout import Holdout
from xcforge.workflows.planning import Point
from xcforge.workflows.reports import write_csv
from xcforge.workflows.results import DesignResult, FitRow, Json

_WEIGHTED_RMSDS = RMSD_NAMES[:4]


def write_files(
    folder: Path,
    result: DesignResult,
    choices: list[Choice],
    best: Choice,
    final: FinalFunctional,
    holdout: Holdout,
    compared: Comparison,
) -> None:
    """Write the functional, that of each class, the kept fits, each reaction's error and the design matrix."""
    _save_final(folder / "functional.json", result, final.functional)
    if result.classes:
        for choice, row in zip(choices, result.classes, strict=True):
            notes = _notes(result, row.selected, densities=choice.guesses[-1].name)
            functional = replace(choice.selected.functional(choice.model), notes=notes)
            functional.save(folder / "classes" / f"{row.name}.json")
    _write_top_fits(folder / "top_fits.csv", choices, result.weighted_unit)
    own_errors = final.model.errors_by_point(final.coefficients) | holdout.errors
    _write_errors(folder / "reactions.csv", own_errors, compared.errors)
    _write_matrix(folder / "matrix.npz", best)


def _save_final(path: Path, result: DesignResult, functional: Functional) -> None:
    """Its notes have the RMSDs of the coefficients in the file: after cycles, those of its own SCFs."""
    selected = result.selected
    notes = _notes(result, selected, densities="its own" if result.cycles else result.guesses[-1].name)
    notes |= {"rmsds": selected.final_rmsds, "self_consistent": selected.self_consistent}
    replace(functional, notes=notes).save(path)


def _notes(result: DesignResult, fit: FitRow, densities: str) -> Json:
    return {
        "title": result.title,
        "note": result.note,
        "versions": result.versions,
        "warnings": result.warnings,
        "left_out": result.left_out,
        "descriptor": fit.descriptor,
        "terms": fit.terms,
        "rmsds": fit.rmsds,
        "weighted_unit": result.weighted_unit,
        "densities": densities,
        "self_consistent": False,
    }


def _write_top_fits(path: Path, choices: Sequence[Choice], weighted_unit: str) -> None:
    terms = _terms_in_use(choices)
    units = dict.fromkeys(RMSD_NAMES, "kcal/mol") | dict.fromkeys(_WEIGHTED_RMSDS, weighted_unit)
    rmsd_heads = [f"RMSD {name.replace(',', ' ')} ({unit})" for name, unit in units.items()]
    rows: list[Sequence[object]] = [["parameters", "rank", "descriptor", *rmsd_heads, *terms]]
    for choice in choices:
        for size, ranked in choice.candidates.by_size.items():
            by_name = choice.model.rmsds_of_many(np.array([fit.coefficients for fit in ranked]))
            rmsds = np.column_stack([by_name[name] for name in RMSD_NAMES]).tolist()
            for index, fit in enumerate(ranked):
                coefficients = choice.model.by_name(fit.coefficients)
                cells = [coefficients.get(name, 0.0) for name in terms]
                rows.append([size, index + 1, fit.descriptor, *rmsds[index], *cells])
    write_csv(path, rows)


def _terms_in_use(choices: Sequence[Choice]) -> list[str]:
    """Those that are not zero in some kept fit, in the registry's order."""
    used: set[str] = set()
    for choice in choices:
        largest = np.abs([fit.coefficients for fit in choice.candidates.all()]).max(axis=0)
        used.update(choice.model.by_name(largest))
    return [name for name in TERM_NAMES if name in used]


def _write_errors(path: Path, errors: Mapping[Point, float], of_rivals: Mapping[str, Mapping[Point, float]]) -> None:
    heads = ["reaction", "dataset", "role", "weight", "reference", "error", "unit", "bonds"]
    rows: list[Sequence[object]] = [[*heads, *(f"error of {name}" for name in of_rivals)]]
    by_reaction = [{point.name: error for point, error in rival.items()} for rival in of_rivals.values()]
    for point, error in errors.items():
        of_dataset = [point.reaction.dataset, point.dataset.role, point.weight]
        own = [point.reference, error, point.unit, point.observable.bonds]
        rows.append([point.name, *of_dataset, *own, *(rival.get(point.name, "") for rival in by_reaction)])
    write_csv(path, rows)


def _write_matrix(path: Path, choice: Choice) -> None:
    matrix = design_matrix(choice.selected.forms, choice.model)
    points = choice.model.points
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            A=matrix.A,
            b=matrix.b,
            w_train=matrix.w_train,
            w_total=matrix.w_total,
            terms=np.array(matrix.terms),
            reaction=np.array([point.name for point in points]),
            dataset=np.array([point.reaction.dataset for point in points]),
            **constraint_arrays(make_constraints(choice.selected.forms, choice.model)),
        )
