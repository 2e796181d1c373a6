"""PINT against the real tempo2, on each feature of tempo2's files that it is allowed to read."""

import re
import shutil

import numpy as np
import par_tim
import ptamodes
import pytest
from arrays import ROOT, command
from par_tim import COUNT, DAYS, SPIN_HZ, Pair, centred, plain
from ptamodes import from_tim

pytestmark = pytest.mark.filterwarnings("ignore::ptamodes.InputWarning")

TOLERANCE_S = 2e-8
ROWS = np.arange(COUNT)
THREE_TURNS_S = 3 / SPIN_HZ * (ROWS // 3 / 30) ** 3
KEPLER = "PB 12.3 1; A1 9.2 1; T0 56500.2 1; OM 110 1; ECC 0.02 1"
CIRCLE = "PB 67.8 1; A1 32.3 1; TASC 56500.2 1; EPS1 6e-5 1; EPS2 -4e-5 1"
DRIFTS = "PBDOT 5e-12 1; XDOT 2e-14 1"
SHAPIRO = "M2 0.3 1; SINI 0.98 1"
# The window's ends are nearer to its TOAs than TCB is to TDB.
DMX = (
    f"DMX 6.5; DMX_0001 2e-3 1; DMXR1_0001 {float(DAYS[6]) - 1e-4}; DMXR2_0001 {float(DAYS[11]) + 1e-4}; "
    "DMXEP_0001 55700; DMXF1_0001 700; DMXF2_0001 3100"
)
NOTES = (
    "MODE 1; NITS 1; NTOA 90; TRES 1.4; CHI2 90; CHI2R 1.0 87; DMRES 0.1; PSRB B1827-22; RM 12; DIST 1.2; "
    "ASSOC GC:M0; SURVEY pks70; TYPE HE; BINCOMP He; SPINDX -1.6; S400 10; S1400 1.5"
)
NOISE = "T2EFAC -group A 2; TNEQ -group B -6; TNRedAmp -14; TNRedGam 3; TNRedC 10"


def flagged(flag):
    """With `flag` on ten TOAs."""
    return lambda rows: plain([f"{row} {flag}" if 30 <= at < 40 else row for at, row in enumerate(rows)])


def between(*lines):
    """With these lines after the 30th TOA and the 60th."""
    return lambda rows: plain([*rows[:30], *lines[:1], *rows[30:60], *lines[1:], *rows[60:]])


def numbered(rows):
    return plain([row.replace("-turn", "-pn") for row in rows])


def included(rows):
    parts = {"a.tim": ["FORMAT 1", "MODE 1", *rows[:40]], "b.tim": ["FORMAT 1", *rows[40:]]}
    return plain(["MODE 1", "# a note", "C a note", "INCLUDE a.tim", "INCLUDE b.tim"]) | parts


ALIKE = {
    "tempo2's defaults": Pair(),
    "keys that change nothing": Pair(f"{NOTES}; {NOISE}; PSR $name; START 56000; FINISH 57000"),
    "the defaults spelled out": Pair(
        "UNITS TCB; TIMEEPH IF99; DILATEFREQ Y; T2CMETHOD IAU2000B; CLK TT(TAI); PLANET_SHAPIRO Y; "
        "CORRECT_TROPOSPHERE Y; NE_SW 9; TZRMJD 56500.3; TZRFRQ 1400; TZRSITE pks; TRACK 0"
    ),
    "TDB, with no small delays": Pair(
        "UNITS TDB; TIMEEPH FB90; DILATEFREQ N; PLANET_SHAPIRO N; CORRECT_TROPOSPHERE N; NE_SW 0"
    ),
    "TDB alone": Pair("UNITS TDB"),
    "FB90 in TCB": Pair("TIMEEPH FB90"),
    "IF99 in TDB": Pair("UNITS TDB; TIMEEPH IF99; DILATEFREQ N"),
    "BIPM's time": Pair("CLOCK TT(BIPM2019)"),
    "no clock corrections": Pair("CLK UNCORR"),
    "the troposphere below the horizon": Pair("RAJ 04:30:10.1; DECJ 62:10:20.5"),
    "astrometry": Pair(
        "RAJ 18:30:10.1234 1; DECJ -22:10:20.567 1; PMRA 12 1; PMDEC -25 1; PX 2 1; F2 1e-26 1"
    ),
    "ecliptic astrometry": Pair("RAJ; DECJ; ELONG 277.1 1; ELAT -11.1 1; PMELONG 12 1; PMELAT -25 1"),
    "DM as a Taylor series": Pair("DM 21.5 1; DM1 1e-3 1; DM2 2e-4 1; DM_SERIES TAYLOR"),
    "DM as a polynomial": Pair("DM 21.5 1; DM1 1e-3 1; DM2 2e-4 1; DM_SERIES POLY"),
    "DM in an unnamed series": Pair("DM 21.5 1; DM1 1e-3 1; DM2 2e-4 1"),
    "no epoch but the spin's": Pair("POSEPOCH; DMEPOCH; DM1 1e-3 1; PMRA 12 1; PMDEC -25 1"),
    "DMX and FD": Pair(f"{DMX}; FD1 2e-5 1; FD2 -1e-5 1"),
    "jumps": Pair(
        "JUMP -group B 3e-5 1; JUMP MJD 56000 56400 -2e-5 1; JUMP FREQ 1000 2000 1e-5 1; JUMP -group b 1e-5 0"
    ),
    "a jump with no value": Pair("JUMP -group B"),
    "limits": Pair("START 55800 1; FINISH 57000 1", kept=slice(15, 66)),
    "BT": Pair(f"BINARY BT; {KEPLER}; {DRIFTS}; OMDOT 0.01 1; GAMMA 2e-4"),
    "DD": Pair(
        f"BINARY DD; {KEPLER.replace('ECC', 'E')}; {SHAPIRO}; A1DOT 2e-14 1; OMDOT 0.01 1; GAMMA 2e-4"
    ),
    "ELL1": Pair(f"BINARY ELL1; {CIRCLE}; {SHAPIRO}; {DRIFTS}"),
    "a tight ELL1": Pair("BINARY ELL1; PB 0.1 1; A1 1.9 1; TASC 56500.2 1; EPS1 1e-5 1; EPS2 2e-5 1"),
    "two neutron stars": Pair(
        "BINARY DD; PB 0.32 1; A1 2.3 1; T0 56500.2 1; OM 290 1; ECC 0.6 1; OMDOT 4.2 1; GAMMA 4e-3 1; "
        "PBDOT -2e-12 1; M2 1.4 1; SINI 0.7 1"
    ),
    "T2 as DD": Pair(f"BINARY T2; {KEPLER}; {SHAPIRO}; {DRIFTS}; OMDOT 0.01 1; GAMMA 2e-4"),
    "T2 as DD, with no companion": Pair(f"BINARY T2; {KEPLER}"),
    "T2 as ELL1": Pair(f"BINARY T2; {CIRCLE}; {SHAPIRO}; {DRIFTS}"),
    "turns followed in time": Pair("TRACK 100", delays_s=THREE_TURNS_S),
    "numbered turns": Pair("TRACK -2", numbered, delays_s=THREE_TURNS_S),
    "numbers without TRACK": Pair(tim=numbered),
    "-addsat": Pair(tim=flagged("-addsat 1")),
    "-to": Pair(tim=flagged("-to 0.0003")),
    "-padd": Pair(tim=flagged("-padd 0.1")),
    "-radd": Pair(tim=flagged("-radd 0.0003")),
    "-pnadd": Pair(
        "TRACK -2",
        lambda rows: numbered([*rows[:50], rows[50] + " -pnadd 1", *rows[51:]]),
        turns=-1 * (ROWS >= 50),
    ),
    "INCLUDE": Pair(tim=included),
    "TIME": Pair(tim=between("TIME 0.0003", "TIME -0.0001")),
    "EFAC": Pair(tim=between("EFAC 2", "EFAC 3"), errors_us=np.repeat([0.5, 1, 1.5], 30)),
    "END": Pair(tim=between("END"), kept=slice(30)),
}
# PINT reads these otherwise, or is not known to read them alike.
UNLIKE = {
    "a flag twice": Pair(tim=flagged("-group C")),
    "a comment with no space": Pair(
        tim=lambda rows: plain([*rows[:80], *(f"C{row}" for row in rows[80:])]), kept=slice(80)
    ),
    "PHASE": Pair(
        tim=lambda rows: plain([*rows[:50], "PHASE 1", rows[50], "PHASE -1", *rows[51:]]), turns=ROWS == 50
    ),
    "SKIP": Pair(tim=between("SKIP", "NOSKIP"), kept=[*range(30), *range(60, 90)]),
    "SIGMA": Pair(tim=between("SIGMA 2"), errors_us=np.repeat([0.5, 2, 2], 30)),
    "EQUAD": Pair(tim=between("EQUAD 1.2"), errors_us=np.repeat([0.5, 1.3, 1.3], 30)),
    "EPHVER 2": Pair("EPHVER 2"),
    "H3 with H4": Pair(f"BINARY T2; {CIRCLE}; H3 8e-7 1; H4 6e-7 1"),
    "JUMP NAME": Pair("JUMP NAME obs1 3e-5 1"),
    "FD in a binary": Pair(f"BINARY ELL1; {CIRCLE}; FD1 2e-3 1"),
    "a TOA's own DM": Pair(tim=flagged("-dmo 0.01")),
    "a flag in capitals": Pair(tim=flagged("-PADD 0.1")),
    "a jump's flag in capitals": Pair("JUMP -GROUP A 4e-5 0"),
    "-to under TIME": Pair(tim=lambda rows: between("TIME 0.0003")([f"{row} -to 0.0002" for row in rows])),
    "a fit flag of 2": Pair("DM 21.5 2"),
    "a clock that is not TT": Pair("CLK UTC(GPS)"),
}
PAIRS = ALIKE | UNLIKE


@pytest.fixture(scope="module")
def timed(tempo2, clocks, observatory, tmp_path_factory):
    """Each pair's folder, and what `convert` makes of it with tempo2."""
    home = tmp_path_factory.mktemp("engines")
    folders = par_tim.write(list(PAIRS.values()), home / "in", tempo2, clocks)
    outcome = command("convert", "in", "--clock-files", clocks, "--out", "out", cwd=home)
    assert outcome.returncode == 0, outcome.stderr
    made = [par_tim.read(home / f"out/{folder.name}.feather") for folder in folders]
    assert all(about["conversion"]["engine"].startswith("tempo2") for _, about in made)
    return {key: (folder, own[0]) for key, folder, own in zip(PAIRS, folders, made, strict=True)}


def through_pint(folder):
    return from_tim.read(folder / "p.par", folder / "p.tim", timing_engine="pint")


@pytest.mark.parametrize("key", PAIRS)
def test_tempo2_gives_the_delays_that_were_put_in(timed, key):
    pair, columns = PAIRS[key], timed[key][1]
    expected_s = (pair.delays_s + pair.turns / SPIN_HZ)[pair.kept]
    assert columns["flags_row"].astype(int).tolist() == ROWS[pair.kept].tolist()
    np.testing.assert_allclose(centred(columns["residuals"]), centred(expected_s), atol=5e-9)
    np.testing.assert_allclose(1e6 * columns["toaerrs"], pair.errors_us, rtol=1e-9)


@pytest.mark.parametrize("key", ALIKE)
def test_pint_reads_it_as_tempo2_does(timed, key):
    folder, theirs = timed[key]
    ours = through_pint(folder)
    assert list(ours.backend_flags) == list(theirs["backend_flags"])
    gap_s = centred(ours.residuals - theirs["residuals"])
    print(f"{key}: residuals differ by {1e9 * abs(gap_s).max():.1f} ns")
    np.testing.assert_allclose(gap_s, 0, atol=TOLERANCE_S)
    np.testing.assert_allclose(ours.toaerrs, theirs["toaerrs"], rtol=1e-9)
    np.testing.assert_allclose(ours.freqs, theirs["freqs"], rtol=1e-7)
    # TCB is 20 s ahead of TDB.
    np.testing.assert_allclose(ours.toas, theirs["toas"], atol=25, rtol=0)
    assert ours.Mmat.shape == theirs["Mmat"].shape
    basis = np.linalg.qr(ours.Mmat / np.linalg.norm(ours.Mmat, axis=0))[0]
    design = theirs["Mmat"] / np.linalg.norm(theirs["Mmat"], axis=0)
    assert np.linalg.norm(design - basis @ (basis.T @ design), axis=0).max() < 0.01


@pytest.mark.parametrize("key", UNLIKE)
def test_pint_is_refused_it_with_the_install_command(timed, key):
    with pytest.raises(
        ptamodes.Error, match=r"(?s)not known to read these alike.*conda-forge libstempo tempo2"
    ):
        through_pint(timed[key][0])


def test_file_of_tempo2s_that_pint_fails_on_is_refused_with_the_install_command(timed, tmp_path):
    folder = shutil.copytree(timed["ELL1"][0], tmp_path / "pulsar")
    (folder / "p.par").write_text((folder / "p.par").read_text() + "GAMMA 2e-4\n")
    with pytest.raises(ptamodes.Error, match="(?s)PINT refuses.*conda-forge libstempo tempo2"):
        through_pint(folder)


def test_each_word_that_is_allowed_is_compared():
    source = (ROOT / "src/formats/partim/alike.rs").read_text()
    lists = re.findall(r"const (?:KEYS|IDLE|WORDS|COMMANDS):.*?\];\n", source, re.DOTALL)
    compared = {"PSRJ"}
    for pair in ALIKE.values():
        lines = [*pair.par_lines(), *(line for text in pair.tim_files().values() for line in text)]
        compared |= {word for line in lines for word in line.split()[:2]}
    assert len(lists) == 4
    assert set(re.findall(r'"(\w+)"', "".join(lists))) <= compared
