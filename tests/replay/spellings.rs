//! Units, numbers and dates, as people and spreadsheets spell them.

use ptamodes::formats::{ReadOptions, Unit, read_events, read_pulsars};
use ptamodes::stream::Event;

use crate::common::{assert_close, assert_mentions};
use crate::text_tables::{CLEAN, first_toa, options, reads};

fn read(text: &str) -> Result<Vec<Event>, String> {
    read_events(text.as_bytes(), "night", &ReadOptions::default()).map_err(|error| error.to_string())
}

fn under(header: &str) -> String {
    CLEAN.replace("pulsar,mjd,residual_us,error_us", header)
}

#[test]
fn a_row_of_units_serves_the_names_above_it() {
    for text in [
        under("pulsar,mjd,residual,error\n,d,us,µs"),
        under("pulsar,mjd,residual,err\n\n-,(MJD),[us],microseconds"),
        under("pulsar,mjd,residual_us,error_us\n,-,-,-"),
        under("pulsar,mjd,residual_us,error\nname,MJD TDB,us,us"),
        under("Timing residual and error of a pulsar\npulsar,mjd,residual,error\n,,us,us"),
        under("pulsar,mjd,residual,error\n,d,us,us\n------,---,---,---").replace(',', "  "),
        under("# pulsar,mjd,residual,error\n# -,day,us,us").replace(',', " "),
        under("# pulsar,mjd,residual_us,error_us\n# time in days, and the rest").replace(',', " "),
    ] {
        // The file's own word overrules the flag.
        reads(text, "night", &options(|o| o.unit = Some(Unit::S)));
    }
    let text =
        "pulsar,time,residual,error,freq,ra,dec\n,JD (TAI),ms,ns,GHz,hours,rad\nP,2457754.5,2,30,1.4,2,0.5\n";
    let toa = first_toa(text, "night");
    assert_eq!((toa.residual_s, toa.error_s, toa.freq_mhz), (2e-3, 3e-8, Some(1400.0)));
    assert_close(toa.mjd.seconds(), 57_754.0 * 86_400.0 + 32.184, 2e-4);
    assert_eq!(toa.position.unwrap().equatorial_deg(), (30.0, 0.5f64.to_degrees()));
}

#[test]
fn units_that_are_unknown_or_contradict_a_name_are_refused() {
    for (header, expected) in [
        ("pulsar,mjd,residual,error\n,d,turns,us", "the unit of `residual` is turns"),
        ("pulsar,mjd,residual_us,error_us\n,d,ns,ns", "the unit of `residual_us` is ns, but its name"),
        ("# pulsar,mjd,residual_us,error_us\n# ,d,ns,ns", "the unit of `residual_us` is ns, but its name"),
        ("pulsar,mjd_utc,residual,error\n,TDB,us,us", "the unit of `mjd_utc` is TDB"),
        ("pulsar,time,residual,error\n,s,us,us", "the unit of `time` is s"),
    ] {
        assert_mentions(&read(&under(header)).unwrap_err(), &["night:1", expected]);
    }
    let [first, second] =
        ["us", "ns"].map(|unit| under(&format!("pulsar,mjd,residual,error\n# ,d,{unit},{unit}")));
    assert_mentions(&read(&(first + &second)).unwrap_err(), &["night:5"]);
}

#[test]
fn decimal_commas_and_thousands_are_read_where_they_can_mean_one_thing() {
    let table =
        |rows: &str| format!("pulsar,mjd,residual_us,error_ns\n{}\n", rows.replace('P', "J1909-3744"));
    for rows in [
        r#"P,"55000,25","-1,3",700|P,"55001,5","2,100",1100"#,
        r#"P,55000.25,"-1,3",700|P,55001.5,"2,1",1100"#,
        r#"P,"55,000.25",-1.300,700|P,"55,001.5",2.1,"1,100.0""#,
        r#"P,"55.000,25","-1,300",700|P,"55 001,5","2,1","1.100,0""#,
    ] {
        reads(table(&rows.replace('|', "\n")), "night", &ReadOptions::default());
    }
    for rows in [r#"P,55000,1,"1,100""#, r#"P,55000.5,1,"1,100""#, r#"P,"55000,5",1,1.100"#] {
        assert_mentions(&read(&table(rows)).unwrap_err(), &["night:2", "error_ns is 1,100", "thousands"]);
    }
}

#[test]
fn dates_give_the_times_of_iso_8601() {
    let table = |separator: &str, times: [&str; 2]| {
        let rows = times.map(|time| ["P", &format!("\"{time}\""), "\"1,5\"", "1\n"].join(separator));
        ["pulsar", "date", "residual_us", "error_us\n"].join(separator) + &rows.concat()
    };
    let json = |times: [&str; 2]| {
        times.map(|time| format!(r#"{{"pulsar": "P", "date": "{time}", "residual_us": 1.5, "error_us": 1}}"#))
    };
    let clean = read(&table(",", ["2020-06-02T13:04:05.5", "2020-07-31"])).unwrap();
    for times in [
        ["2020/06/02 13:04:05.5", "2020/7/31"],
        ["02.06.2020 13:04:05,5", "31.07.2020"],
        ["02/06/2020 13:04:05.5", "31/07/2020"],
        ["6/2/2020 1:04:05.5 PM", "7/31/2020 12:00 am"],
        ["2 Jun 2020 13:04:05.5 GMT", "31 July 2020"],
        ["02-JUN-2020 15:04:05.5 +0200", "Jul 31, 2020"],
        ["2020-06-02-13:04:05.5", "20200731T000000Z"],
    ] {
        let objects = json(times);
        for text in
            [table(",", times), table(";", times), objects.join("\n"), format!("[{}]", objects.join(","))]
        {
            assert_eq!(read(&text).as_ref(), Ok(&clean), "{text}");
        }
    }
    for times in [["02/06/2020", "03/07/2020"], ["02/06/2020", "# 31/07/2020"]] {
        assert_mentions(&read(&table(",", times)).unwrap_err(), &["night:2", "the day or the month"]);
    }
    let mixed = table(",", ["31/07/2020", "07/31/2020"]) + "P,02/06/2020,1,1\n";
    assert_mentions(&read(&mixed).unwrap_err(), &["night:4", "the day or the month"]);
    for time in ["2020-06-02-05:00", "02/06/20", "2020-06-02 13:04 CET", "2020-06-02.5"] {
        assert_mentions(
            &read(&table(",", [time, "2020-07-31"])).unwrap_err(),
            &["night:2", "not a possible date"],
        );
    }
}

#[test]
fn lists_of_pulsars_take_the_same_spellings_and_are_never_empty() {
    for text in [
        "pulsar,ra,dec\n,deg,deg\nJ1909-3744,\"287,5\",\"-37,75\"\n",
        "Positions\n\nname;ra;dec\n;h:m:s;d:m:s\nJ1909-3744;19:10:00,0;-37:45:00\n",
        "Positions\npulsar ra dec\nPSR_J1909-3744 287.5 -37.75\n",
        "Positions\npulsar,ra_deg,dec_deg\nPSR J1909-3744,287.5,-37.75\n",
    ] {
        let listed = read_pulsars(text.as_bytes(), "list").unwrap();
        let (ra_deg, dec_deg) = listed[0].position.unwrap().equatorial_deg();
        assert_close(ra_deg, 287.5, 1e-12);
        assert_eq!((listed.len(), &*listed[0].name, dec_deg), (1, "J1909-3744", -37.75), "{text}");
    }
    for (name, text) in [("list.csv", "pulsar,ra_deg,dec_deg\n"), ("a.par", "")] {
        assert_mentions(
            &read_pulsars(text.as_bytes(), name).unwrap_err().to_string(),
            &[name, "names no pulsar"],
        );
    }
}
