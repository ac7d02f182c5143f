"""Study files: what they select, and what is refused before any SCF."""

from collections import Counter
from math import comb

import pytest

from xcforge.datasets import InputError
from xcforge.workflows import preview_study, run_study, write_template
from xcforge.workflows.commands.workflow import prepare
from xcforge.workflows.config import DesignStudy
from xcforge.workflows.design.descriptors import descriptor
from xcforge.workflows.design.forms import make_forms
from xcforge.workflows.execution.placement import cluster_config
from xcforge.workflows.planning import jobs_of


def study(guess, **search):
    return DesignStudy.model_validate({"data": {"database": "starter"}, "guess": guess, "search": search})


def test_the_nine_classes_have_the_fits_of_table_3():
    table = {"local": [16383, 16384], "global": [16383, 32767], "range-separated": [32767, 49152]}
    total = 0
    for exchange, counts in table.items():
        for dispersion in ("none", "d2", "vv10"):
            forms = make_forms(study({"exchange": exchange, "dispersion": dispersion}, uniform_gas="both"), None)
            assert [entry.count() for entry in forms] == counts
            total += sum(counts)
    assert total == 491_508


def test_term_spaces_have_the_counts_of_the_thesis():
    frozen = ["x_01", "x_10", "css_10", "css_20", "cos_20", "css_00", "cos_10", "cos_21"]
    table_5_2 = [
        2898753715,
        2641902120,
        2404808340,
        2186189400,
        1984829850,
        1799579064,
        1629348612,
        1473109704,
        1329890705,
    ]
    for count, expected in enumerate(table_5_2):
        settings = {"terms": "meta-gga", "truncation": "2I6I6I", "sizes": 7 + count, "forced": frozen[:count]}
        (forms,) = make_forms(study({"exchange": "range-separated"}, **settings), None)
        assert (len(forms.terms), forms.count()) == (79, expected)

    frozen = ["x_01", "x_10", "x_02", "x_11", "css_32", "css_42", "css_10", "css_02", "cos_10"]
    table_4_2 = [
        1473109704,
        1329890705,
        1198774720,
        1078897248,
        969443904,
        869648208,
        778789440,
        696190560,
        621216192,
        553270671,
    ]
    for count, expected in enumerate(table_4_2):
        settings = {"terms": "meta-gga", "truncation": "6T6T6T", "sizes": 7 + count, "forced": frozen[:count]}
        (forms,) = make_forms(study({"exchange": "local"}, uniform_gas_correlation=True, **settings), None)
        assert (len(forms.terms), forms.count()) == (72, expected)

    (whole,) = make_forms(study({"exchange": "range-separated"}, terms="meta-gga", sizes=5), None)
    (unskipped,) = make_forms(study({"exchange": "range-separated"}, forced=["exx_sr"], skip_powers=False), None)
    assert (whole.count(), unskipped.count()) == (comb(135, 5), 500)


@pytest.mark.parametrize(("guess", "terms", "uniform_gas", "expected"), [
    ("range-separated vv10", "x_01 x_02 css_00 css_01 cos_00 cos_01 exx_sr", True, "RV-12.01.01.Xy"),
    ("global none", "x_00 x_01 x_02 css_00 css_01 css_02 cos_00 cos_01 cos_02 exx", False, "GN-012.012.012.Xn"),
    ("local d2", "x_01 x_03 x_04 cos_00 cos_02 d2", True, "LD-134.\u2205.02.0y"),
])  # fmt: skip
def test_descriptors_are_the_papers(guess, terms, uniform_gas, expected):
    settings = study(dict(zip(("exchange", "dispersion"), guess.split(), strict=True)))
    assert descriptor(settings, terms.split(), uniform_gas) == expected


@pytest.mark.parametrize(("old", "new", "message"), [
    ("basis =", "bassis =", r"line 11: level.bassis: unknown key. Did you mean 'basis'"),
    ("weight", "Weight", r"line 8: datasets.bonds.Weight: unknown key. Did you mean 'weight'"),
    ("[search]", "[serach]", r"line 17: serach: unknown key. Did you mean 'search'"),
    ("6-31G", "def2-TZPV", r"line 11: level.basis: .*unknown basis 'def2-TZPV'"),
    ("[guess]", '[level.elements.li]\nbasis = "none"\n[guess]', r"line 15: level.elements.Li.basis: .*unknown basis"),
    ("30, 50", "30, 51", r"line 12: level.grid: there is no angular grid of 51"),
    ("datasets.bonds", "datasets.bond", r"line 7: datasets.bond: .*Did you mean 'bonds'"),
    ("weight = 2.0", 'reactions = ["LiF"]', r"line 8: datasets.bonds.reactions: nothing matches 'LiF'"),
    ("2.0", "-2.0", r"line 8: .*greater than 0"), ("2.0", "nan", r"line 8: .*finite"),
    ("2.0", "true", r"line 8: .*number"),
    ("2.0", "2,5", r"line 8: not TOML.*decimal point"),
    ('"db"', '"bd"', r"line 5: data.database: .*no such database"),
    ('"global"', '"global"\nomega = 0.2', r"line 14: guess: omega has no meaning"),
    ("top = 5", 'forced = ["x_04"]', r"line 20: search.forced: x_04 is not a free term"),
    ("top = 5", 'sizes = "7-5"', r"line 20: search.sizes"), ("top = 5", "sizes = 40", r"no form to fit"),
    ("top = 5", "[filters]\nmax_grid_difference = 0.01", r"line 21: .*needs a second grid"),
    ("top = 5", '[[filters.curves]]\ndatasets = ["bonds"]\nmax_error = 0.1', r"line 21: .*no curve"),
    ("top = 5", '[[filters.curves]]\ndatasets = []\nmax_eror = 0.1', r"line 22: .*Did you mean 'max_error'"),
    ('title', 'format_version = 2\ntitle', r"line 1: format_version: this xcforge reads format 1"),
    ('title', 'name = "two\\nlines"\ntitle', r"name must be one line"),
    ('title', 'name = "pbe"\ncompare.functionals = ["PBE"]\ntitle', r"the name 'pbe' is that of"),
    ('"db"', '"db"\ndatasets = ["=stretched$"]', r"no reaction with the role 'train'"),
])  # fmt: skip
def test_a_bad_study_is_refused_with_the_place_and_the_cause(old, new, message, project):
    project.edit(old, new)
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        run_study(project.study, project.folder / "out")
    assert not (project.folder / "out").exists()


def test_a_design_cannot_take_the_name_of_its_guess(project):
    project.edit('exchange = "global"', 'functional = "wB97X-V"')
    project.edit("title", 'name = "mine"\ntitle')
    assert prepare(project.study).plan.study.name == "mine"
    project.edit("mine", "wB97X-V")
    with pytest.raises(InputError, match="is that of the guess"):
        prepare(project.study)


def test_a_problem_stops_a_run_only_if_its_data_are_used_and_may_not_be_skipped(project):
    project.edit("0 1", "0 2", "db/Li2.xyz")
    with pytest.raises(InputError, match=r"(?s)on_problem.*Li2.xyz: charge 0 leaves 6 electrons.*multiplicity 2"):
        prepare(project.study)
    project.edit('"db"', '"db"\non_problem = "skip"')
    assert "multiplicity 2" in prepare(project.study).plan.left_out["Li2"]
    project.edit('on_problem = "skip"', 'exclude_reactions = ["Li2"]')
    assert prepare(project.study).plan.left_out == {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_as_windows_saves_it(encoding, project):
    expected = prepare(project.study).plan.study
    project.study.write_bytes(
        project.study.read_text().replace("\n", "\r\n").replace("global", "Global").encode(encoding)
    )
    assert prepare(project.study).plan.study == expected


@pytest.mark.parametrize(("setting", "names"), [
    ('elements = ["h"]', "H H2 H2long H2short"), ('exclude_elements = ["H"]', "He Li Li2"),
    ("max_atoms = 1", "H He Li"),
    ("max_heavy_atoms = 0", "H H2 H2long H2short"), ("max_electrons = 2", "H He H2 H2long H2short"),
    ('exclude_datasets = ["bonds", "=stretched$"]', "H He Li"), ('reactions = ["Li?"]', "LiH Li2"),
    ("charges = [0]\nmax_atoms = 1", "H He Li"),
])  # fmt: skip
def test_selecting_reactions(setting, names, project):
    (project.folder / "db" / "Li+.xyz").write_text("1\n1 1\nLi 0 0 0\n")
    if setting.startswith("charges"):
        project.append("ion,atoms,train,Li -> Li+,124", "db/reactions.csv")
    project.edit('"db"', f'"db"\n{setting}')
    assert [point.reaction.name for point in prepare(project.study).plan.points] == names.split()


def test_each_condition_says_how_many_reactions_it_removed(project):
    project.edit('"db"', '"db"\nexclude_elements = ["He"]\nmax_electrons = 4')
    project.edit("weight = 2.0", 'exclude_reactions = ["H2*"]')
    removed = {"datasets.bonds.exclude_reactions": 2, "data.exclude_elements": 1, "data.max_electrons": 1}
    preview = preview_study(project.study, project.folder / "out")
    assert (preview["removed_by"], sum(preview["reactions"].values())) == (removed, 9 - 4)
    assert "2 by datasets.bonds.exclude_reactions, 1 by" in project.call("run", "study.toml", "--dry-run").stdout
    project.edit("max_electrons = 4", 'elements = ["Ne"]')
    with pytest.raises(InputError, match=r"no reaction is left; data\.elements removed 9"):
        prepare(project.study)


def test_a_study_can_ask_for_cartesian_functions_and_is_warned_where_a_basis_expects_them(project):
    project.edit("6-31G", "6-31G*")
    assert any("Cartesian" in warning for warning in prepare(project.study).plan.warnings)
    project.edit("[level]", "[level]\ncartesian = true")
    plan = prepare(project.study).plan
    assert (plan.warnings, {job.level.cartesian for job in jobs_of(plan.points)}) == ((), {True})


def test_a_new_dataset_can_take_every_nth_reaction(project):
    project.append('[datasets.some]\ntaken_from = ["bonds"]\nevery = 2\nrole = "holdout"')
    assert [point.name for point in prepare(project.study).plan.having("holdout")] == ["H2short", "Li2"]


def test_levels_by_dataset_and_element_and_equal_species_once(project):
    (project.folder / "db" / "copy.xyz").write_text((project.folder / "db" / "H2.xyz").read_text())
    project.append("again,=stretched$,test,copy -> 2 H,109.5", "db/reactions.csv")
    plan = prepare(project.study).plan
    assert len(jobs_of(plan.points)) == 9
    assert "H2 = again" in plan.warnings[0]
    project.edit(
        "weight = 2.0", 'basis = "cc-pVDZ"\ngrid = "40,86"\n[level.elements.Li]\nbasis = "sto-3g"\ngrid = [50, 110]'
    )
    jobs = {point.reaction.name: point.jobs[-1] for point in prepare(project.study).plan.points}
    labels = {
        name: (job.level.basis_label(job.species), *job.level.grid_labels(job.species)) for name, job in jobs.items()
    }
    assert labels["LiH"] == ("cc-pVDZ; Li: sto-3g", "(40,86); Li: (50,110)")
    assert labels["H2long"] == ("6-31G", "(30,50)")


def test_a_study_of_gscdb_takes_its_levels_and_leaves_its_custom_bases_out(gscdb, project, monkeypatch):
    monkeypatch.setattr("xcforge.workflows.planning.plan.load_database", lambda *_, **__: gscdb)
    datasets = "".join(f'[datasets.{name}]\nrole = "train"\n' for name in ("AE18", "RG10N", "Dip146", "AE11"))
    project.study.write_text(
        f'[data]\ndatabase = "GSCDB"\ndatasets = ["AE18", "RG10N", "Dip146", "AE11"]\n'
        f'{datasets}[guess]\nexchange = "local"\n'
    )
    plan = prepare(project.study).plan
    assert all(
        (job.level.basis, job.level.grid) == (job.species.basis, job.species.grid) for job in jobs_of(plan.points)
    )
    assert {point.reaction.dataset for point in plan.points} == {"AE18", "RG10N", "Dip146"}
    assert all(job.level.follow_unstable for job in jobs_of(plan.points))
    assert sorted(Counter(plan.left_out.values()).values()) == [11]


def test_the_templates_are_valid_and_never_overwrite(tmp_path):
    preview = preview_study(
        write_template("quickstart", tmp_path / "s.toml"),
        tmp_path / "out",
        cluster=write_template("cluster", tmp_path / "c.toml"),
    )
    assert preview["fits"] == 81_919
    assert preview["to_compute"] > 50
    assert preview["core_hours"]["single_points"] > 0
    assert "#SBATCH --cpus-per-task=8" in preview["job_script"]
    assert not (tmp_path / "out").exists()
    plan = prepare("quickstart").plan
    assert {(p.dataset.role, p.dataset.kind) for p in plan.points} == {
        ("train", "TC"),
        ("train", "NC"),
        ("test", "TC"),
        ("test", "NC"),
        ("test", "RG"),
        ("holdout", "TC"),
    }
    assert "demonstration" in plan.study.note
    with pytest.raises(InputError, match="exists already"):
        write_template("cluster", tmp_path / "s.toml")
    (tmp_path / "c.toml").write_text('partiton = "x"')
    with pytest.raises(InputError, match=r"c.toml, line 1: partiton: .*'partition'"):
        cluster_config(None, tmp_path / "c.toml")
