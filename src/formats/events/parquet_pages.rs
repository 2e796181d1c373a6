//! What the pages of a Parquet file really unpack to. The footer only claims it, and the decoder takes each page's word.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Type};
use parquet::column::page::{Page, PageReader};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData};
use parquet::file::serialized_reader::SerializedPageReader;

use super::decoding::{damaged, guarded};
use crate::Result;
use crate::formats::files::input::Allowance;

/// The most rows in one batch, and about the most bytes of text.
const BATCH_ROWS: u64 = 4096;
const BATCH_BYTES: u64 = 16 << 20;
/// What one value of a list or a dictionary takes once it is decoded.
const VALUE_BYTES: u64 = 8;

// The field numbers of parquet.thrift's PageHeader, and the encoding in which a text may repeat the one before.
const UNPACKED: usize = 2;
const PACKED: usize = 3;
const DATA: usize = 5;
const DICTIONARY: usize = 7;
const DATA_V2: usize = 8;
const DELTA_BYTE_ARRAY: u64 = 7;

/// Checks the pages of the top-level `columns`, and gives how many rows can be decoded at once.
pub(super) fn batch_rows(
    bytes: &Bytes,
    metadata: &ParquetMetaData,
    columns: &[usize],
    mut allowance: Allowance,
) -> Result<usize> {
    let schema = metadata.file_metadata().schema_descr();
    let mut row_bytes = 1;
    for leaf in (0..schema.num_columns()).filter(|&leaf| columns.contains(&schema.get_column_root_idx(leaf)))
    {
        let mut widest = u64::try_from(schema.column(leaf).type_length()).unwrap_or(0);
        allowance.spend(widest)?;
        for chunk in metadata.row_groups().iter().filter_map(|group| group.columns().get(leaf)) {
            widest = widest.max(longest_text(bytes, chunk, &mut allowance)?);
        }
        row_bytes += widest;
    }
    Ok((BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS) as usize)
}

/// Charges the pages of `chunk`, and gives a bound on any text that its rows can repeat for nothing.
fn longest_text(bytes: &Bytes, chunk: &ColumnChunkMetaData, allowance: &mut Allowance) -> Result<u64> {
    let lost = || damaged("a page is lost");
    let (start, length) = guarded(|| Ok::<_, String>(chunk.byte_range()))?;
    let mut rest =
        bytes.get(start as usize..).and_then(|rest| rest.get(..length as usize)).ok_or_else(lost)?;
    let (mut longest, mut is_first) = (0, true);
    while !rest.is_empty() {
        let mut header = Header::default();
        header.read(&mut rest, 0, 0).ok_or_else(lost)?;
        let Header([own, ..]) = header;
        let page = rest.split_off(..own[PACKED] as usize).ok_or_else(lost)?;
        let [data, dictionary, v2] = [DATA, DICTIONARY, DATA_V2].map(|part| header.0[part]);
        let listed = if chunk.column_descr().max_rep_level() > 0 { data[1].max(v2[1]) } else { 0 };
        allowance.spend(own[UNPACKED].max(listed.max(dictionary[1]).saturating_mul(VALUE_BYTES)))?;
        let values = page.get(v2[5].saturating_add(v2[6]) as usize..).ok_or_else(lost)?;
        if overflows(chunk.compression(), values, own[UNPACKED]) {
            return Err(damaged("a page unpacks to more than it says"));
        }
        if dictionary[1] > 0 && chunk.column_type() == Type::BYTE_ARRAY && is_first {
            longest = longest_entry(bytes, chunk)?;
        } else if dictionary[1] > 0 && !is_first || [data[2], v2[4]].contains(&DELTA_BYTE_ARRAY) {
            longest = longest.max(own[UNPACKED]);
        }
        is_first = false;
    }
    Ok(longest)
}

/// Whether `packed` holds more than `stated` bytes, for the codecs whose decoders would not stop there.
fn overflows(codec: Compression, packed: &[u8], stated: u64) -> bool {
    let decoder: Box<dyn Read> = match codec {
        Compression::GZIP(_) => Box::new(flate2::read::MultiGzDecoder::new(packed)),
        Compression::BROTLI(_) => Box::new(brotli::Decompressor::new(packed, 4096)),
        Compression::LZ4 => Box::new(lz4_flex::frame::FrameDecoder::new(packed)),
        _ => return false,
    };
    io::copy(&mut decoder.take(stated + 1), &mut io::sink()).is_ok_and(|length| length > stated)
}

/// The length of the longest text in the dictionary with which `chunk` starts.
fn longest_entry(bytes: &Bytes, chunk: &ColumnChunkMetaData) -> Result<u64> {
    let page =
        guarded(|| SerializedPageReader::new(Arc::new(bytes.clone()), chunk, 0, None)?.get_next_page())?;
    let Some(Page::DictionaryPage { buf, .. }) = page else { return Ok(0) };
    let mut rest = &buf[..];
    let lengths = std::iter::from_fn(|| {
        let length = u32::from_le_bytes(*rest.first_chunk()?);
        rest.split_off(..4 + length as usize).map(|_| u64::from(length))
    });
    Ok(lengths.max().unwrap_or(0))
}

/// The integers of a page's header, by field number: its own first, and then those of each struct in it.
/// The `parquet` crate keeps its reader of headers private.
#[derive(Clone, Copy, Default)]
struct Header([[u64; 9]; 9]);

impl Header {
    /// Reads one struct in Thrift's compact protocol, into the row `part`.
    fn read(&mut self, bytes: &mut &[u8], part: usize, depth: usize) -> Option<()> {
        let mut field = 0usize;
        loop {
            let tag = *bytes.split_off_first()?;
            if tag == 0 {
                return Some(());
            }
            field = if tag < 16 { (varint(bytes)? / 2) as usize } else { field + usize::from(tag >> 4) };
            match tag & 15 {
                1 | 2 => {}
                4..=6 => {
                    let value = varint(bytes)? / 2;
                    self.0
                        .get_mut(part)
                        .and_then(|row| row.get_mut(field))
                        .into_iter()
                        .for_each(|slot| *slot = value);
                }
                8 => drop(varint(bytes).and_then(|length| bytes.split_off(..length as usize))?),
                12 if depth < 4 => {
                    self.read(bytes, if depth == 0 { field } else { usize::MAX }, depth + 1)?
                }
                _ => return None,
            }
        }
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(10).position(|byte| *byte < 128)? + 1;
    Some(bytes.split_off(..length)?.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 127)))
}
