"""Writing a result's JSON and CSV files, with users' text kept as text."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from xcforge.datasets.files import write_text
from xcforge.workflows.reports.pages import write_study_page
from xcforge.workflows.results import StudyResult

_FORMULA_STARTS = ("=", "+", "-", "@")
_LONGEST_STEM = 100


def write_result(folder: Path, result: StudyResult) -> None:
    """Write a result's JSON file and its report."""
    write_text(folder / result.json_file, json.dumps(result.as_json(), indent=1, allow_nan=False))
    write_study_page(folder, result)


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write a table that a spreadsheet opens safely. NaN becomes an empty cell."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    write_text(path, text.getvalue(), "utf-8-sig")  # the mark tells spreadsheets the encoding


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value


def file_stems(names: Iterable[str]) -> list[str]:
    """Users' names as plain file names that differ even where letter case is ignored.

    Examples
    --------
    >>> file_stems(["../mine", "pbe", "PBE"])
    ['___mine', 'pbe', 'PBE_']
    """
    stems = []
    taken = set()
    for name in names:
        plain = re.sub(r"[^A-Za-z0-9+-]", "_", name)
        stem = plain[-_LONGEST_STEM:].lstrip("-") or "_"
        while stem.lower() in taken:
            stem += "_"
        taken.add(stem.lower())
        stems.append(stem)
    return stems
