"""The width of a register, and two instructions of x86 that LLVM does not find. All CPUs get the same bits."""

from typing import Any

import numba
from llvmlite import binding, ir

from linksim.numerics.simd.vector import INT32, intrinsic, loader

_REGISTER_BITS = 256


def _has(feature: str) -> bool:
    """Whether Numba compiles for this AVX feature: by $NUMBA_CPU_FEATURES, else by $NUMBA_ENABLE_AVX and the CPU."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return f"+{feature}" in config.CPU_FEATURES.split(",")
    return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get(feature))


# In one register, each step of a long formula waits for the last. In more than two, its values no longer fit.
WIDE = 32 if _has("avx512bw") else 16  # the lanes of two registers of float32
load_two_registers = loader(size_bytes=4 * WIDE)


def _by_register(builder: Any, name: str, a: Any, b: Any) -> Any:
    """Apply the intrinsic `name` to each 256-bit register of two vectors, which fill one or two."""

    def pick(first: Any, second: Any, lanes: range) -> Any:
        return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(lanes)), [*lanes]))

    count, width = a.type.count, _REGISTER_BITS // a.type.element.width
    kind = ir.VectorType(a.type.element, width)
    function = builder.module.declare_intrinsic(name, fnty=ir.FunctionType(kind, [kind, kind]))
    parts = [
        builder.call(function, [pick(vector, vector, range(start, start + width)) for vector in (a, b)])
        for start in range(0, count, width)
    ]
    return pick(parts[0], parts[-1], range(count))


@intrinsic
def signed_as(_: Any, size: Any, sign: Any) -> Any:
    """`size`, negated where `sign` is negative. `sign` is never 0. Both are int8 or int16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if _has("avx2") and not _has("avx512bw"):  # whose wider registers gain more
            return _by_register(builder, f"llvm.x86.avx2.psign.{'b' if size.dtype.bitwidth == 8 else 'w'}", *args)
        zero = ir.Constant(args[0].type, None)
        return builder.select(builder.icmp_signed("<", args[1], zero), builder.sub(zero, args[0]), args[0])

    return size(size, sign), emit


@intrinsic
def product_over_512(_: Any, a: Any, b: Any) -> Any:
    """a b / 512 to the nearest, of int16 with 0 <= a < 512 and a b < 32,000."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def constant(value: int) -> Any:
            return ir.Constant(args[0].type, [value] * a.lanes)

        factors, kind = [builder.shl(args[0], constant(6)), args[1]], args[0].type
        if _has("avx512bw") and 16 * a.lanes > _REGISTER_BITS:
            name, function_type = "llvm.x86.avx512.pmul.hr.sw.512", ir.FunctionType(kind, [kind, kind])
            return builder.call(builder.module.declare_intrinsic(name, fnty=function_type), factors)
        if _has("avx2"):
            return _by_register(builder, "llvm.x86.avx2.pmul.hr.sw", *factors)
        return builder.ashr(builder.add(builder.mul(*args), constant(256)), constant(9))

    return a(a, b), emit
