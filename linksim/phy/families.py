"""Families of channel codes, by name."""

from collections.abc import Callable
from dataclasses import dataclass

from linksim.phy.code import Code
from linksim.phy.codec import Codec, FastCodec, SionnaCodec
from linksim.phy.ldpc.decoder import compile_decoder
from linksim.phy.own_codec import OwnCodec
from linksim.phy.uncoded import Uncoded
from linksim.phy.word_pool import pool, pool_is_stored, start_pool
from linksim.plugins.registry import PlugIn, Registry

DECODERS: dict[str, Callable[[Code, int | None], Codec]] = {"fast": FastCodec, "sionna": SionnaCodec}


@dataclass(frozen=True)
class CodeFamily:
    codec: Callable[[Code, str, int | None], Codec]  # from a code, a decoder's name and its most iterations
    # Done once before workers start, with a way to say what takes time
    prepare: Callable[[Code, Callable[[str], None]], None] = lambda code, say: None
    start: Callable[[Code], None] = lambda code: None  # called for all codes before the first is prepared
    plug_in: PlugIn | None = None


def _store_pool(code: Code, say: Callable[[str], None]) -> None:
    """So that workers need not start Sionna."""
    if not pool_is_stored(code):
        say(f"Encoding words with Sionna: {code}")
        compile_decoder(code.blocks[0])  # while Sionna loads in its own process
        pool(code)


def own_family(plug_in: PlugIn) -> CodeFamily:
    return CodeFamily(lambda code, decoder, iterations: OwnCodec(code, iterations), plug_in=plug_in)


def _no_codec(code: Code, decoder: str, iterations: int | None) -> Codec:
    raise TypeError("an ideal code has no words to encode or decode")


_BUILT_IN = {
    "ldpc": CodeFamily(lambda code, decoder, iterations: DECODERS[decoder](code, iterations), _store_pool, start_pool),
    "none": CodeFamily(lambda code, decoder, iterations: Uncoded(code)),
    "ideal": CodeFamily(_no_codec),
}
FAMILIES = Registry("code", _BUILT_IN)


def family_of(code: Code) -> CodeFamily:
    return own_family(code.kind.plug_in) if code.kind.plug_in else FAMILIES.built_in[code.kind.family]


def make_codec(code: Code, decoder: str = "fast", iterations: int | None = None) -> Codec:
    return family_of(code).codec(code, decoder, iterations)
