"""Studies, the commands, and the report. Each command is a thin layer over one of these functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xcforge.workflows.assessment.assess import assess_functionals
    from xcforge.workflows.commands.batch import cancel_study, study_status, submit_study
    from xcforge.workflows.commands.data_check import check_database
    from xcforge.workflows.commands.dry_run import preview_study
    from xcforge.workflows.commands.energy import compute_energy
    from xcforge.workflows.commands.run import run_study
    from xcforge.workflows.config.toml_files import write_template
    from xcforge.workflows.design.matrix_search import search_matrix
    from xcforge.workflows.mbd.beta_rule import predict_beta
    from xcforge.workflows.mbd.calibrate import calibrate_mbd
    from xcforge.workflows.reports.conditions import check_conditions
    from xcforge.workflows.reports.pages import write_report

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
    "assess_functionals": "assessment.assess",
    "calibrate_mbd": "mbd.calibrate",
    "cancel_study": "commands.batch",
    "check_conditions": "reports.conditions",
    "check_database": "commands.data_check",
    "compute_energy": "commands.energy",
    "predict_beta": "mbd.beta_rule",
    "preview_study": "commands.dry_run",
    "run_study": "commands.run",
    "search_matrix": "design.matrix_search",
    "study_status": "commands.batch",
    "submit_study": "commands.batch",
    "write_report": "reports.pages",
    "write_template": "config.toml_files",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
