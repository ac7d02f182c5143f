"""SLURM's commands, and the job that keeps a driver running."""

import getpass
import hashlib
import re
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from xcforge.cluster.config import ClusterConfig, ClusterError, parse_duration, parse_memory

# Reasons for waiting that no amount of waiting resolves.
_HOPELESS = re.compile(r"Partition(TimeLimit|Config|NodeLimit)|Invalid\w+|\w+PerJob\w*|BadConstraints|\w+NotAllowed")


@dataclass(frozen=True)
class QueuedJob:
    id: str
    name: str
    state: str
    reason: str

    @property
    def hopeless(self) -> bool:
        return self.state == "PENDING" and bool(_HOPELESS.fullmatch(self.reason))

    @property
    def cause(self) -> str:
        """SLURM gives the same job either of several Partition reasons, depending on when it is asked."""
        hint = ": the job's walltime, cores or memory are beyond the partition's limits"
        return self.reason + hint * self.reason.startswith("Partition")


def job_names(folder: Path) -> tuple[str, str]:
    """The names of the driver's and the workers' jobs of one output folder."""
    tag = hashlib.sha256(bytes(folder.resolve())).hexdigest()[:10]
    return f"xcforge-{tag}-driver", f"xcforge-{tag}-worker"


def call(command: Sequence[str], script: str = "") -> str:
    try:
        done = subprocess.run(command, input=script, capture_output=True, text=True, timeout=120)
    except FileNotFoundError:
        raise ClusterError(f"{command[0]} is not installed here; is this a login node of the cluster?") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} did not answer within 120 s") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout


def queued(*names: str) -> list[QueuedJob]:
    """This user's jobs with one of these names."""
    command = [
        "squeue",
        "--noheader",
        f"--user={getpass.getuser()}",
        f"--name={','.join(names)}",
        "--format=%i|%j|%T|%r",
    ]
    return [QueuedJob(*line.split("|", 3)) for line in call(command).splitlines()]


def cancel(*names: str) -> list[str]:
    """Cancel this user's jobs with one of these names, and return their ids."""
    if ids := [job.id for job in queued(*names) if job.state != "COMPLETING"]:
        call(["scancel", *ids])
    return ids


def log_directive(folder: Path, stem: str) -> str:
    """Both streams of a job go to one file in `folder`."""
    if not str(folder).isprintable() or set(str(folder)) & set('"\\'):
        raise ClusterError(f"SLURM cannot write logs to {str(folder)!r}: choose a folder without quotes or backslashes")
    return f'--output="{str(folder).replace("%", "%%")}/{stem}-%j.log"'


def driver_script(config: ClusterConfig, command: Sequence[str], folder: Path) -> str:
    """A job that runs `command`, and that shortly before its walltime stops it and queues itself again."""
    driver = config.driver
    walltime = driver.walltime or config.walltime
    directives = [
        f"--job-name={job_names(folder)[0]}",
        log_directive(folder / "logs", "driver"),
        *([f"--partition={partition}"] if (partition := driver.partition or config.partition) else []),
        *([f"--account={config.account}"] if config.account else []),
        "--ntasks=1",
        f"--mem={-(-parse_memory(driver.memory) // 2**20)}M",
        f"--time={walltime}",
        f"--signal=B:USR1@{min(300, parse_duration(walltime) // 3)}",
        "--dependency=singleton",
        *(config.directives if driver.directives is None else driver.directives),
    ]
    lines = [
        "#!/usr/bin/env bash",
        *(f"#SBATCH {directive}" for directive in directives),
        *config.setup,
        f"cd {shlex.quote(str(Path.cwd()))}",
        f"{shlex.join(command)} &",
        "driver=$!",
        """trap 'sbatch "$0"; kill "$driver"; wait "$driver"; exit 0' USR1""",
        'wait "$driver"',
    ]
    return "\n".join(lines) + "\n"


def submit(script: str) -> str:
    """The id of the new job."""
    return call(["sbatch", "--parsable"], script).strip().split(";")[0]
