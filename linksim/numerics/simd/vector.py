"""The vector type, its loads and stores, and its lane-wise operations. Usable inside Numba kernels only."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

Vec: TypeAlias = Any
_Emit: TypeAlias = Callable[..., Any]  # (builder, element type, *vectors) -> vector

VECTOR_BYTES = 64
INT32, _BYTE = ir.IntType(32), ir.IntType(8)
_FLOATS = {"float": "f32", "double": "f64"}

intrinsic: Any = extending.intrinsic
# For a kernel that makes no array. Numba then counts no references, which would cost time to compile and to run.
# Despite its underscore the option is published: see the docstring of `numba.extending.register_jitable`.
NO_ALLOCATION = {"_nrt": False}


def subkernel(function: Any = None, **options: Any) -> Any:
    """For a function that only kernels call, and that makes no array. Called from Python, it is the plain function."""
    decorate: Any = extending.register_jitable(error_model="numpy", no_cfunc_wrapper=True, **NO_ALLOCATION, **options)
    return decorate(function) if function else decorate


inline = subkernel(forceinline=True)


class Vector(types.Type):
    """A variable may hold a real number at first, and a vector later."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype} x {lanes})")

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) and isinstance(self.dtype, types.Float) else None


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def members(builder: Any, value: Any) -> list[Any]:
    """The values in an LLVM tuple."""
    return [builder.extract_value(value, place) for place in range(len(value.type.elements))]


def _broadcast(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """`value` as a vector: a scalar goes into every lane."""
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, context.cast(builder, value, given, vector.dtype), INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(INT32, vector.lanes), None))


@extending.lower_cast(types.Float, Vector)
def _cast(context: Any, builder: Any, given: Any, vector: Vector, value: Any) -> Any:
    return _broadcast(context, builder, value, given, vector)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """An LLVM intrinsic that returns the type of its first argument."""
    kind = args[0].type
    element = f"i{kind.element.width}" if isinstance(kind.element, ir.IntType) else _FLOATS[str(kind.element)]
    signature = ir.FunctionType(kind, [arg.type for arg in args])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{kind.count}{element}", fnty=signature), args)


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    """Pointer to the vector that starts at args[0][args[1]]. There is no bounds check and no negative index."""
    array_type, index_type = signature.args[:2]
    is_tuple = isinstance(index_type, types.BaseTuple)
    pairs = zip(members(builder, args[1]), index_type, strict=True) if is_tuple else [(args[1], index_type)]
    indices = [context.cast(builder, index, kind, types.intp) for index, kind in pairs]
    array = context.make_array(array_type)(context, builder, args[0])
    if array_type.layout == "C":  # steps that follow from the shape, so that LLVM knows the last one to be 1
        start, shape = array.data, members(builder, array.shape)
        steps = [functools.reduce(builder.mul, shape[axis + 1 :], indices[0].type(1)) for axis in range(len(shape))]
    else:
        start, steps = builder.bitcast(array.data, _BYTE.as_pointer()), members(builder, array.strides)
    offsets = [builder.mul(index, step) for index, step in zip(indices, steps, strict=False)]
    pointer = builder.gep(start, [functools.reduce(builder.add, offsets)])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def loader(lanes: int | None = None, size_bytes: int = VECTOR_BYTES) -> Any:
    """A function that loads so many `lanes`, or else as many as have that size."""

    def load(_: Any, array: Any, index: Any) -> Any:
        vector = Vector(array.dtype, lanes or 8 * size_bytes // array.dtype.bitwidth)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, vector)
            return builder.load(address, align=1, typ=context.get_value_type(vector))

        return vector(array, index), emit

    return intrinsic(load)


load, load2, load8, load16, load32, load64 = map(loader, (None, 2, 8, 16, 32, 64))


@intrinsic
def load_like(_: Any, like: Any, array: Any, index: Any) -> Any:
    """Load as many lanes as `like` has."""
    vector = Vector(array.dtype, like.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.replace(args=signature.args[1:]), args[1:], vector)
        return builder.load(address, align=1, typ=context.get_value_type(vector))

    return vector(like, array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write all lanes from array[index] on. Rows are padded so that a last vector may reach past their end."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, value), align=1)

    return (types.none(array, index, value), emit) if value.dtype == array.dtype else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args, Vector(types.int8, 1))
        address = builder.bitcast(address, _BYTE.as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[INT32] * 3])
        for_reading, first_level, as_data = (INT32(flag) for flag in (0, 3, 1))
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, for_reading, first_level, as_data])

    return types.none(array, index), emit


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Call it in a short loop to stop LLVM from unrolling that loop, where unrolling costs more than it gains."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind", "readnone"))

    return types.none(), emit


def _vector_type(a: Any, b: Any) -> Vector | None:
    """The two arguments' vector type. Either may be a scalar."""
    others = [given for given in {a, b} if not isinstance(given, types.Number | types.Boolean)]
    return others[0] if len(others) == 1 and isinstance(others[0], Vector) else None


def _generator(emit: _Emit) -> _Emit:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _vector_type(*signature.args)
        assert vector is not None
        values = [_broadcast(context, builder, *pair, vector) for pair in zip(args, signature.args, strict=True)]
        return emit(builder, vector.dtype, *values)

    return generate


def _lanewise(emit: _Emit) -> Any:
    """A function of two arguments, lane by lane."""

    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = _vector_type(a, b)
        return None if vector is None else (vector(a, b), _generator(emit))

    return intrinsic(apply)


def _arithmetic(name: str) -> _Emit:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return getattr(builder, f"f{name}")(a, b, flags=("contract",))
        return getattr(builder, name)(a, b)

    return emit


def _comparison(symbol: str) -> _Emit:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        if isinstance(dtype, types.Float):
            return builder.fcmp_ordered(symbol, a, b)
        return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, a, b)

    return emit


def _select_by(symbol: str) -> Any:
    return _lanewise(lambda builder, dtype, a, b: builder.select(_comparison(symbol)(builder, dtype, a, b), a, b))


def _overload(operation: Any, emit: _Emit, compares: bool = False) -> None:
    """Lowered in place: Numba's `overload` would compile a function for each pair of types."""

    def result(a: Any, b: Any) -> Vector | None:
        vector = _vector_type(a, b)
        return Vector(types.boolean, vector.lanes) if compares and vector is not None else vector

    extending.type_callable(operation)(lambda context: result)
    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        extending.lower_builtin(operation, *pair)(_generator(emit))


_OPERATORS: dict[str, _Emit] = {
    "add": _arithmetic("add"),
    "sub": _arithmetic("sub"),
    "mul": _arithmetic("mul"),
    "truediv": _arithmetic("div"),
    "and": lambda builder, _, a, b: builder.and_(a, b),
    "or": lambda builder, _, a, b: builder.or_(a, b),
    "xor": lambda builder, _, a, b: builder.xor(a, b),
    "lshift": lambda builder, _, a, b: builder.shl(a, b),
    "rshift": lambda builder, dtype, a, b: (builder.ashr if dtype.signed else builder.lshr)(a, b),
}
for _name, _emit in _OPERATORS.items():
    for _prefix in ("", "i"):
        _overload(getattr(operator, f"__{_prefix}{_name}__"), _emit)
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _overload(getattr(operator, _name), _comparison(_symbol), compares=True)

minimum, maximum = _select_by("<"), _select_by(">")
excess = _lanewise(lambda builder, _, a, b: _call(builder, "usub.sat", a, b))  # max(a - b, 0) of whole numbers >= 0
saturated_sum = _lanewise(lambda builder, _, a, b: _call(builder, "sadd.sat", a, b))  # of signed whole numbers
saturated_difference = _lanewise(lambda builder, _, a, b: _call(builder, "ssub.sat", a, b))
filled = _lanewise(lambda builder, _, like, value: value)  # (a vector, a scalar) -> the scalar in such a vector


def _unary(emit: _Emit) -> Any:
    def apply(_: Any, a: Any) -> Any:
        return a(a), lambda context, builder, signature, args: emit(builder, a.dtype, args[0])

    return intrinsic(apply)


square_root = _unary(lambda builder, _, a: _call(builder, "sqrt", a))
nearest = _unary(lambda builder, _, a: _call(builder, "rint", a))
absolute = _unary(
    lambda builder, dtype, a: (
        _call(builder, "fabs", a) if isinstance(dtype, types.Float) else _call(builder, "abs", a, ir.IntType(1)(0))
    )
)
swap_neighbours = _unary(
    lambda builder, _, a: builder.shuffle_vector(
        a, a, ir.Constant(ir.VectorType(INT32, a.type.count), [lane ^ 1 for lane in range(a.type.count)])
    )
)
lane_numbers = _unary(lambda builder, _, like: ir.Constant(like.type, list(range(like.type.count))))


@intrinsic
def split_pairs(_: Any, pairs: Any) -> Any:
    """The real and the imaginary parts of the complex numbers that lie in pairs of lanes."""
    parts = types.UniTuple(Vector(pairs.dtype, pairs.lanes // 2), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(INT32, pairs.lanes // 2)
        picks = (ir.Constant(kind, [*range(first, pairs.lanes, 2)]) for first in (0, 1))
        return context.make_tuple(builder, parts, [builder.shuffle_vector(args[0], args[0], own) for own in picks])

    return parts(pairs), emit


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Lanes of `a` where `mask` holds, else of `b`; one of the two may be a scalar."""
    vector = a if isinstance(a, Vector) else b

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen, other = (_broadcast(context, builder, args[i], signature.args[i], vector) for i in (1, 2))
        return builder.select(args[0], chosen, other)

    return vector(mask, a, b), emit


@intrinsic
def count_unlike(_: Any, mask: Any, bits: Any) -> Any:
    """In how many lanes `mask` differs from the bits of a whole number. Lane 0 has the lowest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))
        return builder.ctpop(builder.xor(lanes, args[1]))

    return types.int64(mask, types.int64), emit


@inline
def count_lanes(mask: Vec) -> int:
    """In how many lanes `mask` holds."""
    return count_unlike(mask, 0)  # type: ignore[no-any-return]


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """The sum of a vector of floats, added from the first lane to the last."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = (builder.extract_element(args[0], INT32(lane)) for lane in range(value.lanes))
        return functools.reduce(builder.fadd, lanes)

    return value.dtype(value), emit


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Each lane's value in another element type. Floats become shorter ones, or are cut toward zero and must fit."""
    vector = Vector(dtype.instance_type, value.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(value.dtype, types.Boolean):
            cast = builder.zext
        elif isinstance(value.dtype, types.Float):
            cast = builder.fptrunc if isinstance(vector.dtype, types.Float) else builder.fptosi
        elif isinstance(vector.dtype, types.Float):
            cast = builder.sitofp
        else:
            cast = builder.trunc if vector.dtype.bitwidth < value.dtype.bitwidth else builder.sext
        return cast(args[0], context.get_value_type(vector))

    return vector(value, dtype), emit


@intrinsic
def view(_: Any, value: Any, dtype: Any) -> Any:
    """The same bits as another element type of the same width."""
    vector = Vector(dtype.instance_type, value.lanes)
    return vector(value, dtype), lambda context, builder, _, args: builder.bitcast(
        args[0], context.get_value_type(vector)
    )
