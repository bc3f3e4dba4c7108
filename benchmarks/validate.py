"""`make validate`: the long statistical checks."""

import loky

from benchmarks.suite import run_all

if __name__ == "__main__":
    run_all(
        [
            *("laws", "standard", "published", "decoder_gap", "reference_bler", "word_pool", "receivers", "adaptation"),
            *("paper_claims", "real_against_ideal", "st_plus", "rivals", "fair_rivals", "interval_coverage"),
            *("rare_coverage", "rare_against_plain", "rare_good_channels", "figures"),
        ],
        at_once=min(2, loky.cpu_count()),  # some take one core only
    )
