"""A numba type for WIDTH doubles side by side, which LLVM maps to the processor's vector unit.

Every lane takes the same arithmetic, so a lane's result does not depend on its neighbours. Offsets
count elements from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8

Vector = Any  # for annotations
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


_vector = VectorType()


def _define(result: Any, emit: Callable[..., Any], *arguments: Any) -> tuple[Any, Any]:
    """Return an intrinsic's signature and generator. `emit` gets an array as a data pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        emitted = emit(builder, *operands)
        return context.get_dummy_value() if result is types.void else emitted

    return result(*arguments), generate


def _pack(builder: Any, values: list[Any]) -> Any:
    """Emit a vector of these scalars."""
    packed = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, value in enumerate(values):
        packed = builder.insert_element(packed, value, _INT32(lane))
    return packed


def _address(builder: Any, data: Any, offset: Any) -> Any:
    """Emit a pointer to the vector that starts at data[offset]."""
    return builder.bitcast(builder.gep(data, [offset]), _DOUBLES.as_pointer())


def _addresses(builder: Any, data: Any, shift: Any, offsets: Any, first: Any) -> list[Any]:
    """Emit a pointer to data[shift + offsets[first + i]] for each lane i."""
    data = builder.gep(data, [shift])
    offsets = builder.gep(offsets, [first])
    places = [builder.load(builder.gep(offsets, [_INT64(lane)])) for lane in range(WIDTH)]
    return [builder.gep(data, [builder.zext(place, _INT64)]) for place in places]


def _llvm_function(name: str) -> Callable[..., Any]:
    """Return an emitter that calls one of LLVM's own functions of a vector."""

    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Put one number into every lane."""
    return _define(_vector, lambda builder, x: _pack(builder, [x] * WIDTH), types.float64)


@intrinsic
def lane_of(_: Any, vector: Any, lane: Any) -> Any:
    """Return the number in one lane."""
    return _define(types.float64, ir.IRBuilder.extract_element, _vector, types.int64)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Load the WIDTH doubles from array[offset] on."""

    def emit(builder: Any, data: Any, start: Any) -> Any:
        return builder.load(_address(builder, data, start), align=8)

    return _define(_vector, emit, array, types.int64)


@intrinsic
def load_positions(_: Any, array: Any, offset: Any) -> Any:
    """Load the WIDTH uint32 from array[offset] on, as doubles."""

    def emit(builder: Any, data: Any, start: Any) -> Any:
        address = builder.bitcast(
            builder.gep(data, [start]), ir.VectorType(_INT32, WIDTH).as_pointer()
        )
        return builder.uitofp(builder.load(address, align=4), _DOUBLES)

    return _define(_vector, emit, array, types.int64)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Store a vector from array[offset] on."""

    def emit(builder: Any, data: Any, start: Any, value: Any) -> None:
        builder.store(value, _address(builder, data, start), align=8)

    return _define(types.void, emit, array, types.int64, _vector)


@intrinsic
def gather(_: Any, array: Any, shift: Any, offsets: Any, first: Any) -> Any:
    """Load array[shift + offsets[first + i]] into each lane i. The offsets are uint32."""

    def emit(builder: Any, data: Any, by: Any, index: Any, start: Any) -> Any:
        return _pack(builder, list(map(builder.load, _addresses(builder, data, by, index, start))))

    return _define(_vector, emit, array, types.int64, offsets, types.int64)


@intrinsic
def gather_four(_: Any, array: Any, shift: Any, offsets: Any, first: Any) -> Any:
    """Do `gather` for four shifts in a row, as one load for each lane and a transposition."""
    four = ir.VectorType(ir.DoubleType(), 4)

    def emit(builder: Any, data: Any, by: Any, index: Any, start: Any) -> Any:
        def shuffle(a: Any, b: Any, *order: int) -> Any:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, WIDTH), order))

        addresses = _addresses(builder, data, by, index, start)
        rows = [builder.load(builder.bitcast(a, four.as_pointer()), align=8) for a in addresses]
        a, b, c, d = (shuffle(rows[i], rows[i + 4], *range(WIDTH)) for i in range(4))
        even = (0, 8, 2, 10, 4, 12, 6, 14)
        odd = (1, 9, 3, 11, 5, 13, 7, 15)
        pairs = [(shuffle(a, b, *order), shuffle(c, d, *order)) for order in (even, odd)]
        halves = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)
        columns = [shuffle(*pair, *order) for order in halves for pair in pairs]
        return cgutils.pack_array(builder, columns)

    return _define(types.UniTuple(_vector, 4), emit, array, types.int64, offsets, types.int64)


@intrinsic
def where_less(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where a < b, and `no` in the others, those with a NaN too."""

    def emit(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return _define(_vector, emit, *[_vector] * 4)


@intrinsic
def any_less(_: Any, a: Any, b: Any) -> Any:
    """Return whether a < b in any lane."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = ir.IntType(WIDTH)
        mask = builder.bitcast(builder.fcmp_ordered("<", a, b), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return _define(types.boolean, emit, _vector, _vector)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    return _define(_vector, _llvm_function("sqrt"), _vector)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _define(_vector, _llvm_function("fabs"), _vector)


def _overload(operation: Any, instruction: str) -> None:
    """Make an arithmetic operator work on two vectors."""

    def emit(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=("contract",))

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _define(_vector, emit, _vector, _vector)

    @overload(operation, jit_options={"forceinline": True})
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants it to match the lambda
        return (lambda a, b: apply(a, b)) if a == _vector and b == _vector else None


_overload(operator.add, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")
