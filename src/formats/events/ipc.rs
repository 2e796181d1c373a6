//! Arrow IPC, as a file (Feather) or a stream.

use std::io::Cursor;

use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_ipc::{Message, root_as_footer, root_as_message};
use arrow_schema::{ArrowError, SchemaRef};

use super::decoding::{Load, damaged, guarded};
use super::reading::Reading;
use super::{columnar, enterprise};
use crate::Result;
use crate::formats::files::input::{self, Allowance};

pub(in crate::formats) const FILE_MAGIC: &[u8] = b"ARROW1";

type Batches<'a> = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + 'a>;

pub(super) fn read((bytes, allowance): (Vec<u8>, Allowance), reading: &mut Reading) -> Result<()> {
    let bytes = &bytes[..];
    let unpacked =
        unpacked_bytes(bytes).ok_or_else(|| damaged("its index is missing or points past its end"))?;
    input::check_whole(unpacked)?;
    allowance.check(unpacked)?;
    let (schema, _) = open(bytes, None)?;
    let load: Load = Box::new(|columns| {
        let (_, mut batches) = open(bytes, Some(columns))?;
        Ok(Box::new(std::iter::from_fn(move || guarded(|| batches.next().transpose()).transpose())))
    });
    if enterprise::describes_pulsar(&schema) {
        return enterprise::read("Feather pulsar", &schema, load, reading);
    }
    reading.understood.format = "Arrow table".to_owned();
    columnar::read(&schema, load, allowance, reading)
}

fn open(bytes: &[u8], columns: Option<Vec<usize>>) -> Result<(SchemaRef, Batches<'_>)> {
    guarded(|| -> Result<(SchemaRef, Batches), ArrowError> {
        if bytes.starts_with(FILE_MAGIC) {
            FileReader::try_new(Cursor::new(bytes), columns)
                .map(|reader| (reader.schema(), Box::new(reader) as _))
        } else {
            StreamReader::try_new(bytes, columns).map(|reader| (reader.schema(), Box::new(reader) as _))
        }
    })
}

/// The size that the buffers claim to unpack to, which Arrow allocates without asking.
fn unpacked_bytes(bytes: &[u8]) -> Option<u64> {
    let mut total = 0u64;
    if bytes.starts_with(FILE_MAGIC) {
        let (body, length) = bytes.strip_suffix(FILE_MAGIC)?.split_last_chunk()?;
        let footer = body.get(body.len().checked_sub(u32::from_le_bytes(*length) as usize)?..)?;
        let footer = root_as_footer(footer).ok()?;
        for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
            let block_bytes = bytes.get(usize::try_from(block.offset()).ok()?..)?;
            let (head, rest) = block_bytes.split_at_checked(usize::try_from(block.metaDataLength()).ok()?)?;
            let body = rest.get(..usize::try_from(block.bodyLength()).ok()?)?;
            total = total.saturating_add(claimed(&root_as_message(frame(head)?.0).ok()?, body)?);
        }
        return Some(total);
    }
    let mut rest = bytes;
    while !rest.is_empty() {
        let (head, after) = frame(rest)?;
        if head.is_empty() {
            break;
        }
        let message = root_as_message(head).ok()?;
        let body;
        (body, rest) = after.split_at_checked(usize::try_from(message.bodyLength()).ok()?)?;
        total = total.saturating_add(claimed(&message, body)?);
    }
    Some(total)
}

/// A message's metadata, and what follows it.
fn frame(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.strip_prefix(&[0xff; 4]).unwrap_or(bytes).split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

fn claimed(message: &Message, body: &[u8]) -> Option<u64> {
    let batch = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data());
    let Some(batch) = batch else { return Some(0) };
    // A column of nulls has rows but no buffer.
    let mut total = u64::try_from(batch.length()).ok()?;
    for buffer in batch.buffers()? {
        let data = body
            .get(usize::try_from(buffer.offset()).ok()?..)?
            .get(..usize::try_from(buffer.length()).ok()?)?;
        let stated = data
            .first_chunk()
            .filter(|_| batch.compression().is_some())
            .map(|length| i64::from_le_bytes(*length));
        total = total.saturating_add(
            stated.and_then(|length| u64::try_from(length).ok()).unwrap_or(data.len() as u64),
        );
    }
    Some(total)
}
