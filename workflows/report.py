"""The HTML report: one file with nothing to fetch."""

import json
from operator import getitem
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from xcforge.datasets.errors import InputError
from xcforge.datasets.files import read_text, write_text
from xcforge.datasets.statistics import RMSD_NAMES
from xcforge.functional import Functional
from xcforge.workflows import plots

RESULT_FILE = "result.json"
RESULT_VERSION = 1


def write_report(folder: str | Path) -> Path:
    """Write report.html from the result.json of a finished study, and return its path."""
    source, target = Path(folder, RESULT_FILE), Path(folder, "report.html")
    if not source.is_file():
        raise InputError(f"{folder}: no study has finished in this folder")
    try:
        result = json.loads(read_text(source))
        if result["format_version"] != RESULT_VERSION:
            raise ValueError(f"format {result['format_version']}; this xcforge reads {RESULT_VERSION}")
        selected = result["selected"]
        functional = Functional(selected["descriptor"], selected["coefficients"], selected["functional"]["omega"])
        figures = {
            "sizes": plots.rmsd_by_size(result["best"], selected),
            "factors": plots.correction_factors(functional),
            "datasets": plots.dataset_errors(result["datasets"]),
        }
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source}: not a result that can be reported ({error}); run the study again") from None
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = lambda value, digits=3: "\u2013" if value is None else f"{value:,.{digits}f}"
    environment.filters["entry"] = getitem
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    write_text(target, template.render(result, figures=figures, rmsd_names=RMSD_NAMES))
    return target
