"""A driver that is killed, shares its folder or fills its disk."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from xcforge.datasets.store import Store
from xcforge.workflows import study_status


def stored(folder):
    with Store(folder / "store.zarr", read_only=True) as store:
        return {key: record.checksum() for key, record in store.items()}


def wait_for(condition, process=None, seconds=900):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process is None or process.poll() is None, "the driver ended first"
        assert time.monotonic() < deadline
        time.sleep(0.05)


def blocks_done(folder):
    return sum(
        int(counts[0]) + len(counts) - 3 for counts in (np.load(path)["counts"] for path in folder.glob("search/*.npz"))
    )


# A driver that freezes when it has replaced a certain number of files that match a pattern.
FREEZING_DRIVER = """
import itertools, os, re, signal, sys
from xcforge.workflows.cli import main

pattern, limit = sys.argv.pop(1), int(sys.argv.pop(1))
numbers, replace = itertools.count(1), os.replace

def replace_and_freeze(source, target):
    replace(source, target)
    if re.search(pattern, str(target)) and next(numbers) == limit:
        signal.raise_signal(signal.SIGSTOP)

os.replace = replace_and_freeze
main()
"""
END_OF_A_WRITE = r"/store\.zarr/zarr\.json"
INSIDE_A_WRITE = (r"/store\.zarr/\w+/c/", r"/store\.zarr/\w+/zarr\.json")


@contextmanager
def frozen_driver(project, pattern, number):
    arguments = [pattern, str(number), "run", "study.toml", "--out", "out", "--workers", "2"]
    with subprocess.Popen([sys.executable, "-c", FREEZING_DRIVER, *arguments], cwd=project.folder) as driver:
        try:
            wait_for(lambda: psutil.Process(driver.pid).status() == psutil.STATUS_STOPPED, driver)
            yield driver
        finally:
            driver.kill()


def kill_at(project, pattern, number):
    """Run the study up to that point and kill its driver. Its tasks' processes must follow."""
    with frozen_driver(project, pattern, number) as driver:
        children = psutil.Process(driver.pid).children()
    assert children
    wait_for(lambda: not any(map(is_alive, children)))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def phase_shown_by(folder, all_rows):
    if any(folder.rglob("*.partial")):
        return "write"
    if len(stored(folder)) < all_rows:
        return "scf"
    return "search" if blocks_done(folder) and not (folder / "result.json").exists() else "end"


def kill_repeatedly(project, kills):
    """SIGKILL in turn during SCFs, inside a write of the store, and during the search."""
    for number in range(3 * kills):
        distance = 0.5 + 0.02 * number
        (project.folder / f"db/h{number}.xyz").write_text(f"2\n0 1\nLi 0 0 0\nH 0 0 {1 + distance}\n")
        project.append(
            f"h{number},bonds,train,Li + H -> h{number},{-58 + 20 * (distance - 0.6) ** 2}", "db/reactions.csv"
        )
    project.edit('uniform_gas = "both"', 'terms = "meta-gga"\nsizes = "2-7"')
    project.edit("1I1I1I", "2I4I4I")
    expected = project.json("run", "study.toml", "--out", "undisturbed")
    out = project.folder / "out"
    generator = random.Random(0)
    rows = {}
    blocks = 0
    for kill in range(kills):
        phase = "search" if kill >= 0.7 * kills else ("scf", "write")[kill % 2]
        if phase == "scf":
            kill_at(project, END_OF_A_WRITE, 1)
        elif phase == "write":
            kill_at(project, generator.choice(INSIDE_A_WRITE), generator.randint(1, 18))
        else:
            if len(list(out.glob("search/*.npz"))) >= 5:
                shutil.rmtree(out / "search")  # nearly done, and more kills are to come
                blocks = 0
            kill_at(project, r"/search/.*\.npz", 1)
        assert phase_shown_by(out, expected["computed"]) == phase
        assert study_status(out)["state"] == "killed"
        # A checksum covers the time of computing, so an unchanged one shows that the row was not computed again.
        assert rows.items() <= stored(out).items()
        assert blocks <= blocks_done(out)
        rows = stored(out)
        blocks = blocks_done(out)
    result = project.json("run", "study.toml", "--out", "out")
    assert (result["computed"], result["reused"], result["fits"]) == (0, expected["computed"], expected["fits"])
    assert (result["selected"], result["best"]) == (expected["selected"], expected["best"])


def test_a_driver_killed_four_times_reaches_the_undisturbed_result(project):
    kill_repeatedly(project, 4)


@pytest.mark.slurm  # needs no SLURM, but belongs with the long tests
def test_a_driver_killed_twenty_times_reaches_the_undisturbed_result(project):
    kill_repeatedly(project, 20)


def test_a_second_driver_is_refused_and_the_first_ends_cleanly_when_told_to(project):
    with frozen_driver(project, END_OF_A_WRITE, 1) as first:
        assert "another xcforge run" in project.cli("run", "study.toml", "--out", "out", code=2).stderr
        first.terminate()
        first.send_signal(signal.SIGCONT)
        first.wait(900)
    assert study_status(project.folder / "out")["state"] == "interrupted"


def test_a_species_that_never_ends_fails_alone_and_is_the_only_one_retried(project, finished):
    shutil.copytree(finished[0].folder / "runs/study", project.folder / "out")
    (project.folder / "db/slow.xyz").write_text("2\n0 1\nH 0 0 0\nH 0 0 0.9\n")
    project.append('slow,extra,test,"1,slow",-700', "db/reactions.csv")
    project.append('[datasets.extra]\nbasis = "def2-QZVPP"\ngrid = [2000, 974]')
    (project.folder / "hasty.toml").write_text('scheduler = "local"\ntask_timeout = "00:00:02"\n')
    failed = project.json("run", "study.toml", "--out", "out", "--cluster", "hasty.toml", code=1)
    assert (failed["computed"], failed["reused"], failed["failed"]) == (0, 9, 1)
    assert "task_timeout of 2 s (tried 2 times)" in study_status(project.folder / "out")["failures"]["slow"]
    assert failed["selected"] == finished[1]["selected"]
    assert project.json("run", "study.toml", "--out", "out", "--keep-failed", "--dry-run")["to_compute"] == 0
    retried = project.json("run", "study.toml", "--out", "out")
    assert (retried["computed"], retried["reused"], retried["failed"], retried["left_out"]) == (1, 9, 0, {})


def test_a_full_disk_stops_the_run_with_its_cause_and_loses_nothing(project, finished):
    disk = project.folder / "disk"
    disk.mkdir()
    if (
        os.geteuid()
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True).returncode
    ):
        pytest.skip("a small file system cannot be mounted here")
    try:
        project.edit('"db"', '"db"\nexclude_reactions = ["Li2", "LiHlong"]')
        project.cli("run", "study.toml", "--out", "disk/out")
        before = stored(disk / "out")
        project.edit('exclude_reactions = ["Li2", "LiHlong"]', "")
        for spare in (0, 20_000):  # no room for the orbitals; room for them but not for the store
            (disk / "ballast").unlink(missing_ok=True)
            (disk / "ballast").write_bytes(bytes(shutil.disk_usage(disk).free - spare))
            assert "No space left on device" in project.cli("run", "study.toml", "--out", "disk/out", code=1).stderr
            assert before.items() <= stored(disk / "out").items()
        (disk / "ballast").unlink()
        result = project.json("run", "study.toml", "--out", "disk/out")
    finally:
        subprocess.run(["umount", disk], check=True)
    assert (result["selected"], result["failed"]) == (finished[1]["selected"], 0)
