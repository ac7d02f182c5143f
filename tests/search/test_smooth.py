"""The smooth fit against a general solver, and resampling against plain least squares."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from xcforge.search import Matrix, SearchError, Unfitness
from xcforge.search.resampling import best_of, bootstrap_counts, leverages, resampled


def random_unfitness(seed, terms=8):
    """Powers of one variable, so the columns are nearly dependent. The smallest groups can be fitted exactly."""
    random = np.random.default_rng(seed)
    groups = []
    for size in (1, 2, 4, 9, 30):
        a = np.vander(random.uniform(size=size), terms, increasing=True) * 10 ** random.uniform(-1, 2)
        groups.append((a, a @ random.normal(size=terms) + random.normal(size=size), 10 ** random.uniform(-2, 1)))
    return Unfitness(groups, np.diff(np.eye(terms), axis=0), random.normal(size=terms - 1))


@pytest.mark.parametrize("strength", [0.001, 0.1, 10])
@pytest.mark.parametrize("seed", range(8))
def test_no_general_solver_finds_a_lower_unfitness(seed, strength):
    unfitness = random_unfitness(seed)
    count, terms = len(unfitness.groups), unfitness.slopes.shape[1]

    def value(x):
        errors = sum(np.sqrt(np.mean((a @ x - b) ** 2)) / inverse for a, b, inverse in unfitness.groups)
        return errors + strength * np.sum((np.diff(x) + unfitness.offset) ** 2)

    def slack(z):  # z holds x, and a bound on each group's share
        return z[terms:] - [np.sqrt(np.mean((a @ z[:terms] - b) ** 2) / i**2 + 1e-12) for a, b, i in unfitness.groups]

    def general(x):
        start = np.append(x, np.zeros(count))
        start[terms:] = 1 - slack(start)
        found = minimize(
            lambda z: z[terms:].sum() + strength * unfitness.roughness(z[:terms]),
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack},
            options={"maxiter": 300, "ftol": 1e-12},
        )
        return value(found.x[:terms])

    ours = unfitness.minimum(strength)
    assert value(ours) <= min(general(np.zeros(terms)), general(ours)) * (1 + 1e-9)
    assert general(np.zeros(terms)) == pytest.approx(value(ours), rel=0.01)
    assert unfitness.error(ours) + strength * unfitness.roughness(ours) == pytest.approx(value(ours))


def test_one_group_without_a_penalty_is_least_squares():
    a, b, inverse = random_unfitness(0).groups[-1]
    ours = Unfitness([(a, b, inverse)], np.empty((0, 8)), np.empty(0)).minimum(0)
    assert a @ ours == pytest.approx(a @ np.linalg.lstsq(a, b)[0], abs=1e-3)


def test_undetermined_coefficients_are_refused():
    unfitness = random_unfitness(0)
    with pytest.raises(SearchError, match="do not determine"):
        Unfitness(unfitness.groups[:2], unfitness.slopes, unfitness.offset).minimum(0)


@pytest.mark.parametrize("seed", range(3))
def test_a_resample_equals_lstsq_on_repeated_rows(seed):
    random = np.random.default_rng(seed)
    a, b, weights, training = (
        random.normal(size=(40, 7)),
        random.normal(size=40),
        random.uniform(1, 9, 40),
        np.arange(40) < 25,
    )
    matrix, subsets = Matrix(a, b, weights * training, weights, tuple("abcdefg")), list(combinations(range(7), 3))
    for counts in bootstrap_counts(training.tolist(), 5, seed):
        assert (counts[training].sum(), counts.sum()) == (25, 40)
        rows = np.repeat(np.arange(40), counts)
        root = np.sqrt(weights * training)[rows]

        def wrmsd(subset, rows=rows, root=root):
            x = np.linalg.lstsq(root[:, None] * a[rows][:, subset], root * b[rows])[0]
            return np.sqrt(np.mean(weights[rows] * (a[rows][:, subset] @ x - b[rows]) ** 2))

        score, columns, _ = best_of(resampled(matrix, counts), np.array(subsets, np.int16))
        assert (score, columns) == (pytest.approx(min(map(wrmsd, subsets))), min(subsets, key=wrmsd))
    weighted = np.sqrt(matrix.w_train)[:, None] * a[:, :3]
    assert leverages(matrix, [0, 1, 2]) == pytest.approx(np.diag(weighted @ np.linalg.pinv(weighted)))
