"""How many frames are simulated at once."""

from linksim import schemes
from linksim.link.backoff import POWER_SAMPLES
from linksim.link.settings import FixedCoding
from linksim.link.slot.fused import combines_in_kernels
from linksim.link.spec import Link

_BATCH_BYTES = 20 << 20  # of symbols and samples. Smaller batches spend more in Python, larger ones miss the cache
_MEMORY_BYTES = 96 << 20  # of the designs, the combiners' outputs and the symbols that a receiver may rebuild
_TWO_FRAMES_BYTES = 128 << 20  # for two frames of a very large link, which then share Python's overhead


def batch_frames(link: Link) -> int:
    """As many frames as fit the CPU's cache and the memory limit."""
    layout = schemes.layout(link.scheme)
    streams, antennas = len(layout.streams), max(link.scheme.antennas)
    read, rebuilt = link.coding.symbols * (2 * streams + 8 * antennas), link.coding.symbols * 32 * streams
    design = 16 * link.fades * streams * (3 * antennas + 2 * len(layout.stage_stream))
    if link.path.slot:  # the receivers have a channel, its estimate and a design on every element
        hearing = sum(link.scheme.antennas[receiver.number - 1] for receiver in layout.receivers)
        entries = streams * (2 * hearing + len(layout.stage_stream))
        # Kernels that also combine keep the channel at its nodes alone, and then the LLRs and their like count too.
        design += link.at_receivers.fades * (8 * entries + 96 if combines_in_kernels(link) else 32 * entries)
    if not link.has_symbols:
        return max(1, (_MEMORY_BYTES if link.path.slot else _BATCH_BYTES) // design)
    if link.backoff:
        design += 8 * link.fades * len(layout.stage_stream) * (3 * POWER_SAMPLES * streams + link.backoff.samples)
    if link.receiver.detector:  # the LLRs and priors of all streams, and their copies
        rebuilt += 24 * link.coding.symbols * streams * max(most_bits_per_symbol(link))
        design += 64 * link.at_receivers.fades * antennas**2
    if not link.has_fast_case or (link.receiver.detector and link.receiver.cancellation.plug_in):
        # The channel matrices have an entry for every symbol.
        rebuilt += 16 * link.coding.symbols * antennas * (3 * streams + sum(link.scheme.antennas))
    fitting = max(_MEMORY_BYTES // (rebuilt + design), min(2, _TWO_FRAMES_BYTES // (rebuilt + design)))
    return max(1, min(_BATCH_BYTES // read, fitting))


def split(whole: range, most: int) -> list[range]:
    """Split into parts of nearly equal size, each with at most `most`."""
    parts = -(-len(whole) // most)
    return [whole[number * len(whole) // parts : (number + 1) * len(whole) // parts] for number in range(parts)]


def most_bits_per_symbol(link: Link) -> list[int]:
    """(stream,) among the codes that it may be sent with."""
    bits = [code.bits_per_symbol for code in link.coding.codes]
    return bits if isinstance(link.coding, FixedCoding) else [max(bits)] * len(schemes.layout(link.scheme).streams)
