"""What the results of all kinds of study share: their common keys, and their JSON and CSV files."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from xcforge.datasets.files import write_text
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Plan, Point
from xcforge.workflows.reports.pages import FILES, RESULT_VERSION, write_page


def common_result(kind: str, campaign: Campaign, plan: Plan[Any]) -> dict[str, Any]:
    return {
        "format_version": RESULT_VERSION,
        "kind": kind,
        "versions": {name: version(name) for name in ("xcforge", "pyscf")},
        "title": plan.study.title or plan.source.path.stem,
        "note": plan.study.note,
        **campaign.summary(),
        "fits": 0,
        "selected": None,
        "citation": plan.data.database.citation,
        "warnings": plan.warnings,
        "left_out": plan.left_out,
        "study_file": plan.source.whole_text(),
    }


def described_datasets(points: Iterable[Point]) -> dict[str, dict[str, Any]]:
    """What each dataset is, and the levels at which it was computed."""
    rows: dict[str, dict[str, Any]] = {}
    for point in points:
        row = rows.setdefault(point.reaction.dataset, vars(point.dataset) | {"unit": point.unit, "levels": []})
        row["unit"] = f"{point.unit} per bond" if point.bonds > 1 else row["unit"]
        for _, job in point.parts:
            label = f"{job.level.basis_label(job.species)}, {job.level.grid_labels(job.species)[0]}"
            label += ", counterpoise" if any(other.species.ghosts for _, other in point.parts) else ""
            row["levels"] += [] if label in row["levels"] else [label]
    return rows


def write_result(folder: Path, result: dict[str, Any]) -> dict[str, Any]:
    """Write the JSON file and the report of this kind of result."""
    result["report"] = str(folder / FILES[result["kind"]][1])
    write_text(folder / FILES[result["kind"]][0], json.dumps(result, indent=1, allow_nan=False))
    write_page(result, Path(result["report"]))
    return result


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue(), "utf-8-sig")  # the mark tells spreadsheets the encoding


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value != value else value


def file_stem(name: str, taken: set[str]) -> str:
    """A user's name as a plain file name that is not among those `taken`, which it then joins."""
    stem = "".join(c if c.isascii() and (c.isalnum() or c in "-+") else "_" for c in name)[-100:].lstrip("-") or "_"
    while stem.lower() in taken:
        stem += "_"
    taken.add(stem.lower())
    return stem
