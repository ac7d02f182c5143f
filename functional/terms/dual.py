"""Forward-mode differentiation on arrays.

A term family states only its energy density; potentials follow from these numbers, and kernels from nesting them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

# A float, an array or a Dual.
Value: TypeAlias = Any

OPERATORS: dict[np.ufunc, str] = {
    np.add: "add",
    np.subtract: "sub",
    np.multiply: "mul",
    np.divide: "truediv",
    np.power: "pow",
}
SLOPES: dict[np.ufunc, Callable[[Value], Value]] = {
    np.negative: lambda x: -1.0,
    np.square: lambda x: 2 * x,
    np.sqrt: lambda x: 0.5 / np.sqrt(x),
    np.cbrt: lambda x: 1 / (3 * np.cbrt(x) ** 2),
    np.exp: np.exp,
    np.expm1: np.exp,
    np.log: lambda x: 1 / x,
    np.log1p: lambda x: 1 / (1 + x),
    np.tanh: lambda x: 1 - np.tanh(x) ** 2,
    np.arcsinh: lambda x: (1 + x * x) ** -0.5,
    np.arctan: lambda x: 1 / (1 + x * x),
    special.erf: lambda x: 2 / np.sqrt(np.pi) * np.exp(-x * x),
}


@dataclass
class PowerWatch:
    """Whether a power was taken of which both the base and the exponent vary."""

    had_variable_exponent: bool = False


_watch: ContextVar[PowerWatch | None] = ContextVar("watch", default=None)


@contextmanager
def watching_powers() -> Iterator[PowerWatch]:
    """Watch the powers that this thread takes. Keys of stored results depend on what is seen."""
    watch = PowerWatch()
    token = _watch.set(watch)
    try:
        yield watch
    finally:
        _watch.reset(token)


class Dual:
    """A value with its partial derivatives, by the index of the variable. Absent ones are zero.

    For second derivatives, the value and the partials are Duals themselves.

    Examples
    --------
    >>> x = variable(2.0, index=0, order=2)
    >>> derivative(x**3), derivative(x**3, [0]), derivative(x**3, [0, 0])
    (8.0, 12.0, 12.0)
    """

    __slots__ = ("partials", "value")

    def __init__(self, value: Value, partials: dict[int, Value]) -> None:
        self.value = value
        self.partials = partials

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Value:
        """Serves `array * dual`, and the NumPy functions in a user's enhancement factor."""
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in SLOPES:
            return self.chain(ufunc(self.value), SLOPES[ufunc](self.value))
        if ufunc not in OPERATORS:
            return NotImplemented
        left, right = inputs
        if left is self:
            return getattr(self, f"__{OPERATORS[ufunc]}__")(right)
        return getattr(self, f"__r{OPERATORS[ufunc]}__")(left)

    def chain(self, value: Value, slope: Value) -> "Dual":
        """f(self), given f and f' at this value."""
        return Dual(value, {index: slope * partial for index, partial in self.partials.items()})

    def __add__(self, other: Value) -> "Dual":
        if not isinstance(other, Dual):
            return Dual(self.value + other, self.partials)
        return Dual(self.value + other.value, _summed(self.partials, other.partials))

    def __mul__(self, other: Value) -> "Dual":
        if not isinstance(other, Dual):
            return self.chain(self.value * other, other)
        value = self.value * other.value
        through_self = self.chain(value, other.value)
        through_other = other.chain(value, self.value)
        return Dual(value, _summed(through_self.partials, through_other.partials))

    def __pow__(self, exponent: Value) -> Value:
        if isinstance(exponent, Dual):
            if watch := _watch.get():
                watch.had_variable_exponent = True
            return np.exp(exponent * np.log(self))
        if np.ndim(exponent) == 0 and exponent == 0:  # the general rule would divide by a base of zero
            return 1.0
        lower = self.value ** (exponent - 1)
        return self.chain(lower * self.value, exponent * lower)

    def __rpow__(self, base: Value) -> "Dual":
        value = base**self.value
        return self.chain(value, value * np.log(base))

    def __rtruediv__(self, other: Value) -> "Dual":
        inverse = 1 / self.value
        value = other * inverse
        return self.chain(value, -value * inverse)

    def __truediv__(self, other: Value) -> Value:
        return self * (1 / other)

    def __pos__(self) -> "Dual":
        return self

    def __neg__(self) -> "Dual":
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def _summed(first: dict[int, Value], second: dict[int, Value]) -> dict[int, Value]:
    total = dict(first)
    for index, partial in second.items():
        total[index] = total[index] + partial if index in total else partial
    return total


def variable(values: Value, index: int, order: int) -> Value:
    """Independent variable number `index`, ready for derivatives up to `order`."""
    for _ in range(order):
        values = Dual(values, {index: 1.0})
    return values


def derivative(result: Value, indices: Sequence[int] = ()) -> Value:
    """The derivative with respect to the variables in `indices`; with none, the plain value."""
    for index in indices:
        result = result.partials.get(index, 0.0) if isinstance(result, Dual) else 0.0
    while isinstance(result, Dual):
        result = result.value
    return result


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The sum of coefficients[n] * x**n."""
    if isinstance(x, Dual) and len(coefficients) > 1:
        slopes = [power * coefficient for power, coefficient in enumerate(coefficients)][1:]
        return x.chain(polynomial(x.value, coefficients), polynomial(x.value, slopes))
    result: Value = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def piecewise(x: Value, boundary: float, below: Callable[[Value], Value], above: Callable[[Value], Value]) -> Value:
    """below(x) or above(x). Each is evaluated only on its own side of the boundary, so neither can overflow."""
    is_below = 1.0 * (derivative(x) < boundary)
    is_above = 1 - is_below
    x_below = x * is_below + boundary * is_above
    x_above = x * is_above + boundary * is_below
    return below(x_below) * is_below + above(x_above) * is_above
