"""The calibration of MBD, and its linear rule."""

import json
from collections import Counter

import numpy as np
import pytest

from xcforge.datasets import InputError, Species, load_database
from xcforge.datasets.sources.categories import interaction_group
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, load_functional, mbd_energy, single_point
from xcforge.workflows import calibrate_mbd, predict_beta, run_study
from xcforge.workflows.config.study import load_study
from xcforge.workflows.mbd.calibrate import optimum

THE_24 = load_study("mbd")[0].mbd.functionals
DISTANCES, LEVEL = (3.0, 3.4, 3.9), Level("6-31G", (40, 110))


def hydrogen_dimer(distance):
    return Species.from_angstrom("", "HHHH", [0, 0, 0, 0.74, 0, 0, 0, 0, distance, 0.74, 0, distance])


def interaction(name, distance):
    dimer, functional = hydrogen_dimer(distance), load_functional(name)
    monomer = dimer.fragment("", [0, 1], with_ghosts=True)
    return KCAL_PER_HARTREE * np.dot([1, -2], [single_point(s, functional, LEVEL).energy for s in (dimer, monomer)])


@pytest.fixture
def dimers(project):
    """H2 dimers whose references are PBE's own energies with MBD at beta = 0.77."""
    folder, rows = project.folder / "dimers", ["name,dataset,equation,reference (kcal/mol)"]
    folder.mkdir()
    (folder / "H2.xyz").write_text("2\n0 1\nH 0 0 0\nH 0.74 0 0\n")
    for number, distance in zip(("01", "30", "60"), DISTANCES, strict=True):
        (folder / f"S66_{number}.xyz").write_text(
            f"4\n0 1\nH 0 0 0\nH 0.74 0 0\nH 0 0 {distance}\nH 0.74 0 {distance}\n"
        )
        rows.append(f"d{number},S66,2 H2 -> S66_{number},{interaction('PBE-MBD(0.77)', distance):.10f}")
    (folder / "reactions.csv").write_text("\n".join(rows))
    return folder


def test_the_scan_recovers_a_planted_beta_with_one_scf_for_each_species(project, dimers, published):
    published["B97"].save(project.folder / "b97.json")
    command = ["mbd", "dimers", "--xc", "PBE,SVWN,b97.json", "--basis", "6-31G", "--grid", "40,110"]
    result = project.json(*command)
    assert (result["computed"], result["betas"][0], result["betas"][-1], len(result["betas"])) == (27, 0.35, 1.19, 85)
    groups = result["functionals"]["PBE"]["datasets"]["S66"]
    assert list(groups) == ["all", "hydrogen-bonded", "dispersion", "mixed"]
    assert {(row[key]["beta"], row[key]["on_edge"]) for row in groups.values() for key in ("mae", "mare")} == {
        (0.77, False)
    }
    bare = np.mean([abs(interaction("PBE", d) - interaction("PBE-MBD(0.77)", d)) for d in DISTANCES])
    assert groups["all"]["mae"]["bare"] == pytest.approx(bare, rel=1e-3)
    lda = result["functionals"]["SVWN"]["datasets"]["S66"]["hydrogen-bonded"]["mae"]
    assert (lda["beta"], lda["on_edge"], lda["improvement"] < -1) == (1.19, True, True)
    b97 = result["functionals"]["b97.json"]
    assert Functional.load(b97["file"]).mbd == b97["datasets"]["S66"]["all"]["mae"]["beta"]
    assert (project.folder / "runs/mbd/mbd.html").read_text(encoding="utf-8").count("<img") == 3

    (project.folder / "wide.toml").write_text(
        '[data]\ndatabase = "dimers"\n[level]\nbasis = "6-31G"\ngrid = [40, 110]\n'
        '[mbd]\nfunctionals = ["PBE"]\nbetas = [0.02, 1.0, 0.05]'
    )
    wide = run_study(project.folder / "wide.toml", project.folder / "runs/mbd", workers=1)
    assert (wide["computed"], wide["functionals"]["PBE"]["datasets"]["S66"]["all"]["mae"]["beta"]) == (0, 0.77)


def test_a_beta_without_an_energy_is_blank_and_makes_its_neighbour_an_edge(tmp_path):
    row = optimum([0.1, 0.2, 0.3, 0.4], np.array([np.nan, 1.0, 2.0, 3.0]), 4.0, np.nan)
    assert (row["curve"][0], row["beta"], row["on_edge"], row["improvement"]) == (None, 0.2, True, 4)
    (tmp_path / "Li2.xyz").write_text("2\n0 1\nLi 0 0 0\nLi 0 0 2.67\n")
    (tmp_path / "Li.xyz").write_text("1\n0 2\nLi 0 0 0\n")
    (tmp_path / "reactions.csv").write_text("name,dataset,equation,reference (kcal/mol)\nbond,set,2 Li -> Li2,-24\n")
    result = calibrate_mbd(
        tmp_path, ["PBE"], "6-31G", grid="30,50", counterpoise=False, out=tmp_path / "out", workers=1
    )
    table = result["functionals"]["PBE"]
    blank = [
        beta
        for beta, error in zip(result["betas"], table["datasets"]["set"]["all"]["mae"]["curve"], strict=True)
        if error is None
    ]
    assert blank
    assert table["negative_eigenvalues"] == {"Li2": blank}
    assert "negative eigenvalue for 1 species" in result["warnings"][0]


def test_energy_with_mbd_on_the_command_line(project):
    command = ["energy", "db/LiH.xyz", "--xc", "PBE", "--basis", "6-31G", "--grid", "30,50"]
    bare, corrected = project.json(*command), project.json(*command, "--mbd", 0.83)
    expected = mbd_energy(["Li", "H"], [[0, 0, 0], [0, 0, 1.6 / 0.529177210903]], corrected["volume_ratios"], 0.83)
    assert (corrected["mbd"], corrected["energy"] - bare["energy"]) == pytest.approx((expected, expected))
    assert (
        "negative eigenvalue at beta = 0.1"
        in project.cli("energy", "db/Li2.xyz", *command[2:], "--mbd", 0.1, code=1).stderr
    )


@pytest.mark.parametrize("label", THE_24)
def test_each_of_the_papers_functionals_runs_with_volumes(label):
    assert len(THE_24) == 24
    hydrogen_fluoride = Species.from_angstrom("", "HF", [0, 0, 0, 0, 0, 0.92])
    record = single_point(hydrogen_fluoride, load_functional(THE_24[label]), Level("6-31G", (30, 50), volumes=True))
    assert record.status == "converged"
    assert record.volume_ratios == (pytest.approx(0.55, abs=0.15), pytest.approx(1.05, abs=0.15))


def test_groups_have_the_sizes_of_the_original_papers(databases, mgcdb84, gscdb):
    expected = {"S66": (23, 23, 20), "S66x8": (184, 184, 160), "S22": (7, 8, 7), "S22x5": (35, 40, 35)}
    others = load_database(databases / "ACCDB/Databases/GMTKN/GMTKN55"), load_database("starter")
    for database in (mgcdb84, gscdb, *others):
        for dataset in expected.keys() & database.datasets.keys():
            counts = Counter(interaction_group(r) for r in database.reactions if r.dataset == dataset)
            assert (counts["hydrogen-bonded"], counts["dispersion"], counts["mixed"]) == expected[dataset], (
                database.name
            )


def test_the_rule_from_table_one_and_from_ones_own_calibrations(tmp_path, published):
    result = predict_beta(["PBE", "revPBE", "OLYP", published["B97"], "SCAN"])
    betas = [row["beta"] for row in result["predicted"].values()]
    assert betas[:4] == pytest.approx([0.83, 0.54, 0.41, 0.50], abs=0.1)
    assert [row["class"] for row in result["predicted"].values()] == ["PBE", "PBE", "B97", "B97", "PBE"]
    assert result["predicted"]["PBE"]["factor"] == pytest.approx(1.804 - 0.804 / (1 + 0.21951 * 16 / 0.804), abs=1e-4)
    assert len(result["predicted"]["SCAN"]["warnings"]) == 2
    assert "no better than their mean" in result["predicted"]["OLYP"]["warnings"][0]

    def calibrated(factor, beta, on_edge=False):
        best = {"all": {"mae": {"beta": beta, "on_edge": on_edge}}}
        return {"datasets": {"S66": best}, "predicted": {"class": "PBE", "factor": factor}}

    own = {
        "a": calibrated(1.5, 0.9),
        "b": calibrated(1.7, 0.8),
        "c": calibrated(2.1, 0.6),
        "d": calibrated(1, 1.19, True),
    }
    (tmp_path / "mbd.json").write_text(json.dumps({"datasets": {"S66": {}}, "functionals": own}))
    row = predict_beta(["PBE"], [tmp_path])["predicted"]["PBE"]
    assert row["beta"] == pytest.approx(1.65 - 0.5 * row["factor"])
    with pytest.raises(InputError, match="class B97 needs 3"):
        predict_beta(["B97"], [tmp_path])
