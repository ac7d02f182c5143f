"""Studies, the commands, and the report. Each command is a thin layer over one of these functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xcforge.workflows.assess import assess_functionals
    from xcforge.workflows.batch import cancel_study, study_status, submit_study
    from xcforge.workflows.beta_rule import predict_beta
    from xcforge.workflows.calibrate import calibrate_mbd
    from xcforge.workflows.conditions import check_conditions
    from xcforge.workflows.data_check import check_database
    from xcforge.workflows.dry_run import preview_study
    from xcforge.workflows.energy import compute_energy
    from xcforge.workflows.matrix_search import search_matrix
    from xcforge.workflows.reports.pages import write_report
    from xcforge.workflows.run import run_study
    from xcforge.workflows.toml_files import write_template

__all__ = [
    "assess_functionals",
    "calibrate_mbd",
    "cancel_study",
    "check_conditions",
    "check_database",
    "compute_energy",
    "predict_beta",
    "preview_study",
    "run_study",
    "search_matrix",
    "study_status",
    "submit_study",
    "write_report",
    "write_template",
]

# Loaded on first use, so that no command waits for the imports of another.
_MODULES = {
    "assess_functionals": "assess",
    "calibrate_mbd": "calibrate",
    "cancel_study": "batch",
    "check_conditions": "conditions",
    "check_database": "data_check",
    "compute_energy": "energy",
    "predict_beta": "beta_rule",
    "preview_study": "dry_run",
    "run_study": "run",
    "search_matrix": "matrix_search",
    "study_status": "batch",
    "submit_study": "batch",
    "write_report": "reports.pages",
    "write_template": "toml_files",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
