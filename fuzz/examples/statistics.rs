//! Archives of statistics: whole, or as members that are zipped here so that their checksums hold.
#![no_main]

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

/// Each member is its name, a line end, its length in two bytes, and its contents.
fn zipped(mut bytes: &[u8]) -> Option<Vec<u8>> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    while let Some(end) = bytes.iter().position(|byte| *byte == b'\n') {
        archive.start_file(String::from_utf8_lossy(&bytes[..end]), stored).ok()?;
        let (length, rest) = bytes[end + 1..].split_first_chunk()?;
        let contents;
        (contents, bytes) = rest.split_at(rest.len().min(u16::from_le_bytes(*length).into()));
        archive.write_all(contents).ok()?;
    }
    Some(archive.finish().ok()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _archive = if bytes.starts_with(b"PK") { Some(bytes.to_vec()) } else { zipped(bytes) };
    #[cfg(fuzzing)]
    let _ = _archive.map(|archive| ptamodes::formats::check_statistics(&archive));
});
