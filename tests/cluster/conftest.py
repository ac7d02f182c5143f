import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from xcforge.cluster import slurm

# sbatch, squeue and scancel in one. Their messages and listings have the form of SLURM 22.05's.
STAND_IN = """\
import json, os, pathlib, sys

path = pathlib.Path(sys.argv[0]).with_name("state.json")
state = json.loads(path.read_text())
program = pathlib.Path(sys.argv[0]).name
options = dict(word.partition("=")[::2] for word in sys.argv[1:])
cluster = options.get("--clusters", "")
variables = [name for name in os.environ if name.startswith(("SBATCH_", "SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS"))]
state["calls"].append({"program": program, "arguments": sys.argv[1:], "variables": sorted(variables)})
fault = state["faults"][program].pop(0) if state["faults"].get(program) else ""
if program == "sbatch" and len(state["jobs"]) >= state["limit"]:
    fault = "QOSMaxSubmitJobPerUserLimit"
answer = ""
if fault and not fault.endswith("(done)"):
    pass
elif program == "sbatch" and "--test-only" not in options:
    state["last"] += 1
    job = {"id": str(state["last"]), "state": "PENDING", "reason": "Priority", "name": options["--job-name"]}
    state["jobs"].append(job | {"cluster": cluster})
    answer = job["id"] + (f";{cluster}" if cluster else "")
elif program == "squeue":
    lines = ["|".join(list(job.values())[:4]) for job in state["jobs"] if job["cluster"] == cluster]
    answer = "\\n".join([f"CLUSTER: {cluster}"] * bool(cluster) + ["JOBID|STATE|REASON|NAME", *lines])
elif program == "scancel":
    state["jobs"] = [job for job in state["jobs"] if job["id"] not in options or job["cluster"] != cluster]
path.write_text(json.dumps(state))
if fault:
    sys.exit(f"{program}: error: {fault}")
print(answer)
"""


@dataclass
class StandInSlurm:
    """A queue in which nothing runs. A fault that ends in "(done)" is reported although the call has its effect."""

    path: Path

    def __getitem__(self, key):
        return json.loads(self.path.read_text())[key]

    def set(self, **changes):
        self.path.write_text(json.dumps(json.loads(self.path.read_text()) | changes))

    def add(self, job_id, name, state="PENDING", reason="Priority", cluster=""):
        job = {"id": job_id, "state": state, "reason": reason, "name": name, "cluster": cluster}
        self.set(jobs=[*self["jobs"], job])

    def ids(self):
        return [job["id"] for job in self["jobs"]]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """A folder at the front of the PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    return folder


@pytest.fixture
def stand_in(commands, monkeypatch):
    for program in ("sbatch", "squeue", "scancel"):
        (commands / program).write_text(f"#!{sys.executable} -IS\n{STAND_IN}")
        (commands / program).chmod(0o755)
    (commands / "state.json").write_text(json.dumps({"jobs": [], "calls": [], "faults": {}, "limit": 99, "last": 100}))
    monkeypatch.setattr(slurm, "FIRST_PAUSE_SECONDS", 0.001)
    return StandInSlurm(commands / "state.json")
