"""Store the codewords and AWGN curves that a link's codes lack, once, so that its workers need not each do so."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from linksim.link.mcs_thresholds import table_codes
from linksim.link.settings import AdaptiveCoding, FixedCoding, Harq
from linksim.model.layout import Layout
from linksim.montecarlo.cores import usable_cores
from linksim.phy.code import Code, in_versions
from linksim.phy.families import family_of
from linksim.phy.thresholds import awgn_curve, curve_is_stored

_MOST_THREADS = 4  # a quarter of a curve's time is spent in Python, so more would only wait


def fill_cache(
    layout: Layout, coding: FixedCoding | AdaptiveCoding, say: Callable[[str], None], harq: Harq | None = None
) -> None:
    versions = harq.versions if harq else (0,)
    if isinstance(coding, FixedCoding):
        list(_prepared(list(dict.fromkeys(coding.codes)), versions, say))
        return
    lengths = dict.fromkeys(layout.slot_symbols(coding.symbols))
    codes = [code for symbols in lengths for code in table_codes(symbols, coding.mcs_table, coding.kind).values()]
    missing = (code for code in _prepared(codes, versions, say) if not curve_is_stored(code, coding.iterations))
    _measure_curves(missing, coding, say)


def _prepared(codes: Sequence[Code], versions: Sequence[int], say: Callable[[str], None]) -> Iterator[Code]:
    """Each code, as soon as it can be sent. Sionna's process meanwhile goes on with the later ones."""
    for code, version in itertools.product(codes, dict.fromkeys(versions)):
        family_of(code).start(in_versions(code, (version,)))
    for number, code in enumerate(codes, 1):
        progress = f"({number} of {len(codes)}, first use only)"
        for version in dict.fromkeys(versions):
            family_of(code).prepare(in_versions(code, (version,)), lambda text: say(f"{text} {progress}"))  # noqa: B023
        yield code


def _measure_curves(codes: Iterable[Code], coding: AdaptiveCoding, say: Callable[[str], None]) -> None:
    threads = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
    try:
        # A user's code may not be safe in threads, so it is measured below, in this one.
        started = {code: code.kind.is_ldpc and threads.submit(awgn_curve, code, coding.iterations) for code in codes}
        for number, (code, future) in enumerate(started.items(), 1):
            if not (future and future.done()):
                say(f"Measuring the AWGN curve: {code} ({number} of {len(started)}, first use only)")
            if future:
                future.result()
            else:
                awgn_curve(code, coding.iterations)
    finally:
        threads.shutdown(cancel_futures=True)  # after Ctrl-C, start no more
