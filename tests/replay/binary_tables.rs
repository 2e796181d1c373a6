//! Feather, Arrow and Parquet.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int8Type};
use arrow_array::{
    ArrayRef, DictionaryArray, Float32Array, Float64Array, Int64Array, RecordBatch, StringArray,
};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use ptamodes::formats::{ReadOptions, read_events};
use ptamodes::stream::Event;

use crate::common::{Scratch, assert_close, assert_mentions, fixture};
use crate::text_tables::expected;

fn floats(values: [f64; 2]) -> ArrayRef {
    Arc::new(Float64Array::from(values.to_vec()))
}

fn table(mjd: ArrayRef) -> RecordBatch {
    RecordBatch::try_from_iter([
        ("snr", floats([1.0, 2.0])),
        ("psr", Arc::new(DictionaryArray::<Int8Type>::from_iter(["J1909-3744"; 2]))),
        ("mjd", mjd),
        ("residual_ns", Arc::new(Int64Array::from(vec![-1300, 2100]))),
        ("error_us", Arc::new(Float32Array::from(vec![0.7, 1.1]))),
        ("backend", Arc::new(StringArray::from(vec![None::<&str>; 2]))),
    ])
    .unwrap()
}

fn pulsar(errors_s: [f64; 2], design_columns: usize) -> RecordBatch {
    let json = r#"{"name": "P", "pos": [0, 1, 0], "pdist": [NaN, NaN], "noisedict": {"P_L_efac": 2.0, "P_red_components": null}}"#;
    pulsar_with(errors_s, design_columns, json)
}

pub fn pulsar_with(errors_s: [f64; 2], design_columns: usize, json: &str) -> RecordBatch {
    let columns = [
        ("toas", floats([55_000.25 * 86_400.0, 55_001.5 * 86_400.0])),
        ("residuals", floats([1e-6, 3e-6])),
        ("toaerrs", floats(errors_s)),
        ("backend_flags", Arc::new(StringArray::from(vec!["L"; 2]))),
    ];
    let design = (0..design_columns).map(|column| (format!("Mmat_{column}"), floats([1.0, 1.0])));
    let batch = RecordBatch::try_from_iter(
        columns.map(|(name, column)| (name.to_owned(), column)).into_iter().chain(design),
    )
    .unwrap();
    let schema = batch.schema().as_ref().clone().with_metadata([("json".to_owned(), json.to_owned())]);
    batch.with_schema(Arc::new(schema)).unwrap()
}

pub fn feather(batch: &RecordBatch, compression: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(compression).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &batch.schema(), options).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

pub fn every_form(batch: &RecordBatch) -> [Vec<u8>; 5] {
    let (mut stream, mut parquet) = (
        StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap(),
        ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap(),
    );
    stream.write(batch).unwrap();
    parquet.write(batch).unwrap();
    let [plain, lz4, zstd] =
        [None, Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD)].map(|how| feather(batch, how));
    [plain, lz4, zstd, stream.into_inner().unwrap(), parquet.into_inner().unwrap()]
}

fn read(bytes: &[u8]) -> Result<Vec<Event>, String> {
    read_events(bytes, "table", &ReadOptions::default()).map_err(|error| error.to_string())
}

#[test]
fn tables_give_the_events_of_the_csv() {
    for bytes in every_form(&table(floats([55_000.25, 55_001.5]))) {
        assert_eq!(read(&bytes), Ok(expected()));
    }
    for bytes in every_form(&table(Arc::new(Float32Array::from(vec![55_000.25, 55_001.5])))) {
        assert_mentions(&read(&bytes).unwrap_err(), &["table:1", "Float32"]);
    }
}

#[test]
fn feather_pulsar_brings_its_position_and_noise_which_files_override() {
    let scratch = Scratch::new();
    scratch.write("p.feather", feather(&pulsar([1e-6; 2], 2), None));
    scratch.write("noise.json", r#"{"P_L_efac": 3.0}"#);
    for (flags, efac) in [(&[][..], 2.0), (&["--noise", "noise.json"], 3.0)] {
        let outcome = scratch.ok(&[&["replay", "p.feather"], flags].concat());
        let record: serde_json::Value = serde_json::from_str(outcome.stdout.lines().last().unwrap()).unwrap();
        assert_close(record["errors_s"][0].as_f64().unwrap(), efac * 1e-6 / 2f64.sqrt(), 1e-20);
        assert_close(record["elat_deg"][0].as_f64().unwrap(), -84_381.406 / 3600.0, 1e-12);
        assert_mentions(&outcome.stderr, &["--refit"]);
    }
    assert_mentions(
        &read(&feather(&pulsar([1e-6, 0.0], 0), None)).unwrap_err(),
        &["table:2", "not positive"],
    );
    assert_mentions(&read(&feather(&pulsar([1e-6; 2], 5001), None)).unwrap_err(), &["limit of 5000"]);
}

#[test]
fn cut_off_and_damaged_files_are_errors_and_never_panics() {
    for bytes in every_form(&table(floats([55_000.25, 55_001.5]))) {
        assert_mentions(&read(&bytes[..bytes.len() - 20]).unwrap_err(), &["table: ", "cut off"]);
        let damaged = (0..bytes.len()).filter(|&place| {
            let mut bytes = bytes.clone();
            bytes[place] ^= 0x7f;
            read(&bytes).is_err()
        });
        assert!(damaged.count() > 100);
    }
}

#[test]
fn buffer_that_claims_to_be_huge_is_refused_unread() {
    let zeros: ArrayRef = Arc::new(Float64Array::from(vec![0.0; 1000]));
    let mut bytes =
        feather(&RecordBatch::try_from_iter([("mjd", zeros)]).unwrap(), Some(CompressionType::ZSTD));
    let place = bytes.windows(8).rposition(|word| word == 8000u64.to_le_bytes()).unwrap();
    bytes[place..place + 8].copy_from_slice(&(1u64 << 40).to_le_bytes());
    assert_mentions(&read(&bytes).unwrap_err(), &["limit of 512 MiB"]);
}

#[test]
fn parquet_results_equal_the_csv() {
    let scratch = Scratch::new();
    for format in ["csv", "parquet"] {
        scratch.ok(&[
            "replay",
            &fixture("array.csv"),
            "--out",
            format,
            "--format",
            format,
            "--epoch-days",
            "15",
        ]);
    }
    let file = std::fs::File::open(scratch.path("parquet/epochs.parquet")).unwrap();
    let batch =
        ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap().next().unwrap().unwrap();
    let rows = scratch.table("csv/epochs.csv");
    assert_eq!(batch.num_columns(), rows[0].len());
    assert!(
        batch["mode_1_s"]
            .as_primitive::<Float64Type>()
            .iter()
            .eq(rows.iter().map(|row| row["mode_1_s"].parse().ok()))
    );
    assert!(batch["status"].as_string::<i32>().iter().eq(rows.iter().map(|row| Some(&*row["status"]))));
}
