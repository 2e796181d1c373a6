//! Parquet files.

use arrow_schema::DataType;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};

use super::decoding::{Load, guarded};
use super::reading::Reading;
use super::{columnar, enterprise, parquet_pages};
use crate::Result;
use crate::formats::files::input::Allowance;
use crate::formats::tables::columns::{Column, Field};

/// What a row takes in memory as an event, for judging a file that packs millions into a few bytes.
const ROW_BYTES: u64 = 32;
/// About how many times its size a Parquet footer takes once it is decoded.
const FOOTER_GROWTH: u64 = 16;

pub(super) fn read((bytes, allowance): (Vec<u8>, Allowance), reading: &mut Reading) -> Result<()> {
    reading.understood.format = "Parquet table".to_owned();
    let footer =
        bytes.strip_suffix(b"PAR1").and_then(<[u8]>::last_chunk).map_or(0, |size| u32::from_le_bytes(*size));
    allowance.check(u64::from(footer).min(bytes.len() as u64) * FOOTER_GROWTH)?;
    let bytes = bytes::Bytes::from(bytes);
    let open = |plain: bool| {
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(plain);
        guarded(|| ParquetRecordBatchReaderBuilder::try_new_with_options(bytes.clone(), options))
    };
    // polars notes types that Arrow lacks, such as Int128, and Parquet's own types then serve.
    // Among those a duration is a bare integer, whose unit is lost.
    let builder = open(false).or_else(|error| {
        let may_be_duration = |field: &arrow_schema::FieldRef| {
            let is_span = |column: Column| matches!(column.field, Field::Residual | Field::Error);
            *field.data_type() == DataType::Int64 && Column::named(field.name()).is_some_and(is_span)
        };
        open(true).ok().filter(|plain| !plain.schema().fields().iter().any(may_be_duration)).ok_or(error)
    })?;
    let unpacked = builder.metadata().row_groups().iter().fold(0u64, |total, group| {
        let stated = group
            .columns()
            .iter()
            .fold(0u64, |sum, column| sum.saturating_add(column.uncompressed_size() as u64));
        total.saturating_add(stated.max((group.num_rows() as u64).saturating_mul(ROW_BYTES)))
    });
    allowance.check(unpacked)?;
    let schema = builder.schema().clone();
    let load: Load = Box::new(|columns| {
        let rows = parquet_pages::batch_rows(&bytes, builder.metadata(), &columns, allowance)?;
        let mask = ProjectionMask::roots(builder.parquet_schema(), columns);
        let mut batches = guarded(|| builder.with_projection(mask).with_batch_size(rows).build())?;
        Ok(Box::new(std::iter::from_fn(move || guarded(|| batches.next().transpose()).transpose())))
    });
    if enterprise::describes_pulsar(&schema) {
        return enterprise::read("Parquet pulsar", &schema, load, reading);
    }
    columnar::read(&schema, load, allowance, reading)
}
