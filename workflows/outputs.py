"""The files of a finished study. result.json holds all that the report shows."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets.files import replacing, write_text
from xcforge.datasets.statistics import RMSD_NAMES
from xcforge.functional import TERM_NAMES, Functional
from xcforge.workflows.campaign import Campaign
from xcforge.workflows.candidates import Candidate, Candidates, design_matrix
from xcforge.workflows.cycles import Final
from xcforge.workflows.energies import Energies, coefficient_vector
from xcforge.workflows.plan import Plan
from xcforge.workflows.report import RESULT_FILE, RESULT_VERSION, write_report


def write_outputs(
    folder: Path,
    plan: Plan,
    campaign: Campaign,
    energies: Energies,
    candidates: Candidates,
    functional: Functional,
    assessed: Sequence[Energies],
    final: Final | None,
) -> dict[str, Any]:
    """`energies` are those of the guess; the errors of `functional` are taken from `assessed`."""
    study, selected = plan.study, candidates.selected
    coefficients = coefficient_vector(functional)
    result: dict[str, Any] = {
        "format_version": RESULT_VERSION,
        "versions": {name: version(name) for name in ("xcforge", "pyscf")},
        "title": study.title or plan.source.path.stem,
        "note": study.note,
        "computed": campaign.computed,
        "reused": campaign.reused,
        "failed": len(campaign.failed),
        "fits": sum(search["searched"] for search in candidates.searches),
        "selected": _row(selected, energies)
        | {
            "functional": functional.definition(),
            "coefficients": functional.definition()["coefficients"],
            "self_consistent": bool(final and final.settled),
            "self_consistent_rmsds": final and _rmsds(final.energies, coefficients),
        },
        "min_gain": study.selection.min_gain,
        "guess": energies.functional.name,
        "best": [
            _row(best, energies) for ranked in candidates.by_size.values() for best in _best_by_constraint(ranked)
        ],
        "searches": candidates.searches,
        "freezing": candidates.freezing,
        "cycles": [entry.definition()["coefficients"] for entry in final.history] if final else [],
        "datasets": {name: row for part in assessed for name, row in _datasets(part, coefficients).items()},
        "citation": plan.database.citation,
        "warnings": plan.warnings,
        "left_out": plan.left_out,
        "failures": _species_rows(campaign.failed),
        "flagged": _species_rows(campaign.flagged),
        "folder": str(folder),
        "study_file": plan.source.text,
    }
    notes = {key: result[key] for key in ("title", "note", "versions", "warnings", "left_out")}
    notes |= {key: result["selected"][key] for key in ("descriptor", "terms", "rmsds", "self_consistent")}
    replace(functional, notes=notes).save(folder / "functional.json")
    _write_top_fits(folder / "top_fits.csv", candidates, energies)
    _write_errors(folder / "reactions.csv", assessed, coefficients)
    _write_matrix(folder / "matrix.npz", selected, energies)
    write_text(folder / RESULT_FILE, json.dumps(result, indent=1, allow_nan=False))
    write_report(folder)
    return result


def _species_rows(entries: list[tuple[str, str, str]]) -> list[dict[str, str]]:
    return [{"stage": stage, "species": name, "message": message} for stage, name, message in sorted(entries)]


def _best_by_constraint(ranked: list[Candidate]) -> list[Candidate]:
    best: dict[bool, Candidate] = {}
    for candidate in ranked:
        best.setdefault(candidate.forms.uniform_gas, candidate)
    return list(best.values())


def _rmsds(energies: Energies, coefficients: Any) -> dict[str, float | None]:
    return {name: None if np.isnan(value) else float(value) for name, value in energies.rmsds(coefficients).items()}


def _row(candidate: Candidate, energies: Energies) -> dict[str, Any]:
    return {
        "descriptor": candidate.descriptor,
        "parameters": len(candidate.free_terms),
        "terms": list(candidate.free_terms),
        "uniform_gas": candidate.forms.uniform_gas,
        "wrmsd": candidate.wrmsd,
        "rmsds": _rmsds(energies, candidate.coefficients),
    }


def _datasets(energies: Energies, coefficients: Any) -> dict[str, dict[str, Any]]:
    rows: dict[str, dict[str, Any]] = {}
    statistics = energies.by_dataset(coefficients)
    for point in energies.points:
        name, dataset = point.reaction.dataset, point.dataset
        described = {"role": dataset.role, "kind": dataset.kind, "weight": dataset.weight, "source": dataset.source}
        row = rows.setdefault(name, statistics[name] | described | {"levels": []})
        for _, job in point.parts:
            label = f"{job.level.basis_label(job.species)}, {job.level.grid_labels(job.species)[0]}"
            label += ", counterpoise" if any(other.species.ghosts for _, other in point.parts) else ""
            row["levels"] += [] if label in row["levels"] else [label]
    return rows


def _write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue(), "utf-8-sig")  # the mark tells spreadsheets the encoding


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value


def _write_top_fits(path: Path, candidates: Candidates, energies: Energies) -> None:
    tables = {size: np.array([fit.coefficients for fit in ranked]) for size, ranked in candidates.by_size.items()}
    used = np.flatnonzero(np.vstack(list(tables.values())).any(axis=0))
    heads = (f"RMSD {name.replace(',', ' ')} (kcal/mol)" for name in RMSD_NAMES)
    rows: list[Sequence[object]] = [["parameters", "rank", "descriptor", *heads, *(TERM_NAMES[term] for term in used)]]
    for size, ranked in candidates.by_size.items():
        numbers = np.column_stack([*energies.rmsds(tables[size]).values(), tables[size][:, used]]).tolist()
        rows += [
            [size, rank, fit.descriptor, *values]
            for rank, (fit, values) in enumerate(zip(ranked, numbers, strict=True), 1)
        ]
    _write_csv(path, rows)


def _write_errors(path: Path, assessed: Sequence[Energies], coefficients: Any) -> None:
    rows: list[Sequence[object]] = [
        ["reaction", "dataset", "role", "weight", "reference (kcal/mol)", "error (kcal/mol)"]
    ]
    for part in assessed:
        for point, reference, error in zip(
            part.points, part.reference.tolist(), part.errors(coefficients).tolist(), strict=True
        ):
            rows.append(
                [
                    point.reaction.name,
                    point.reaction.dataset,
                    point.dataset.role,
                    point.dataset.weight,
                    reference,
                    error,
                ]
            )
    _write_csv(path, rows)


def _write_matrix(path: Path, selected: Candidate, energies: Energies) -> None:
    matrix = design_matrix(selected.forms, energies)
    arrays = {name: np.asarray(getattr(matrix, name)) for name in ("A", "b", "w_train", "w_total", "terms")}
    arrays["reaction"] = np.array([point.reaction.name for point in energies.points])
    arrays["dataset"] = np.array([point.reaction.dataset for point in energies.points])
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
