"""The commands as a user types them."""

import pytest

from xcforge.datasets import read_geometry
from xcforge.functional import Functional, Level, single_point


def test_energy_takes_a_fitted_functional_and_a_name(finished):
    project, file = finished[0], "runs/study/functional.json"
    result = project.json(
        "energy", "db/LiH.xyz", "--xc", file, "--basis", "6-31G", "--grid", "30,50", "--exact-integrals"
    )
    species, functional = read_geometry(project.folder / "db/LiH.xyz").species, Functional.load(project.folder / file)
    assert result["converged"]
    assert result["energy"] == pytest.approx(
        single_point(species, functional, Level("6-31G", (30, 50), exact_integrals=True)).energy
    )
    assert project.cli("energy", "db/H.xyz", "--xc", "HF", "--basis", "sto-3g").stdout.startswith("-0.46658")


def test_search_on_a_matrix_file(finished, monkeypatch, tmp_path):
    monkeypatch.setenv("XCFORGE_CACHE", str(tmp_path))
    project, run = finished
    size = run["selected"]["parameters"]
    result = project.json("search", "runs/study/matrix.npz", "--sizes", f"{size},2", "--top", 2, "--force", "exx")
    found = result["sizes"][str(size)]
    assert found["exhaustive"]
    assert (found["fits"][0]["terms"], found["fits"][0]["wrmsd"]) == (
        run["selected"]["terms"],
        pytest.approx(run["selected"]["wrmsd"]),
    )
    assert (
        "Commonest" in project.cli("search", "runs/study/matrix.npz", "--sizes", "2-3", "--method", "freezing").stdout
    )
    assert list((tmp_path / "searches").iterdir()) == []


def test_check_export_and_init(project, finished):
    assert project.json("data", "check", "db")["datasets"] == {"atoms": 3, "bonds": 4, "=stretched$": 2}
    (project.folder / "db/Li2.xyz").unlink()
    result = project.json("data", "check", "db", code=1)
    assert (result["reactions"], result["species"], [problem["species"] for problem in result["problems"]]) == (
        9,
        9,
        ["Li2"],
    )
    assert (
        r"\begin{table}"
        in project.cli("export", finished[0].folder / "runs/study/functional.json", "--to", "latex").stdout
    )
    assert project.json("init", "cluster") == {"file": "cluster.toml"}
    assert "#SBATCH" in project.cli("run", "quickstart", "--cluster", "cluster.toml", "--dry-run").stdout


@pytest.mark.parametrize(("arguments", "cause"), [
    ("run quikstart", "Did you mean 'quickstart'"), ("run study.toml --workers 0", "--workers"),
    ("run study.toml --out study.toml/x", "this is a file"), ("energy db/H.xyz --xc PBE --basis none", "unknown basis"),
    ("search study.toml --sizes 2", "not a whole .npz"), ("status db", "no run has used"),
    ("report db", "no study has finished"),
    ("data check nowhere", "no such database"), ("data fetch MGCDB85", "Did you mean 'MGCDB84'"),
])  # fmt: skip
def test_bad_input_exits_with_2_and_one_message(arguments, cause, project):
    done = project.cli(*arguments.split(), "--json", code=2)
    assert cause in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
