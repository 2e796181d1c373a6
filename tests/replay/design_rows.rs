//! A TOA's design row and its `fit`, in every format.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int32Array, RecordBatch, StringArray, StructArray};
use ptamodes::formats::{ReadOptions, read_events};
use ptamodes::stream::{DesignRow, Event};

use crate::binary_tables::{every_form, pulsar_with};
use crate::common::assert_mentions;

type Rows = Vec<(Option<String>, Option<DesignRow>)>;

fn read(bytes: impl AsRef<[u8]>) -> Result<Rows, String> {
    let events =
        read_events(bytes.as_ref(), "file", &ReadOptions::default()).map_err(|error| error.to_string())?;
    let of_toa = |event| {
        if let Event::Toa(toa) = event {
            Some((toa.fit.map(|fit| fit.to_string()), toa.design))
        } else {
            None
        }
    };
    Ok(events.into_iter().filter_map(of_toa).collect())
}

/// The TOAs with no row come first, so that any faster way of reading has been learnt from them.
fn expected() -> Rows {
    let row = |entries: &[(&str, f64)]| {
        (Some("a".to_owned()), Some(DesignRow::new(entries.iter().copied()).unwrap()))
    };
    vec![(None, None), (None, None), row(&[("JUMP", 1.0), ("F0", -1.5)]), row(&[("F0", 0.25)])]
}

#[test]
fn text_formats_give_the_same_rows() {
    let cells = [["", "", ""], ["", "nan", ""], ["a", "-1.5", "1"], ["a", "2.5D-1", "0"]];
    let table: String =
        cells.iter().map(|cells| format!("J1909-3744,55000.5,0.1,0.1,{}\n", cells.join(","))).collect();
    let table = format!("pulsar,mjd,residual_us,error_us,fit,design_F0,Design JUMP\n{table}");
    let objects = |designs: [&str; 4]| {
        designs.map(|design| format!(r#"{{"pulsar":"J1909-3744","mjd":55000.5,"residual_us":0.1,"error_us":0.1,"fit":"a",{design}}}"#))
    };
    let nested = objects([
        r#""design":null"#,
        r#""design":null"#,
        r#""design":{"F0":-1.5,"JUMP":1}"#,
        r#""design":{"JUMP":0,"F0":"0.25"}"#,
    ]);
    let flat = objects([
        r#""design_F0":"NaN","design_JUMP":"""#,
        r#""design_F0":NaN,"design_JUMP":null"#,
        r#""design_F0":"-1.5","design_JUMP":"1""#,
        r#""design_F0":0.25,"design_JUMP":null"#,
    ]);
    let padding = "\n".repeat(64);
    for text in [
        table.replace(',', ";").replace('.', ",") + &padding,
        table + &padding,
        nested.join("\n") + &padding,
        flat.join("\n") + &padding,
        format!("[{}]", nested.join(",")),
    ] {
        assert_eq!(read(&text), Ok(expected()), "{text}");
    }
}

#[test]
fn binary_tables_give_the_same_rows() {
    let floats = |value: f64| -> ArrayRef { Arc::new(Float64Array::from(vec![value; 4])) };
    let texts = |text: &str| -> ArrayRef { Arc::new(StringArray::from(vec![text; 4])) };
    let f0: ArrayRef = Arc::new(Float64Array::from(vec![None, Some(f64::NAN), Some(-1.5), Some(0.25)]));
    let jump: ArrayRef = Arc::new(Int32Array::from(vec![None, None, Some(1), None]));
    let (fields, members, _) =
        StructArray::try_from(vec![("F0", f0.clone()), ("JUMP", jump.clone())]).unwrap().into_parts();
    let whole: ArrayRef =
        Arc::new(StructArray::new(fields, members, Some(vec![false, false, true, true].into())));
    for design in
        [vec![("design_F0", f0), ("unused", floats(1.0)), ("design_JUMP", jump)], vec![("design", whole)]]
    {
        let own = [
            ("pulsar", texts("J1909-3744")),
            ("fit", texts("a")),
            ("mjd", floats(55_000.5)),
            ("residual_s", floats(1e-7)),
            ("error_s", floats(1e-7)),
        ];
        for bytes in every_form(&RecordBatch::try_from_iter(design.into_iter().chain(own)).unwrap()) {
            assert_eq!(read(bytes), Ok(expected()));
        }
    }
}

#[test]
fn file_of_one_pulsar_is_one_fit_under_any_packing() {
    let rows =
        |about: &str| every_form(&pulsar_with([1e-7, 1e-7], 2, about)).map(|bytes| read(bytes).unwrap());
    let columns = |rows: &Rows| {
        rows[1].1.as_ref().unwrap().iter().map(|(name, _)| name.to_string()).collect::<Vec<_>>()
    };
    let named = rows(r#"{"name": "J1909-3744", "fitpars": ["Offset", "F0"]}"#);
    assert!(named.iter().all(|rows| *rows == named[0] && rows[0].0.is_some() && rows[0].0 == rows[1].0));
    assert_eq!(columns(&named[0]), ["F0", "Offset"]);
    assert_eq!(columns(&rows(r#"{"name": "J1909-3744", "fitpars": ["F0", "F0"]}"#)[0]), ["0", "1"]);
    let wider = read(&every_form(&pulsar_with([1e-7, 1e-7], 3, r#"{"name": "J1909-3744"}"#))[0]).unwrap();
    assert_ne!(wider[0].0, named[0][0].0);
}

#[test]
fn bad_rows_are_refused_with_their_line_and_a_remedy() {
    let toa = |design: &str| {
        format!(r#"{{"pulsar":"J1909-3744","mjd":55000,"residual_s":0,"error_s":1e-7,"design":{design}}}"#)
    };
    for (design, fault) in [
        ("[1,2]", "not a row"),
        (r#"{"F0":NaN}"#, "design_F0 is NaN"),
        (r#"{"F0":[1]}"#, "not a finite number"),
        (r#"{"F0":1,"F0":2}"#, "`F0` twice"),
        (r#"{"":1}"#, "0 bytes long"),
    ] {
        assert_mentions(&read(toa("{}") + "\n" + &toa(design)).unwrap_err(), &["file:2", fault, "help: "]);
    }
    let table = "pulsar,mjd,residual_s,error_s,design\nJ1909-3744,55000,0,1e-7,{'F0': 1}\n";
    assert_mentions(&read(table).unwrap_err(), &["file:2", "design_NAME"]);
}
