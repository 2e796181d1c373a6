//! Arrow and Parquet tables of events, whose cells are read as a text table's are.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array, downcast_integer_array};
use arrow_schema::{DataType, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use super::columns::{FIELDS, Field, Layout};
use super::fields::Cells;
use super::input;
use super::reader::{Reading, Receiver};
use crate::{Error, Result};

/// What a row takes in memory as an event, for judging a file that packs millions into a few bytes.
const ROW_BYTES: u64 = 32;

pub(super) fn damaged(cause: impl Display) -> Error {
    Error::invalid(format!("the file is cut off or damaged: {cause}"), "copy it again from where it was made")
}

/// Runs a decoder that panics on some damaged files.
pub(super) fn guarded<T, E: Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let outcome = crate::quiet::quietly(|| catch_unwind(AssertUnwindSafe(decode)));
    outcome.map_err(|_| damaged("its parts do not agree"))?.map_err(damaged)
}

pub(super) fn read_parquet<R: Receiver>(bytes: Vec<u8>, reading: &mut Reading<R>) -> Result<()> {
    reading.understood.format = "Parquet table".to_owned();
    let packed = bytes.len() as u64;
    let builder = guarded(|| ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from(bytes)))?;
    let unpacked = builder.metadata().row_groups().iter().fold(0u64, |total, group| {
        let stated = group
            .columns()
            .iter()
            .fold(0u64, |sum, column| sum.saturating_add(column.uncompressed_size() as u64));
        total.saturating_add(stated.max((group.num_rows() as u64).saturating_mul(ROW_BYTES)))
    });
    input::check_inflation(packed, unpacked)?;
    let schema = builder.schema().clone();
    let load = |columns: Vec<usize>| {
        let mask = ProjectionMask::roots(builder.parquet_schema(), columns);
        let mut batches = guarded(|| builder.with_projection(mask).build())?;
        Ok(std::iter::from_fn(move || guarded(|| batches.next().transpose()).transpose()))
    };
    read(&schema, load, reading)
}

/// Reads the events of a table. `load` gives the batches of the chosen columns.
pub(super) fn read<R: Receiver, B: Iterator<Item = Result<RecordBatch>>>(
    schema: &Schema,
    load: impl FnOnce(Vec<usize>) -> Result<B>,
    reading: &mut Reading<R>,
) -> Result<()> {
    let names = schema.fields().iter().map(|field| field.name().clone()).collect();
    let layout = Layout::new(names, reading.options.unit)?;
    layout.require_events(reading.parser.pulsar.is_some())?;
    reading.describe(&layout);
    let (columns, fields): (Vec<usize>, Vec<Field>) =
        layout.fields.iter().enumerate().filter_map(|(place, field)| Some((place, (*field)?))).unzip();
    let mut texts: [String; FIELDS] = Default::default();
    let mut number = 0;
    for batch in load(columns)? {
        let batch = batch?;
        for row in 0..batch.num_rows() {
            number += 1;
            for (column, &field) in batch.columns().iter().zip(&fields) {
                let name = || layout.name(field).unwrap_or_default();
                texts[field as usize] = text(column, row, field == Field::Time).ok_or_else(|| {
                    let fault = "which cannot hold it";
                    Error::value(
                        name(),
                        format!("of type {}", column.data_type()),
                        fault,
                        "save it as text or as float64",
                    )
                    .at_line(number)
                })?;
            }
            let cells: Cells = std::array::from_fn(|field| texts[field].as_bytes().trim_ascii());
            let event = reading.parser.event(&cells, &layout);
            reading.row(event, number)?;
        }
    }
    Ok(())
}

/// One cell as text; `None` for a type that cannot be read. A 32-bit float cannot hold a time.
pub(super) fn text(column: &dyn Array, row: usize, is_time: bool) -> Option<String> {
    if column.is_null(row) {
        return Some(String::new());
    }
    let calendar = |time: Option<chrono::NaiveDateTime>| time.map(|time| time.to_string());
    Some(match column.data_type() {
        DataType::Null => String::new(),
        DataType::Utf8 => column.as_string::<i32>().value(row).to_owned(),
        DataType::LargeUtf8 => column.as_string::<i64>().value(row).to_owned(),
        DataType::Utf8View => column.as_string_view().value(row).to_owned(),
        DataType::Binary => String::from_utf8(column.as_binary::<i32>().value(row).to_vec()).ok()?,
        DataType::Float64 => {
            zmij::Buffer::new().format(column.as_primitive::<Float64Type>().value(row)).to_owned()
        }
        DataType::Float32 if !is_time => column.as_primitive::<Float32Type>().value(row).to_string(),
        DataType::Decimal128(_, scale) => {
            format!("{}e{}", column.as_primitive::<Decimal128Type>().value(row), -i32::from(*scale))
        }
        DataType::Date32 => calendar(column.as_primitive::<Date32Type>().value_as_datetime(row))?,
        DataType::Timestamp(unit, _) => calendar(match unit {
            TimeUnit::Second => column.as_primitive::<TimestampSecondType>().value_as_datetime(row),
            TimeUnit::Millisecond => column.as_primitive::<TimestampMillisecondType>().value_as_datetime(row),
            TimeUnit::Microsecond => column.as_primitive::<TimestampMicrosecondType>().value_as_datetime(row),
            TimeUnit::Nanosecond => column.as_primitive::<TimestampNanosecondType>().value_as_datetime(row),
        })?,
        DataType::Dictionary(..) => downcast_dictionary_array!(
            column => text(column.values(), column.key(row)?, is_time)?,
            _ => return None
        ),
        _ => downcast_integer_array!(
            column => column.value(row).to_string(),
            _ => return None
        ),
    })
}
