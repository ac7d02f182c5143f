"""A whole study of any kind, resuming whatever its folder holds."""

from pathlib import Path
from typing import Any

from xcforge.workflows.assessment import Assess
from xcforge.workflows.config import Assessment, Calibration, load_study
from xcforge.workflows.design import Design
from xcforge.workflows.execution import cluster_config, open_campaign, output_folder
from xcforge.workflows.mbd import Calibrate


def prepare(study: str | Path) -> Design | Assess | Calibrate:
    """Read and check everything; compute nothing."""
    settings, source = load_study(study)
    if isinstance(settings, Assessment):
        return Assess(settings, source)
    return Calibrate(settings, source) if isinstance(settings, Calibration) else Design(settings, source)


def run_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    cluster: str | Path | None = None,
    keep_failed: bool = False,
    quiet: bool = True,
) -> dict[str, Any]:
    """Run a study file or a shipped study, and return what `xcforge run --json` prints.

    Reactions with a failed species are left out and listed: look at `failed` and `left_out` in the result.
    """
    config, folder, work = cluster_config(workers, cluster), output_folder(study, out), prepare(study)
    with open_campaign(config, folder, quiet, keep_failed) as campaign:
        return work.run(campaign)
