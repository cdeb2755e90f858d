"""Vector arithmetic for Numba kernels: one instruction works on the same entry of several blocks.

An array of shape (n, LANES) is seen through `lanes(array)` as n vectors, which add, multiply and divide
like numbers. They are LLVM vectors, so the compiler has no say in whether they are vectorised. A *panel*
is PANEL such vectors side by side. Where widths differ, the narrower operand is repeated.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import models, overload, register_model
from numpy.typing import ArrayLike

from repsweep.solver.builtin.compiling import CPU_FEATURES, helper

# Numba's own annotations do not know how an intrinsic is called.
intrinsic: Any = numba.extending.intrinsic
_Intrinsic = Callable[..., Any]
_Lowering = tuple[Signature, Callable[..., ir.Value | None]]
"""What defines an intrinsic: its types, and the function that writes its LLVM code."""

LANES = 8 if "+avx512f" in CPU_FEATURES else 4
PANEL = 4


def zeros(*shape: int) -> np.ndarray:
    """Return an array of vectors that starts on a cache line, as a load across two costs double."""
    count = int(np.prod(shape)) * LANES
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(*shape, LANES)


def indices(values: ArrayLike) -> np.ndarray:
    """Convert indices to the one type that kernels are compiled for."""
    return np.ascontiguousarray(values, np.uint32)


Vec = Any
"""Stands for a vector in annotations: the type itself exists only in compiled code."""
Pointer = Any
"""Likewise for what `plain` returns."""


class Vector(types.Type):
    """`width` doubles in registers."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Vector{width}")


class View(types.Type):
    """The memory of an array, as a run of vectors. Indices are not checked."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"VectorView{width}")


def _llvm(width: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Vector) -> None:
        super().__init__(manager, kind, _llvm(kind.width))


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: View) -> None:
        super().__init__(manager, kind, _llvm(kind.width).as_pointer())


def _widen(context: BaseContext, builder: ir.IRBuilder, value: ir.Value, kind: types.Type, width: int) -> ir.Value:
    """Repeat a number or a narrower vector."""
    have = getattr(kind, "width", 1)
    if not isinstance(kind, Vector):
        number = context.cast(builder, value, kind, types.float64)
        value = builder.insert_element(_llvm(1)(ir.Undefined), number, ir.IntType(32)(0))
    pattern = ir.Constant(ir.VectorType(ir.IntType(32), width), [i % have for i in range(width)])
    return value if have == width else builder.shuffle_vector(value, value, pattern)


def _viewer(result: View | None) -> _Intrinsic:
    """Make the function that views an array as `result`, or as a plain pointer."""

    @intrinsic
    def view(_typing: TypingContext, array: types.Array) -> _Lowering | None:
        kind = result or types.CPointer(array.dtype)

        def generate(
            context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            data = context.make_array(array)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(kind))

        return (kind(array), generate) if array.layout == "C" else None

    return view


lanes = _viewer(View(LANES))
panels = _viewer(View(PANEL * LANES))
plain = _viewer(None)  # Indexing an array tests for negative indices; indexing its pointer does not.


def _viewer_from(width: int) -> _Intrinsic:
    @intrinsic
    def view(_typing: TypingContext, pointer: types.CPointer, offset: types.Integer) -> _Lowering:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            return builder.bitcast(_address(context, builder, signature, arguments), _llvm(width).as_pointer())

        return View(width)(pointer, offset), generate

    return view


# These view the doubles from pointer[offset] on, which need not be aligned, as vectors or as pairs of vectors.
lanes_from = _viewer_from(LANES)
pairs_from = _viewer_from(2 * LANES)


@intrinsic
def zero_pair(_typing: TypingContext) -> _Lowering:
    """Return two vectors of zeros, side by side."""
    return Vector(2 * LANES)(), lambda *_: _llvm(2 * LANES)(None)


@intrinsic
def lane_sum(_typing: TypingContext, vector: Vector) -> _Lowering:
    """Add up the lanes of a vector, in pairs."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.extract_element(_add_neighbours(builder, arguments[0], 1), ir.IntType(32)(0))

    return types.float64(vector), generate


@intrinsic
def add_lane_sums(_typing: TypingContext, pointer: types.CPointer, offset: types.Integer, panel: Vector) -> _Lowering:
    """Add the sum over the lanes of each of a panel's vectors to the PANEL doubles from pointer[offset] on."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        target = builder.bitcast(_address(context, builder, signature, arguments), _llvm(PANEL).as_pointer())
        sums = _add_neighbours(builder, arguments[2], PANEL)
        builder.store(builder.fadd(builder.load(target, align=8), sums), target, align=8)

    return types.void(pointer, offset, panel), generate


def _add_neighbours(builder: ir.IRBuilder, vector: ir.Value, width: int) -> ir.Value:
    """Halve a vector by adding neighbouring lanes, until it has this width."""
    while vector.type.count > width:
        half = ir.VectorType(ir.IntType(32), vector.type.count // 2)
        even, odd = (ir.Constant(half, list(range(first, vector.type.count, 2))) for first in (0, 1))
        vector = builder.fadd(builder.shuffle_vector(vector, vector, even), builder.shuffle_vector(vector, vector, odd))
    return vector


@intrinsic
def count_bits(_typing: TypingContext, bits: types.Integer) -> _Lowering:
    """Count the bits that are set in an integer."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.ctpop(arguments[0])

    return bits(bits), generate


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Return the address of the first argument at the index that the second gives."""
    return builder.gep(arguments[0], [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic
def _load(_typing: TypingContext, view: View, index: types.Integer) -> _Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Vector(view.width)(view, index), generate


@intrinsic
def _store(_typing: TypingContext, view: View, index: types.Integer, value: types.Type) -> _Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> None:
        vector = _widen(context, builder, arguments[2], value, view.width)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return types.void(view, index, value), generate


def _elementwise(emit: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]) -> _Intrinsic:
    """Make a function of two vectors or numbers, from the code that `emit` writes for two equal vectors."""

    @intrinsic
    def apply(_typing: TypingContext, a: types.Type, b: types.Type) -> _Lowering:
        width = max(getattr(a, "width", LANES), getattr(b, "width", LANES))

        def generate(
            context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            left, right = (_widen(context, builder, *pair, width) for pair in zip(arguments, (a, b), strict=True))
            return emit(builder, left, right)

        return Vector(width)(a, b), generate

    return apply


def _call(builder: ir.IRBuilder, name: str, value: ir.Value) -> ir.Value:
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{value.type.count}f64")
    return builder.call(function, [value])


maximum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
drop_below = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", _call(ir, "fabs", a), b), a.type(None), a))
_first = _elementwise(lambda _ir, a, _b: a)
_abs = _elementwise(lambda ir, a, _b: _call(ir, "fabs", a))
_sqrt = _elementwise(lambda ir, a, _b: _call(ir, "sqrt", a))


@intrinsic
def where_negative(_typing: TypingContext, test: Vector, a: Vector, b: Vector) -> _Lowering:
    """Return the lanes of a where those of `test` are below 0, and those of b elsewhere."""

    def generate(
        _context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", arguments[0], arguments[0].type(None)), *arguments[1:])

    return a(test, a, b), generate


@helper
def every_lane(number: float) -> Vec:
    """Return a vector with the same number in each lane."""
    return _first(number, number)


@helper
def magnitude(a: Vec) -> Vec:
    """Return the absolute value of each lane."""
    return _abs(a, a)


@helper
def root(a: Vec) -> Vec:
    """Return the square root of each lane."""
    return _sqrt(a, a)


def _define(instruction: str, *operators: Callable[..., object]) -> None:
    """Let Python's operators stand for an LLVM instruction on vectors."""
    # "contract" allows fused multiply-add, and no other liberty with rounding.
    apply = _elementwise(lambda ir, a, b: getattr(ir, instruction)(a, b, flags=("contract",)))

    def implement(a: Vec, b: Vec) -> Callable[..., Vec] | None:
        def run(a: Vec, b: Vec) -> Vec:
            return apply(a, b)

        return run if isinstance(a, Vector) or isinstance(b, Vector) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@overload(operator.getitem, jit_options={"forceinline": True})
def _getitem(view: Vec, index: int) -> Callable[..., Vec] | None:
    def run(view: Vec, index: int) -> Vec:
        return _load(view, index)

    return run if isinstance(view, View) else None


@overload(operator.setitem, jit_options={"forceinline": True})
def _setitem(view: Vec, index: int, value: Vec) -> Callable[..., None] | None:
    def run(view: Vec, index: int, value: Vec) -> None:
        _store(view, index, value)

    return run if isinstance(view, View) else None
