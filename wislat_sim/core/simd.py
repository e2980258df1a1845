"""Vectors of numbers, for kernels that must keep their sums in registers.

Numba vectorises loops over arrays, but it stores every partial sum. These are LLVM's vectors, added
by Numba's extension API, and they become the vector instructions of whichever processor runs them.
"""

import math
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, register_model

from wislat_sim.core.constants import Array

#: Numbers in a vector of single precision. Six vectors, and one to multiply by, fit in registers.
LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
#: The same in double precision.
DOUBLE_LANES = 8

#: Numba passes each of these functions a first argument of its own.
_extension: Any = intrinsic
_LINE_BYTES = 64
_INTEGER = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        self.lanes = LANES if number.bitwidth == 32 else DOUBLE_LANES
        super().__init__(f"{number}x{self.lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.lanes))


def aligned_zeros(*shape: int) -> Array:
    """A float32 array that begins a line of the cache. A vector across two lines costs double."""
    size = math.prod(shape)
    spare = np.zeros(size + _LINE_BYTES // 4, np.float32)
    return spare[-spare.ctypes.data % _LINE_BYTES // 4 :][:size].reshape(shape)


@_extension
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """A vector of `count` numbers of a contiguous array, from a flat index on, and then zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        place = _place(context, builder, signature, values, vector)
        return _masked(builder, "load", vector, vector, *place, vector(None))

    return _Vector(array.dtype)(array, types.intp, types.intp), generate


@_extension
def store(_: Any, array: Any, index: Any, count: Any, numbers: Any) -> Any:
    """Write the first `count` numbers of a vector into a contiguous array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, signature, values, values[3].type)
        _masked(builder, "store", values[3].type, ir.VoidType(), values[3], *place)

    return types.void(array, types.intp, types.intp, _Vector(array.dtype)), generate


@_extension
def multiply_add(_: Any, total: Any, factor: Any, numbers: Any) -> Any:
    """total + factor · numbers, for two vectors and one number."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        factors = _repeated(builder, values[1], total.lanes)
        product = builder.fmul(factors, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return total(total, total.number, total), generate


def _place(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> list[Any]:
    """The address, the alignment in bytes and the mask, for an array, an index and a count."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())
    count = _repeated(builder, builder.trunc(values[2], _INTEGER), vector.count)
    mask = builder.icmp_signed("<", count.type(list(range(vector.count))), count)
    return [address, _INTEGER(4), mask]


def _masked(builder: Any, verb: str, vector: Any, result: Any, *arguments: Any) -> Any:
    name = f"llvm.masked.{verb}.v{vector.count}{vector.element.intrinsic_name}.p0"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _repeated(builder: Any, number: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _INTEGER(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INTEGER, lanes)(None))
