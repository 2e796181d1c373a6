//! What the readers of binary formats share: guards around their decoders, and cells as text.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, RecordBatch, downcast_dictionary_array, downcast_integer_array};
use arrow_schema::{DataType, TimeUnit};

use crate::{Error, Result};

pub(super) type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch>> + 'a>;

/// Gives the batches of the chosen columns.
pub(super) type Load<'a> = Box<dyn FnOnce(Vec<usize>) -> Result<Batches<'a>> + 'a>;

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
