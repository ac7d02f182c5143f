"""Cross-validation against a plain loop of lstsq, and weights from standard errors."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from xcforge.datasets import InputError
from xcforge.datasets.model import Metric
from xcforge.search import Matrix
from xcforge.workflows import search_matrix
from xcforge.workflows.commands.workflow import prepare
from xcforge.workflows.design.folds import leaks, make_folds
from xcforge.workflows.design.weights import with_standard_errors
from xcforge.workflows.planning import rmsds_of


def by_lstsq(a, b, weights, datasets, folds, subsets):
    """The weighted RMSD on the folds, each predicted by the best of the subsets on the other points."""
    rows, targets = np.sqrt(weights)[:, None] * a, np.sqrt(weights) * b
    errors = []
    for fold in folds:
        out = np.isin(datasets, fold)
        fits = [rows[:, s] @ np.linalg.lstsq(rows[~out][:, s], targets[~out])[0] - targets for s in map(list, subsets)]
        errors += list(min(fits, key=lambda fit: fit[~out] @ fit[~out])[out & (weights > 0)])
    return np.sqrt(np.mean(np.square(errors)))


@pytest.fixture
def arrays():
    """Two of nine columns matter. Set 6 is a test set."""
    generator = np.random.default_rng(1)
    a = generator.normal(size=(42, 9))
    datasets = np.array([f"set {number % 7}" for number in range(42)])
    weights = generator.uniform(0.5, 2, 42)
    b = 3 * a[:, 2] - 2 * a[:, 5] + generator.normal(size=42)
    training = weights * (datasets != "set 6")
    return {"A": a, "b": b, "w_train": training, "w_total": weights, "terms": list("abcdefghi"), "dataset": datasets}


@pytest.mark.parametrize("method", ["exhaustive", "heuristic", "too many for the exhaustive search"])
def test_each_fold_is_predicted_by_a_search_that_never_saw_it(method, arrays, tmp_path, monkeypatch):
    np.savez(tmp_path / "matrix.npz", **arrays)
    used = "exhaustive" if method == "exhaustive" else "heuristic"
    if method.startswith("too many"):
        monkeypatch.setattr("xcforge.workflows.design.cross_validation.FEW_SUBSETS", 10)
        monkeypatch.setattr("xcforge.workflows.design.cross_validation._STAND_IN_ROUNDS", 1)
        method = "exhaustive"
    result = search_matrix(tmp_path / "matrix.npz", "1-5", folds=3, method=method, rounds=1, out=tmp_path, workers=1)
    validation = result["cross_validation"]
    assert sorted(name for fold in validation["folds"] for name in fold) == [f"set {number}" for number in range(6)]
    data = arrays["A"], arrays["b"], arrays["w_train"], arrays["dataset"], validation["folds"]
    expected = [by_lstsq(*data, list(combinations(range(9), size))) for size in range(1, 6)]
    assert [row["rmsd"] for row in validation["sizes"]] == pytest.approx(expected, rel=1e-9)
    assert (validation["size"], validation["method"]) == (1 + np.argmin(expected), used)
    # Refitting the subset that all the data chose would flatter it.
    chosen_by_all = ["abcdefghi".index(term) for term in result["sizes"]["5"]["fits"][0]["terms"]]
    assert by_lstsq(*data, [chosen_by_all]) < expected[-1]


def test_folds_need_datasets_and_impose_needs_a_bound(arrays, tmp_path):
    file = tmp_path / "matrix.npz"
    for changes, options, cause in (
        ({}, {"folds": 1}, "2 or more"),
        ({}, {"impose": True}, "needs --max-coefficient"),
        ({"dataset": arrays["dataset"][1:]}, {"folds": 3}, "a name for each row"),
        ({"dataset": ["one"] * 42}, {"folds": 3}, "two training sets or more"),
    ):
        np.savez(file, **arrays | changes)
        with pytest.raises(InputError, match=cause):
            search_matrix(file, 2, out=tmp_path, workers=1, **options)
    best = search_matrix(file, 2, max_coefficient=1, impose=True, out=tmp_path, workers=1)["sizes"]["2"]
    assert (best["fits"][0]["coefficients"], best["active"]) == (pytest.approx([1, -1]), ["coefficient size"])


@pytest.mark.parametrize("role", ["train", "test"])
def test_a_study_selects_the_size_that_predicts_its_training_sets_best(role, resumed):
    resumed.edit('"both"', '"on"\nsizes = "2-3"')
    resumed.append(f'[datasets."=stretched$"]\nrole = "{role}"\n[selection]\nrule = "cross-validation"')
    result = resumed.run(report=role == "train")
    file = resumed.folder / "out/matrix.npz"
    matrix, validation = Matrix.load(file), result["cross_validation"]
    assert len(validation["folds"]) == (3 if role == "train" else 2)
    exact = matrix.terms.index("exx")
    data = matrix.A, matrix.b, matrix.w_train, np.load(file)["dataset"], validation["folds"]
    pairs = [[column, exact] for column in range(6) if column != exact]
    assert validation["sizes"][0]["rmsd"] == pytest.approx(by_lstsq(*data, pairs), rel=1e-7)
    assert result["selected"]["parameters"] == min(validation["sizes"], key=lambda row: row["rmsd"])["size"]
    assert [fit["wrmsd"] for fit in result["best"]] == pytest.approx([fit["rmsds"]["Train"] for fit in result["best"]])
    assert result["stability"]["sizes"] == {str(validation["size"]): 1.0}
    assert not any("no test set" in warning for warning in result["warnings"])
    if role == "train":
        assert '<h2 id="cross-validation">' in resumed.read("out/report.html")
        assert "Sizes selected" not in resumed.read("out/report.html")  # resampling tries only the one


def test_a_reaction_in_two_folds_is_reported_until_its_datasets_stay_together(project):
    project.append("again,copies,train,H + H -> H2,-109.5", "db/reactions.csv")
    project.append('[selection]\nrule = "cross-validation"')
    plan = prepare(project.study).plan
    assert ["bonds and copies (1)" in leak for leak in leaks(plan, make_folds(plan))] == [True]
    project.append('together = [["bonds", "copies"]]')
    plan = prepare(project.study).plan
    assert (make_folds(plan), leaks(plan, make_folds(plan))) == ([["bonds", "copies"], ["atoms"]], [])


def test_with_standard_errors_whole_datasets_count_alike_whatever_their_units(project):
    project.edit("weight = 2.0", "")
    plan = prepare(project.study).plan
    study = plan.study.model_copy(update={"weights": plan.study.weights.model_copy(update={"standard_errors": True})})
    references = {point.name: abs(point.reference) for point in plan.points}
    plan.data.database.metrics |= {
        "atoms": Metric("relative", "", 0.01, {name: 1 / references[name] for name in ("H", "He", "Li")}),
        "bonds": Metric("absolute", "", 2.0, dict.fromkeys(["H2", "H2short", "LiH", "Li2"], 1.0)),
    }
    with pytest.raises(InputError, match="H2long has no standard error"):
        with_standard_errors(replace(plan, study=study))
    study = study.with_dataset("=stretched$", weight=1.0)

    def training_rmsd(study):
        """The atoms are off by 3%, which is three standard errors, and the bonds by one."""
        points = with_standard_errors(replace(plan, study=study)).having("train")
        errors = {p: 0.03 * p.reference if p.reaction.dataset == "atoms" else 2.0 for p in points}
        return rmsds_of(errors)["Train"]

    assert training_rmsd(study) == pytest.approx(np.sqrt((3**2 + 1) / 2))
