"""SLURM's commands and the renewal of a driver, against stand-in commands that fail on demand."""

import sys

import pytest

from xcforge.cluster import BatchFiles, ClusterConfig, ClusterError, Slurm, submit_driver
from xcforge.cluster.driver_job import MAX_FRUITLESS_DRIVERS, Supervisor
from xcforge.cluster.errors import QueueSilent
from xcforge.cluster.scripts import driver_job_name, worker_job_name
from xcforge.workflows import cancel_study, study_status
from xcforge.workflows.commands import batch
from xcforge.workflows.execution import Progress

TIMED_OUT = "Socket timed out on send/recv operation"
SCRIPT = "#!/bin/sh\n#SBATCH --account=ours --comment='a b'  # why\n"
SLEEP = ["sleep", "600"]


def test_every_command_is_repeated_while_the_controller_is_busy(stand_in, tmp_path):
    busy = [TIMED_OUT, "Unable to contact slurm controller (connect failure)"]
    stand_in.set(faults={"sbatch": busy, "squeue": busy, "scancel": busy})
    slurm = Slurm(tmp_path)
    slurm.check(SCRIPT)
    stand_in.set(faults=stand_in["faults"] | {"sbatch": busy})
    job = slurm.submit(SCRIPT, worker_job_name(tmp_path, "a"))
    assert [entry.id for entry in slurm.jobs()] == [job.id] == stand_in.ids()
    slurm.cancel_workers()
    assert stand_in.ids() == []
    assert not any(stand_in["faults"].values())


def test_a_submission_that_timed_out_but_went_through_is_not_made_again(stand_in, tmp_path):
    name = driver_job_name(tmp_path)
    stand_in.add("7", name, "RUNNING")
    stand_in.set(faults={"sbatch": [TIMED_OUT, f"{TIMED_OUT} (done)"]})
    assert Slurm(tmp_path).submit(SCRIPT, name, Slurm(tmp_path).jobs()).id == "101"
    assert stand_in.ids() == ["7", "101"]


def test_a_refusal_is_not_repeated_and_patience_has_an_end(stand_in, tmp_path):
    stand_in.set(faults={"sbatch": ["Invalid account"], "squeue": [TIMED_OUT] * 99})
    with pytest.raises(ClusterError, match="Invalid account"):
        Slurm(tmp_path).submit(SCRIPT, "name")
    assert len(stand_in["calls"]) == 1
    with pytest.raises(QueueSilent, match="Socket timed out"):
        Slurm(tmp_path, patience_seconds=0.01).jobs()


def test_the_shells_variables_neither_hide_nor_change_our_jobs(stand_in, tmp_path, monkeypatch):
    for name in [
        "SQUEUE_STATES",
        "SCANCEL_PARTITION",
        "SBATCH_WAIT",
        "SBATCH_JOB_NAME",
        "SBATCH_MEM_PER_CPU",
        "SBATCH_QOS",
    ]:
        monkeypatch.setenv(name, "x")
    name = worker_job_name(tmp_path, "a")
    Slurm(tmp_path).submit(SCRIPT + "#SBATCH --job-name=theirs\n", name)
    Slurm(tmp_path).cancel_workers()
    sbatch, squeue, scancel = stand_in["calls"]
    assert sbatch["arguments"][1:] == ["--account=ours", "--comment=a b", "--job-name=theirs", f"--job-name={name}"]
    assert [name for name in sbatch["variables"] if name.startswith("SBATCH")] == ["SBATCH_QOS"]
    assert "--all" in squeue["arguments"]
    assert all(name.startswith("SBATCH") for name in squeue["variables"] + scancel["variables"])


@pytest.mark.parametrize("faults", [[], [f"{TIMED_OUT} (done)"]])
def test_a_job_on_another_cluster_is_found_and_cancelled_there(stand_in, tmp_path, faults):
    stand_in.add("101", "the user's other work")
    stand_in.set(faults={"sbatch": faults})
    (tmp_path / "logs").mkdir()
    Slurm(tmp_path).submit(SCRIPT + "#SBATCH --clusters=far\n", driver_job_name(tmp_path))
    assert [(job["id"], job["cluster"]) for job in study_status(tmp_path)["jobs"]] == [("101", "far")]
    assert cancel_study(tmp_path) == {"cancelled": ["101"]}
    assert [job["name"] for job in stand_in["jobs"]] == ["the user's other work"]


@pytest.fixture
def study(stand_in, tmp_path):
    """A folder whose driver, job 101, is running, with one running and two waiting workers."""
    submit_driver(ClusterConfig(), SLEEP, "xcforge submit it", tmp_path)
    stand_in.set(jobs=[], last=110)
    stand_in.add("101", driver_job_name(tmp_path), "RUNNING")
    for job_id, state in (("102", "PENDING"), ("103", "PENDING"), ("104", "RUNNING")):
        stand_in.add(job_id, worker_job_name(tmp_path, job_id), state)
    BatchFiles(tmp_path).keys.mkdir()
    return tmp_path


def end_job(stand_in, job_id):
    stand_in.set(jobs=[job for job in stand_in["jobs"] if job["id"] != job_id])


def test_a_renewal_keeps_the_workers_and_at_the_submit_limit_all_but_the_last_in_line(stand_in, study):
    stand_in.set(limit=4, faults={"squeue": [TIMED_OUT]})
    assert Supervisor(study, SCRIPT, notice_seconds=600).run(SLEEP, renew_after_seconds=0) == 0
    assert stand_in.ids() == ["101", "102", "104", "111"]
    end_job(stand_in, "101")
    status = study_status(study)
    assert (status["state"], status["error"], status["resume"]) == ("queued", "", None)
    assert BatchFiles(study).keys.exists()


def test_a_renewal_that_cannot_be_queued_shows_in_the_status_with_the_command_that_resumes(stand_in, study):
    stand_in.set(faults={"sbatch": ["Access/permission denied"] * 99})
    assert Supervisor(study, SCRIPT, notice_seconds=1).run(SLEEP, renew_after_seconds=0) == 1
    end_job(stand_in, "101")
    status = study_status(study)
    assert (status["state"], status["resume"], status["jobs"]) == ("failed", "xcforge submit it", [])
    assert "successor could not be queued: sbatch failed: sbatch: error: Access/permission" in status["error"]
    assert status["error"].endswith("To resume: xcforge submit it")
    assert not BatchFiles(study).keys.exists()


def test_drivers_that_get_no_further_end_the_study_with_the_cause(stand_in, study):
    codes = []
    for _ in range(MAX_FRUITLESS_DRIVERS):
        codes.append(Supervisor(study, SCRIPT, notice_seconds=600).run(SLEEP, renew_after_seconds=0))
        end_job(stand_in, str(stand_in["last"]))
    end_job(stand_in, "101")
    assert codes == [0, 0, 1]
    assert "makes no progress" in study_status(study)["error"]
    assert stand_in.ids() == []


def test_a_driver_that_is_killed_leaves_its_cause_and_no_job(stand_in, study):
    killed = [sys.executable, "-c", "import os; os.kill(os.getpid(), 9)"]
    assert Supervisor(study, SCRIPT, notice_seconds=600).run(killed, renew_after_seconds=600) == 1
    end_job(stand_in, "101")
    assert "signal 9. It may need more [driver] memory" in study_status(study)["error"]
    assert stand_in.ids() == []


def test_a_successor_that_fails_before_its_run_begins_shows_its_log(stand_in, study):
    with Progress(study, quiet=True):
        pass
    (study / "logs/driver-101.log").write_text("study.toml, line 3: unknown key")
    (study / "status.json").write_text((study / "status.json").read_text().replace("finished", "interrupted"))
    assert Supervisor(study, SCRIPT, notice_seconds=600).run(["false"], renew_after_seconds=600) == 1
    end_job(stand_in, "101")
    assert "line 3: unknown key\nNo driver is queued. To resume" in study_status(study)["error"]


def test_the_status_does_not_take_a_silent_controller_for_an_empty_queue(stand_in, study, monkeypatch):
    monkeypatch.setattr(batch, "STATUS_PATIENCE_SECONDS", 0)
    stand_in.set(faults={"squeue": [TIMED_OUT]})
    status = study_status(study)
    assert status["resume"] is None
    assert status["error"] == f"The jobs are not known: squeue failed: squeue: error: {TIMED_OUT}"
