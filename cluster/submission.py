"""Starting a chain of drivers in SLURM."""

from collections.abc import Sequence
from pathlib import Path

from xcforge.cluster.batch_files import BatchFiles, Submission, save
from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.scripts import check_accepted, driver_job_name, driver_script
from xcforge.cluster.slurm import QueuedJob, Slurm


def submit_driver(config: ClusterConfig, command: Sequence[str], resume: str, folder: Path) -> QueuedJob:
    """Queue the first driver of a study.

    Parameters
    ----------
    config : ClusterConfig
        A SLURM cluster.
    command : sequence of str
        The driver's command line.
    resume : str
        What the user should type if the chain of drivers breaks.
    folder : Path
        The output folder, in which no driver may be working.

    Returns
    -------
    QueuedJob
        The driver's job.

    Raises
    ------
    ClusterError
        If SLURM refuses the driver's job or a worker's, or would never start the driver's.
    """
    files = BatchFiles(folder)
    slurm = Slurm(folder)
    script = driver_script(config, command, folder)
    files.logs.mkdir(parents=True, exist_ok=True)
    check_accepted(config, folder)
    files.remove_keys()
    Ledger.open(files, is_successor=False).save()
    save(files.submission, Submission(resume=resume))
    job = slurm.submit(script, driver_job_name(folder))
    try:
        hopeless = [entry for entry in slurm.jobs() if entry.is_driver and entry.is_hopeless]
    except ClusterError:
        return job  # it is queued all the same
    if hopeless:
        slurm.cancel(hopeless)
        raise ClusterError(f"SLURM would never start the driver's job: {hopeless[0].cause}")
    return job
