"""The commands as a user types them."""

import subprocess
import sys
from importlib.metadata import version

import pytest

from xcforge.datasets import read_geometry
from xcforge.functional import Functional, Level, single_point


def test_energy_takes_a_fitted_functional_and_a_name(finished):
    project, file = finished[0], "runs/study/functional.json"
    result = project.call_json(
        "energy", "db/LiH.xyz", "--xc", file, "--basis", "6-31G", "--grid", "30,50", "--exact-integrals"
    )
    species, functional = read_geometry(project.folder / "db/LiH.xyz").species, Functional.load(project.folder / file)
    assert result["converged"]
    assert result["energy"] == pytest.approx(
        single_point(species, functional, Level("6-31G", (30, 50), exact_integrals=True)).energy
    )
    assert project.call("energy", "db/H.xyz", "--xc", "HF", "--basis", "sto-3g").stdout.startswith("-0.46658")


def test_search_on_a_matrix_file(finished, monkeypatch, tmp_path):
    monkeypatch.setenv("XCFORGE_CACHE", str(tmp_path))
    project, run = finished
    size = run["selected"]["parameters"]
    result = project.call_json("search", "runs/study/matrix.npz", "--sizes", f"{size},2", "--top", 2, "--force", "exx")
    found = result["sizes"][str(size)]
    assert found["exhaustive"]
    assert (found["fits"][0]["terms"], found["fits"][0]["wrmsd"]) == (
        run["selected"]["terms"],
        pytest.approx(run["selected"]["wrmsd"]),
    )
    assert (
        "Commonest" in project.call("search", "runs/study/matrix.npz", "--sizes", "2-3", "--method", "freezing").stdout
    )
    assert list((tmp_path / "searches").iterdir()) == []


def test_check_export_and_init(project, finished):
    assert project.call_json("data", "check", "db")["datasets"] == {"atoms": 3, "bonds": 4, "=stretched$": 2}
    (project.folder / "db/Li2.xyz").unlink()
    result = project.call_json("data", "check", "db", code=1)
    assert "Problems: 1." in project.call("data", "check", "db", code=1).stdout
    assert (result["reactions"], result["species"], [problem["species"] for problem in result["problems"]]) == (
        9,
        9,
        ["Li2"],
    )
    assert (
        r"\begin{table}"
        in project.call("export", finished[0].folder / "runs/study/functional.json", "--to", "latex").stdout
    )
    assert project.call_json("init", "cluster") == {"file": "cluster.toml"}
    assert "#SBATCH" in project.call("run", "quickstart", "--cluster", "cluster.toml", "--dry-run").stdout


@pytest.mark.parametrize(("options", "cause"), [
    ("--force nothing", "has no term 'nothing'"), ("--force exx --ban exx", "both forced and banned"),
    ("--sizes 30", "a size is from 1 to"), ("--method frezing", "Did you mean 'freezing'"),
    ("--seconds nan", "--seconds"), ("--seed -1", "--seed"), ("--rounds 0", "--rounds"),
    ("--max-coefficient 0", "--max-coefficient"),
])  # fmt: skip
def test_bad_options_of_a_search_are_refused(options, cause, finished):
    assert cause in finished[0].call("search", "runs/study/matrix.npz", "--sizes", 2, *options.split(), code=2).stderr


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_a_species_that_fits_no_worker_is_refused_before_anything_is_written(flags, project):
    chain = "".join(f"He 0 0 {2 * place}\n" for place in range(1000))
    (project.folder / "db/chain.xyz").write_text(f"1000\n0 1\n{chain}")
    project.append("chain,bonds,train,1000 He -> chain,1", "db/reactions.csv")
    project.edit("6-31G", "cc-pV5Z")
    assert "no worker has enough memory" in project.call("run", "study.toml", *flags, code=2).stderr
    assert not (project.folder / "runs").exists()


def test_a_terminal_that_knows_only_ascii_gets_escapes(project, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert project.cli("init", "--out", "\u03c9.toml").stdout == "Wrote \\u03c9.toml\n"


def test_version(project):
    assert project.call("--version").stdout == f"xcforge {version('xcforge')}\n"


def test_stores_are_merged(project, finished):
    assert "9 rows added" in project.call("store", "merge", finished[0].folder / "runs/study", "--into", "out").stdout
    assert project.call_json("run", "study.toml", "--out", "out", "--dry-run")["to_compute"] == 0


@pytest.mark.parametrize(("arguments", "unneeded"), [
    ("status runs/study", "pyscf matplotlib zarr distributed numba"),
    ("search runs/study/matrix.npz --sizes 2 --workers 1", "pyscf matplotlib zarr distributed"),
])  # fmt: skip
def test_quick_commands_load_no_library_that_they_do_not_need(arguments, unneeded, finished, monkeypatch, tmp_path):
    monkeypatch.setenv("XCFORGE_CACHE", str(tmp_path))
    command = [sys.executable, "-X", "importtime", "-m", "xcforge.workflows", *arguments.split()]
    done = subprocess.run(command, cwd=finished[0].folder, capture_output=True, text=True, check=True)
    loaded = {line.split()[-1] for line in done.stderr.splitlines() if line.startswith("import time")}
    assert "typer" in loaded
    assert loaded & set(unneeded.split()) == set()


@pytest.mark.parametrize("content", ["[]", "{", '{"kind": []}', '{"kind": "design", "format_version": 1}'])
def test_a_damaged_result_is_refused(content, project):
    (project.folder / "result.json").write_text(content)
    assert "not a result that can be reported" in project.call("report", ".", code=2).stderr


@pytest.mark.parametrize(("arguments", "cause"), [
    ("run quikstart", "Did you mean 'quickstart'"), ("run study.toml --workers 0", "--workers"),
    ("run study.toml --out study.toml/x", "this is a file"), ("energy db/H.xyz --xc PBE --basis none", "unknown basis"),
    ("search study.toml --sizes 2", "not a whole .npz"), ("status db", "no run has used"),
    ("report db", "no study has finished"), ("init gam --data db", "not both"), ("init --unit eV", "goes with --data"),
    ("data check nowhere", "no such database"), ("data fetch MGCDB85", "Did you mean 'MGCDB84'"),
])  # fmt: skip
def test_bad_input_exits_with_2_and_one_message(arguments, cause, project):
    done = project.call(*arguments.split(), "--json", code=2)
    assert cause in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
