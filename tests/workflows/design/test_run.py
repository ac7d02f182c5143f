"""Whole studies, with real single points."""

import csv
import json
import re
import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import xarray
from scipy.interpolate import CubicSpline

from xcforge.datasets import read_geometry
from xcforge.datasets.store import Store
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import TERM_NAMES, Functional, Level, single_point
from xcforge.search import Matrix
from xcforge.workflows import preview_study, run_study, study_status, write_report
from xcforge.workflows.commands.workflow import prepare
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import LinearModel


def counts(result):
    return result["computed"], result["reused"], result["failed"]


def table(path):
    return list(csv.DictReader(path.open(encoding="utf-8-sig")))


def test_the_best_of_each_size_equals_lstsq_on_the_store_as_xarray_reads_it(finished):
    project, result = finished
    data = xarray.open_zarr(project.folder / "runs/study/store.zarr").load()
    row = {name: index for index, name in enumerate(data.name.values.tolist())}
    points = prepare(project.study).plan.points

    def combined(values):
        return KCAL_PER_HARTREE * np.array([sum(n * values[row[s]] for n, s in p.reaction.parts) for p in points])

    columns = {term: combined(data.terms.sel(term=term).values[:, 0]) for term in data.term.values.tolist()}
    b = KCAL_PER_HARTREE * np.array([p.reaction.reference for p in points]) - combined(data.energy.values)
    weights = np.array([2.0 if p.reaction.dataset == "bonds" else 1.0 for p in points])
    root = np.sqrt(weights * [not p.reaction.name.endswith("long") for p in points])

    def wrmsd(terms, constrained):
        a = np.column_stack([columns["exx"] - constrained * columns["x_00"], *(columns[term] for term in terms)])
        return np.sqrt(np.mean(weights * (a @ np.linalg.lstsq(root[:, None] * a, root * b)[0] - b) ** 2))

    assert (counts(result), result["fits"]) == ((9, 0, 0), 31 + 63)
    for best in result["best"]:
        free = ["x_00", "x_01", "css_00", "css_01", "cos_00", "cos_01"][best["uniform_gas"] :]
        expected = min(wrmsd(terms, best["uniform_gas"]) for terms in combinations(free, best["parameters"] - 1))
        assert best["wrmsd"] == pytest.approx(expected, rel=1e-6)
        assert best["rmsds"]["Total"] == pytest.approx(expected, rel=1e-6)
    provenance = json.loads(data.provenance.values[row["LiH"]])
    assert (provenance["symbols"], provenance["level"]["grids"]) == (["Li", "H"], ["(30,50)"])
    assert provenance["versions"].keys() >= {"xcforge", "pyscf", "libxc"}


def test_the_output_files_agree_with_each_other(finished):
    project, result = finished
    out, selected = project.folder / "runs/study", result["selected"]
    functional = Functional.load(out / "functional.json")
    assert (functional.name, functional.coefficients) == (selected["descriptor"], selected["coefficients"])
    fit = next(row for row in table(out / "top_fits.csv") if row["descriptor"] == selected["descriptor"])
    assert (fit["rank"], float(fit["RMSD Total (kcal/mol)"])) == ("1", pytest.approx(selected["wrmsd"]))
    assert float(fit["exx"]) == pytest.approx(functional.exact_exchange)
    errors = table(out / "reactions.csv")
    squares = [float(row["weight"]) * float(row["error"]) ** 2 for row in errors]
    assert np.sqrt(np.mean(squares)) == pytest.approx(selected["wrmsd"], abs=1e-4)
    assert "'=stretched$" in {row["dataset"] for row in errors}
    assert Matrix.load(out / "matrix.npz").A.shape[0] == 9
    assert [(stage["done"], stage["waiting"]) for stage in study_status(out)["stages"]] == [(9, 0), (31, 0), (63, 0)]


def test_the_report_is_one_file_and_keeps_users_text_as_text(resumed, finished):
    (resumed.folder / "out/report.html").unlink()
    page = write_report(resumed.folder / "out").read_text(encoding="utf-8")
    assert "Tiny &lt;b&gt;study" in page
    assert "<b>" not in page
    assert "Only a test." in page
    assert finished[1]["selected"]["descriptor"] in page
    assert [source[:18] for source in re.findall(r'(?:src|href)="([^#].*?)"', page)] == ["data:image/svg+xml"] * 6


def test_the_report_gives_the_result_then_every_warning_then_contents_that_lead_somewhere(resumed):
    resumed.edit('"db"', '"db"\nexclude_datasets = ["=stretched$"]')
    result = resumed.run(report=True)
    page = resumed.read("out/report.html")
    landmarks = [result["selected"]["descriptor"], *result["warnings"], "Only a test.", "<nav>", "<img"]
    places = [page.index(text) for text in landmarks]
    assert len(landmarks) == 5
    assert places == sorted(places)
    anchors = re.findall(r'<h2 id="(.*?)">', page)
    assert re.findall(r'<li><a href="#(.*?)">', page) == anchors
    assert len(set(anchors)) == len(anchors) > 6
    assert set(re.findall(r'href="#(.*?)"', page)) == set(anchors)
    assert result["removed_by"] == {"data.exclude_datasets": 2}


def without_term(folder, term, species):
    with Store(folder / "store.zarr") as store:
        record = next(store[key] for key in store if store[key].name == species)
        kept = [name != term for name in record.term_names]
        names = tuple(name for name in record.term_names if name != term)
        store.write([replace(record, term_names=names, terms=record.terms[:, kept])])


def test_a_stored_row_that_lacks_a_term_of_the_study_gets_it_without_an_scf(resumed, finished):
    without_term(resumed.folder / "out", "x_01", "LiH")
    assert preview_study(resumed.study, resumed.folder / "out")["to_compute"] == 0
    result = resumed.run()
    assert counts(result) == (0, 9, 0)
    assert result["selected"]["coefficients"] == pytest.approx(finished[1]["selected"]["coefficients"], abs=1e-5)


def test_a_missing_term_never_reads_as_zero(project):
    plan = prepare(project.study).plan
    guess, point = plan.study.first_functional(), plan.points[0]
    record = single_point(point.jobs[0].species, guess, point.jobs[0].level)
    short = replace(record, term_names=record.term_names[1:], terms=record.terms[:, 1:])
    with pytest.raises(StudyError, match="H lacks the term x_00"):
        LinearModel.of(guess, plan.study.term_names, [point], {point.jobs[0]: short})


def test_single_points_are_taken_from_the_runs_that_a_study_names(project, finished):
    project.edit("title", f"reuse = [{json.dumps(str(finished[0].folder / 'runs/study'))}]\ntitle")
    assert preview_study(project.study, project.folder / "out")["to_compute"] == 0
    assert counts(project.run()) == (0, 9, 0)


def test_a_rerun_recomputes_just_what_a_change_touches(resumed, finished):
    again = resumed.run()
    assert (counts(again), again["selected"]) == ((0, 9, 0), finished[1]["selected"])
    resumed.edit("2.0", "7.0")
    reweighted = resumed.run()
    assert counts(reweighted) == (0, 9, 0)
    assert reweighted["selected"]["coefficients"] != again["selected"]["coefficients"]
    resumed.append('[level.elements.Li]\nbasis = "3-21G"')
    resumed.edit("0.74", "0.75", "db/H2.xyz")
    preview = preview_study(resumed.study, resumed.folder / "out")
    assert (preview["to_compute"], preview["reused"]) == (5, 4)
    assert counts(resumed.run()) == (5, 4, 0)


def test_one_worker_selects_what_two_do(resumed, finished):
    shutil.rmtree(resumed.folder / "out/search")
    assert run_study(resumed.study, resumed.folder / "out", workers=1)["best"] == finished[1]["best"]


def test_a_name_changes_nothing_but_the_name(resumed, finished):
    resumed.edit("title", 'name = "<b>ours</b>"\ntitle')
    result = resumed.run(report=True)
    assert counts(result) == (0, 9, 0)
    assert finished[1]["selected"]["name"] == finished[1]["selected"]["descriptor"]
    assert result["selected"] == finished[1]["selected"] | {"name": "<b>ours</b>"}
    assert Functional.load(resumed.folder / "out/functional.json").name == "<b>ours</b>"
    assert "<strong>&lt;b&gt;ours&lt;/b&gt;</strong>, of the form" in resumed.read("out/report.html")


def test_status_gives_the_share_of_a_stage_that_counts_nothing(project):
    project.edit("top = 5", 'method = "heuristic"\nsizes = "2-3"\nrounds = 1')
    project.run()
    assert re.search(r"Search, uniform gas on +100%", project.call("status", "out").stdout)


def test_a_truncated_chunk_is_found_and_recomputed(resumed, finished):
    chunk = resumed.folder / "out/store.zarr/terms/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:100])
    done = resumed.cli("run", "study.toml", "--out", "out", "--workers", 1)
    assert "9 damaged rows" in done.stderr
    assert "Dask dashboard: http://127.0.0.1:" in done.stderr
    assert f"Selected {finished[1]['selected']['descriptor']}" in done.stdout
    assert json.loads(resumed.read("out/result.json"))["selected"]["wrmsd"] == pytest.approx(
        finished[1]["selected"]["wrmsd"]
    )


def test_an_unconverged_species_is_left_out_and_announced_everywhere(project):
    project.edit("[30, 50]", "[30, 50]\nmax_cycles = 4\ngradient_tolerance = 1e-5")
    (project.folder / "db/hard.xyz").write_text("2\n0 1\nCr 0 0 0\nC 0 0 3.5\n")
    project.append('hard,atoms,train,"1,hard",-600000', "db/reactions.csv")
    result = project.call_json("run", "study.toml", "--out", "out", code=1)
    assert counts(result) == (9, 0, 1)
    assert result["left_out"] == {"hard": "hard unconverged"}
    assert "hard" not in [row["reaction"] for row in table(project.folder / "out/reactions.csv")]
    assert "The data are incomplete" in project.read("out/report.html")
    assert Functional.load(project.folder / "out/functional.json").notes["left_out"] == result["left_out"]
    assert "hard: unconverged: the orbital gradient" in project.call("status", "out").stdout
    assert preview_study(project.study, project.folder / "out")["to_compute"] == 0
    project.edit("max_cycles = 4", "max_cycles = 60")
    assert preview_study(project.study, project.folder / "out")["to_compute"] == 1


def test_filters_hold_for_every_listed_fit_and_are_counted(project):
    project.edit("[30, 50]", "[30, 50]\nextra_grids = [[40, 86]]")
    project.append("[filters]\nmax_coefficient = 3.0\nexchange_factor = [0.0, 1.6]\nmax_grid_difference = 0.5")
    result = project.run(report=True)
    fits = [
        {term: float(row.get(term, 0)) for term in TERM_NAMES} for row in table(project.folder / "out/top_fits.csv")
    ]
    assert len(fits) > 5
    assert all(max(map(abs, fit.values())) <= 3 and 0 <= fit["x_00"] + fit["x_01"] <= 1.6 + 1e-8 for fit in fits)
    data = xarray.open_zarr(project.folder / "out/store.zarr").load()
    moves = dict(zip(data.name.values.tolist(), np.diff(data.terms.values, axis=1)[:, 0], strict=True))
    reactions = [point.reaction for point in prepare(project.study).plan.points]
    by_term = KCAL_PER_HARTREE * np.array([sum(n * moves[name] for n, name in each.parts) for each in reactions])
    differences = by_term @ np.array([[fit[term] for fit in fits] for term in data.term.values.tolist()])
    assert 1e-3 < np.abs(differences).max() <= 0.5
    assert sum(sum(search["removed"].values()) for search in result["searches"]) > 0
    assert "Removed by grid difference" in project.read("out/report.html")
    project.edit("0.5", "1e-9")
    with pytest.raises(StudyError, match=r"no fit is left.*'grid difference' removed [1-9]"):
        project.run()


def test_the_filter_on_curves_keeps_the_fits_whose_minimum_is_near_the_reference(project):
    project.study.write_text(
        '[data]\ndatabase = "starter"\ndatasets = ["RG6", "AE18"]\nelements = ["H", "He"]\n'
        '[datasets.RG6]\nrole = "train"\nweight = 1e5\n[level]\nbasis = "6-311G"\ngrid = [50, 110]\n'
        '[guess]\nexchange = "local"\n[search]\ntruncation = "2I1I1I"\nsizes = "2-3"\n[resampling]\nresamples = 0\n'
        '[[filters.curves]]\ndatasets = ["RG6"]\nmax_error = 0.15'
    )
    result = project.run(report=True)
    (computed,) = result["energy_curves"]["RG6"]["RG6_HeHe"]["computed"].values()
    errors = np.subtract(computed, result["energy_curves"]["RG6"]["RG6_HeHe"]["reference"])
    assert np.abs(errors).max() == pytest.approx(result["datasets"]["RG6"]["max"])
    assert "The curves of RG6 beside their references" in project.read("out/report.html")
    matrix = Matrix.load(project.folder / "out/matrix.npz")
    points = prepare(project.study).plan.points
    on_curve = [row for row, point in enumerate(points) if point.reaction.curve]
    distances = [points[row].reaction.distance for row in on_curve]
    references = np.array([points[row].reference for row in on_curve])
    fine = np.linspace(min(distances), max(distances), 2001)
    root = np.sqrt(matrix.w_train)

    def passes(columns):
        a = matrix.A[:, columns]
        errors = a @ np.linalg.lstsq(root[:, None] * a, root * matrix.b)[0] - matrix.b
        fitted, true = (
            fine[CubicSpline(distances, y)(fine).argmin()] for y in (references + errors[on_curve], references)
        )
        return abs(fitted - true) <= 0.15

    verdicts = [passes(list(columns)) for size in (2, 3) for columns in combinations(range(len(matrix.terms)), size)]
    assert 0 < sum(search["kept"] for search in result["searches"]) == sum(verdicts) < len(verdicts)


def test_cycles_reach_a_functional_whose_own_energies_are_those_reported(resumed):
    resumed.edit(
        "top = 5",
        'sizes = 3\n[self_consistency]\nmax_cycles = 8\ntolerance = 1e-4\n[datasets."=stretched$"]\nrole = "holdout"',
    )
    result = resumed.run()
    functional, level = Functional.load(resumed.folder / "out/functional.json"), Level("6-31G", (30, 50))
    assert result["selected"]["self_consistent"]
    assert 1 < len(result["cycles"]) < 8
    assert result["flagged"] == []
    energies = {
        name: single_point(read_geometry(resumed.folder / f"db/{name}.xyz").species, functional, level).energy
        for name in ("H", "H2long")
    }
    errors = table(resumed.folder / "out/reactions.csv")
    reported = next(row for row in errors if row["reaction"] == "H2long")
    assert float(reported["error"]) == pytest.approx(
        (energies["H2long"] - 2 * energies["H"]) * KCAL_PER_HARTREE + 95, abs=1e-4
    )
    squares = [float(row["weight"]) * float(row["error"]) ** 2 for row in errors if row["role"] == "train"]
    assert functional.notes["rmsds"]["Train"] == pytest.approx(np.sqrt(np.mean(squares)), abs=1e-9)
    assert functional.notes["rmsds"]["Train"] != pytest.approx(result["selected"]["rmsds"]["Train"], abs=1e-4)
    assert functional.notes["densities"] == "its own"
    assert resumed.run()["computed"] == 0


def test_cycles_that_are_cut_short_say_so(resumed):
    resumed.edit("top = 5", "sizes = 3\n[self_consistency]\nmax_cycles = 1\ntolerance = 1e-6")
    result = resumed.run()
    assert (result["selected"]["self_consistent"], len(result["cycles"])) == (False, 1)
    assert result["warnings"][-1].startswith("The coefficients have not settled: cycle 1 would still change")
    assert Functional.load(resumed.folder / "out/functional.json").notes["self_consistent"] is False


@pytest.mark.parametrize("method", ["freezing", "heuristic"])
def test_meta_gga_studies_by_the_other_methods(method, resumed):
    resumed.edit('uniform_gas = "both"', f'terms = "meta-gga"\nmethod = "{method}"\nsizes = "3-4"\nrounds = 2')
    result = resumed.run(report=True)
    assert counts(result) == (0, 9, 0)
    preview = preview_study(resumed.study, resumed.folder / "out", workers=2)
    assert preview["fits"] is None
    if method == "heuristic":  # its rounds set the cost, or without them its time on both workers
        resumed.edit("rounds = 2", "rounds = 4")
        longer = preview_study(resumed.study, resumed.folder / "out", workers=2)
        assert longer["core_hours"]["search"] == 2 * preview["core_hours"]["search"] > 0
        resumed.edit("rounds = 4", "")
        assert preview_study(resumed.study, resumed.folder / "out", workers=2)["core_hours"]["search"] == 2 * 60 / 3600
    assert [search["exhaustive"] for search in result["searches"]] == [method == "freezing", False]
    assert re.fullmatch(r"GN-((\d\d_?)+|\u2205)(\.((\d\d_?)+|\u2205)){2}\.Xy", result["selected"]["descriptor"])
    assert ("Commonest term" in resumed.read("out/report.html")) == (method == "freezing")
