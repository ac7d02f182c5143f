"""The HTML reports: each is one file with nothing to fetch."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, TemplateError

from xcforge.datasets.analysis import RMSD_NAMES
from xcforge.datasets.errors import InputError
from xcforge.datasets.files import read_text, write_text

RESULT_VERSION = 1
# By the kind of study: its result and its report.
FILES = {
    "design": ("result.json", "report.html"),
    "assessment": ("assessment.json", "assessment.html"),
    "mbd": ("mbd.json", "mbd.html"),
}


def _number(value: Any, digits: int = 3) -> str:
    return "\u2013" if value is None else f"{value:z,.{digits}f}"


def write_page(result: dict[str, Any], target: Path) -> None:
    from xcforge.workflows.reports import assessment_figures, design_figures, factor_figures, mbd_figures

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "entry": lambda table, key: table.get(key, 0)}
    environment.globals |= {
        "rmsd_names": RMSD_NAMES,
        "assessment_figures": assessment_figures,
        "design_figures": design_figures,
        "factor_figures": factor_figures,
        "mbd_figures": mbd_figures,
    }
    write_text(target, environment.get_template(f"{result['kind']}.html").render(result))


def write_report(folder: str | Path) -> Path:
    """Write the report of each finished study in the folder again, from its JSON file. Returns the first."""
    finished = [
        (Path(folder, source), Path(folder, page)) for source, page in FILES.values() if Path(folder, source).is_file()
    ]
    if not finished:
        raise InputError(f"{folder}: no study has finished in this folder")
    for source, target in finished:
        try:
            result = json.loads(read_text(source))
            if result["format_version"] != RESULT_VERSION or result["kind"] not in FILES:
                raise ValueError(f"format {result['format_version']}; this xcforge reads {RESULT_VERSION}")
            write_page(result, target)
        except (ValueError, KeyError, TypeError, TemplateError) as error:
            raise InputError(f"{source}: not a result that can be reported ({error}); run the study again") from None
    return finished[0][1]
