"""Sixteen float32 numbers as one value in compiled code.

Numba vectorises a loop only if it is long, and a row of factors is not. LLVM turns these operations into whatever
vector instructions the processor has. Matrices are C-contiguous float32, of a width that `LANES` divides.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from solvers.arrays import Array

LANES = 16

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_CACHE_LINE = 64  # bytes


def zeros(n_rows: int, least_width: int) -> Array:
    """A matrix whose rows are whole vectors and start on cache lines, so that fetching one costs the fewest misses."""
    width = -(-least_width // LANES) * LANES
    buffer = np.zeros(n_rows * width + LANES, np.float32)
    start = -buffer.ctypes.data % _CACHE_LINE // buffer.itemsize
    return buffer[start : start + n_rows * width].reshape(n_rows, width)


def padded(matrix: Array) -> Array:
    result = zeros(*matrix.shape)
    result[:, : matrix.shape[1]] = matrix
    return result


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


_vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of matrix[row, column], which are the first three arguments."""
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = builder.mul(arguments[1], builder.extract_value(matrix.shape, 1))
    return builder.bitcast(builder.gep(matrix.data, [builder.add(start, arguments[2])]), _VECTOR.as_pointer())


def _is_matrix(matrix: Any) -> bool:
    return bool(matrix.dtype == types.float32 and matrix.ndim == 2 and matrix.layout == "C")


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_vector(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """matrix[row, column : column + LANES] = vector"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(matrix, types.intp, types.intp, _vector), generate) if _is_matrix(matrix) else None


@intrinsic
def prefetch(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Starts to bring that vector into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature, arguments), ir.IntType(8).as_pointer()
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])  # to read, into every level, as data
        return context.get_dummy_value()

    return (types.none(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)([0] * LANES))

    return _vector(types.float32), generate


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, by halving."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (rest,), half = arguments, LANES // 2
        while half:
            lanes = ir.VectorType(_INT, half)
            low, high = (
                builder.shuffle_vector(rest, rest, lanes(list(range(k, k + half)))) for k in (0, half)
            )
            rest, half = builder.fadd(low, high), half // 2
        return builder.extract_element(rest, _INT(0))

    return types.float32(_vector), generate


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def result_type(context: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(operation, _Vector, _Vector)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Lets a·b + c be one instruction.
        return getattr(builder, instruction)(*arguments, flags=("contract",))


for _operation, _instruction in [
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
]:
    _define(_operation, _instruction)
