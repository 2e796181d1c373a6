//! The elements of NumPy arrays, in the types that other programs write too.

use std::io::{self, Read, Write};

use ndarray_npy::{ReadDataError, ReadableElement, WritableElement, WriteDataError};
use py_literal::Value;

use crate::limits;

/// One string of a NumPy array whose strings are `WIDTH` characters wide.
pub(super) struct Text<const WIDTH: usize>(pub(super) String);

impl<const WIDTH: usize> WritableElement for Text<WIDTH> {
    fn type_descriptor() -> Value {
        Value::String(format!("<U{WIDTH}"))
    }

    fn write<W: Write>(&self, mut out: W) -> Result<(), WriteDataError> {
        let padded = self.0.chars().map(u32::from).chain(std::iter::repeat(0)).take(WIDTH);
        Ok(out.write_all(&padded.flat_map(u32::to_le_bytes).collect::<Vec<_>>())?)
    }

    fn write_slice<W: Write>(texts: &[Self], mut out: W) -> Result<(), WriteDataError> {
        texts.iter().try_for_each(|text| text.write(&mut out))
    }
}

/// One string, of characters or of bytes, and of any width.
pub(super) struct AnyText(pub(super) String);

impl ReadableElement for AnyText {
    fn read_to_end_exact_vec<R: Read>(
        bytes: R,
        kind: &Value,
        count: usize,
    ) -> Result<Vec<Self>, ReadDataError> {
        let wrong = || ReadDataError::WrongDescriptor(kind.clone());
        let (_, letter, width) = described(kind).filter(|(big, ..)| !big).ok_or_else(wrong)?;
        let text = |text: &str| Self(text.trim_end_matches('\0').to_owned());
        match letter {
            'S' => elements(bytes, width, count, |bytes| text(&String::from_utf8_lossy(bytes))),
            'U' => elements(bytes, 4 * width, count, |bytes| {
                let codes = bytes.as_chunks().0.iter().map(|code| u32::from_le_bytes(*code));
                text(&codes.filter_map(char::from_u32).collect::<String>())
            }),
            _ => Err(wrong()),
        }
    }
}

/// One number, whole or not, of any usual size and order of bytes.
pub(super) struct AnyNumber(pub(super) f64);

impl ReadableElement for AnyNumber {
    fn read_to_end_exact_vec<R: Read>(
        bytes: R,
        kind: &Value,
        count: usize,
    ) -> Result<Vec<Self>, ReadDataError> {
        let wrong = || ReadDataError::WrongDescriptor(kind.clone());
        let (big, letter, width) = described(kind).ok_or_else(wrong)?;
        let number: fn(u64, usize) -> f64 = match (letter, width) {
            ('f', 8) => |bits, _| f64::from_bits(bits),
            ('f', 4) => |bits, _| f32::from_bits(bits as u32).into(),
            ('u', ..=8) => |bits, _| bits as f64,
            ('i', ..=8) => |bits, unused| ((bits << unused) as i64 >> unused) as f64,
            _ => return Err(wrong()),
        };
        let shift = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        elements(bytes, width, count, |bytes| {
            let bits = if big { bytes.iter().fold(0, shift) } else { bytes.iter().rfold(0, shift) };
            Self(number(bits, 64 - 8 * width))
        })
    }
}

/// Whether a type is big-endian, its letter and its width.
fn described(kind: &Value) -> Option<(bool, char, usize)> {
    let mut letters = kind.as_string()?.chars();
    let (order, letter) = (letters.next()?, letters.next()?);
    Some((order == '>', letter, letters.as_str().parse::<u16>().ok().filter(|width| *width > 0)?.into()))
}

/// A header may claim any `count`, so memory is taken only as the bytes arrive.
fn elements<T>(
    bytes: impl Read,
    width: usize,
    count: usize,
    read: impl Fn(&[u8]) -> T,
) -> Result<Vec<T>, ReadDataError> {
    let (length, mut all) = (count.saturating_mul(width) as u64, Vec::new());
    if count.saturating_mul(width.max(size_of::<T>())) as u64 > limits::WHOLE_FILE_BYTES {
        let fault = format!("it is past the limit of {} MiB", limits::WHOLE_FILE_BYTES >> 20);
        return Err(io::Error::other(fault).into());
    }
    // Reading past the end has the archive's checksum checked.
    bytes.take(length + 1).read_to_end(&mut all)?;
    if all.len() as u64 != length {
        return Err(ReadDataError::MissingData);
    }
    Ok(all.chunks_exact(width).map(read).collect())
}
