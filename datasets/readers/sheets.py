"""The rows of a CSV, TSV or xlsx file, as text."""

import csv
import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from zipfile import ZipFile

from xcforge.datasets.errors import InputError
from xcforge.datasets.files import MAX_FILE_BYTES, check_size, plain, read_text
from xcforge.datasets.model import MAX_REACTIONS

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_MAX_ROWS = MAX_REACTIONS + 100
_MAX_COLUMNS = 1000

# The line number, and the cells.
Row = tuple[int, list[str]]


@dataclass
class Sheet:
    """The rows that are neither empty nor comments. `delimiter` is empty for a workbook."""

    rows: list[Row]
    delimiter: str


def read_sheet(path: Path) -> Sheet:
    """Of a workbook, the first sheet."""
    sheet = _read_workbook(path) if path.suffix.lower() == ".xlsx" else _read_delimited(path)
    stripped = ((number, [cell.strip() for cell in cells]) for number, cells in sheet.rows)
    sheet.rows = [(number, cells) for number, cells in stripped if any(cells)]
    return sheet


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: more rows than the limit of {MAX_REACTIONS:,} reactions")


def _read_delimited(path: Path) -> Sheet:
    text = read_text(path)
    if text.count("\n") > _MAX_ROWS:
        raise _too_long(path)
    sample = [line for line in text[:200_000].split("\n") if line.strip(",;\t| ") and not line.startswith("#")]
    delimiter = next((mark for mark in "\t;|" if _splits_half(sample, mark)), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    try:
        for cells in reader:
            # An unclosed quote would swallow the reactions that follow it.
            if any("\n" in cell and cell.count(delimiter) > 1 for cell in cells):
                raise InputError(f"{path}, line {start}: a quoted cell runs on over several lines; is a quote missing?")
            rows.append((start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}") from None
    return Sheet(rows, delimiter)


def _splits_half(lines: list[str], mark: str) -> bool:
    return 2 * sum(sum(bool(cell.strip()) for cell in line.split(mark)) > 1 for line in lines) >= len(lines)


def _read_workbook(path: Path) -> Sheet:
    import openpyxl

    check_size(path)
    rows: list[Row] = []
    try:
        with ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 5 * MAX_FILE_BYTES:
                raise InputError(f"{path}: it unpacks to more than the limit of {5 * MAX_FILE_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()  # some programs store a wrong extent, which would cut rows off
            for number, values in enumerate(sheet.values, 1):
                if cells := [_cell_text(value) for value in values[:_MAX_COLUMNS]]:
                    rows.append((number, cells))
                if len(rows) > _MAX_ROWS:
                    raise _too_long(path)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises all kinds on a bad file
        raise InputError(f"{path}: not a readable workbook ({type(error).__name__}: {error})") from None
    return Sheet(rows, "")


def _cell_text(value: object) -> str:
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3 and "e" not in repr(value):
        return f"{value}0"  # a number cell such as 1.234 must not look like grouped thousands
    return "" if value is None else plain(str(value))
