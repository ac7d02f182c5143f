"""Designs that start from a published functional or a file. The oracles are libxc's SCFs in PySCF."""

import csv
import json
from dataclasses import replace

import pytest

from xcforge.cluster import ClusterConfig
from xcforge.datasets import InputError, read_geometry
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Functional, Level, kohn_sham, load_functional
from xcforge.functional.terms import TERMS
from xcforge.functional.xc import in_own_form
from xcforge.workflows import preview_study
from xcforge.workflows.commands.workflow import prepare
from xcforge.workflows.design.guesses import first_model, on_guess_densities
from xcforge.workflows.execution import open_campaign
from xcforge.workflows.planning import coefficient_vector, jobs_of, measure

COMMON = """\
[data]
database = "db"
[level]
basis = "6-31G"
grid = [30, 50]
nlc_grid = [20, 50]
extra_grids = [[20, 50]]
exact_integrals = true
gradient_tolerance = 1e-7
[resampling]
resamples = 2
"""
SPECIES = 9
HELD = '["x_10", "css_00", "css_04", "css_10", "css_20", "css_43", "cos_20", "cos_21", "cos_60", "cos_61"]'


def write(project, guess, rest=""):
    project.study.write_text(f"{COMMON}[guess]\n{guess}\n{rest}\n")


def design(project, guess, rest=""):
    write(project, guess, rest)
    return prepare(project.study)


def error_on_density_of(guess, functional, project):
    """Of the reaction LiH in kcal/mol, by PySCF's SCF."""
    energies = {}
    for name in ("Li", "H", "LiH"):
        mol = Level("6-31G").molecule(read_geometry(project.folder / f"db/{name}.xyz").species)
        grids = {"grid": (30, 50), "nlc_grid": (20, 50)}
        density = kohn_sham(mol, guess, **grids).run(conv_tol=1e-12, conv_tol_grad=1e-7).make_rdm1()
        energies[name] = kohn_sham(mol, functional, **grids).energy_tot(density)
    return KCAL_PER_HARTREE * (energies["LiH"] - energies["Li"] - energies["H"]) + 58


def reported_error(project):
    rows = csv.DictReader(project.read("out/reactions.csv").splitlines())
    return next(float(row["error"]) for row in rows if row["reaction"] == "LiH")


def in_uniform_gas(coefficients, prefix):
    return sum(c * TERMS[name].uniform_gas_value for name, c in coefficients.items() if name.startswith(f"{prefix}_"))


@pytest.fixture
def larger(project):
    """With enough reactions to prepare a refit of any form."""
    for number in range(80):
        project.append(f'more{number},bonds,train,"{number + 2},H2",-1', "db/reactions.csv")
    return project


def test_a_refit_and_then_other_families_share_the_scfs_of_the_guess(project, published):
    compare = '[compare]\nfunctionals = ["wb97mv"]'
    write(project, 'functional = "wB97M-V"', f"[search]\nbanned = {HELD}\n{compare}")
    assert preview_study(project.study, project.folder / "out")["to_compute"] == SPECIES
    result = project.run()
    assert (result["computed"], result["fits"], result["semilocal"]) == (SPECIES, 1, "refit")
    assert result["selected"]["descriptor"] == "RV-01.\u2205.10.Xy from wB97M-V"
    refit = Functional.load(project.folder / "out/functional.json")
    changed = {name for name, value in refit.coefficients.items() if value != published["wB97M-V"].coefficients[name]}
    assert changed == {"x_00", "x_01", "cos_10", "exx_sr"}
    assert refit.shares_terms_with(published["wB97M-V"])
    assert reported_error(project) == pytest.approx(error_on_density_of("wB97M-V", refit, project), abs=1e-3)
    assert result["selected"]["rmsds"]["Train"] < result["compared_functionals"][0]["rmsds"]["Train"]

    search = '[search]\nterms = "coach"\ntruncation = "2T1T0T"\nsizes = 2\nforced = ["sx_20"]'
    write(project, 'functional = "wB97M-V"', f"{search}\n{compare}")
    preview = preview_study(project.study, project.folder / "out")
    assert (preview["to_compute"], preview["later_at_most"]) == (0, 0)
    result = project.run(report=True)
    assert (result["computed"], result["reused"], result["semilocal"]) == (0, SPECIES, "replace")
    assert "its semilocal part is replaced" in project.read("out/report.html")
    new = Functional.load(project.folder / "out/functional.json")
    assert {term.family.prefix for term in new.terms} == {"sx", "scss", "scos"}
    assert in_uniform_gas(new.coefficients, "sx") + new.exact_exchange == pytest.approx(1, abs=1e-8)
    assert new.notes["densities"] == "wB97M-V"
    assert reported_error(project) == pytest.approx(error_on_density_of("wB97M-V", new, project), abs=1e-3)


def test_a_guess_of_another_form_serves_a_scan_cycles_and_a_comparison(project):
    rest = '[search]\ntruncation = "1I0I0I"\nsizes = 2\n[compare]\nfunctionals = ["PBE0-D3(BJ)"]\n'
    write(project, 'functional = "PBE0-D3(BJ)"', rest + '[scan]\ngamma_x = [0.01, 0.02]\nterms = ["x_01"]')
    preview = preview_study(project.study, project.folder / "out")
    assert (preview["to_compute"], preview["later_at_most"]) == (SPECIES, 2 * 7 + SPECIES)
    result = project.run()
    assert (result["computed"], result["guesses"]) == (SPECIES, [{"name": "PBE0-D3(BJ)", "coefficients": {}}])
    assert result["selected"]["descriptor"].startswith("GF-")
    new = Functional.load(project.folder / "out/functional.json")
    assert new.gammas["x"] in (0.01, 0.02)
    assert new.describe().dispersion == load_functional("PBE0-D3(BJ)").describe().dispersion
    assert reported_error(project) == pytest.approx(error_on_density_of("PBE0", new, project), abs=1e-3)

    project.append("[self_consistency]\nmax_cycles = 1")
    assert project.run()["flagged"] == []
    new = Functional.load(project.folder / "out/functional.json")
    assert reported_error(project) == pytest.approx(error_on_density_of(new, new, project), abs=1e-3)


def test_changes_from_a_file_keep_its_other_terms_in_every_class(project, published):
    guess = replace(published["B97"], gammas={"css": 0.1})
    guess.save(project.folder / "mine.json")
    classes = '[classes]\nexchange = ["global", "range-separated"]\ndispersion = ["none"]'
    write(project, 'functional = "mine.json"', f'[search]\ntruncation = "1I1I1I"\nsizes = 2\n{classes}')
    result = project.run()
    assert (result["computed"], result["semilocal"]) == (SPECIES, "change")
    for row in result["classes"]:
        fit = Functional.load(project.folder / f"out/classes/{row['name']}.json")
        held = [term.name for term in guess.terms if term.name not in row["selected"]["terms"]]
        assert [fit.coefficients[name] for name in held] == [guess.coefficients[name] for name in held]
        assert (fit.gammas, row["selected"]["uniform_gas"], row["landscape"]) == (guess.gammas, False, None)
    # B97 lacks the uniform-gas limit already, so a form needs no term that lifts it.
    assert result["classes"][1]["fits"] == 7 * 6 // 2


def test_a_bond_length_is_linearised_at_the_guess_and_not_at_lsda(project, in_process):
    lengths = '[datasets.lengths]\nrole = "train"\nbond_lengths = { H2 = 0.741 }'
    plan = design(project, 'functional = "B97"\nsemilocal = "replace"', lengths).plan
    points = [point for point in plan.points if point.reaction.dataset == "lengths"]
    guess = plan.study.guess.functional
    with open_campaign(ClusterConfig(scheduler="local"), project.folder / "out", True, False) as campaign:
        records = on_guess_densities(campaign, "", plan.study, jobs_of(points)).records
        model = first_model(plan.study, points, records)
        exact = measure(points, campaign.single_points("", jobs_of(points), load_functional("B97"))).errors
    assert model.guess.coefficients.get("x_01") is None
    assert model.errors_by_point(coefficient_vector(guess, model.term_names)) == pytest.approx(exact, abs=1e-6)


def test_the_shipped_coach_study_has_the_space_and_the_parameters_of_coach(project, gscdb, monkeypatch):
    monkeypatch.setattr("xcforge.workflows.planning.plan.load_database", lambda *_, **__: gscdb)
    project.study.write_text('extends = "coach"\n[data]\nmax_atoms = 1')
    prepared = prepare(project.study)
    study = prepared.plan.study
    coach = in_own_form(load_functional("COACH"))
    assert study.first_functional().shares_terms_with(coach)
    assert len(study.term_names) == 289
    (forms,) = prepared.forms
    assert set(coach.coefficients) - set(forms.terms) == {"sx_00"}
    assert [size for _, size in forms.searches] == list(range(24, 81))
    assert prepared.known_work()[0].functional.name == "wB97X-V"


def test_coach_from_lsda_keeps_its_settings_and_the_limits_of_correlation(project):
    project.edit('truncation = "1I1I1I"\nuniform_gas = "both"', 'terms = "coach"\ntruncation = "2T2T2T"\nsizes = 2')
    project.append('uniform_gas_correlation = true\nforced = ["scos_02"]')
    project.edit('exchange = "global"', 'exchange = "global"\nthree_body = true\nthree_body_a2 = 5.0\ngamma_ss = 0.2')
    project.run()
    new = json.loads(project.read("out/functional.json"))
    assert (new["gammas"], new["correction"]["a1"], new["correction"]["a2"]) == ({"scss": 0.2}, 0.215, 5.0)
    assert [in_uniform_gas(new["coefficients"], prefix) for prefix in ("scss", "scos")] == pytest.approx([1, 1])
    assert new["coefficients"]["scos_00"] != 1


@pytest.mark.parametrize(("name", "search", "size", "uniform_gas"), [
    ("wB97X-V", "", 7, True), ("B97M-V", "", 12, True), ("wB97M-V", 'banned = ["exx_sr"]', 12, True),
    ("B97", "", 10, False), ("GAM", "", 26, False), ("COACH", "", 73, True), ("wB97X", "", 13, True),
    ("wB97M-V", 'forced = ["cos_00", "x_11"]', 15, True), ("B97-D", "", 10, False),
])  # fmt: skip
def test_a_refit_has_the_parameters_that_the_paper_counts(larger, name, search, size, uniform_gas):
    prepared = design(larger, f'functional = "{name}"', f"[search]\n{search}")
    (forms,) = prepared.forms
    assert (len(forms.terms), forms.count(), forms.uniform_gas) == (size, 1, uniform_gas)
    study = prepared.plan.study
    assert study.first_functional().definition() == study.guess.functional.definition()


@pytest.mark.parametrize(("guess", "search", "expected"), [
    ('"B97"', 'uniform_gas = "on"', {"x_00": 1 - 0.1943, "x_01": 0.5073}),
    ('"GAM"', 'uniform_gas = "on"', {"nx_00": 1, "nx_01": 0, "nx_10": 0.886102}),
    ('"wB97M-V"', "uniform_gas_correlation = true", {"css_00": 1, "css_04": -1.437}),
    ('"B97"\nexact_exchange = 0.2943', "", {"x_00": 0.7094, "exx": 0.2943}),
    ('"wB97X-V"\nexchange = "local"', "", {"x_00": 1, "exx_sr": 0, "x_01": 0.603}),
    ('"wB97M-V"\nsemilocal = "replace"', "sizes = 2", {"x_00": 0.85, "css_00": 1, "x_01": 0, "exx_sr": 0.15}),
    ('"wB97M-V"', 'terms = "gga"', {"x_00": 0.85, "css_00": 1, "css_04": 0}),
    ('"CAM-B3LYP"\nexchange = "range-separated"', "", {"x_00": 0.81, "exx_sr": 0.19}),
])  # fmt: skip
def test_the_fits_start_where_the_study_says(larger, guess, search, expected):
    start = design(larger, f"functional = {guess}", f"[search]\n{search}").plan.study.first_functional()
    assert {name: start.coefficients.get(name, 0) for name in expected} == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("guess", "rest", "cause"), [
    ('functional = "wB97MV2"', "", r"line 13: guess.functional: .*Nearest"),
    ("functional = 3", "", "give the name"),
    ('functional = "wB97M-V"', "", "7 training reactions cannot determine the 13 parameters"),
    ('functional = "PBE0"\nsemilocal = "refit"', "", "needs a functional that is a sum"),
    ('exchange = "local"\nsemilocal = "change"', "", "needs a functional that is a sum"),
    ('functional = "wB97M-V"\nsemilocal = "change"', '[search]\nterms = "coach"', 'but of "meta-gga"'),
    ('functional = "B97"\nsemilocal = "refit"', "[search]\nsizes = 3", "search.sizes: a refit has one form"),
    ('functional = "HSE06"', "", "0 of exact exchange at long range"),
    ('functional = "PBE0"\nomega = 0.2', "", "omega has no meaning"),
    ('functional = "PBE0"\ndispersion = "guess"', "", "needs a functional with D3"),
    ('functional = "B97-D"\nthree_body = true', "", "three_body has no meaning"),
    ('exchange = "local"\nthree_body_a1 = 0.2', "", "need three_body"),
    ('exchange = "local"\npw92 = "PW"', '[search]\nterms = "coach"\nsizes = 2', "always rest on PW_MOD"),
    ('exchange = "local"\ngamma_x = 0', "", "gamma_x"),
])  # fmt: skip
def test_a_guess_that_cannot_be_honoured_is_refused(project, guess, rest, cause):
    with pytest.raises(InputError, match=cause):
        design(project, guess, rest)
