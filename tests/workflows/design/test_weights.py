"""Weights that are relative to the guess's errors."""

import csv

import numpy as np
import pytest

from xcforge.datasets import InputError, load_database
from xcforge.datasets.model import Metric
from xcforge.workflows.commands.workflow import prepare

STUDY = """\
[data]
database = "db"
[level]
basis = "6-31G"
grid = [30, 50]
[guess]
functional = "B97-1"
[search]
sizes = 2
[resampling]
resamples = 0
[compare]
functionals = ["B97-1"]
"""


def columns(project, *heads):
    rows = list(csv.DictReader(project.read("out/reactions.csv").splitlines()))
    datasets = np.array([row["dataset"].lstrip("'") for row in rows])
    return datasets, *(np.array([float(row[head]) for row in rows]) for head in heads)


@pytest.mark.parametrize("standard_errors", [{}, {"atoms": 4.0, "bonds": 2.0, "=stretched$": 0.5}])
def test_they_follow_the_manuals_formula_and_keep_the_guesss_training_rmsd(standard_errors, project, monkeypatch):
    database = load_database(project.folder / "db")
    for dataset, standard_error in standard_errors.items():
        factors = {reaction.name: 1.0 for reaction in database.reactions if reaction.dataset == dataset}
        database.metrics[dataset] = Metric("mean absolute error", "TC", standard_error, factors)
    monkeypatch.setattr("xcforge.workflows.planning.plan.load_database", lambda *_, **__: database)
    project.study.write_text(f"{STUDY}[datasets.bonds]\nweight = 7\n[weights]")
    project.append(f"\nstandard_errors = {'true' if standard_errors else 'false'}")
    before = project.run()["compared_functionals"][0]["rmsds"]["Train"]
    project.append("relative_to_guess = true")
    result = project.run()
    assert result["compared_functionals"][0]["rmsds"]["Train"] == pytest.approx(before)

    datasets, weights, of_guess = columns(project, "weight", "error of B97-1")
    expected = np.empty_like(weights)
    for name in set(datasets):
        sizes = np.abs(of_guess[datasets == name])
        typical = (sizes.sum() + 3 * standard_errors.get(name, sizes.mean())) / (len(sizes) + 3)
        own_weight = 7 if name == "bonds" else 1
        expected[datasets == name] = own_weight / ((len(sizes) + 3) * typical * np.maximum(sizes, typical / 2))
    assert weights / weights.sum() == pytest.approx(expected / expected.sum())


def test_a_wrong_reference_moves_the_fit_less_and_the_holdout_set_not_at_all(project):
    def errors_of_other_bonds(reference, held_out):
        table = original.replace("-24.4", str(reference)) + f'held,held,holdout,"1,H2",{held_out}\n'
        (project.folder / "db/reactions.csv").write_text(table)
        project.run()
        datasets, errors = columns(project, "error")
        return errors[datasets == "bonds"][:-1]

    original = project.read("db/reactions.csv")
    moves = []
    for is_relative in ("false", "true"):
        project.study.write_text(f"{STUDY}[weights]\nrelative_to_guess = {is_relative}\n")
        sound = errors_of_other_bonds(-24.4, -730)
        moves.append(np.abs(errors_of_other_bonds(-244, -730) - sound).max())
    assert moves[1] < moves[0] / 3
    assert errors_of_other_bonds(-24.4, -1) == pytest.approx(sound, abs=1e-12)


def test_they_need_a_named_guess(project):
    project.append("[weights]\nrelative_to_guess = true")
    with pytest.raises(InputError, match=r"needs guess\.functional"):
        prepare(project.study)
