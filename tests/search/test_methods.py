"""Filters, freezing and the heuristic."""

from collections import Counter
from dataclasses import replace
from math import comb

import numpy as np
import pytest
from numpy.polynomial.polynomial import polygrid2d
from scipy.interpolate import CubicSpline

from xcforge.search import (
    CurveMinima,
    MagnitudeBound,
    Matrix,
    PolynomialBounds,
    SearchError,
    Settings,
    Space,
    search,
    search_by_freezing,
    search_heuristically,
)

DOMAIN = ((-1.0, 1.0), (0.0, 1.0))
NO_TERMS = np.empty((1, 0), np.int16), np.empty((1, 0))


def random_matrix(columns):
    generator = np.random.default_rng(0)
    a = generator.normal(size=(80, columns)).cumsum(axis=1)
    b = a @ generator.normal(size=columns) + generator.normal(size=80)
    return Matrix(a, b, 1.0 * (np.arange(80) % 2), np.ones(80), tuple(f"t{j}" for j in range(columns)))


def within(table, low, high):
    return PolynomialBounds("", table, np.zeros((1, *table.shape)), DOMAIN, low, high).passes(*NO_TERMS)[0]


@pytest.mark.parametrize(
    ("prefix", "low", "high"), [("x", 0.591, 2.116), ("css", -7.482, 4.429), ("cos", -1.957, 4.222)]
)
def test_the_bounds_of_wb97m_v_are_those_in_the_thesis(prefix, low, high, published):
    table = published["wB97M-V"].factor(prefix)
    assert within(table, low - 1e-3, high + 1e-3)
    assert not within(table, low + 1e-3, high + 1e-3)
    assert not within(table, low - 1e-3, high - 1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_polynomial_bounds_agree_with_a_fine_grid(seed):
    generator = np.random.default_rng(seed)
    table = generator.normal(size=(9, 5)) * (generator.random((9, 5)) < 0.2)
    values = polygrid2d(np.linspace(-1, 1, 801), np.linspace(0, 1, 401), table)
    assert within(table, values.min() - 1e-3, values.max() + 1e-3)
    assert not within(table, values.min() + 1e-6, np.inf)
    assert not within(table, -np.inf, values.max() - 1e-6)


def test_a_dip_too_narrow_for_any_grid_is_seen():
    parabola = np.array([[0.123456**2, -2 * 0.123456, 1.0]])
    assert within(parabola, 0, 1)
    assert not within(parabola - [1e-8, 0, 0], 0, 1)


def test_curve_minima_agree_with_scipy():
    generator = np.random.default_rng(0)
    distances = np.array([3.0, 2.7, 3.3, 3.5, 4.0, 5.0])
    reference = (3.2 / distances) ** 12 - 2 * (3.2 / distances) ** 6
    rows = np.column_stack([distances**-6.0 * 300, np.exp(-distances) * 10])
    test = CurveMinima.build("", [(distances, reference, reference, rows)], largest=0.1)
    coefficients = np.vstack([generator.uniform(-1, 1, (40, 2)), [50, 50]])
    subsets = np.tile(np.array([0, 1], np.int16), (41, 1))

    def minimum(energies):
        spline = CubicSpline(np.sort(distances), energies[np.argsort(distances)])
        return min(spline.derivative().roots(extrapolate=False), key=spline)

    expected = [minimum(reference + rows @ x) - minimum(reference) for x in coefficients[:-1]] + [np.inf]
    np.testing.assert_allclose(test.errors(subsets, coefficients)[:, 0], expected, atol=1e-10)
    assert test.passes(subsets, coefficients).tolist() == (np.abs(expected) <= 0.1).tolist()
    assert 0 < test.passes(subsets, coefficients).sum() < 40


def test_each_limit_on_curves_has_its_own_measure():
    distances = np.arange(1.0, 6)
    curves = [
        (distances, (distances - 3) ** 2, (distances - 3 - shift) ** 2, np.zeros((5, 1))) for shift in (0.1, -0.7)
    ]
    for measure, value in {"largest": 0.7, "rms": 0.5, "mean": 0.4}.items():
        verdicts = [
            CurveMinima.build("", curves, **{measure: value + step}).passes(*NO_TERMS)[0] for step in (-1e-6, 1e-6)
        ]
        assert verdicts == [False, True]


def test_freezing_takes_the_commonest_term_of_each_round():
    matrix = random_matrix(14)
    rounds = search_by_freezing(matrix, 3, 6, Space(tuple(range(14))), Settings(30))
    assert [entry.result.searched for entry in rounds] == [comb(14 - frozen, 3) for frozen in range(4)]
    assert [entry.result.exhaustive for entry in rounds] == [True, False, False, False]
    for entry, following in zip(rounds, rounds[1:], strict=False):  # noqa: RUF007
        uses = Counter(column for column in entry.result.subsets.ravel().tolist() if column not in entry.frozen)
        assert uses[entry.commonest] == entry.uses == max(uses.values())
        assert following.frozen == (*entry.frozen, entry.commonest)
        assert all(set(following.frozen) <= set(subset) for subset in following.result.subsets.tolist())


@pytest.mark.parametrize("space", [
    Space(tuple(range(22))), Space(tuple(range(3, 22)), (1,)),
    Space(tuple(range(22)), (), {j: (j - 1,) for j in range(22) if j % 3}),
])  # fmt: skip
def test_the_heuristic_finds_the_optimum_under_a_filter_and_repeats_itself(space):
    matrix = random_matrix(22)
    settings = Settings(3, [MagnitudeBound("size", np.zeros(22), np.eye(22), 2.5)])
    exact = search(matrix, range(4, 8), space, settings)
    found, rounds = search_heuristically(matrix, range(4, 8), space, settings, rounds=4, seed=1)
    backwards = Settings(
        3, settings.filters, executor=lambda tasks: ((name, work()) for name, work in reversed(list(tasks)))
    )
    again, _ = search_heuristically(matrix, range(4, 8), space, backwards, rounds=rounds, seed=1)
    for size, result in found.items():
        assert not result.exhaustive
        assert result.subsets.tolist() == exact[size].subsets.tolist()
        assert result.as_json(matrix.terms) == again[size].as_json(matrix.terms)


def test_the_heuristic_finds_the_proven_optima_of_a_real_matrix(starter79):
    space = Space(tuple(range(79)))
    proven = search(starter79, range(1, 7), space, Settings(1))
    found, _ = search_heuristically(starter79, range(1, 7), space, Settings(1), rounds=10)
    assert [result.subsets.tolist() for result in found.values()] == [each.subsets.tolist() for each in proven.values()]


def test_the_heuristic_without_time_still_finishes_its_beam():
    found, rounds = search_heuristically(random_matrix(6), [2, 7], Space(tuple(range(6))), Settings(1), seconds=0)
    assert (rounds, len(found[2].wrmsd), len(found[7].wrmsd)) == (0, 1, 0)
    with pytest.raises(SearchError, match="no subset of 1 terms or fewer"):
        search_heuristically(random_matrix(6), [1], Space((2, 3), forced=(0, 1)), Settings(1))


def test_freezing_ends_when_no_fit_passes():
    nothing = MagnitudeBound("size", np.zeros(6), np.eye(6), 1e-9)
    (only,) = search_by_freezing(random_matrix(6), 2, 4, Space(tuple(range(6))), Settings(5, [nothing]))
    assert (only.commonest, only.uses, only.result.removed) == (None, 0, {"size": 5})


def test_only_the_shortlist_passes_a_filter_on_curves():
    matrix, distances = random_matrix(8), np.arange(1.0, 6)
    parabola = (distances - 3) ** 2
    curves = replace(CurveMinima.build("curves", [(distances, parabola, parabola, np.zeros((5, 8)))]), shortlist=3)
    unfiltered = search(matrix, [3], settings=Settings(10))[3]
    result = search(matrix, [3], settings=Settings(10, [curves], cut_first=True))[3]
    assert (result.subsets.tolist(), result.removed) == (unfiltered.subsets[:3].tolist(), {"curves": 7})


@pytest.mark.parametrize(("distances", "cause"), [
    ([1, 2, 4], "four points"), ([1, 2, 2, 4], "different distances"), ([4, 5, 6, 7], "no minimum"),
])  # fmt: skip
def test_a_curve_that_cannot_be_interpolated_is_refused(distances, cause):
    distances = np.array(distances, float)
    with pytest.raises(SearchError, match=cause):
        CurveMinima.build("", [(distances, (distances - 3) ** 2, distances, np.ones((len(distances), 1)))])
