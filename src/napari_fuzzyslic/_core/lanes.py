"""Sixteen float32 values as one numba value, so that a kernel reads like its equation.

Lanes support ``+ - * /`` and comparisons, with each other or with a number, and masks support
``&``. They are LLVM's generic vectors: the compiler maps one to a single AVX-512 register, two
of AVX2 or four of NEON. Vector code is thereby certain, where a plain loop leaves it to luck.
No multiplication is fused with an addition, so that every processor rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils, errors
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .arrays import WIDTH

#: For annotations. Lanes exist only in compiled code.
Lanes: TypeAlias = Any

#: Untyped, because an intrinsic is called without the first argument that it is defined with.
_intrinsic: Callable[..., Any] = intrinsic
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(_INT, WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _Vector(types.Type):
    """The numba type of lanes, and of the masks that comparing them gives."""


_LANES, _MASK = _Vector("fuzzyslic_lanes"), _Vector("fuzzyslic_mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """The LLVM representation of a `_Vector`: sixteen floats, or sixteen bits for a mask."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _BITS)  # type: ignore[no-untyped-call]


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(_INTS, order))


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT(0)), [0] * WIDTH)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba code generator that calls `emit(builder, *vectors)`.

    An argument that is a number is first spread over all lanes.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _Vector)
            else _broadcast(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _operator(symbol: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Register a binary operator between two vectors, or between a vector and a number."""

    def typer(left: Any, right: Any) -> Any:
        known = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if known and operand in (left, right) else None

    type_callable(symbol)(lambda context: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(symbol, *kinds)(_lowering(emit))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b)


def _comparison(relation: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)  # false for NaN


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), _LANES, _LANES, _arithmetic(_instruction))
for _name, _relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(getattr(operator, _name), _LANES, _MASK, _comparison(_relation))
_operator(operator.and_, _MASK, _MASK, lambda builder, a, b: builder.and_(a, b))


def _function(arity: int, emit: Callable[..., Any], result: Any = _LANES) -> Any:
    """Return a function of `arity` lanes or numbers that kernels can call, compiled by `emit`."""
    generate = _lowering(emit)
    return _intrinsic(
        (
            lambda context: (result(), generate),
            lambda context, a: (result(a), generate),
            lambda context, a, b: (result(a, b), generate),
            lambda context, a, b, c: (result(a, b, c), generate),
        )[arity]
    )


def _llvm(name: str) -> Callable[..., Any]:
    """Return an emitter that calls the LLVM intrinsic of this name on vectors of floats."""

    def emit(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(vectors))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, vectors)

    return emit


def _on_bits(relation: str) -> Callable[..., Any]:
    """Return an emitter that picks the lesser or greater of two vectors, as unsigned integers."""

    def emit(builder: Any, *vectors: Any) -> Any:
        a, b = (builder.bitcast(vector, _INTS) for vector in vectors)
        return builder.bitcast(builder.select(builder.icmp_unsigned(relation, a, b), a, b), _FLOATS)

    return emit


def _total(builder: Any, vector: Any) -> Any:
    for half in (8, 4, 2, 1):
        vector = builder.fadd(vector, _shuffle(builder, vector, [i ^ half for i in range(WIDTH)]))
    return builder.extract_element(vector, _INT(0))


def _same(builder: Any, *vectors: Any) -> Any:
    return builder.icmp_unsigned("==", *(builder.bitcast(vector, _INTS) for vector in vectors))


def _bits_of(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def _first_three_of_each(builder: Any, a: Any, b: Any, c: Any) -> Any:
    def joined(first: Any, length: int, second: Any) -> Any:
        order = [*range(length), *range(WIDTH, WIDTH + 3)]
        order += order[-1:] * (WIDTH - len(order))
        return builder.shuffle_vector(first, second, ir.Constant(_INTS, order))

    return joined(joined(a, 3, b), 6, c)


def _rough_inverse_cube_root(builder: Any, vector: Any) -> Any:
    # A float's bits are nearly its logarithm, scaled and shifted.
    bits = builder.sitofp(builder.bitcast(vector, _INTS), _FLOATS)
    third = builder.fptosi(builder.fmul(bits, ir.Constant(_FLOATS, [1 / 3] * WIDTH)), _INTS)
    offset = int(4 / 3 * (127 - 0.05) * 2**23)
    return builder.bitcast(builder.sub(ir.Constant(_INTS, [offset] * WIDTH), third), _FLOATS)


#: 0, 1, ... 15.
ramp = _function(0, lambda builder: ir.Constant(_FLOATS, [float(i) for i in range(WIDTH)]))
#: One number in every lane.
spread = _function(1, lambda builder, a: a)
#: ``where(mask, a, b)``, as in NumPy.
where = _function(3, lambda builder, mask, a, b: builder.select(mask, a, b))
#: The lesser of two; the second if either is NaN.
lesser = _function(2, lambda build, a, b: build.select(build.fcmp_ordered("<", a, b), a, b))
#: The greater of two; the second if either is NaN.
greater = _function(2, lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))
#: The lesser and the greater of values that are not negative, by their bits; NaN is the greatest.
nearer, further = _function(2, _on_bits("<")), _function(2, _on_bits(">"))
absolute = _function(1, _llvm("fabs"))
root = _function(1, _llvm("sqrt"))
raised = _function(2, _llvm("pow"))
#: x ** (-1 / 3) to within 4%.
rough_inverse_cube_root = _function(1, _rough_inverse_cube_root)
#: The sum over the lanes, as a number.
total = _function(1, _total, types.float32)
#: Each lane takes the value of the one before it; the first wraps around.
from_left = _function(1, lambda build, a: _shuffle(build, a, [WIDTH - 1, *range(WIDTH - 1)]))
#: Each lane takes the value of the one after it; the last wraps around.
from_right = _function(1, lambda build, a: _shuffle(build, a, [*range(1, WIDTH), 0]))
#: Bit i says whether the lanes i of two vectors hold the same bits.
equal_bits = _function(2, lambda build, a, b: _bits_of(build, _same(build, a, b)), types.int64)
#: Whether lanes hold the same bits.
same = _function(2, _same, _MASK)
#: Bit i is lane i of a mask.
bits_of = _function(1, _bits_of, types.int64)
#: Every other lane of two, from the first on.
evens = _function(
    2, lambda build, a, b: build.shuffle_vector(a, b, ir.Constant(_INTS, [*range(0, 32, 2)]))
)
#: The first three lanes of each of three, as the first nine.
first_three_of_each = _function(3, _first_three_of_each)


@_intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Return the position of the lowest bit that is set in a 64-bit integer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(bits), generate


@_intrinsic
def spread_integer(typing: Any, number: Any) -> Any:
    """Put an int32 in every lane, bit for bit: fit only for `where`, shifts and `store`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scalar = context.cast(builder, values[0], number, types.int32)
        return builder.bitcast(_broadcast(builder, scalar), _FLOATS)

    return _LANES(number), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit a vector pointer to `array[index]`, with a bounds check if numba's is enabled."""
    kind, index_kind = signature.args[:2]
    if kind.layout != "C" or kind.dtype.bitwidth != 32 or kind.ndim != len(index_kind):
        raise errors.TypingError("lanes need a full index into a contiguous 32-bit array")
    # These loops are short and already vector code. Unrolled, they run and compile slower.
    builder.function.attributes.add("optsize")
    array = context.make_array(kind)(context, builder, values[0])
    index = [
        context.cast(builder, value, part, types.intp)
        for value, part in zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True)
    ]
    checked = context.enable_boundscheck
    if checked:
        last = [*index[:-1], builder.add(index[-1], index[-1].type(WIDTH - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index, boundscheck=checked)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read the sixteen values that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _LANES(array, index), generate


def _gathering(number: int) -> Any:
    """Return an intrinsic that reads `number` consecutive values at each of sixteen places.

    It loads short vectors and transposes them, since gather instructions are slow or absent.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, short = signature.args[0], ir.VectorType(ir.FloatType(), number)
        whole = context.make_array(kind)(context, builder, values[0])
        indices = context.make_array(signature.args[3])(context, builder, values[3])
        start, stride = (
            context.cast(builder, values[k], signature.args[k], types.int64) for k in (1, 2)
        )
        parts = []
        for lane in range(WIDTH):
            index = builder.load(builder.gep(indices.data, [_INT(lane)]))
            at = builder.add(start, builder.mul(builder.sext(index, start.type), stride))
            for each in (0, number - 1) if context.enable_boundscheck else ():
                cgutils.do_boundscheck(
                    context, builder, builder.add(at, at.type(each)), whole.nitems
                )
            pointer = builder.bitcast(builder.gep(whole.data, [at]), short.as_pointer())
            parts.append(builder.load(pointer, align=4))
        return context.make_tuple(builder, signature.return_type, _transposed(builder, parts))

    def typer(typing: Any, array: Any, offset: Any, stride: Any, indices: Any) -> Any:
        if any(each.layout != "C" or each.dtype.bitwidth != 32 for each in (array, indices)):
            raise errors.TypingError("lanes need contiguous 32-bit arrays")
        return types.UniTuple(_LANES, number)(array, offset, stride, indices), generate

    return _intrinsic(typer)


def _transposed(builder: Any, parts: list[Any]) -> list[Any]:
    """Turn a vector of one or four values for each lane into lanes for each of those values."""

    def mixed(a: Any, b: Any, order: list[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(order)), order))

    def joined(some: list[Any]) -> Any:
        if len(some) == 1:
            return some[0]
        a, b = joined(some[: len(some) // 2]), joined(some[len(some) // 2 :])
        return mixed(a, b, [*range(2 * a.type.count)])

    def in_fours(a: Any, b: Any, order: tuple[int, ...]) -> Any:
        return mixed(a, b, [first + k for first in range(0, WIDTH, 4) for k in order])

    if parts[0].type.count == 1:
        return [joined(parts)]
    a, b, c, d = (joined(parts[k::4]) for k in range(4))
    halves = [(in_fours(a, b, o), in_fours(c, d, o)) for o in ((0, 16, 1, 17), (2, 18, 3, 19))]
    return [in_fours(*half, o) for half in halves for o in ((0, 1, 16, 17), (2, 3, 18, 19))]


#: ``gather_four(array, offset, stride, at)[k]`` is ``array.flat[offset + k + stride * at]`` for the
#: first sixteen of the int32 `at`. `gather_one` gives k = 0 alone.
gather_one, gather_four = _gathering(1), _gathering(4)


@_intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write sixteen values, starting at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return types.none(array, index, _LANES), generate
