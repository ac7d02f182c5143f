"""The files of a finished design. result.json holds all that the report shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets.analysis import RMSD_NAMES
from xcforge.datasets.files import replacing
from xcforge.functional import TERM_NAMES, Functional
from xcforge.search import Array
from xcforge.workflows.design.bootstrap import largest_errors, stability
from xcforge.workflows.design.candidates import Candidate, design_matrix, with_coefficients
from xcforge.workflows.design.choice import Choice
from xcforge.workflows.design.comparison import holdout_row
from xcforge.workflows.design.cycles import Final
from xcforge.workflows.design.forms import make_forms
from xcforge.workflows.design.landscape import landscape
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Energies, coefficient_vector
from xcforge.workflows.reports import common_result, describe_conditions, described_datasets, write_csv, write_result


@dataclass
class Outcome:
    """`choice` is the best of `choices`, one for each class. The errors of `functional` are taken from `assessed`."""

    choice: Choice
    choices: list[Choice]
    functional: Functional
    final: Final | None
    assessed: list[Energies]
    scan: list[dict[str, Any]]
    rivals: list[dict[str, Any]]
    existing: list[dict[str, Any]]


def write_outputs(campaign: Campaign, outcome: Outcome) -> dict[str, Any]:
    choice, functional, final, folder = outcome.choice, outcome.functional, outcome.final, campaign.folder
    energies, candidates, coefficients = choice.energies, choice.candidates, coefficient_vector(functional)
    classes = [_class_row(each) for each in outcome.choices]
    own = classes[outcome.choices.index(choice)]
    errors = {p: e for part in outcome.assessed for p, e in zip(part.points, part.errors(coefficients), strict=True)}
    result: dict[str, Any] = common_result("design", campaign, choice.plan) | {
        "fits": sum(each.fits for each in outcome.choices),
        "selected": own["selected"]
        | {
            "functional": functional.definition(),
            "coefficients": functional.definition()["coefficients"],
            "self_consistent": bool(final and final.settled),
            "self_consistent_rmsds": final and final.energies.rmsd_row(coefficients),
            "holdout": holdout_row(errors),
        },
        "min_gain": choice.plan.study.selection.min_gain,
        "guesses": [{"name": guess.name, "coefficients": dict(guess.coefficients)} for guess in choice.guesses],
        "best": own["best"],
        "landscape": own["landscape"],
        "classes": classes if choice.plan.study.classes else [],
        "scan": outcome.scan,
        "searches": candidates.searches,
        "freezing": candidates.freezing,
        "first_search": choice.first_search,
        "smoothing": choice.smoothing,
        "cycles": final.cycles if final else [],
        "stability": stability(choice),
        "largest_errors": largest_errors(outcome.assessed[0], coefficients),
        "compared_forms": outcome.rivals,
        "compared_functionals": outcome.existing,
        "conditions": describe_conditions({functional.name: functional}),
        "datasets": _datasets(outcome),
    }
    notes = {key: result[key] for key in ("title", "note", "versions", "warnings", "left_out")}
    notes |= {key: result["selected"][key] for key in ("descriptor", "terms", "rmsds", "self_consistent")}
    replace(functional, notes=notes).save(folder / "functional.json")
    for each, row in zip(outcome.choices, result["classes"], strict=False):
        fit = each.candidates.selected
        fitted = with_coefficients(each.energies.functional, fit.descriptor, fit.coefficients)
        own_notes = notes | {key: row["selected"][key] for key in ("descriptor", "terms", "rmsds")}
        replace(fitted, notes=own_notes | {"self_consistent": False}).save(folder / "classes" / f"{row['name']}.json")
    _write_top_fits(folder / "top_fits.csv", outcome.choices)
    _write_errors(folder / "reactions.csv", outcome.assessed, coefficients)
    _write_matrix(folder / "matrix.npz", candidates.selected, energies)
    return write_result(folder, result)


def _class_row(choice: Choice) -> dict[str, Any]:
    study, selected = choice.plan.study, choice.candidates.selected
    return {
        "name": selected.descriptor[:2],
        "exchange": study.guess.exchange,
        "dispersion": study.guess.dispersion,
        "fits": choice.fits,
        "selected": selected.row(choice.energies),
        "best": choice.candidates.best_rows(choice.energies),
        "landscape": landscape(study, make_forms(study, choice.plan.source), choice.energies),
    }


def _datasets(outcome: Outcome) -> dict[str, dict[str, Any]]:
    choice, coefficients = outcome.choice, coefficient_vector(outcome.functional)
    predicted = choice.energies.by_dataset(choice.candidates.selected.coefficients)
    rows = described_datasets(point for part in outcome.assessed for point in part.points)
    for part in outcome.assessed:
        for name, statistics in part.by_dataset(coefficients).items():
            rows[name] |= statistics | {"predicted_rmsd": predicted[name]["rmsd"] if name in predicted else None}
    return rows


def _write_top_fits(path: Path, choices: Sequence[Choice]) -> None:
    lists = [(choice.energies, ranked) for choice in choices for ranked in choice.candidates.by_size.values()]
    tables = [np.array([fit.coefficients for fit in ranked]) for _, ranked in lists]
    used = np.flatnonzero(np.vstack(tables).any(axis=0))
    heads = (f"RMSD {name.replace(',', ' ')} (kcal/mol)" for name in RMSD_NAMES)
    rows: list[Sequence[object]] = [["parameters", "rank", "descriptor", *heads, *(TERM_NAMES[term] for term in used)]]
    for (energies, ranked), table in zip(lists, tables, strict=True):
        numbers = np.column_stack([*energies.rmsds(table).values(), table[:, used]]).tolist()
        rows += [
            [len(fit.free_terms), rank, fit.descriptor, *values]
            for rank, (fit, values) in enumerate(zip(ranked, numbers, strict=True), 1)
        ]
    write_csv(path, rows)


def _write_errors(path: Path, assessed: Sequence[Energies], coefficients: Array) -> None:
    rows: list[Sequence[object]] = [["reaction", "dataset", "role", "weight", "reference", "error", "unit", "bonds"]]
    for part in assessed:
        for point, *values in zip(
            part.points, part.reference.tolist(), part.errors(coefficients).tolist(), strict=True
        ):
            names = point.reaction.name, point.reaction.dataset, point.dataset.role
            rows.append([*names, point.dataset.weight, *values, point.unit, point.bonds])
    write_csv(path, rows)


def _write_matrix(path: Path, selected: Candidate, energies: Energies) -> None:
    matrix = design_matrix(selected.forms, energies)
    arrays = {name: np.asarray(getattr(matrix, name)) for name in ("A", "b", "w_train", "w_total", "terms")}
    arrays["reaction"] = np.array([point.reaction.name for point in energies.points])
    arrays["dataset"] = np.array([point.reaction.dataset for point in energies.points])
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
