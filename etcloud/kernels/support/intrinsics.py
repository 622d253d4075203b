"""Ways to have the processor do what numba would not ask of it.

Each saves a tenth or more of some public function's time, as docs/architecture.md shows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from etcloud.kernels.support.compiled import inlined

RUN = 16
"""The values that `fill_run` stores: the widest vector of float32."""
AHEAD = 10
"""Rows to ask for in advance. A processor cannot guess a walk down a strip of a wide array."""


def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    number = types.float32 if a == b == c == types.float32 else types.float64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type] * 3)
        name = f"llvm.fmuladd.f{number.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return number(number, number, number), generate


def _fill_run(context: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        vector = ir.VectorType(arguments[2].type, RUN)(None)
        for lane in range(RUN):
            vector = builder.insert_element(vector, arguments[2], ir.IntType(32)(lane))
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.type.as_pointer())
        builder.store(vector, place, align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, array.dtype), generate


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(2), number(1)])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


def _wide_vectors(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows no attribute that has a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.void(), generate


wide_vectors: Any = intrinsic(_wide_vectors)
"""Lets the loops of the calling function use all of AVX-512's width, of which LLVM uses half on
Intel's processors. No result changes."""
multiply_add: Any = intrinsic(_multiply_add)
"""a b + c, in one step where the processor can."""
fill_run: Any = intrinsic(_fill_run)
"""array.flat[start : start + RUN] = value, in one store and with nothing checked."""
_ask_for: Any = intrinsic(_prefetch)


@inlined
def prefetch(array: NDArray, row: int, start: int, count: int) -> None:
    """A hint that array[row, start : start + count] will be used. It is safe out of bounds."""
    for column in range(start, start + count, 16):
        _ask_for(array, row * array.shape[1] + column)
