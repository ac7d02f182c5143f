"""A vector of eight doubles for Numba kernels.

The loops of the search are too short for the automatic vectoriser. LLVM maps this type onto whatever the CPU has.
Indices are not checked: arrays are flat, and padded to whole vectors.

Numba calls an intrinsic with the types of its arguments. It returns its signature, and a function that writes its
LLVM instructions with `builder`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_LLVM_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A pointer to the vector at array[index], for arguments that begin with those two."""
    array, index = arguments[:2]
    data = context.make_array(signature.args[0])(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _LLVM_VECTOR.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(_LLVM_VECTOR, ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    all_from_lane_0 = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)
    return builder.shuffle_vector(first, empty, all_from_lane_0)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """array[index : index + LANES] = vector"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        value = builder.load(builder.bitcast(address, ir.DoubleType().as_pointer()))
        return _broadcast(builder, value)

    return _VECTOR(array, types.intp), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, arguments[0])

    return _VECTOR(types.float64), generate


@intrinsic
def not_above(_: Any, left: Any, right: Any) -> Any:
    """An integer with a bit set for each lane where `left > right` does not hold, NaN included."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_unordered("<=", *arguments)
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(_VECTOR, _VECTOR), generate


def _unary(name: str) -> Any:
    """LLVM's function of this name, on each lane."""

    @intrinsic
    def function(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            function_type = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR])
            return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), arguments)

        return _VECTOR(_VECTOR), generate

    return function


def _define_operator(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # Contraction into fused multiply-adds only lowers the rounding error; nothing is reordered.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _VECTOR(_VECTOR, _VECTOR), generate

    @overload(python_operator)
    def implement(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's
        if left == right == _VECTOR:
            return lambda left, right: apply(left, right)
        return None


magnitude = _unary(f"llvm.fabs.v{LANES}f64")
root = _unary(f"llvm.sqrt.v{LANES}f64")
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
