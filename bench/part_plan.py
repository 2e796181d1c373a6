"""Ranking the whole pulsar catalogue, against replaying the array."""

from measure import Bench, ptamodes, report, shared_data


def run(bench: Bench) -> None:
    epta, catalogue = shared_data() / "epta-dr2", shared_data() / "psrcat.db"
    plan, replay = bench.race(
        ptamodes("plan", epta, "--candidates", catalogue, "--add", 10, "--out", bench.folder / "plan"),
        ptamodes("replay", epta, "--out", bench.folder / "run"),
    )
    report("replay of EPTA DR2", f"{replay.seconds:.3f} s")
    report(
        "its whole plan, with ten additions",
        f"{plan.seconds:.3f} s: {plan.seconds / replay.seconds:.1f} replays",
    )
