"""Where a command runs and where it writes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xcforge.cluster import ClusterConfig, Runner
from xcforge.datasets.errors import InputError
from xcforge.workflows.config import load_toml
from xcforge.workflows.execution.progress import Progress

MAX_LOCAL_WORKERS = 512


def cluster_config(workers: int | None, cluster: str | Path | None) -> ClusterConfig:
    """The cluster that a command's flags ask for.

    Parameters
    ----------
    workers : int or None
        The cores to use on this machine. By default all that it grants.
    cluster : str or Path or None
        A cluster file, in place of `workers`.

    Raises
    ------
    InputError
        If both are given, or either is faulty.
    """
    if cluster is None:
        if workers is not None and not 1 <= workers <= MAX_LOCAL_WORKERS:
            raise InputError(f"--workers must be from 1 to {MAX_LOCAL_WORKERS}, not {workers}")
        return ClusterConfig.local(workers)
    if workers is not None:
        raise InputError("give --workers or --cluster, not both")
    config, _ = load_toml(Path(cluster), ClusterConfig)
    return config


def output_folder(study: str | Path, out: str | Path | None) -> Path:
    """The absolute path of `out`, or of runs/NAME for a study called NAME. Raises InputError if a file is in the way.

    Examples
    --------
    >>> output_folder("studies/gga.toml", None).parts[-2:]
    ('runs', 'gga')
    """
    folder = Path("runs", Path(study).stem) if out is None else Path(out)
    for path in (folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: the output folder cannot be made, since this is a file")
    return folder.absolute()


@contextmanager
def watched_runner(config: ClusterConfig, folder: Path, progress: Progress) -> Iterator[Runner]:
    """A runner for an output folder. Its dashboard shows the stages of `progress`, and `progress` its workers."""
    with Runner(config, folder, progress.show_dashboard, lambda: progress.stages) as runner:
        progress.runner = runner
        yield runner
