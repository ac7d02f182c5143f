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
    if cluster is None:
        if workers is not None and not 1 <= workers <= MAX_LOCAL_WORKERS:
            raise InputError(f"--workers must be from 1 to {MAX_LOCAL_WORKERS}, not {workers}")
        return ClusterConfig.local(workers)
    if workers is not None:
        raise InputError("give --workers or --cluster, not both")
    return load_toml(Path(cluster), ClusterConfig)[0]


def output_folder(study: str | Path, out: str | Path | None) -> Path:
    """`out`, or runs/NAME for a study called NAME."""
    folder = Path(out) if out is not None else Path("runs", Path(study).stem)
    if blocker := next((path for path in (folder, *folder.parents) if path.exists() and not path.is_dir()), None):
        raise InputError(f"{blocker}: the output folder cannot be made, since this is a file")
    return folder.absolute()


@contextmanager
def watched_runner(config: ClusterConfig, folder: Path, progress: Progress) -> Iterator[Runner]:
    with Runner(config, folder, progress.show_dashboard) as runner:
        progress.cluster_state = lambda: {"workers": runner.workers, "waiting_reason": runner.waiting_reason}
        yield runner
