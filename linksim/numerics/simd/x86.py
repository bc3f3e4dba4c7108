"""The width of a register, and two instructions of x86 that LLVM does not find. All CPUs get the same bits."""

from typing import Any

import numba
from llvmlite import binding, ir

from linksim.numerics.simd.vector import INT32, intrinsic, loader


def _has(feature: str) -> bool:
    """Whether Numba compiles for this AVX feature: by $NUMBA_CPU_FEATURES, else by $NUMBA_ENABLE_AVX and the CPU."""
    config: Any = numba.config
    if config.CPU_FEATURES is not None:
        return f"+{feature}" in config.CPU_FEATURES.split(",")
    return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get(feature))


REGISTER_BYTES = 64 if _has("avx512bw") else 32
# In one register, each step of a long formula waits for the last. More than two would not leave enough registers.
WIDE = 2 * REGISTER_BYTES // 4  # the lanes of two registers of float32
load_register, load_two_registers = loader(size_bytes=REGISTER_BYTES), loader(size_bytes=2 * REGISTER_BYTES)


def _by_register(builder: Any, name: str, a: Any, b: Any, register_bits: int = 256) -> Any:
    """Apply the intrinsic `name` to each register of two vectors."""

    def pick(first: Any, second: Any, lanes: range) -> Any:
        return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(lanes)), [*lanes]))

    count = a.type.count
    if count * a.type.element.width == register_bits:
        return builder.call(builder.module.declare_intrinsic(name, fnty=ir.FunctionType(a.type, [a.type] * 2)), [a, b])
    halves = range(count // 2), range(count // 2, count)
    low, high = (_by_register(builder, name, pick(a, a, half), pick(b, b, half), register_bits) for half in halves)
    return pick(low, high, range(count))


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

        factors = builder.shl(args[0], constant(6)), args[1]
        if _has("avx512bw"):
            return _by_register(builder, "llvm.x86.avx512.pmul.hr.sw.512", *factors, register_bits=512)
        if _has("avx2"):
            return _by_register(builder, "llvm.x86.avx2.pmul.hr.sw", *factors)
        return builder.ashr(builder.add(builder.mul(*args), constant(256)), constant(9))

    return a(a, b), emit
