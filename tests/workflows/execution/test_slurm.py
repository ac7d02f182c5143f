"""Studies on a real one-node SLURM, started from a temporary folder. `make test-slurm` runs these."""

import getpass
import os
import shutil
import socket
import stat
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from distributed import Client, Security

from xcforge.cluster import ClusterConfig, Runner
from xcforge.datasets.store import Store
from xcforge.workflows import study_status

pytestmark = pytest.mark.slurm

CONFIGURATION = """\
ClusterName=xcforge
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
CredType=cred/munge
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
KillWait=10
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=120 State=UP
"""
CLUSTER = """\
partition = "main"
cores = 1
memory = "3 GB"
walltime = "00:30:00"
max_jobs = 2
interface = "lo"
dashboard_port = 0
"""


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return value


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def jobs(states="all-active"):
    selection = [] if states == "all-active" else [f"--states={states}"]
    return output("squeue", "--noheader", "--format=%i", *selection).split()


@pytest.fixture(scope="module", autouse=True)
def slurm():
    search_path = f"{os.environ['PATH']}:/usr/sbin"
    programs = {name: shutil.which(name, path=search_path) for name in ("munged", "slurmctld", "slurmd")}
    if not all(programs.values()):
        pytest.fail("make test-slurm needs SLURM and munge; on Debian: apt-get install slurm-wlm munge")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
            ports = first.getsockname()[1], second.getsockname()[1]
        host = socket.gethostname().split(".")[0]
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
        )
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(folder / "slurm.conf"))

        def daemon(name, *arguments):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            process = stack.enter_context(subprocess.Popen([programs[name], *arguments], stdout=log, stderr=log))
            stack.callback(process.terminate)

        files = (f"--{option}={folder}/munge.{suffix}" for option, suffix in (
            ("socket", "socket"), ("key-file", "key"), ("pid-file", "pid"), ("seed-file", "seed"),
        ))  # fmt: skip
        daemon("munged", "--foreground", *files)
        wait_for((folder / "munge.socket").exists, 20)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D", "-N", host)
        wait_for(lambda: output("sinfo", "--noheader", "--format=%t").strip() == "idle", 60)
        yield


@pytest.fixture(autouse=True)
def _no_job_is_left(slurm):
    yield
    try:
        wait_for(lambda: not jobs(), 30)
    finally:
        if left := jobs():
            output("scancel", *left)
            wait_for(lambda: not jobs(), 30)


@pytest.fixture
def project(project):
    (project.folder / "cluster.toml").write_text(CLUSTER)
    return project


def test_the_quickstart_is_submitted_watched_and_survives_lost_workers_and_its_own_walltime(project):
    """Both kinds of job have a walltime of one minute, well below the length of the study."""
    project.edit("00:30:00", "00:01:00", "cluster.toml")
    out = project.folder / "my run's 100% $HOME"
    submitted = project.json("submit", "quickstart", "--cluster", "cluster.toml", "--out", out)
    assert (
        "already queued"
        in project.cli("submit", "quickstart", "--cluster", "cluster.toml", "--out", out, code=2).stderr
    )

    def working():
        status = study_status(out)
        return status if status["state"] == "running" and status["stages"] and status["stages"][0]["done"] else None

    status = wait_for(working)
    assert status["stages"][0]["waiting"] > 0
    assert status["stages"][0]["seconds_left"] > 0
    assert status["tunnel"].startswith("ssh -N -L ")
    assert b"Dask" in build_opener(ProxyHandler({})).open(status["dashboard"], timeout=30).read()
    output("scancel", *(job["id"] for job in status["jobs"] if job["name"].endswith("worker")))

    wait_for(lambda: study_status(out)["state"] in ("finished", "failed") and not jobs(), 900)
    assert "State: finished" in project.cli("status", out).stdout
    assert Path(submitted["log"]).exists()
    assert len(list(out.glob("logs/driver-*.log"))) > 1
    result = project.json("run", "quickstart", "--out", out)
    assert (result["computed"], result["failed"], result["fits"], result["left_out"]) == (0, 0, 81_919, {})


def test_a_study_whose_workers_are_cancelled_in_mid_task_equals_an_undisturbed_one(project, finished):
    project.edit("cores = 1", "cores = 2\nworkers_per_job = 2", "cluster.toml")
    project.edit("max_jobs = 2", "max_jobs = 1", "cluster.toml")
    out = project.folder / "out"
    command = project.command("run", "study.toml", "--cluster", "cluster.toml", "--out", out)
    with subprocess.Popen(command, cwd=project.folder, stdout=subprocess.DEVNULL) as driver:
        wait_for(lambda: list(out.glob("orbitals/*.npz")))
        output("scancel", *jobs())
        assert driver.wait(300) == 0
    assert len(list(out.glob("logs/worker-*.log"))) == 2
    assert project.json("run", "study.toml", "--out", out)["best"] == finished[1]["best"]
    with Store(out / "store.zarr") as store:
        assert {(record.status, record.message) for record in store.values()} == {("converged", "")}


def test_a_worker_at_its_walltime_is_replaced_its_task_is_not_blamed_and_strangers_stay_out(tmp_path):
    def outlast_the_first_job():
        if not (tmp_path / "first").exists():
            (tmp_path / "first").write_text(os.environ["SLURM_JOB_ID"])
            time.sleep(600)
        return os.environ["SLURM_JOB_ID"], os.environ["OMP_NUM_THREADS"], os.environ["FROM_SETUP"]

    config = ClusterConfig(
        cores=2, walltime="00:01:00", max_jobs=5, interface="lo", dashboard_port=0, setup=["export FROM_SETUP=yes"]
    )
    with Runner(config, tmp_path) as runner:
        ((_, (job, threads, from_setup)),) = runner([("long", outlast_the_first_job)])
        assert (int(job), threads, from_setup) == (int((tmp_path / "first").read_text()) + 1, "2", "yes")
        assert "TIMEOUT" in output("scontrol", "show", "job", (tmp_path / "first").read_text())
        assert {
            stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (tmp_path / ".keys", *tmp_path.glob(".keys/*"))
        } == {0}
        stranger = Security.temporary()
        stranger.tls_ca_file = str(tmp_path / ".keys/certificate.pem")
        with pytest.raises(OSError, match=r"Timed out|closed|Stream"):
            Client(runner._connection.client.scheduler.address, security=stranger, timeout=2, set_as_default=False)
    assert not (tmp_path / ".keys").exists()


def test_cancel_leaves_no_job_behind(project):
    project.cli("submit", "quickstart", "--cluster", "cluster.toml")
    wait_for(lambda: len(jobs("RUNNING")) == 3)
    assert len(project.json("cancel", "runs/quickstart")["cancelled"]) >= 3
    assert jobs() == []
    assert project.json("status", "runs/quickstart")["state"] in ("interrupted", "killed")


@pytest.mark.parametrize(("command", "old", "new", "cause"), [
    ("run", '"main"', '"nowhere"', "nvalid partition"),
    ("submit", '"3 GB"', '"900 GB"', "node configuration is not available"),
    ("run", "00:30:00", "09:00:00", "beyond the partition's limits"),
    ("run", "cores", 'setup = ["echo no such module >&2; exit 1"]\ncores', "no such module"),
    ("run", "cores", 'setup = ["sleep 300"]\nconnect_timeout = "00:00:02"\ncores', "did not connect"),
    ("run", '"lo"', '"ib9"', "has no 'ib9'"),
])  # fmt: skip
def test_a_cluster_that_cannot_run_the_work_gives_the_cause(command, old, new, cause, project):
    project.edit(old, new, "cluster.toml")
    assert cause in project.cli(command, "study.toml", "--cluster", "cluster.toml", code=1).stderr
