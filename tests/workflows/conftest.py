import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import chdir, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from xcforge.cluster import Runner
from xcforge.workflows import cli, run_study

# Diatomics of H, He and Li in small bases: real single points of a tenth of a second each.
# The references are rough values that only give the fits something to work on.
PAIRS = {
    "H2": ("H", "H", 0.74, -109.5), "H2long": ("H", "H", 1.0, -95.0), "H2short": ("H", "H", 0.6, -97.0),
    "LiH": ("Li", "H", 1.6, -58.0), "LiHlong": ("Li", "H", 2.0, -50.0), "Li2": ("Li", "Li", 2.67, -24.4),
}  # fmt: skip
STUDY = """\
title = "Tiny <b>study</b>"
note = "Only a test."

[data]
database = "db"

[datasets.bonds]
weight = 2.0

[level]
basis = "6-31G"
grid = [30, 50]

[guess]
exchange = "global"

[search]
truncation = "1I1I1I"
uniform_gas = "both"
top = 5
"""


@dataclass
class Project:
    """A folder with a small database and a study of it."""

    folder: Path

    @property
    def study(self):
        return self.folder / "study.toml"

    def edit(self, old, new, file="study.toml"):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new, 1))

    def append(self, text, file="study.toml"):
        with (self.folder / file).open("a") as output:
            output.write(f"{text}\n")

    def command(self, *arguments):
        return [sys.executable, "-m", "xcforge.workflows", *map(str, arguments)]

    def cli(self, *arguments, code=0):
        """A command in a process of its own, on a real cluster."""
        done = subprocess.run(self.command(*arguments), cwd=self.folder, capture_output=True, text=True, timeout=900)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def json(self, *arguments, code=0):
        return json.loads(self.cli(*arguments, "--json", code=code).stdout)

    def call(self, *arguments, code=0):
        """A command in this process, which saves its imports and its cluster."""
        with (
            chdir(self.folder),
            without_cluster(),
            mock.patch.object(sys, "argv", ["xcforge", *map(str, arguments)]),
            mock.patch.multiple(cli, gc=mock.DEFAULT, signal=mock.DEFAULT),
            redirect_stdout(io.StringIO()) as stdout,
            redirect_stderr(io.StringIO()) as stderr,
            pytest.raises(SystemExit) as ending,
        ):
            cli.main()
        assert ending.value.code == code, stderr.getvalue()
        return SimpleNamespace(stdout=stdout.getvalue(), stderr=stderr.getvalue())

    def call_json(self, *arguments, code=0):
        return json.loads(self.call(*arguments, "--json", code=code).stdout)

    def run(self, report=False):
        """The study in this process, with its output in the folder `out`. A report's figures take seconds to draw."""
        drawing = nullcontext() if report else mock.patch("xcforge.workflows.reports.result_files.write_study_page")
        with without_cluster(), drawing:
            return run_study(self.study, self.folder / "out", workers=1)

    def read(self, file):
        return (self.folder / file).read_text(encoding="utf-8-sig")


@contextmanager
def without_cluster():
    """Tasks run in this process. Starting workers costs more than all the single points of a test."""

    def batches(self, tasks, *_, **__):
        for name, work in tasks:
            yield [SimpleNamespace(name=name, result=work(), error=None)]

    with mock.patch.object(Runner, "batches", batches), mock.patch.dict(os.environ, XCFORGE_TASK_MEMORY_MB="2000"):
        yield


def make_project(folder):
    database = folder / "db"
    database.mkdir(parents=True)
    rows = ["name,dataset,role,equation,reference (kcal/mol)"]
    for symbol, multiplicity, energy in (("H", 2, -313.75), ("He", 1, -1822.1), ("Li", 2, -4692.6)):
        (database / f"{symbol}.xyz").write_text(f"1\n0 {multiplicity}\n{symbol} 0 0 0\n")
        rows.append(f'{symbol},atoms,train,"1,{symbol}",{energy}')
    for name, (first, second, distance, energy) in PAIRS.items():
        (database / f"{name}.xyz").write_text(f"2\n0 1\n{first} 0 0 0\n{second} 0 0 {distance}\n")
        dataset = "=stretched$,test" if name.endswith("long") else "bonds,train"
        rows.append(f"{name},{dataset},{first} + {second} -> {name},{energy}")
    (database / "reactions.csv").write_text("\n".join(rows) + "\n")
    (folder / "study.toml").write_text(STUDY)
    return Project(folder)


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path / "project")


@pytest.fixture
def in_process():
    with without_cluster():
        yield


@pytest.fixture
def resumed(project, finished):
    """The project with the finished run's output in its folder `out`."""
    shutil.copytree(finished[0].folder / "runs" / "study", project.folder / "out")
    return project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The study after one undisturbed run on two workers, and that run's result."""
    project = make_project(tmp_path_factory.mktemp("finished"))
    return project, project.json("run", "study.toml", "--workers", 2)
