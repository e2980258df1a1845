"""Vectors of single-precision numbers, for kernels that must keep their sums in registers.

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

#: Six such vectors, and a seventh to multiply by, fit in the processor's registers.
LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16

_LINE_BYTES = 64
_INTEGER = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(_INTEGER, LANES)
#: Of a single float, in bytes.
_ALIGNMENT = _INTEGER(4)


class _VectorType(types.Type):
    pass


vector = _VectorType(f"float32x{LANES}")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def aligned_zeros(*shape: int) -> Array:
    """A float32 array that begins a line of the cache. A vector across two lines costs double."""
    size = math.prod(shape)
    spare = np.zeros(size + _LINE_BYTES // 4, np.float32)
    return spare[-spare.ctypes.data % _LINE_BYTES // 4 :][:size].reshape(shape)


@intrinsic
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """A vector of `count` numbers of a contiguous array, from a flat index on, and then zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _address_and_mask(context, builder, signature, values)
        return _masked(builder, "load", _VECTOR, address, _ALIGNMENT, mask, _VECTOR(None))

    return vector(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, count: Any, numbers: Any) -> Any:
    """Write the first `count` numbers of a vector into a contiguous array, from a flat index on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, mask = _address_and_mask(context, builder, signature, values)
        _masked(builder, "store", ir.VoidType(), values[3], address, _ALIGNMENT, mask)

    return types.void(array, types.intp, types.intp, vector), generate


@intrinsic
def multiply_add(_: Any, total: Any, factor: Any, numbers: Any) -> Any:
    """total + factor · numbers, for two vectors and one number."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        product = builder.fmul(_repeated(builder, values[1]), values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return vector(vector, types.float32, vector), generate


def _address_and_mask(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    address = builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())
    count = _repeated(builder, builder.trunc(values[2], _INTEGER))
    return address, builder.icmp_signed("<", _INDICES(list(range(LANES))), count)


def _masked(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    name = f"llvm.masked.{name}.v{LANES}f32.p0"
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, arguments)


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, _INTEGER(0))
    return builder.shuffle_vector(first, first, _INDICES(None))
