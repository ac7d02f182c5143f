"""The published design on GSCDB."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.polynomial import polygrid2d

from xcforge.workflows import preview_study, run_study
from xcforge.workflows.execution import Campaign

FOLDER = Path(__file__).resolve().parents[3] / "validation" / "gscdb"
THESIS_BOUNDS = {"x": (0, 2.273), "css": (-10, 10), "cos": (-10, 10)}


def by_reaction(path):
    return {row["reaction"]: row for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())}


@pytest.fixture
def without_scf(gscdb, in_process, monkeypatch):
    monkeypatch.setattr("xcforge.workflows.planning.plan.load_database", lambda *_, **__: gscdb)
    monkeypatch.setattr(Campaign, "_work", lambda _, work, *__: pytest.fail(f"{work.task_name} is not published"))
    monkeypatch.setattr("xcforge.workflows.reports.result_files.write_study_page", lambda *_: None)


@pytest.mark.parametrize(("file", "parameters"), [("functional.json", 52), ("functional-small.json", 12)])
def test_the_functionals_keep_the_bounds_of_the_thesis(file, parameters):
    functional = json.loads((FOLDER / file).read_text())
    coefficients = functional["coefficients"]
    assert len(functional["notes"]["terms"]) == parameters
    assert max(map(abs, coefficients.values())) <= 25
    assert coefficients["x_00"] + coefficients["exx_sr"] == pytest.approx(1)
    for family, (low, high) in THESIS_BOUNDS.items():
        table = [[coefficients.get(f"{family}_{i}{j}", 0) for j in range(5)] for i in range(9)]
        factor = polygrid2d(np.linspace(-1, 1, 1001), np.linspace(0, 1, 501), table)
        assert low <= factor.min()
        assert factor.max() <= high


def test_the_published_terms_still_serve_the_search(without_scf, tmp_path):
    preview = preview_study(FOLDER / "search-small.toml", tmp_path / "out", workers=1)
    assert preview["reactions"] == {"train": 2516, "test": 0, "holdout": 0}
    assert (preview["to_compute"], preview["later_at_most"], preview["core_hours"]["single_points"]) == (0, 0, 0)


def test_the_larger_form_is_refitted_and_compared_with_no_scf(without_scf, reference, tmp_path):
    """The rounding of the published terms moves its coefficients by 2e-4, and it must still find its holdout rows."""
    published = json.loads((FOLDER / "functional.json").read_text())
    search = f"sizes = 52\nrounds = 1\nforced = {json.dumps(published['notes']['terms'])}"
    study = shutil.copytree(FOLDER, tmp_path / "gscdb") / "study.toml"
    study.write_text(f"extends = 'large.toml'\n[search]\n{search}\n[resampling]\nresamples = 0\n")
    result = run_study(study, tmp_path / "out", workers=1)
    assert result["selected"]["functional"]["coefficients"] == published["coefficients"]
    (grid,) = [row for row in result["constraints"]["bounds"] if row["key"] == "max_grid_difference"]
    assert max(-grid["lowest"], grid["highest"]) < 0.015
    ratio = result["compared_functionals"][0]["holdout_ratio"]
    assert [ratio["mean"], *ratio["interval"]] == pytest.approx([0.93, 0.84, 1.03], abs=0.005)

    qchem = by_reaction(reference / "gscdb_values.csv")
    differences = [
        abs(float(row["reference"]) + float(row["error of wB97M-V"]) - float(qchem[name]["wB97M-V"]))
        for name, row in by_reaction(tmp_path / "out/reactions.csv").items()
        if row["unit"] == "kcal/mol"
    ]
    assert [sum(size <= limit for size in differences) for limit in (0.02, 0.1, 1, 14)] == [2488, 2495, 2497, 2505]
