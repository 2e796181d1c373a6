//! Rows that repeat an earlier one's names are gathered in batches, which must change nothing.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{ArrayRef, DictionaryArray, Float64Array, Int64Array, RecordBatch, StringViewArray};
use ptamodes::formats::{ReadOptions, read_events};
use ptamodes::stream::Event;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::binary_tables::feather;
use crate::common::{Scratch, assert_mentions};

fn digits(rng: &mut ChaCha8Rng, most: usize) -> String {
    (0..rng.random_range(0..=most)).map(|_| rng.random_range('0'..='9')).collect()
}

fn quoted(table: &str) -> String {
    table.lines().map(|row| format!("\"{}\"\n", row.replace(',', "\",\""))).collect()
}

fn read(bytes: impl AsRef<[u8]>) -> Vec<Event> {
    read_events(bytes.as_ref(), "table", &ReadOptions::default()).unwrap()
}

/// An object for each row, with every cell as text. Those of a JSON array are parsed one by one.
fn objects(table: &str) -> Vec<String> {
    let mut rows = table.lines().map(|row| row.split(','));
    let names = rows.next().unwrap();
    let object =
        |row| Value::from_iter(names.clone().zip(row).map(|(name, cell): (_, &str)| (name, json!(cell))));
    rows.map(|row| object(row).to_string()).collect()
}

fn array(objects: &[String]) -> String {
    format!("[{}]", objects.join(",\n"))
}

#[test]
fn numbers_round_as_the_standard_library_rounds_them() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut numbers = vec![("-0.000000000000000000".to_owned(), 0)];
    for _ in 0..20_000 {
        // Just under or over the midpoint of two neighbouring values, where rounding is hardest.
        let midpoint = 2 * rng.random_range(1u128 << 52..1 << 53) + 1;
        let scaled = midpoint * 10u128.pow(18) / (1 << 53) + rng.random_range(0..2);
        numbers.push((format!("{}.{:018}", scaled / 10u128.pow(18), scaled % 10u128.pow(18)), 0));
        let sign = ["", "-"].choose(&mut rng).unwrap();
        numbers.push((
            format!("{sign}{}7.{}", digits(&mut rng, 2), digits(&mut rng, 20)),
            rng.random_range(0..20),
        ));
        let zeros = "0".repeat(rng.random_range(0..12));
        numbers.push((format!("{sign}0.{zeros}{}", digits(&mut rng, 26)), rng.random_range(0..3)));
    }
    for (unit, shift) in [("s", 0), ("us", 6)] {
        let rows: String =
            numbers.iter().map(|(mantissa, power)| format!("A,55000,{mantissa}e-{power},1\n")).collect();
        let table = format!("pulsar,mjd,residual_{unit},error_s\nA,55000,0,1\n{rows}");
        let events = read(table);
        assert_eq!(events.len(), numbers.len() + 1);
        for (event, (mantissa, power)) in events[1..].iter().zip(&numbers) {
            let expected: f64 = format!("{mantissa}e-{}", power + shift).parse().unwrap();
            let Event::Toa(toa) = event else { panic!("{event:?}") };
            assert_eq!(toa.residual_s.to_bits(), expected.to_bits(), "{mantissa}e-{power}");
        }
    }
}

#[test]
fn every_field_of_every_text_is_read_as_the_parser_reads_it() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let header = "note,type,pulsar,TIME,residual_us,error_ns,freq_ghz,id,backend,version,ra_deg,dec_deg\n";
    let cells: [&[&str]; 9] = [
        &["", "a", "a remark of more than sixteen bytes", "a\\b"],
        &["toa", "", "TOA", "join"],
        &["J1909-3744", "PSR J1909-3744"],
        &["0.25", "-3", "1e-3", "+2", "1.5D0", " 4", "-.5", "1.E+01", "0.000000000000000000001234"],
        &["300", "2.5e+02", "7.", "1e2"],
        &["1.4", "", "NA", "0.8203", "inf"],
        &["", "17", " padded ", "'=guarded", "é", "an id of more than sixteen bytes", "a\\b"],
        &["", "sixteen_bytes_ok", "sixteen_bytes_ok+", "sixteen_bytes_o", "Nançay"],
        &[",,", "2,,", ",10,20", ",10,-20"],
    ];
    for time in ["mjd", "mjd_utc"] {
        let mut table = header.replace("TIME", time);
        for _ in 0..6000 {
            let mut row = cells.map(|choices| choices.choose(&mut rng).unwrap().to_string()).to_vec();
            let days = digits(&mut rng, 18);
            let times = [format!("55000.{days}"), format!("5.5{days}e4"), "2020-05-31T12:00:01".to_owned()];
            row.insert(3, times.choose(&mut rng).unwrap().clone());
            table += &(row.join(",") + ["\n", "\r\n"].choose(&mut rng).unwrap());
        }
        let expected = read(array(&objects(&table)));
        assert_eq!(expected.len(), 6000);
        let separated = [",", ";", "|"].map(|separator| table.replace(',', separator));
        let others = [quoted(&table), quoted(&table).replace(',', " \t"), objects(&table).join("\n")];
        for text in separated.into_iter().chain(others) {
            assert!(read(&text) == expected, "{}", &text[..200]);
        }
    }
}

#[test]
fn bare_values_in_json_lines_are_read_as_the_parser_reads_them() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut line = || {
        let mut any = |choices: &[&'static str]| *choices.choose(&mut rng).unwrap();
        format!(
            r#"{{"pulsar": "A", "ok": {}, "id": {}, "freq": {}, "mjd": 55000.5, "residual_s": {}, "error_s": 1e-6}}"#,
            any(&["true", "1.5", "null", "[1, 2]", r#""a\", \"id\": 3""#]),
            any(&["12", "null", "NaN", r#""NaN""#, r#""a\/b""#, r#""null""#]),
            any(&["1400", "null", "NaN", "Infinity"]),
            any(&["-1.5e-07", "0", "1E-6"]),
        )
    };
    let lines: Vec<_> = (0..3000).map(|_| line()).collect();
    assert!(read(lines.join("\n")) == read(array(&lines)));
}

#[test]
fn typed_columns_give_what_their_shortest_decimals_give() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let mut table = "pulsar,backend,id,mjd,residual_us,error_s,freq_mhz\n".to_owned();
    for id in 0..30_000 {
        // Some have few digits, and some fall midway between two decimals.
        let days = rng.random_range(30_000.0..70_000.0f64);
        let days = [days, (days * 1e6).round() / 1e6, (days * 8192.0).round() / 8192.0][id % 3];
        let pulsar = ["J1909-3744", "J1909-3745", "A"].choose(&mut rng).unwrap();
        let backend =
            ["", "fifteen_bytes_1", "fifteen_bytes_2", "fifteen_bytes_1+"].choose(&mut rng).unwrap();
        let [residual, error] = [(); 2].map(|()| rng.random_range(1e-7..1e-6f64));
        let freq = ["1400.5", "NaN", "inf"].choose(&mut rng).unwrap();
        let days = zmij::Buffer::new().format(days).to_owned();
        table += &format!("{pulsar},{backend},{id},{days},{residual:e},{error:e},{freq}\n");
    }
    let cells = |column| table.lines().skip(1).map(move |row| row.split(',').nth(column).unwrap());
    let names = table.lines().next().unwrap().split(',');
    let column = |place| -> ArrayRef {
        match place {
            0 => Arc::new(DictionaryArray::<Int8Type>::from_iter(cells(0))),
            1 => Arc::new(StringViewArray::from_iter(
                cells(1).map(|cell| Some(cell).filter(|cell| !cell.is_empty())),
            )),
            2 => Arc::new(Int64Array::from_iter_values(cells(2).map(|cell| cell.parse().unwrap()))),
            _ => Arc::new(Float64Array::from_iter_values(cells(place).map(|cell| cell.parse().unwrap()))),
        }
    };
    let batch = RecordBatch::try_from_iter(names.zip((0..7).map(column))).unwrap();
    assert!(read(feather(&batch, None)) == read(&table));
}

#[test]
fn floats_in_other_units_round_as_their_shortest_decimals_do() {
    let mut rng = ChaCha8Rng::seed_from_u64(6);
    let mut values = vec![1.0, 0.0, -0.0];
    for _ in 0..20_000 {
        let (any, two) = (10f64.powf(rng.random_range(-12.0..8.0)), 2f64.powi(rng.random_range(-30..26)));
        let short: f64 = format!("{any:.*e}", rng.random_range(0..17)).parse().unwrap();
        // With few bits, a float may lie midway between two decimals.
        let coarse = f64::from_bits(any.to_bits() & u64::MAX << rng.random_range(20..50));
        values.extend([any, -any, short, short.next_up(), short.next_down(), coarse, two, two.next_down()]);
    }
    let floats = |values: Vec<f64>| -> ArrayRef { Arc::new(Float64Array::from(values)) };
    for (unit, shift) in [("ms", -3), ("us", -6), ("ns", -9)] {
        let columns = [
            ("pulsar", Arc::new(StringViewArray::from(vec!["A"; values.len()])) as ArrayRef),
            ("mjd", floats(vec![55_000.0; values.len()])),
            (&format!("residual_{unit}"), floats(values.clone())),
            ("error_s", floats(vec![1.0; values.len()])),
            ("freq_ghz", floats(values.iter().map(|value| value.abs()).collect())),
        ];
        let events = read(feather(&RecordBatch::try_from_iter(columns).unwrap(), None));
        assert_eq!(events.len(), values.len());
        for (event, &value) in events.iter().zip(&values) {
            let text = zmij::Buffer::new().format(value).to_owned();
            let (mantissa, power) = text.split_once('e').unwrap_or((&text, "0"));
            let times = |shift: i32| -> f64 {
                format!("{mantissa}e{}", power.parse::<i32>().unwrap() + shift).parse().unwrap()
            };
            let Event::Toa(toa) = event else { panic!("{event:?}") };
            assert_eq!(toa.residual_s.to_bits(), times(shift).to_bits(), "{text} {unit}");
            assert_eq!(toa.freq_mhz, Some(times(3).abs()), "{text} GHz");
        }
    }
}

#[test]
fn ids_past_what_memory_holds_are_still_corrected_and_counted_once() {
    let scratch = Scratch::new();
    let table = scratch
        .ok(&["simulate", "--bare", "--joining", "0", "--leaving", "0", "--cadence-days", "0.6"])
        .stdout;
    scratch.write("plain.csv", &table);
    let expected = scratch.ok(&["replay", "plain.csv", "--no-steps"]).stdout;

    // Long ids take these rows past 32 MiB.
    let (header, rows) = table.split_once('\n').unwrap();
    let mut rows: Vec<_> = rows.lines().zip(0..).map(|(row, id)| format!("{id:0>250},1,{row}\n")).collect();
    let count = rows.len();
    assert!(count * 290 > 36 << 20);
    let older = (0..300).map(|id| format!("{:0>250},0,J0030+0451,55100,1,1\n", 400 * id));
    let repeats: Vec<_> = rows.iter().step_by(100).take(1000).cloned().collect();
    rows.extend(older.chain(repeats));
    let check = |rows: &[String]| {
        scratch.write("ids.csv", format!("id,version,{header}\n{}", rows.concat()));
        let summary = scratch.ok(&["replay", "ids.csv", "--no-steps", "--out", "run", "--json"]).stdout;
        let counts = serde_json::from_str::<Value>(&summary).unwrap()["counts"].take();
        assert_eq!([&counts["used"], &counts["repeated"], &counts["withdrawn"]], [count, 1000, 300]);
        assert!(scratch.read("run/records.jsonl") == expected);
    };
    check(&rows);
    rows.shuffle(&mut ChaCha8Rng::seed_from_u64(5));
    check(&rows);

    let mut homeless = scratch.command(&["replay", "ids.csv", "--out", "run"]);
    let message = homeless.env("TMPDIR", scratch.path("absent")).output().unwrap().stderr;
    assert_mentions(&String::from_utf8(message).unwrap(), &["error: ", "absent", "TMPDIR"]);
}

#[test]
fn filters_counts_and_line_numbers_are_those_of_the_parser() {
    let scratch = Scratch::new();
    let table = scratch.ok(&["simulate", "--bare", "--years", "2", "--cadence-days", "1"]).stdout;
    let excluded = &table.lines().nth(1).unwrap()[..10];
    let flags = ["--from-mjd", "55100.5", "--to-mjd", "55600.5", "--exclude", excluded];
    let [plain, general] = [table.clone(), array(&objects(&table))].map(|text| {
        scratch.write("events.csv", text);
        let outcome = scratch.ok(&[&["replay", "events.csv"], &flags[..]].concat());
        (outcome.stdout, outcome.stderr)
    });
    assert!(plain == general);

    let mut rows: Vec<_> = table.lines().map(str::to_owned).collect();
    rows[9000] = format!("{},-1e-6", rows[9000].rsplit_once(',').unwrap().0);
    scratch.write("events.csv", rows.join("\r\n") + "\r\n");
    assert_mentions(&scratch.refused(&["replay", "events.csv"]), &["events.csv:9001: error_s is -1e-6"]);
}
