"""The step watch: what it finds in real data, how often it is wrong, and what it costs."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
from measure import Bench, ptamodes, report
from releases import Release, epta, nanograv

ARRAYS, TRIALS, EVENTS = 100, 11, 10**7
SIGNALS = ["--red-log10-a", -14, "--gwb-log10-a", -14.6, "--sources", 2, "--backends", 2]
CAUSES = ["clock:", "source:site1", "backend:site2.1", "pulsar:5", "ephemeris:x"]

Case = tuple[str, str, float]
CLOCK: Case = ("clock", "", 1)
NANOGRAV: list[Case] = [
    CLOCK,
    ("clock", "", 0.5),
    ("source", "Arecibo", 1),
    ("source", "GBT", 1),
    ("pulsar", "J2043+1711", 1),
]
EPTA: list[Case] = [CLOCK, ("source", "NRT", 1), ("source", "EFF", 1), ("pulsar", "J1909-3744", 1)]


def steps(bench: Bench, *args: object) -> pd.DataFrame:
    bench.cost(ptamodes("replay", *args, "--out", bench.folder / "run"))
    return pd.read_csv(bench.folder / "run/steps.csv", dtype={"name": str, "also": str}).fillna(
        {"name": "", "also": ""}
    )


def released(bench: Bench, release: Release) -> None:
    noise = ["--noise", *release.noise] if release.noise else []
    found = steps(bench, release.folder, *noise, *release.flags, *release.site_flags())
    for step in found.to_dict("records"):
        size = f"{1e6 * step['step_s']:.2f} ± {1e6 * step['error_s']:.2f} µs, {step['sigma']:.1f}σ"
        dates = f"MJD {step['after_mjd']:.0f} to {step['before_mjd']:.0f}"
        report(f"{release.folder.name}: {step['kind']} {step['name']}", f"{size}, {dates}")


def injected(bench: Bench, release: Release, cases: list[Case], epochs: tuple[int, int]) -> None:
    """Steps at the start of each of 11 epochs, and then at their middles. A pulsar's has one epoch more."""
    embedded, events = bench.folder / "embedded.json", bench.folder / "events.feather"
    toas = release.toas(embedded)
    rules = [rule.split("=") for rule in release.sites]
    site = {name: next(s for p, s in rules if fnmatchcase(name, p)) for name in set(toas["backend"])}
    flags = ["--noise", embedded, *release.noise, *release.flags, *release.site_flags()]
    for kind, name, size_us in cases:
        owner = {"source": toas["backend"].map(site), "pulsar": toas["pulsar"]}.get(kind)
        touched = True if owner is None else owner == name
        counts = []
        for day in (0, 15):
            named = beside = 0
            for epoch in np.linspace(*epochs, TRIALS).astype(int):
                start = 50_000 + 30 * epoch
                step_s = 1e-6 * size_us * (touched & (toas["mjd"] >= start + day))
                # Two windows back is as far as anything can reach.
                near = toas["mjd"].between(start - 1500, start + 90)
                toas.assign(residual_s=toas["residual_s"] + step_s)[near].to_feather(
                    events, compression="uncompressed"
                )
                last = epoch + (2 if kind == "pulsar" else 1)
                found = steps(bench, events, *flags).query(f"{epoch} <= epoch <= {last}")
                is_named = bool(((found["kind"] == kind) & (found["name"] == name)).any())
                named += is_named
                beside += not is_named and f"{kind}:{name}" in " ".join(found["also"]).split()
            counts.append(f"{named} named, {beside} in also")
        report(f"{release.folder.name}: {kind} {name} {size_us} µs", "; in mid-epoch ".join(counts))


def false_steps(bench: Bench) -> None:
    folder, counts = bench.folder / "quiet", np.zeros(2, int)
    for seed in range(ARRAYS):
        bench.cost(ptamodes("simulate", "--out", folder, "--seed", seed, *SIGNALS))
        noises: list[list[object]] = [["--noise", folder / "noise.json"], []]
        counts += [len(steps(bench, folder / "events.csv", *noise)) for noise in noises]
    report(f"false steps in {ARRAYS} arrays", f"{counts[0]}; with no noise model {counts[1]}")


def false_steps_in_bad_noise(bench: Bench) -> None:
    """The white noise of quiet arrays is replaced by noise with outliers, and by Student's t."""
    folder, rng, counts = bench.folder / "quiet", np.random.default_rng(2), np.zeros(2, int)
    for seed in range(ARRAYS):
        bench.cost(ptamodes("simulate", "--out", folder, "--seed", seed, "--bare", *SIGNALS))
        toas = pd.read_csv(folder / "events.csv")
        wild = rng.normal(size=len(toas)) * np.where(rng.random(len(toas)) < 0.01, 15, 1)
        for kind, noise in enumerate([wild, rng.standard_t(3, len(toas))]):
            toas.assign(residual_s=toas["error_s"] * noise).to_csv(folder / "bad.csv", index=False)
            counts[kind] += len(steps(bench, folder / "bad.csv"))
    report("with 1 % outliers; with Student's t of 3", f"{counts[0]}; {counts[1]}")


def smooth(bench: Bench, release: Release) -> None:
    """Sinusoids of 1 µs, in the clock and along the x axis."""
    embedded, events = bench.folder / "embedded.json", bench.folder / "events.feather"
    toas = release.toas(embedded)
    along = np.cos(np.radians(toas["ra_deg"])) * np.cos(np.radians(toas["dec_deg"]))
    for kind, pattern in [("clock", 1), ("ephemeris", along)]:
        counts = []
        for years in (2, 5.3, 11.86):
            error_s = 1e-6 * pattern * np.sin(2 * np.pi * toas["mjd"] / 365.25 / years + 1)
            toas.assign(residual_s=toas["residual_s"] + error_s).to_feather(events)
            counts.append(len(steps(bench, events, "--noise", embedded, *release.flags)))
        report(f"steps with a smooth {kind} of 2, 5.3, 11.86 years", str(counts))


def sizes(bench: Bench) -> None:
    """One step of 3 µs in each array, at any time of an epoch."""
    folder, rng, pulls = bench.folder / "stepped", np.random.default_rng(1), []
    for seed in range(2 * ARRAYS):
        cause, mjd = CAUSES[seed % len(CAUSES)], rng.uniform(56_500, 58_000)
        step = f"{cause}@{mjd}=3"
        bench.cost(ptamodes("simulate", "--out", folder, "--seed", seed, "--step", step, *SIGNALS))
        found = steps(bench, folder / "events.csv", "--noise", folder / "noise.json")
        for row in found[found["kind"] == cause.split(":")[0]].head(1).to_dict("records"):
            pulls.append(
                [(row["step_s"] - 3e-6) / row["error_s"], row["after_mjd"] < mjd < row["before_mjd"]]
            )
    pull, dated = np.transpose(pulls)
    within = " and ".join(f"{100 * np.mean(abs(pull) < limit):.0f} %" for limit in (1, 2))
    report(
        f"{len(pull)} of {2 * ARRAYS} found; sizes within 1σ and 2σ", f"{within}; mean {pull.mean():+.2f}σ"
    )
    report("onsets between the dates given", f"{100 * dated.mean():.0f} %")


def cost(bench: Bench) -> None:
    release, out = nanograv(), ["--out", bench.folder / "run"]
    long, pulsars = bench.simulate("long", EVENTS, 10)
    archives: dict[str, list[object]] = {
        release.folder.name: [release.folder, "--noise", *release.noise],
        epta().folder.name: [epta().folder],
        "10⁷ events of 200 pulsars": [long, "--pulsars", pulsars],
    }
    for label, args in archives.items():
        on, off = bench.race(ptamodes("replay", *args, *out), ptamodes("replay", *args, *out, "--no-steps"))
        report(label, f"{on.seconds:.2f} s: {on.seconds / off.seconds:.2f}× as long as with --no-steps")
    peaks = []
    for years in (4, 40):
        events, pulsars = bench.simulate(f"years-{years}", 50_000 * years, years)
        peaks.append(bench.cost(ptamodes("replay", events, "--pulsars", pulsars, *out)).megabytes)
    report("peak memory over 4 years; over 40", f"{peaks[0]:.0f} MB; {peaks[1]:.0f} MB")


def run(bench: Bench) -> None:
    for release, cases, epochs in [(nanograv(), NANOGRAV, (215, 292)), (epta(), EPTA, (215, 305))]:
        released(bench, release)
        injected(bench, release, cases, epochs)
    smooth(bench, epta())
    false_steps(bench)
    false_steps_in_bad_noise(bench)
    sizes(bench)
    cost(bench)
