//! Rows that repeat an earlier one's names take a faster way in, which must change nothing.

use ptamodes::formats::{ReadOptions, read_events};
use ptamodes::stream::Event;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::common::{Scratch, assert_mentions};

fn digits(rng: &mut ChaCha8Rng, most: usize) -> String {
    (0..rng.random_range(0..=most)).map(|_| rng.random_range('0'..='9')).collect()
}

/// Quotes keep every row on the general way.
fn quoted(table: &str) -> String {
    table.lines().map(|row| format!("\"{}\"\n", row.replace(',', "\",\""))).collect()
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
    }
    for (unit, shift) in [("s", 0), ("us", 6)] {
        let rows: String =
            numbers.iter().map(|(mantissa, power)| format!("A,55000,{mantissa}e-{power},1\n")).collect();
        let table = format!("pulsar,mjd,residual_{unit},error_s\nA,55000,0,1\n{rows}");
        let events = read_events(table.as_bytes(), "table", &ReadOptions::default()).unwrap();
        assert_eq!(events.len(), numbers.len() + 1);
        for (event, (mantissa, power)) in events[1..].iter().zip(&numbers) {
            let expected: f64 = format!("{mantissa}e-{}", power + shift).parse().unwrap();
            let Event::Toa(toa) = event else { panic!("{event:?}") };
            assert_eq!(toa.residual_s.to_bits(), expected.to_bits(), "{mantissa}e-{power}");
        }
    }
}

#[test]
fn every_field_is_read_as_in_a_quoted_table() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let mut table =
        "note,type,pulsar,mjd,residual_us,error_ns,freq_ghz,backend,source,version,ra_deg,dec_deg\n"
            .to_owned();
    let cells: [&[&str]; 9] = [
        &["", "a", "a remark of more than sixteen bytes"],
        &["toa", "", "TOA", "join"],
        &["J1909-3744", "PSR J1909-3744", "A"],
        &["0.25", "-3", "1e-3", "+2", "1.5D0", " 4", "-.5", "1.E+01"],
        &["300", "2.5e+02", "7."],
        &["1.4", "", "NA", "0.8203"],
        &["", "sixteen_bytes_ok", "sixteen_bytes_ok+", "sixteen_bytes_o"],
        &["", "Nançay"],
        &[",,", "2,,", ",10,20", ",10,-20"],
    ];
    for _ in 0..20_000 {
        let mut row = cells.map(|choices| choices.choose(&mut rng).unwrap().to_string()).to_vec();
        row.insert(3, format!("55000.{}", digits(&mut rng, 18)));
        table += &(row.join(",") + ["\n", "\r\n"].choose(&mut rng).unwrap());
    }
    let read = |text: &str| read_events(text.as_bytes(), "table", &ReadOptions::default()).unwrap();
    let expected = read(&quoted(&table));
    assert_eq!(expected.len(), 20_000);
    for separator in [",", ";", "|"] {
        assert!(read(&table.replace(',', separator)) == expected, "{separator}");
    }
}

#[test]
fn filters_counts_and_line_numbers_are_those_of_a_quoted_table() {
    let scratch = Scratch::new();
    let table = scratch.ok(&["simulate", "--bare", "--years", "2", "--cadence-days", "1"]).stdout;
    let excluded = &table.lines().nth(1).unwrap()[..10];
    let flags = ["--from-mjd", "55100.5", "--to-mjd", "55600.5", "--exclude", excluded];
    let [plain, general] = [table.clone(), quoted(&table)].map(|text| {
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
