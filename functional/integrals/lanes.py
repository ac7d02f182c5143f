"""Several numbers that compiled code treats as one, so that each operation is one instruction of the processor.

A kernel reads as if it handled a single point or a single fitting function, and handles LANES of them. Numba would
vectorise loops by itself, but not those as short as ours. Offsets are into an array's memory, and are not checked.
"""

import operator
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
# Numba's cache tells processors apart by these features, so a cluster may have both kinds.
LANES = 8 if "+avx512f" in _FEATURES else 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGER = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES_TYPE = _LanesType("xcforge.functional.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """A plain number stands for itself in every lane."""
    if numba_type == _LANES_TYPE:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(None), number, _INTEGER(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INTEGER, LANES)(None))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [_vector(context, builder, *typed) for typed in zip(values, signature.args, strict=True)]


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def _define_arithmetic(operations: tuple[Any, Any], instruction: str) -> None:
    def result_type(_: Any) -> Any:
        return lambda left, right: _LANES_TYPE if _LANES_TYPE in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values), flags=("contract",))

    for operation in operations:
        type_callable(operation)(result_type)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(operation, *operands)(generate)


_define_arithmetic((operator.add, operator.iadd), "fadd")
_define_arithmetic((operator.sub, operator.isub), "fsub")
_define_arithmetic((operator.mul, operator.imul), "fmul")
_define_arithmetic((operator.truediv, operator.itruediv), "fdiv")


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES_TYPE(number), lambda *call: _vectors(*call)[0]


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The numbers from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _LANES_TYPE(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write the lanes from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:2])
        builder.store(values[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.int64, _LANES_TYPE), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring the memory at `offset` into the cache. Any offset is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INTEGER, _INTEGER, _INTEGER])
        for_reading, into_second_level, as_data = map(_INTEGER, (0, 2, 1))
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, into_second_level, as_data])

    return types.void(array, types.int64), generate


@intrinsic
def look_up(_: Any, array: Any, offset: Any, places: Any) -> Any:
    """For each lane, the number at `offset` plus its place, which is a whole number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _address(context, builder, array, *values[:2])
        indices = builder.fptosi(values[2], ir.VectorType(_INTEGER, LANES))
        result = _VECTOR(None)
        for lane in map(_INTEGER, range(LANES)):
            number = builder.load(builder.gep(start, [builder.extract_element(indices, lane)]))
            result = builder.insert_element(result, number, lane)
        return result

    return _LANES_TYPE(array, types.int64, _LANES_TYPE), generate


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then` if left < right, else `otherwise`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, *choices = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", first, second), *choices)

    return _LANES_TYPE(left, right, then, otherwise), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, shape, f"llvm.vector.reduce.fadd.v{LANES}f64")
        return builder.call(reduce, [ir.DoubleType()(-0.0), *values], fastmath=("reassoc",))

    return types.float64(_LANES_TYPE), generate


def _function(name: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64"), values)

    return intrinsic(lambda _, lanes: (_LANES_TYPE(_LANES_TYPE), generate))


sqrt = _function("sqrt")
floor = _function("floor")
