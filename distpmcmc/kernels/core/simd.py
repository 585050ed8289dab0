"""A 16-lane vector type for numba.

Loops written with it are vector code by construction, where an auto-vectoriser gives up at the first
branch or possible alias. LLVM splits the lanes over whatever registers the CPU has.

Vectors hold float64, float32, int32, int64 or bool. A scalar operand is converted to the vector's type.
Integers wrap around, and `>>` shifts zeros in.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

Vec = Any
intrinsic: Any = extending.intrinsic  # its own annotation counts the typing context as an argument


def padded(count: int) -> int:
    """The count rounded up to whole vectors."""
    return -(-count // LANES) * LANES


def aligned_zeros(count: int, dtype: type = np.float64) -> np.ndarray:
    """Starts on a cache line, since a vector that straddles two is slow."""
    raw = np.zeros(count * np.dtype(dtype).itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + len(raw) - 64].view(dtype)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _is_float(vector: Vector) -> bool:
    return isinstance(vector.dtype, types.Float)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    )


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    scalar = context.cast(builder, value, given, vector.dtype)
    return _shuffle(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, [0] * LANES)


def _common(*operands: Any) -> Vector | None:
    """The one vector type among the operands, if the rest are numbers."""
    others = {operand for operand in operands if not isinstance(operand, types.Number)}
    found = others.pop() if len(others) == 1 else None
    return found if isinstance(found, Vector) else None


def _unify(context: Any, builder: Any, given: Any, values: Any) -> list[Any]:
    vector = next(kind for kind in given if isinstance(kind, Vector))
    return [_as_vector(context, builder, v, kind, vector) for v, kind in zip(values, given, strict=True)]


def call_llvm(builder: Any, name: str, vector: Vector, operands: list[Any]) -> Any:
    kind = ir.FunctionType(operands[0].type, [operand.type for operand in operands])
    full_name = f"llvm.{name}.v{LANES}f{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, full_name), operands)


def _define_operator(operations: list[Any], emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result_type(a: Any, b: Any) -> Any:
        vector = _common(a, b)
        return Vector(types.boolean) if vector and gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        return emit(builder, vector, *_unify(context, builder, signature.args, values))

    for operation in operations:
        type_callable(operation)(lambda context: result_type)
        for pair in [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]:
            lower_builtin(operation, *pair)(lower)


def _arithmetic(for_floats: str, for_integers: str) -> Callable[..., Any]:
    return lambda builder, vector, a, b: getattr(builder, for_floats if _is_float(vector) else for_integers)(
        a, b
    )


def _comparison(symbol: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        return (builder.fcmp_ordered if _is_float(vector) else builder.icmp_signed)(symbol, a, b)

    return emit


_define_operator([operator.add, operator.iadd], _arithmetic("fadd", "add"))
_define_operator([operator.sub, operator.isub], _arithmetic("fsub", "sub"))
_define_operator([operator.mul, operator.imul], _arithmetic("fmul", "mul"))
_define_operator([operator.truediv], _arithmetic("fdiv", "sdiv"))
_define_operator([operator.and_], _arithmetic("", "and_"))
_define_operator([operator.or_], _arithmetic("", "or_"))
_define_operator([operator.xor, operator.ixor], _arithmetic("", "xor"))
_define_operator([operator.lshift], _arithmetic("", "shl"))
_define_operator([operator.rshift], _arithmetic("", "lshr"))
_define_operator([operator.lt], _comparison("<"), gives_mask=True)
_define_operator([operator.gt], _comparison(">"), gives_mask=True)
_define_operator([operator.eq], _comparison("=="), gives_mask=True)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = signature.args[0]
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    element = builder.gep(context.make_array(array)(context, builder, values[0]).data, [index])
    return builder.bitcast(element, context.get_value_type(Vector(array.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """16 values of a contiguous array from this flat index, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(address, align=array.dtype.bitwidth // 8, typ=context.get_value_type(vector))

    vector = Vector(array.dtype)
    return vector(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector of the array's type, or 16 copies of a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _as_vector(context, builder, values[2], value, Vector(array.dtype))
        builder.store(lanes, _address(context, builder, signature, values), align=array.dtype.bitwidth // 8)

    return (types.void(array, index, value), emit) if _common(Vector(array.dtype), value) else None


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [_shuffle(builder, value, value, list(range(i, i + half))) for i in (0, half)]


def _pick(builder: Any, value: Any, indices: Any) -> Any:
    picked = ir.Constant(value.type, ir.Undefined)
    for i in map(ir.IntType(32), range(value.type.count)):
        entry = builder.extract_element(value, builder.extract_element(indices, i))
        picked = builder.insert_element(picked, entry, i)
    return picked


@intrinsic
def permute(typing: Any, vector: Any, indices: Any) -> Any:
    """The vector's lanes at 16 indices from 0 to 15, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM permutes in registers only at their own width, and takes any other through memory.
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            return _pick(builder, *values)
        (low, high), wanted = _halves(builder, values[0]), _halves(builder, values[1])
        picked = []
        for half in wanted:
            within = builder.and_(half, ir.Constant(half.type, LANES // 2 - 1))
            is_low = builder.icmp_signed("==", half, within)
            picked.append(builder.select(is_low, _pick(builder, low, within), _pick(builder, high, within)))
        return _shuffle(builder, picked[0], picked[1], list(range(LANES)))

    return vector(vector, indices), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    vector = Vector(value)
    return vector(value), lambda context, builder, _, values: _as_vector(
        context, builder, values[0], value, vector
    )


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ... 15 as int32."""
    vector = Vector(types.int32)
    return vector(), lambda context, *_: ir.Constant(context.get_value_type(vector), list(range(LANES)))


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda context, builder, _, values: builder.extract_element(*values)


@intrinsic
def convert(typing: Any, vector: Any, to: Any) -> Any:
    """Each lane's value as another numpy type. Floats become integers by truncation and must fit."""
    result = Vector(to.instance_type)
    widens = result.dtype.bitwidth > vector.dtype.bitwidth
    from_float = ("fpext" if widens else "fptrunc") if _is_float(result) else "fptosi"
    name = from_float if _is_float(vector) else "sitofp"

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(values[0], context.get_value_type(result))

    return result(vector, to), emit


@intrinsic
def reinterpret(typing: Any, vector: Any, to: Any) -> Any:
    """Each lane's bits as another numpy type of the same width."""
    result = Vector(to.instance_type)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(result))

    return result(vector, to), emit


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_unify(context, builder, (a, b), values[1:]))

    vector = _common(a, b)
    return (vector(mask, a, b), emit) if vector else None


@intrinsic
def outside_of(typing: Any, mask: Any) -> Any:
    """The first lane that is false, and one past the last. (16, 0) if none is."""
    result = types.UniTuple(types.int64, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, zero_is_poison = builder.not_(builder.bitcast(values[0], ir.IntType(LANES))), cgutils.false_bit
        first, unused = builder.cttz(bits, zero_is_poison), builder.ctlz(bits, zero_is_poison)
        ends = first, builder.sub(bits.type(LANES), unused)
        return context.make_tuple(builder, result, [builder.zext(end, ir.IntType(64)) for end in ends])

    return result(mask), emit


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call_llvm(
            builder, "fmuladd", signature.return_type, _unify(context, builder, (a, b, c), values)
        )

    vector = _common(a, b, c)
    return (vector(a, b, c), emit) if vector else None


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, _, values: call_llvm(builder, "sqrt", vector, [values[0]])


_plus = _arithmetic("fadd", "add")


def _larger(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
    return builder.select(_comparison(">")(builder, vector, a, b), a, b)


def _reduction(combine: Callable[..., Any]) -> Any:
    def typer(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            while value.type.count > 1:
                value = combine(builder, vector, *_halves(builder, value))
            return builder.extract_element(value, ir.IntType(32)(0))

        return vector.dtype(vector), emit

    return intrinsic(typer)


def _scan(combine: Callable[..., Any]) -> Any:
    def typer(typing: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = values[0]
            # With +0.0 LLVM picks vexpandps, whose false dependency on Zen 4 serialises the whole loop.
            filler = ir.Constant(value.type, [-0.0 if _is_float(vector) else 0] * LANES)
            for shift in (1, 2, 4, 8):
                lanes = list(range(LANES - shift, 2 * LANES - shift))
                value = combine(builder, vector, value, _shuffle(builder, filler, value, lanes))
            return value

        return vector(vector), emit

    return intrinsic(typer)


total = _reduction(_plus)
largest = _reduction(_larger)
running_total = _scan(_plus)
running_largest = _scan(_larger)  # of values that are not negative
