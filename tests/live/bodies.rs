//! Limits hold on what a body unpacks to.

use std::io::Write;
use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use arrow_ipc::writer::{FileWriter, IpcWriteOptions};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use crate::common::{Scratch, assert_mentions};
use crate::harness::*;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

/// TOAs whose `backend` is one text, held once: a letter and `padding` spaces.
fn table(rows: usize, padding: usize) -> RecordBatch {
    let mut backends = StringViewBuilder::new();
    let block = backends.append_block(format!("x{}", " ".repeat(padding)).into_bytes().into());
    (0..rows).for_each(|_| backends.try_append_view(block, 0, padding as u32 + 1).unwrap());
    let numbers = |first: f64, step: f64| -> ArrayRef {
        Arc::new(Float64Array::from_iter_values((0..rows).map(|row| first + step * row as f64)))
    };
    RecordBatch::try_from_iter([
        ("pulsar", Arc::new(StringArray::from(vec![PULSARS[0]; rows])) as ArrayRef),
        ("mjd", numbers(55_000.0, 0.125)),
        ("residual_s", numbers(0.0, 0.0)),
        ("error_s", numbers(1e-7, 0.0)),
        ("backend", Arc::new(backends.finish())),
    ])
    .unwrap()
}

fn parquet(table: &RecordBatch, compression: Compression) -> Vec<u8> {
    let properties = WriterProperties::builder()
        .set_compression(compression)
        .set_dictionary_page_size_limit(1 << 26)
        .set_statistics_enabled(EnabledStatistics::None);
    let options = parquet::arrow::arrow_writer::ArrowWriterOptions::new().with_skip_arrow_metadata(true);
    let options = options.with_properties(properties.build());
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), table.schema(), options).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

fn feather(table: &RecordBatch) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(Some(arrow_ipc::CompressionType::ZSTD));
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &table.schema(), options.unwrap()).unwrap();
    writer.write(table).unwrap();
    writer.into_inner().unwrap()
}

/// `bytes` with every size from 17 MiB to 100 bytes more, in Thrift's four bytes, made out to be 1 MiB.
fn understated(mut bytes: Vec<u8>) -> Vec<u8> {
    for at in 0..bytes.len() - 4 {
        if let [_, 0x80..=0x81, 0x80, 0x11] = bytes[at..at + 4] {
            bytes[at + 3] = 0x01;
        }
    }
    bytes
}

#[test]
fn bodies_that_unpack_past_the_limit_are_refused_under_a_memory_cap() {
    let scratch = Scratch::new();
    let server = Server::limited(&scratch, if cfg!(target_os = "linux") { "ulimit -v 1000000" } else { ":" });
    let post = |body: &[u8]| request(&format!("{}/v1/events", server.url), &[], Some(body)).unwrap();
    let (zstd, deflate) = (Compression::ZSTD(Default::default()), Compression::GZIP(Default::default()));
    let (text, huge) = (gzip(&b"#\n".repeat(9 << 20)), table(1, 17 << 20));
    // Each return after a year's silence would make a record of all 500 pulsars.
    let returning = |row: u32| {
        let pulsar = format!("J{:02}{:02}+1000", row % 500 / 50, row % 50);
        toa(&pulsar, 20_000.0 + 400.0 * f64::from(row / 500), 0.0)
    };
    let flickering = lines(&(0..20_000).map(returning).collect::<Vec<_>>());
    for (body, cause) in [
        (text.clone(), "16 MiB"),
        (b"#\n".repeat(4 << 20), "no header within"),
        (format!("[{{{}\"b\":0}}]", "\"a\":0,".repeat(2 << 20)).into(), "longer than the limit"),
        (flickering.into(), "joins, for an array of this size"),
        (gzip(&text), "gzipped twice"),
        (feather(&huge), "16 MiB"),
        (gzip(&parquet(&huge, zstd)), "16 MiB"),
        (feather(&table(2000, 1 << 20)), "16 MiB"),
        (parquet(&table(20, 1 << 20), zstd), "16 MiB"),
        (understated(parquet(&huge, deflate)), "more than it says"),
    ] {
        let answer = post(&body);
        assert_eq!(answer.status, 400, "{cause}");
        assert_mentions(&answer.text, &[cause]);
    }
    for body in [gzip(&feather(&table(3000, 20))), parquet(&table(3000, 20), deflate)] {
        assert_eq!(post(&body).status, 200);
    }
    assert_eq!(server.status()["events"], 3000);
}

#[test]
fn design_columns_that_pack_into_nothing_are_refused() {
    let scratch = Scratch::new();
    let server = Server::start(&scratch, &[]);
    let ones = |name: String, value: f64| (name, Arc::new(Float64Array::from(vec![value; 5000])) as ArrayRef);
    for (own, prefix, about) in [
        ([("mjd", 55e3), ("residual_s", 0.0), ("error_s", 1e-7)], "design_", None),
        (
            [("toas", 4.8e9), ("residuals", 0.0), ("toaerrs", 1e-7)],
            "Mmat_",
            Some(r#"{"name": "J1909-3744"}"#),
        ),
    ] {
        let design = (0..500).map(|column| ones(format!("{prefix}{column}"), 1.0));
        let table = RecordBatch::try_from_iter(
            own.map(|(name, value)| ones(name.to_owned(), value)).into_iter().chain(design),
        )
        .unwrap();
        let mut schema = table.schema().as_ref().clone();
        about.map(|about| schema.metadata.insert("json".to_owned(), about.to_owned()));
        let schema = Arc::new(schema);
        let mut writer = ArrowWriter::try_new(Vec::new(), Arc::clone(&schema), None).unwrap();
        writer.write(&table.with_schema(schema).unwrap()).unwrap();
        let url = format!("{}/v1/events?pulsar=J1909-3744", server.url);
        assert_mentions(
            &request(&url, &[], Some(&writer.into_inner().unwrap())).unwrap().text,
            &["limit of 16 MiB"],
        );
    }
}
