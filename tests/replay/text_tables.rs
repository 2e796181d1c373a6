//! Tables as people save them give the events of the clean file.

use std::io::Write;

use ptamodes::formats::{ReadOptions, Unit, read_events};
use ptamodes::stream::{Event, Toa};
use ptamodes::time::Mjd;

use crate::common::{assert_close, assert_mentions};

pub const CLEAN: &str =
    "pulsar,mjd,residual_us,error_us\nJ1909-3744,55000.25,-1.3,0.7\nJ1909-3744,55001.5,2.1,1.1\n";

pub fn expected() -> Vec<Event> {
    [crate::toa("J1909-3744", 55_000.25, -1.3e-6, 0.7e-6), crate::toa("J1909-3744", 55_001.5, 2.1e-6, 1.1e-6)]
        .map(Event::from)
        .into()
}

pub fn options(change: impl FnOnce(&mut ReadOptions)) -> ReadOptions {
    let mut options = ReadOptions::default();
    change(&mut options);
    options
}

#[track_caller]
pub fn reads(bytes: impl AsRef<[u8]>, name: &str, options: &ReadOptions) {
    let read = read_events(bytes.as_ref(), name, options).map_err(|error| error.to_string());
    assert_eq!(read, Ok(expected()), "{}", String::from_utf8_lossy(bytes.as_ref()));
}

pub fn first_toa(text: &str, name: &str) -> Toa {
    match read_events(text.as_bytes(), name, &ReadOptions::default()).unwrap().remove(0) {
        Event::Toa(toa) => toa,
        other => panic!("{other:?}"),
    }
}

#[test]
fn encodings_and_compression_change_nothing() {
    let text = CLEAN.replace("residual_us", "residual (µs)");
    let wide = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
        format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(&wide("\u{feff}", u16::to_le_bytes)).unwrap();
    let code_page = encoding_rs::WINDOWS_1252.encode(&text).0.into_owned();
    for bytes in [
        format!("\u{feff}{text}").into(),
        wide("\u{feff}", u16::to_be_bytes),
        wide("", u16::to_le_bytes),
        code_page,
        packer.finish().unwrap(),
    ] {
        reads(bytes, "night", &ReadOptions::default());
    }
}

#[test]
fn dialects_and_decorations_change_nothing() {
    let header = |names: &str| CLEAN.replace("pulsar,mjd,residual_us,error_us", names);
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "   ").replace('\n', "\n  "),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("\"{}\"\n", CLEAN.trim_end().replace(',', "\",\"").replace('\n', "\"\n\"")),
        CLEAN.to_uppercase(),
        CLEAN.replace('\n', "\n\n,,,\n# a remark\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace('-', "\u{2212}").replace("J1", "PSR J1"),
        CLEAN.replace("55001.5", "5.50015E+04").replace("2.1", "0.21D1"),
        format!("Pulsar residual data, 2 nights\nExported 2024-01-05\n\n# by the pipeline\n{CLEAN}"),
        format!("[timing]\n# {CLEAN}"),
        format!("\n\n{CLEAN}pulsar,mjd,residual_us,error_us\n"),
        header("PSR,TOA,Residual [us],uncertainty(us)"),
        header("name,MJD (TDB),res_usec,toaerr (microseconds)"),
        header("psr mjd residual (us) sigma [μs]").replace(',', " "),
        ",note,error_ns,pulsar,residual_ms,jd\n0,\"two\nlines, 5\"\"\",700,J1909-3744,-0.0013,2455000.75\n1,6\" dish,1100,J1909-3744,2.1e-3,2455002\n".to_owned(),
        "{\"pulsar\":\"J1909-3744\",\"mjd\":55000.25,\"residual_us\":-1.3,\"error_s\":7e-7,\"id\":null}\n\n\
         {\"type\":\"toa\",\"PSR\":\"J1909\\u22123744\",\"mjd\":\"55001.5\",\"residual_ns\":2100,\"error_us\":1.1,\"snr\":[1]}".to_owned(),
    ] {
        reads(text, "night", &ReadOptions::default());
    }
    reads(header("pulsar,mjd,residual,err"), "night", &options(|o| o.unit = Some(Unit::Us)));
    reads(CLEAN, "night", &options(|o| o.unit = Some(Unit::S)));
}

#[test]
fn headerless_tables_and_general2_take_columns() {
    let given = |columns: &str| {
        options(|o| (o.columns, o.pulsar) = (Some(columns.to_owned()), Some("J1909-3744".to_owned())))
    };
    reads("55000.25,9,-1.3,0.7\n55001.5,9,2.1,1.1\n", "night", &given("mjd,_,residual_us,error_us"));
    let rows = "55000.25 55000.249 -1.3e-06 0.7\n55001.5 55001.499 2.1e-06 1.1\n";
    let banner = "This program comes with no warranty\n[textOutput.C] warning\nPARAMETER Pre-fit Post-fit\nPEPOCH (MJD) 55000 55000 0 0 N\n55000 1 2 3\n";
    let whole = format!("{banner}Starting general2 plugin\n{rows}Finished general2 plugin\nDone 1 2 3\n");
    for text in [rows, &whole] {
        reads(text, "night", &given("{bat} {sat} {post} {err}\\n"));
        reads(text, "night", &given("bat,sat,post,err"));
    }
    let cut =
        read_events(whole.split("Finished").next().unwrap().as_bytes(), "night", &given("bat,sat,post,err"));
    assert_mentions(&cut.unwrap_err().to_string(), &["night:8", "cut off"]);
}

#[test]
fn nanograv_tables_are_read_by_their_headers() {
    let rows = |row: &str| format!("{row}\n#\n# WRMS = 1.0 us\n");
    for (name, text) in [
        (
            "a.res",
            rows(
                "# J1909-3744_set residuals\n# MJD frequency(MHz) residual(us) uncertainty(us) orb_phase(turns) chi2 flag\n55000.25  820.5 -1.3e+00 7.0e-01 0.1 1.2 Rx",
            ),
        ),
        (
            "x/v1.J1909-3744.res",
            rows(
                "# J1909-3744 no mark\nMJD frequency(MHz) residual(us) uncertainty(us) flag\n55000.25 820.5 -1.3 0.7 Rx",
            ),
        ),
        (
            "x/J1909-3744_wb.all.res",
            rows(
                "# wideband\n# flag uncertainty(ns) DM_residual whitened_residual(us) MJD residual(us) frequency(GHz)\nRx\t700\t3\t9\t55000.25\t-1.3\t0.8205",
            ),
        ),
    ] {
        let mut wanted = crate::toa("J1909-3744", 55_000.25, -1.3e-6, 0.7e-6);
        (wanted.freq_mhz, wanted.backend) = (Some(820.5), Some("Rx".into()));
        assert_eq!(first_toa(&text, name), wanted);
    }
    let rivals = read_events(
        &b"# B1855+09\n# MJD residual(us) uncertainty(us)\n"[..],
        "J1909-3744.res",
        &ReadOptions::default(),
    );
    assert_mentions(&rivals.unwrap_err().to_string(), &["B1855+09", "--pulsar"]);
}

#[test]
fn times_keep_their_nanoseconds_and_their_scales() {
    for text in ["55000", "55000.5", "59999.12345678901235", "99999.99999999999999"] {
        assert_eq!(text.parse::<Mjd>().unwrap().to_string(), text);
    }
    // In January 2017 TT was 69.184 s ahead of UTC, and TDB within 0.2 ms of TT.
    let seconds = |column: &str, time: &str| {
        first_toa(&format!("pulsar,{column},residual_s,error_s\nP,{time},0,1\n"), "night").mjd.seconds()
            - 57_754.0 * 86_400.0
    };
    for (column, time, expected_s) in [
        ("mjd", "2017-01-01T00:00:00", 69.184),
        ("time", "2017-01-01 00:00:00.25Z", 69.434),
        ("date", "2017-01-01", 69.184),
        ("time", "2017-01-01T02:00:00+02:00", 69.184),
        ("time", "2016-12-31T23:59:60.5", 68.684),
        ("time", "2017-01-01T00:00:00 TDB", 0.0),
        ("time_tai", "2017-01-01T00:00:00", 32.184),
        ("mjd_utc", "57754.5", 43_269.184),
        ("utc_mjd", "57754.5", 43_269.184),
        ("TOA (UTC MJD)", "57754.5", 43_269.184),
        ("toa_mjd_utc", "57754.5", 43_269.184),
        ("jd_utc", "2457755", 43_269.184),
        ("utc_jd", "2457755", 43_269.184),
        ("TAI MJD", "57754", 32.184),
        ("tt_time", "2017-01-01T00:00:00", 0.0),
        ("tdb", "57754", 0.0),
        ("utc_iso", "2017-01-01t00:00:00z", 69.184),
        // TCB has gained 1.55 × 10⁻⁸ on TDB since 1977.
        ("mjd_tcb", "57754", -1.550_519_768e-8 * 14_610.0 * 86_400.0),
    ] {
        assert_close(seconds(column, time), expected_s, 2e-4);
    }
}

#[test]
fn a_time_in_an_unknown_scale_or_in_two_is_refused() {
    for column in ["mjd_ut1", "gps_mjd", "mjd_tcg", "utc_mjd_tdb", "mjdutc", "local_time"] {
        let read = read_events(CLEAN.replace("mjd", column).as_bytes(), "night", &ReadOptions::default());
        assert_mentions(&read.unwrap_err().to_string(), &["night:1", column, "UTC, TAI, TT, TDB or TCB"]);
    }
}
