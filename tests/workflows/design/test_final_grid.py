"""Final errors on another grid than that of the fits."""

import csv

import pytest

from xcforge.datasets import load_database
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, load_functional, single_point
from xcforge.workflows import preview_study


def test_final_errors_are_those_of_scfs_on_the_final_grid(project):
    project.edit("grid = [30, 50]", "grid = [30, 50]\nextra_grids = [[12, 50]]")
    project.append('held,held,holdout,"1,H2",-730', "db/reactions.csv")
    project.append(
        "[datasets.atoms]\ngrid = [30, 50]\n[self_consistency]\nmax_cycles = 1\nfinal_grid = [12, 50]\n"
        '[resampling]\nresamples = 0\n[compare]\nfunctionals = ["PBE"]'
    )
    preview = preview_study(project.study, project.folder / "out")
    result = project.run()
    assert result["computed"] == preview["to_compute"] + preview["later_at_most"] - 3  # the atoms keep their grid
    levels = {name: row["levels"] for name, row in result["datasets"].items()}
    on_final = ["6-31G, (12,50)"]
    assert levels == {"atoms": ["6-31G, (30,50)"], "bonds": on_final, "=stretched$": on_final, "held": on_final}

    species = load_database(project.folder / "db").species
    final = Functional.load(project.folder / "out/functional.json")

    def energy(name, functional=final, grid=(12, 50)):
        return KCAL_PER_HARTREE * single_point(species[name], functional, Level("6-31G", grid)).energy

    rows = {row["reaction"]: row for row in csv.DictReader(project.read("out/reactions.csv").splitlines())}
    value = {name: float(row["reference"]) + float(row["error"]) for name, row in rows.items()}
    assert value["H2"] == pytest.approx(energy("H2") - 2 * energy("H"), abs=1e-4)
    assert value["held"] == pytest.approx(energy("H2"), abs=1e-4)
    assert abs(value["held"] - energy("H2", grid=(30, 50))) > 1e-3
    rival = result["compared_functionals"][0]["holdout"]["datasets"]["held"]["msd"]
    assert rival == pytest.approx(energy("H2", load_functional("PBE")) + 730, abs=1e-4)
    assert float(rows["held"]["error of PBE"]) == rival
    ratio = result["compared_functionals"][0]["holdout_ratio"]
    assert ratio["datasets"] == {"held": pytest.approx(abs(float(rows["held"]["error"]) / rival))}
