"""`make validate`: the long statistical checks."""

import loky

from benchmarks.suite import run_all

if __name__ == "__main__":
    run_all(
        [
            *(
                "validation.laws",
                "validation.long_tests",
                "validation.standard",
                "validation.published",
                "validation.decoder_gap",
                "validation.reference_bler",
                "validation.word_pool",
                "validation.receivers",
                "validation.detectors",
                "validation.slot",
                "validation.adaptation",
                "validation.abstraction",
            ),
            *(
                "validation.paper_claims",
                "validation.real_against_ideal",
                "validation.st_plus",
                "validation.rivals",
                "validation.fair_rivals",
                "validation.power_rules",
                "validation.interval_coverage",
                "validation.cost_coverage",
            ),
            *(
                "validation.rare_coverage",
                "validation.rare_against_plain",
                "validation.rare_good_channels",
                "validation.cell",
                "system.figures",
            ),
        ],
        at_once=min(2, loky.cpu_count()),  # some take one core only
    )
