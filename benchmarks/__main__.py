"""`make bench`: the speed figures. Run it on an idle machine. `rare_rsma` is left out for its length."""

from benchmarks.suite import run_all

run_all(
    [
        "speed.link",
        "speed.against_release",
        "speed.ideal_code",
        "speed.short_runs",
        "speed.first_region",
        "speed.plug_ins",
        "speed.scrambling",
        "speed.rare",
        "speed.harq",
        "speed.cell",
        "speed.hardware",
        "speed.detectors",
        "speed.slot",
        "speed.many_users",
        "speed.decoder",
        "speed.blocks",
        "speed.scaling",
        "speed.channels",
        "speed.large_file",
        "speed.designs",
        "speed.optimisers",
        "speed.rivals",
        "speed.solvers",
    ]
)
