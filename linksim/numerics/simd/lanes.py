"""One draw in each lane: a kernel that is written for one draw's numbers then works on `LANES` draws at once.

`packed` turns an array (draw, ...) into one (block, ...) whose entries are vectors of doubles, real or complex. In a
kernel they have the usual arithmetic. A branch on their values becomes `where` or `choose`, and a loop goes on while
any lane needs it. If the others then keep their values, a draw's result does not depend on its neighbours, to the bit.
"""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from numba import extending, types

from linksim.numerics.arrays import Array
from linksim.numerics.simd.memory import aligned
from linksim.numerics.simd.vector import (
    NO_ALLOCATION,
    Vec,
    Vector,
    convert,
    inline,
    intrinsic,
    maximum,
    minimum,
    nearest,
    view,
    where,
)

LANES = 8
RealLanes: TypeAlias = Any  # arrays of such vectors
ComplexLanes: TypeAlias = Any

_DTYPES = {
    float: np.dtype([("real", float, LANES)]),
    complex: np.dtype([("real", float, LANES), ("imag", float, LANES)]),
}


class _LaneArray(np.ndarray):
    """Tells Numba that the entries are vectors."""


def zeros(shape: tuple[int, ...], kind: type) -> Any:
    """An array of vectors. `kind` is float or complex."""
    return aligned(shape, _DTYPES[kind], np.zeros).view(_LaneArray)


def packed(values: Array) -> Any:
    """(block, ...) from (draw, ...). The last draw fills the spare lanes."""
    kind, (draws, *shape) = complex if np.iscomplexobj(values) else float, values.shape
    blocks = -(-draws // LANES)
    if draws % LANES:
        values = values[np.minimum(np.arange(blocks * LANES), draws - 1)]
    numbers = np.ascontiguousarray(values, kind).reshape(blocks, LANES, math.prod(shape)).view(float)
    out = aligned((blocks, *shape), _DTYPES[kind])
    out.reshape(-1).view(float).reshape(numbers.mT.shape)[:] = numbers.mT
    return out.view(_LaneArray)


def unpacked(vectors: Any, draws: int) -> Any:
    """The inverse of `packed`."""
    kind, (blocks, *shape) = complex if vectors.dtype == _DTYPES[complex] else float, vectors.shape
    size = math.prod(shape) * len(vectors.dtype)
    numbers = np.asarray(vectors).reshape(-1).view(float).reshape(blocks, size, LANES)
    return numbers.mT.copy().view(kind).reshape(blocks * LANES, *shape)[:draws]


class _ComplexVector(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Complex | types.Float) else None


_REAL, _COMPLEX = Vector(types.float64, LANES), _ComplexVector(f"ComplexVector({LANES})")


@extending.typeof_impl.register(_LaneArray)
def _array_type(array: _LaneArray, _: Any) -> Any:
    entry = _COMPLEX if array.dtype == _DTYPES[complex] else _REAL
    return types.Array(entry, array.ndim, "C" if array.flags.c_contiguous else "A")


@extending.register_model(_ComplexVector)
class _ComplexModel(extending.models.StructModel):
    def __init__(self, manager: Any, vector: _ComplexVector) -> None:
        super().__init__(manager, vector, [("real", _REAL), ("imag", _REAL)])


extending.make_attribute_wrapper(_ComplexVector, "real", "real")
extending.make_attribute_wrapper(_ComplexVector, "imag", "imag")


@intrinsic
def complex_of(_: Any, real: Any, imag: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = context.get_constant_undef(_COMPLEX)
        return builder.insert_value(builder.insert_value(pair, args[0], 0), args[1], 1)

    return _COMPLEX(_REAL, _REAL), emit


@extending.lower_cast(types.Number, _ComplexVector)
def _broadcast(context: Any, builder: Any, given: Any, vector: _ComplexVector, value: Any) -> Any:
    return context.compile_internal(builder, lambda z: complex_of(z.real, z.imag), vector(given), [value])


@intrinsic
def every(_: Any, number: Any) -> Any:
    """A real or complex number in every lane."""
    vector = _COMPLEX if isinstance(number, types.Complex) else _REAL
    return vector(vector), lambda context, builder, signature, args: args[0]


_INLINED: Any = {"forceinline": True, **NO_ALLOCATION}


@extending.overload(operator.setitem, jit_options=_INLINED)
def _assign_number(array, index, number):  # type: ignore[no-untyped-def]
    if getattr(array, "dtype", None) == _REAL and isinstance(number, types.Float):
        return lambda array, index, number: operator.setitem(array, index, every(number))
    if getattr(array, "dtype", None) == _COMPLEX and isinstance(number, types.Float | types.Complex):
        return lambda array, index, number: operator.setitem(array, index, every(number + 0j))
    return None


@extending.overload_method(_ComplexVector, "conjugate", jit_options=_INLINED)  # type: ignore[call-arg]
def _conjugate(z):  # type: ignore[no-untyped-def]  # Numba compares the signature with the lambda's
    return lambda z: complex_of(z.real, -1.0 * z.imag)


def _overload(name: str, of_two: Any, by_real: Any = None) -> None:
    """An operator on two complex vectors, and on a real vector or number followed by a complex vector."""

    def implementation(a, b):  # type: ignore[no-untyped-def]
        if b == _COMPLEX:
            return of_two if a == _COMPLEX or isinstance(a, types.Complex) else by_real
        return None

    for prefix in ("", "i"):
        extending.overload(getattr(operator, prefix + name), jit_options=_INLINED)(implementation)


_overload("add", lambda a, b: complex_of(a.real + b.real, a.imag + b.imag))
_overload("sub", lambda a, b: complex_of(a.real - b.real, a.imag - b.imag))
_overload(
    "mul",
    lambda a, b: complex_of(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real),
    lambda a, b: complex_of(a * b.real, a * b.imag),
)


@inline
def real_product(a: Vec, b: Vec) -> Vec:
    """Re(conj(a) b). Of a number with itself, its squared magnitude."""
    return a.real * b.real + a.imag * b.imag


@inline
def choose(mask: Vec, a: Vec, b: Vec) -> Vec:
    """`where` for complex vectors."""
    return complex_of(where(mask, a.real, b.real), where(mask, a.imag, b.imag))


_MANTISSA_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2 = math.log(2.0)
_EXP_TERMS = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ARTANH_TERMS = tuple(2 / power for power in range(19, 0, -2))
_NEGLIGIBLE_EXPONENT = -150.0  # products of smaller numbers would be slow subnormals


@inline
def exp(x: Vec) -> Vec:
    """e^x for x < 700, and 0 where that is negligible."""
    bounded = minimum(maximum(x, _NEGLIGIBLE_EXPONENT), 700.0)
    whole = nearest(bounded * (1 / _LN2))
    rest, series = bounded - whole * _LN2, 0.0 * whole
    for term in _EXP_TERMS:
        series = series * rest + term
    # Adding 1.5 * 2^52 leaves a whole number in the low bits, which is faster than to convert it.
    exponent = view(whole + 1.5 * 2.0**_MANTISSA_BITS, np.int64) << _MANTISSA_BITS
    return where(x < _NEGLIGIBLE_EXPONENT, 0.0, view(view(series, np.int64) + exponent, np.float64))


@inline
def log(x: Vec) -> Vec:
    """ln x, as 2 artanh((m - 1) / (m + 1)) of the mantissa m in [sqrt 1/2, sqrt 2). It is -709 for 0."""
    bits = view(x, np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = view(bits - (exponent << _MANTISSA_BITS), np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    squared, series = s * s, 0.0 * x  # which passes a NaN on
    for term in _ARTANH_TERMS:
        series = series * squared + term
    return convert(convert(exponent, np.int32), np.float64) * _LN2 + s * series


@inline
def log1p(x: Vec) -> Vec:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def power(x: Vec, exponent: Vec) -> Vec:
    return exp(exponent * log(x))
