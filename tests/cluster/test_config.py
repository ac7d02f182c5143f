"""Cluster files, the job scripts that they give, and the size of this machine."""

import os

import pytest

from xcforge.cluster import ClusterConfig, ClusterError, job_script, machine
from xcforge.cluster.quantities import parse_duration
from xcforge.cluster.scripts import driver_script


@pytest.mark.parametrize(("text", "minutes"), [
    ("90", 90), (90, 90), ("90:30", 90.5), ("1:30:00", 90), ("00:90:00", 90), ("2-00", 2880), ("2-1:30", 2970),
    ("2-01:30:30", 2970.5),
])  # fmt: skip
def test_a_time_may_have_any_of_slurms_forms(text, minutes):
    assert parse_duration(ClusterConfig(walltime=text).walltime) == 60 * minutes


@pytest.mark.parametrize(("settings", "cause"), [
    ({"partition": "a\nrm"}, "only letters"),
    ({"directives": ["a\nb"]}, "one line"),
    ({"walltime": "2h"}, "not a finite time"),
    ({"walltime": "0"}, "not a finite time"),
    ({"walltime": "UNLIMITED"}, "not a finite time"),
    ({"walltime": True}, "valid string"),
    ({"walltime": "12:00", "scheduler": "lsf"}, "queues differ"),
    ({"memory": "8"}, "not an amount of memory"),
    ({"workers_per_job": 3}, "cannot be shared evenly"),
    ({"larger_jobs": [{"memory": "64 GB", "workers_per_job": 2}]}, "number 1: cores: 1 cannot be shared"),
    ({"larger_jobs": [{"memory": "2 GB"}]}, "needs more"),
    ({"larger_jobs": [{"memory": "8 GB"}, {"memory": "8000 MB"}]}, "number 2"),
    ({"larger_jobs": [{"memory": "8 GB"}], "scheduler": "local"}, "need a queue"),
])  # fmt: skip
def test_a_faulty_setting_is_refused_with_its_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ClusterConfig(**settings)


@pytest.mark.parametrize(("scheduler", "requests"), [
    ("slurm", ["--cpus-per-task=4", "--mem=8192M", "-t 26:00:00"]),
    ("pbs", ["ncpus=4:mem=8192MB", "walltime=26:00:00"]),
    ("moab", ["ncpus=4:mem=8192MB", "walltime=26:00:00"]),
    ("sge", ["#$ -pe smp 4", "#$ -l mem_free=2048M", "h_rt=26:00:00"]),
    ("lsf", ["-n 4", "#BSUB -M 8589935", "-W 26:00\n"]),
    ("oar", ["core=4,walltime=26:00:00", "#OAR -p memcore>=2048"]),
    ("htcondor", ["DaskWorkerCores = 4", "DaskWorkerMemory = 8589934592"]),
])  # fmt: skip
def test_every_queue_is_asked_for_the_jobs_resources(scheduler, requests, tmp_path):
    settings = {"cores": 4, "workers_per_job": 2, "memory": "8 GiB", "walltime": "1-02", "setup": ["module load x"]}
    script = job_script(ClusterConfig(scheduler=scheduler, **settings), tmp_path)
    assert [line for line in (*requests, "module load x", "--workers 2") if line not in script] == []
    assert list(tmp_path.iterdir()) == []


def test_grid_engine_is_not_asked_twice_for_what_the_directives_ask(tmp_path):
    script = job_script(ClusterConfig(scheduler="sge", cores=4, directives=["-pe omp 4", "-l h_vmem=2G"]), tmp_path)
    assert (script.count("-pe "), script.count("mem_free")) == (1, 0)


def test_each_kind_of_job_has_its_script_and_inherits_the_rest(tmp_path):
    larger = [{"memory": "64 GiB", "partition": "fat"}, {"workers_per_job": 1}]
    config = ClusterConfig(account="a1", partition="p1", cores=2, workers_per_job=2, memory="8 GiB", larger_jobs=larger)
    _, *scripts = job_script(config, tmp_path).split("#!/usr/bin/env bash")
    expected = [("p1", 8192, 2), ("p1", 8192, 1), ("fat", 65536, 2)]
    for script, (partition, memory, workers) in zip(scripts, expected, strict=True):
        assert all(part in script for part in ("-A a1", f"-p {partition}", f"--mem={memory}M", f"--workers {workers}"))


def test_slurm_scripts_keep_users_text_as_text(tmp_path):
    config = ClusterConfig(interface="ib0")
    folder = tmp_path / "a b; $(touch x) 50%"
    script = job_script(config, folder)
    assert all(part in script for part in ("--interface ib0", "50%%/logs", f"worker_job '{folder}' "))
    assert driver_script(config, ["xcforge", "run", str(folder)], folder).endswith(f"xcforge run '{folder}'\n")
    with pytest.raises(ClusterError, match="cannot write logs"):
        job_script(config, tmp_path / "a\nb")


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 64 cores and 256 GB. The function writes its control groups."""

    def write(own_groups, files):
        (tmp_path / "cgroup").write_text(own_groups)
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)

    for name in list(os.environ):
        if name.startswith("SLURM_"):
            monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "allowed_cores", lambda: set(range(64)))
    memory = machine.psutil.virtual_memory()._replace(total=256 * 10**9)
    monkeypatch.setattr(machine.psutil, "virtual_memory", lambda: memory)
    return write


@pytest.mark.parametrize(("variables", "own_groups", "files", "workers", "granted"), [
    ({}, "0::/", {}, 64, 256e9),
    ({"SLURM_MEM_PER_NODE": "0"}, "0::/", {"memory.max": "max", "cpu.max": "max 100000"}, 64, 256e9),
    ({"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_CPU": "2000"}, "", {}, 4, 8000 * 2**20),
    ({"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_CPU": "500"}, "", {}, 1, 2000 * 2**20),
    ({"SLURM_CPUS_ON_NODE": "4", "SLURM_MEM_PER_NODE": "9000"}, "", {}, 4, 9000 * 2**20),
    ({}, "0::/job_7/step_0", {"job_7/memory.max": "9000000000", "job_7/step_0/memory.max": "max"}, 7, 9e9),
    ({}, "0::/job_7", {"job_7/cpu.max": "300000 100000"}, 3, 256e9),
    ({}, "4:memory:/job_7/step_0\n0::/", {"memory/job_7/memory.limit_in_bytes": "9000000000"}, 7, 9e9),
    ({}, "2:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2, 256e9),
    ({}, "2:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64, 256e9),
])  # fmt: skip
def test_a_local_run_keeps_to_its_allocation(node, variables, own_groups, files, workers, granted, monkeypatch):
    node(own_groups, files)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert ClusterConfig.local().max_workers == workers
    for config in (ClusterConfig.local(), ClusterConfig.local(5)):
        assert config.max_workers * config.worker_memory == pytest.approx(0.8 * granted, rel=0.01)
