"""Every operation of Dual against finite differences, alone and in random expressions."""

import operator

import numpy as np
import pytest

from xcforge.functional.terms.dual import OPERATORS, SLOPES, derivative, piecewise, polynomial, variable

X = np.array([0.4, 0.9, 1.3, 1.7])
Y = np.array([1.2, 0.5, 0.8, 1.6])
BINARY = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, *OPERATORS]
UNARY = [
    *SLOPES,
    operator.neg,
    operator.pos,
    lambda x: polynomial(x, (0.5, -1, 0, 0.2)),
    lambda x: piecewise(x, 1.0, np.exp, np.log),
]
# What stands on either side of an operator.
OPERANDS = {
    "x": lambda x, y: x,
    "y": lambda x, y: y,
    "product": lambda x, y: x * y,
    "float": lambda x, y: 1.7,
    "integer": lambda x, y: 2,
    "array": lambda x, y: np.array([0.3, 1.0, 2.0, 2.5]),
}


def assert_derivatives_are_differences(function, order=3):
    """Each derivative against the central difference of the one below it, down to plain NumPy's value."""

    def evaluate(indices, shift=(0, 0)):
        x, y = (variable(values + shift[index], index, len(indices)) for index, values in enumerate((X, Y)))
        return derivative(function(x, y), indices)

    np.testing.assert_allclose(derivative(function(variable(X, 0, 2), variable(Y, 1, 2))), function(X, Y), rtol=1e-12)
    for indices in [(0,), (1,), (0, 0), (0, 1), (1, 0), (1, 1), (0, 1, 0), (1, 1, 1)]:
        if len(indices) <= order:
            step = 1e-6 * np.eye(2)[indices[-1]]
            difference = (evaluate(indices[:-1], step) - evaluate(indices[:-1], -step)) / 2e-6
            np.testing.assert_allclose(evaluate(indices), difference, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("function", UNARY, ids=lambda function: function.__name__)
def test_each_function(function):
    assert_derivatives_are_differences(lambda x, y: function(x * y))


@pytest.mark.parametrize("function", BINARY, ids=lambda function: function.__name__)
def test_each_operator_with_each_kind_of_operand(function):
    for left in OPERANDS.values():
        for right in OPERANDS.values():
            assert_derivatives_are_differences(lambda x, y, f=left, g=right: function(f(x, y), g(x, y)))


def random_expression(random, depth):
    """Each step is mapped into (0.5, 1.5), so that any operation can follow it."""
    if depth == 0:
        return OPERANDS[random.choice(list(OPERANDS))]
    smooth_unary = UNARY[:-1]
    choices, count = (smooth_unary, 1) if random.random() < 0.4 else (BINARY, 2)
    function = choices[random.integers(len(choices))]
    operands = [random_expression(random, depth - 1) for _ in range(count)]
    return lambda x, y: 1 + np.tanh(function(*(operand(x, y) for operand in operands)) / 2) / 2


@pytest.mark.parametrize("seed", range(20))
def test_random_expressions(seed):
    assert_derivatives_are_differences(random_expression(np.random.default_rng(seed), 3), order=2)


@pytest.mark.parametrize(("power", "expected"), [(0, [1, 0, 0]), (1, [0, 1, 0]), (2, [0, 0, 2])])
def test_whole_powers_of_zero_are_finite(power, expected):
    result = variable(np.zeros(1), 0, 2) ** power
    assert [float(np.sum(derivative(result, [0] * order))) for order in range(3)] == expected
