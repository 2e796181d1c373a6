//! Arrow and Parquet tables of events, whose cells are read as a text table's are.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array, downcast_integer_array};
use arrow_schema::{DataType, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};

use super::astropy::Description;
use super::columns::{Column, FIELDS, Field};
use super::fields::Cells;
use super::input::Allowance;
use super::layout::Layout;
use super::reader::{Reading, Receiver};
use super::{enterprise, parquet_pages};
use crate::time::DateOrder;
use crate::{Error, Result, limits};

/// What a row takes in memory as an event, for judging a file that packs millions into a few bytes.
const ROW_BYTES: u64 = 32;
/// About how many times its size a Parquet footer takes once it is decoded.
const FOOTER_GROWTH: u64 = 16;

pub(super) fn damaged(cause: impl Display) -> Error {
    Error::invalid(format!("the file is cut off or damaged: {cause}"), "copy it again from where it was made")
}

/// Runs a decoder that panics on some damaged files.
pub(super) fn guarded<T, E: Display>(decode: impl FnOnce() -> Result<T, E>) -> Result<T> {
    let outcome = crate::quiet::quietly(|| catch_unwind(AssertUnwindSafe(decode)));
    outcome.map_err(|_| damaged("its parts do not agree"))?.map_err(|cause| {
        // The decoders have no kinds of error for what is sound but beyond them.
        let (cause, signs) = (cause.to_string(), ["not supported", "disabled feature", "unsupported filter"]);
        if !signs.iter().any(|sign| cause.to_lowercase().contains(sign)) {
            return damaged(cause);
        }
        let help =
            "save it without that type of column or compression; if it has none, it is cut off or damaged";
        Error::invalid(format!("the file holds what ptamodes cannot read: {cause}"), help)
    })
}

pub(super) fn read_parquet<R: Receiver>(
    (bytes, allowance): (Vec<u8>, Allowance),
    reading: &mut Reading<R>,
) -> Result<()> {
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
    let load = |columns: Vec<usize>| {
        let rows = parquet_pages::batch_rows(&bytes, builder.metadata(), &columns, allowance)?;
        let mask = ProjectionMask::roots(builder.parquet_schema(), columns);
        let mut batches = guarded(|| builder.with_projection(mask).with_batch_size(rows).build())?;
        Ok(std::iter::from_fn(move || guarded(|| batches.next().transpose()).transpose()))
    };
    if enterprise::describes_pulsar(&schema) {
        return enterprise::read("Parquet pulsar", &schema, load, reading);
    }
    read(&schema, load, allowance, reading)
}

/// Reads the events of a table. `load` gives the batches of the chosen columns.
pub(super) fn read<R: Receiver, B: Iterator<Item = Result<RecordBatch>>>(
    schema: &Schema,
    load: impl FnOnce(Vec<usize>) -> Result<B>,
    mut allowance: Allowance,
    reading: &mut Reading<R>,
) -> Result<()> {
    let layout = layout(schema, reading)?;
    layout.require_events(reading.parser.pulsar.is_some())?;
    reading.describe(&layout);
    let (columns, fields): (Vec<usize>, Vec<Field>) =
        layout.fields.iter().enumerate().filter_map(|(place, field)| Some((place, (*field)?))).unzip();
    let mut texts: [String; FIELDS] = Default::default();
    let mut number = 0;
    for batch in load(columns)? {
        let batch = batch?;
        if let Some(place) = fields.iter().position(|field| *field == Field::Time).filter(|_| number == 0) {
            let times = (0..batch.num_rows()).filter_map(|row| text(batch.column(place), row, true));
            reading.parser.date_order =
                DateOrder::shown_by(times.take_while(|time| time.len() <= limits::NAME_BYTES));
        }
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
            // Many rows may share one long text, which the file holds once.
            let long =
                texts.iter().map(String::len).filter(|length| *length > limits::NAME_BYTES).sum::<usize>();
            allowance.spend(long as u64).map_err(|error| error.at_line(number))?;
            let cells: Cells = std::array::from_fn(|field| texts[field].as_bytes().trim_ascii());
            let event = reading.parser.event(&cells, &layout);
            reading.row(event, number)?;
        }
    }
    Ok(())
}

/// The columns' meanings, from their names, their types and what astropy says of them.
fn layout<R>(schema: &Schema, reading: &Reading<R>) -> Result<Layout> {
    let names: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
    if enterprise::COLUMNS[..enterprise::NEEDED].iter().all(|(name, _)| schema.index_of(name).is_ok())
        && !names.iter().filter_map(|name| Column::named(name)).any(|column| column.field == Field::Time)
    {
        let message =
            "these are enterprise's columns, but the metadata with the pulsar's name and place is lost";
        return Err(Error::invalid(
            message,
            "give the file that enterprise wrote, or convert it with pyarrow",
        ));
    }
    let yaml = schema.metadata().get("table_meta_yaml").map_or("", |yaml| yaml);
    let (names, mut units) = Description::parse(yaml)?.columns(&names)?;
    for (unit, field) in units.iter_mut().zip(schema.fields()) {
        if let DataType::Duration(tick) = field.data_type() {
            *unit = tick.to_string();
        }
    }
    Layout::with_units(names, &units, reading.options.unit)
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
        DataType::LargeBinary => String::from_utf8(column.as_binary::<i64>().value(row).to_vec()).ok()?,
        DataType::BinaryView => String::from_utf8(column.as_binary_view().value(row).to_vec()).ok()?,
        DataType::Float64 if column.as_primitive::<Float64Type>().value(row).is_nan() => String::new(),
        DataType::Float64 => {
            zmij::Buffer::new().format(column.as_primitive::<Float64Type>().value(row)).to_owned()
        }
        DataType::Float32 if !is_time => column.as_primitive::<Float32Type>().value(row).to_string(),
        DataType::Float16 if !is_time => column.as_primitive::<Float16Type>().value(row).to_string(),
        DataType::Duration(tick) if !is_time => match tick {
            TimeUnit::Second => column.as_primitive::<DurationSecondType>().value(row),
            TimeUnit::Millisecond => column.as_primitive::<DurationMillisecondType>().value(row),
            TimeUnit::Microsecond => column.as_primitive::<DurationMicrosecondType>().value(row),
            TimeUnit::Nanosecond => column.as_primitive::<DurationNanosecondType>().value(row),
        }
        .to_string(),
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
