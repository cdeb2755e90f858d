"""Vector arithmetic for Numba kernels: one instruction works on the same entry of several blocks.

An array of shape (n, LANES) is seen through `lanes(array)` as n vectors, which add, multiply and divide
like numbers. They are LLVM vectors, so the compiler has no say in whether they are vectorised. A *panel*
is PANEL such vectors side by side. Where widths differ, the narrower operand is repeated.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.typing import ArrayLike

from repsweep.solver.builtin.compiling import CPU_FEATURES, helper

# Numba's own annotations do not know how an intrinsic is called.
intrinsic: Any = numba.extending.intrinsic

LANES = 8 if "+avx512f" in CPU_FEATURES else 4
PANEL = 4


def zeros(*shape: int) -> np.ndarray:
    """An array of vectors that starts on a cache line, as a load across two costs double."""
    count = int(np.prod(shape)) * LANES
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(*shape, LANES)


def indices(values: ArrayLike) -> np.ndarray:
    """The one type that kernels are compiled for."""
    return np.ascontiguousarray(values, np.uint32)


Vec = Any
"""Stands for a vector in annotations: the type itself exists only in compiled code."""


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
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, _llvm(kind.width))


@register_model(View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: View) -> None:
        super().__init__(manager, kind, _llvm(kind.width).as_pointer())


def _widen(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    """Repeat a number or a narrower vector."""
    have = getattr(kind, "width", 1)
    if not isinstance(kind, Vector):
        number = context.cast(builder, value, kind, types.float64)
        value = builder.insert_element(_llvm(1)(ir.Undefined), number, ir.IntType(32)(0))
    pattern = ir.Constant(ir.VectorType(ir.IntType(32), width), [i % have for i in range(width)])
    return value if have == width else builder.shuffle_vector(value, value, pattern)


def _viewer(result: Any) -> Any:
    @intrinsic
    def view(_typing: Any, array: Any) -> Any:
        kind = result or types.CPointer(array.dtype)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            return builder.bitcast(data, context.get_value_type(kind))

        return (kind(array), generate) if array.layout == "C" else None

    return view


lanes = _viewer(View(LANES))
panels = _viewer(View(PANEL * LANES))
plain = _viewer(None)  # Indexing an array tests for negative indices; indexing its pointer does not.


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(arguments[0], [context.cast(builder, arguments[1], signature.args[1], types.intp)])


@intrinsic
def _load(_typing: Any, view: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Vector(view.width)(view, index), generate


@intrinsic
def _store(_typing: Any, view: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _widen(context, builder, arguments[2], value, view.width)
        builder.store(vector, _address(context, builder, signature, arguments), align=8)

    return types.void(view, index, value), generate


def _elementwise(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_typing: Any, a: Any, b: Any) -> Any:
        width = max(getattr(a, "width", LANES), getattr(b, "width", LANES))

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            left, right = (_widen(context, builder, *pair, width) for pair in zip(arguments, (a, b), strict=True))
            return emit(builder, left, right)

        return Vector(width)(a, b), generate

    return apply


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{value.type.count}f64")
    return builder.call(function, [value])


maximum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", a, b), a, b))
drop_below = _elementwise(lambda ir, a, b: ir.select(ir.fcmp_ordered("<", _call(ir, "fabs", a), b), a.type(None), a))
_first = _elementwise(lambda _ir, a, _b: a)
_abs = _elementwise(lambda ir, a, _b: _call(ir, "fabs", a))
_sqrt = _elementwise(lambda ir, a, _b: _call(ir, "sqrt", a))


@helper
def every_lane(number: float) -> Vec:
    """A vector with the same number in each lane."""
    return _first(number, number)


@helper
def magnitude(a: Vec) -> Vec:
    """The absolute value."""
    return _abs(a, a)


@helper
def root(a: Vec) -> Vec:
    """The square root."""
    return _sqrt(a, a)


def _define(instruction: str, *operators: Any) -> None:
    # "contract" allows fused multiply-add, and no other liberty with rounding.
    apply = _elementwise(lambda ir, a, b: getattr(ir, instruction)(a, b, flags=("contract",)))

    def implement(a: Any, b: Any) -> Any:
        def run(a: Any, b: Any) -> Any:
            return apply(a, b)

        return run if isinstance(a, Vector) or isinstance(b, Vector) else None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(implement)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@overload(operator.getitem, jit_options={"forceinline": True})
def _getitem(view: Any, index: Any) -> Any:
    def run(view: Any, index: Any) -> Any:
        return _load(view, index)

    return run if isinstance(view, View) else None


@overload(operator.setitem, jit_options={"forceinline": True})
def _setitem(view: Any, index: Any, value: Any) -> Any:
    def run(view: Any, index: Any, value: Any) -> Any:
        _store(view, index, value)

    return run if isinstance(view, View) else None
