"""The starter database, and the published ones where they are at hand."""

import re
from collections import Counter

import numpy as np
import pytest
from ase.data import g2_1

from xcforge.datasets import load_database
from xcforge.datasets.analysis.checks import reaction_problems, twins
from xcforge.datasets.analysis.statistics import rmsd_weights
from xcforge.datasets.sources.rare_gas import PARAMETERS, tang_toennies
from xcforge.datasets.units import ANGSTROM_PER_BOHR, KCAL_PER_HARTREE

STARTER = load_database("starter")


def references(database):
    return {reaction.name: reaction.reference * KCAL_PER_HARTREE for reaction in database.reactions}


def test_the_starter_database_is_whole_and_sound():
    assert STARTER.counts() == {"G2-1": 55, "G2-2": 93, "DBH24": 24, "S22": 22, "S22x5": 110, "RG6": 42, "AE18": 18}
    assert [fault for species in STARTER.species.values() for fault in species.faults()] == []
    assert reaction_problems(STARTER) == []
    assert Counter(Counter(r.curve for r in STARTER.reactions if r.curve).values()) == {5: 22, 7: 6}


def test_starter_references_have_the_right_values_and_signs():
    values = references(STARTER)
    for name in g2_1.molecule_names:
        assert values[f"G2-1_{name}"] == pytest.approx(g2_1.get_atomization_energy(name))
    assert values["G2-2_H2"] == pytest.approx(109.5, abs=0.2)
    assert values["S22_Water_dimer"] == pytest.approx(-5.02, abs=0.005)
    assert (values["DBH24_1f"], values["DBH24_1b"]) == pytest.approx((17.13, 82.47))


def test_rare_gas_curves_and_atoms_equal_those_of_mgcdb84(mgcdb84):
    points = [(r, tuple(re.findall("[A-Z][a-z]", r.curve[5:]))) for r in mgcdb84.reactions if r.dataset == "RG10"]
    points = [(reaction, pair) for reaction, pair in points if pair in PARAMETERS]
    assert {pair for _, pair in points} == PARAMETERS.keys()
    for reaction, pair in points:
        assert tang_toennies(pair, reaction.distance / ANGSTROM_PER_BOHR) == pytest.approx(reaction.reference, rel=1e-6)
    ours, theirs = references(STARTER), references(mgcdb84)
    assert [ours[f"AE18_{z}"] for z in range(1, 19)] == [theirs[f"AE18_{z}"] for z in range(1, 19)]


def test_mgcdb84_is_the_thesis_table(mgcdb84, reference):
    thesis = next((reference.parent / "papers").glob("003_*.txt")).read_text(encoding="utf-8")
    rows = re.findall(
        r"(\S+) (Train|PriTest|SecTest) (\S+) (\d+) .*? ([\d,]+\.\d\d) \d+(?:,\d+)*\s", thesis.replace("\n", " ")
    )
    assert (len(mgcdb84.reactions), len(mgcdb84.species), len(rows), mgcdb84.problems) == (4986, 5931, 84, [])
    assert {row[0] for row in rows} == mgcdb84.datasets.keys()
    for name, split, datatype, count, rms in rows:
        dataset = mgcdb84.datasets[name]
        energies = KCAL_PER_HARTREE * np.array([r.reference for r in mgcdb84.reactions if r.dataset == name])
        assert dataset.role == {"Train": "train", "PriTest": "test", "SecTest": "holdout"}[split]
        assert dataset.datatype == datatype or name in ("AE18", "RG10")
        assert len(energies) == int(count)
        last_digit = 1 if name == "AE18" else 0.01  # the table has six significant figures at most
        assert np.sqrt(np.mean(energies**2)) == pytest.approx(float(rms.replace(",", "")), abs=0.51 * last_digit), name
    assert Counter(mgcdb84.datasets[r.dataset].role for r in mgcdb84.reactions) == {
        "train": 870,
        "test": 2964,
        "holdout": 1152,
    }


def test_mgcdb84_weights_follow_the_thesis(mgcdb84):
    groups = {"TCD": 0.1, "TCE AE": 1, "NCD": 10, "ID": 10, "BH": 10, "NCED NCEC": 100, "IE": 100}
    for datatypes, base in groups.items():
        members = {name: d for name, d in mgcdb84.datasets.items() if d.datatype in datatypes.split()}
        weights = [dataset.weight / (2 if dataset.role == "test" else 1) / base for dataset in members.values()]
        energies = [np.array([r.reference for r in mgcdb84.reactions if r.dataset == name]) for name in members]
        products = [len(values) * np.sqrt(np.mean(values**2)) for values in energies]
        assert (min(weights), max(weights)) == pytest.approx((1, 2))
        assert np.corrcoef(np.log(weights), np.log(products))[0, 1] == pytest.approx(-1)
    assert mgcdb84.datasets["RG10"].weight == 10_000


def test_mgcdb84_curves_and_twins(mgcdb84):
    curves = {}
    for reaction in mgcdb84.reactions:
        curves.setdefault((reaction.dataset, reaction.curve), []).append(reaction.distance)
    assert Counter(name for name, curve in curves if curve) == {
        "S66x8": 66,
        "A21x12": 21,
        "BzDC215": 10,
        "NBC10": 10,
        "RG10": 10,
    }
    assert all((np.diff(distances) > 0).all() for (_, curve), distances in curves.items() if curve)
    assert not {name for name, curve in curves if curve} & {name for name, curve in curves if not curve}
    train, test = (
        [r for r in mgcdb84.reactions if mgcdb84.datasets[r.dataset].role == role] for role in ("train", "test")
    )
    pairs = {(first.dataset, second.dataset) for first, second in twins(train, test, mgcdb84.species)}
    assert pairs == {("DBH24", "HTBH38"), ("DBH24", "NHTBH38"), ("A24", "A21x12"), ("G21EA", "EA13"), ("G21IP", "IP13")}


@pytest.mark.parametrize(("folder", "count", "faults"), [
    ("Minnesota", 471, {"19_o_SR-MGM-BE9": "2, but 1", "CH3OCO_ABDE13": "6, but 7", "4dAEE5_2": "balance"}),
    ("GMTKN/GMTKN55", 1499, {"W4-11_b2": "10 electrons", "ISOL24_i23e": "141 electrons"}),
])  # fmt: skip
def test_published_faults_are_named_and_never_guessed(folder, count, faults, databases):
    database = load_database(databases / "ACCDB/Databases" / folder)
    found = {problem.species or problem.reaction: problem.message for problem in database.problems}
    assert (len(database.reactions), len(found)) == (count, 8)
    for name, cause in faults.items():
        assert cause in found[name]
        assert name not in database.species


def test_gscdb_has_its_levels_and_sets_its_fields_aside(gscdb):
    database = gscdb
    assert (len(database.reactions), database.problems) == (8448, [])
    assert (database.species["W4-17_h2o"].basis, database.species["W4-17_h2o"].grid) == ("def2-QZVPPD", (99, 590))
    assert (database.species["DAPD_Pd2"].basis, database.species["DAPD_Pd2"].grid) == ("aug-cc-pwCVQZ-PP", (250, 974))
    in_a_field = {
        r.name for r in database.reactions if r.dataset in ("Dip146", "HR46", "OEEF", "OEEFD", "Pol130", "T144")
    }
    assert database.unsupported.keys() == in_a_field


def test_the_ten_rmsds_on_a_case_worked_by_hand():
    errors, weights = np.array([1.0, 2, 3, 4, 5, 99]), np.array([1, 10, 2.5, 25, 2500, 1])

    def ten_rmsds(errors, *described):
        return {name: np.sqrt(errors**2 @ weights) for name, weights in rmsd_weights(*described).items()}

    rmsds = ten_rmsds(
        errors, weights, ["train", "train", "test", "test", "test", "holdout"], ["TC", "NC", "TC", "NC", "RG", "TC"]
    )
    squares = {
        "Train": 41 / 2, "Test": 422.5 / 2, "RG": 62500, "Total": 62963.5 / 5, "TC": 5, "NC": 15,
        "TC,Train": 1, "TC,Test": 9, "NC,Train": 4, "NC,Test": 20.5,
    }  # fmt: skip
    assert {name: value**2 for name, value in rmsds.items()} == pytest.approx(squares)
