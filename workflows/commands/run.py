"""A whole study of any kind, resuming whatever its folder holds."""

from pathlib import Path

from xcforge.cluster import ClusterConfig
from xcforge.workflows.commands.workflow import Workflow, prepare
from xcforge.workflows.execution import check_workers_hold, cluster_config, open_campaign, output_folder, stored_records
from xcforge.workflows.reports import write_result
from xcforge.workflows.results import Json


def run_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    cluster: str | Path | None = None,
    keep_failed: bool = False,
    quiet: bool = True,
) -> Json:
    """Run a design, an assessment or a calibration. Single points and searches in its folder are not repeated.

    Parameters
    ----------
    study
        A study file, or the name of a shipped study.
    out
        The output folder. By default runs/NAME.
    workers, cluster
        The cores to use on this machine, or a cluster file. By default all cores.
    keep_failed
        Do not try the failed single points of earlier runs again.
    quiet
        Show no progress.

    Returns
    -------
    What `xcforge run --json` prints, in kcal/mol and angstrom. A reaction with a failed species is left out and
    listed, so look at `failed`, `left_out` and `warnings`.

    Raises
    ------
    InputError
        For a fault in the study or its data, or a species that fits no worker, before anything is computed or written.
    """
    config = cluster_config(workers, cluster)
    folder = output_folder(study, out)
    return run_workflow(prepare(study), config, folder, keep_failed=keep_failed, quiet=quiet)


def run_workflow(workflow: Workflow, config: ClusterConfig, folder: Path, *, keep_failed: bool, quiet: bool) -> Json:
    """Run a prepared study in a folder, and write its result and its report there."""
    reuse = workflow.plan.study.stores_to_reuse(workflow.plan.origin)
    if not keep_failed:
        check_workers_hold(config, workflow.known_work(), lambda: stored_records(folder, reuse))
    with open_campaign(config, folder, quiet, keep_failed, reuse) as campaign:
        result = workflow.run(campaign)
        write_result(folder, result)
    return result.as_json()
