//! Text as lines, whatever its encoding and line ends.

use std::borrow::Cow;
use std::io::{ErrorKind, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::input::{CHUNK_BYTES, Opened, TeeReader, open, whole};
use crate::{Error, Result, limits};

/// UTF-8 where the bytes are that, else the Western code page, which holds `µ` and `°`.
pub(crate) fn decode(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes)
        .map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// One line, without its end.
pub(crate) struct Line<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) number: u64,
    /// False for a last line that just stops.
    pub(crate) ended: bool,
}

pub(crate) struct Lines<'a> {
    source: Box<dyn Read + 'a>,
    pub(crate) encoding: &'static str,
    /// How many bytes to search for a table's header, which is slow work.
    pub(crate) most_above_header: usize,
    buffer: Vec<u8>,
    /// The bytes not yet given out.
    start: usize,
    end: usize,
    /// Where the last line began, and how many came before it.
    previous: (usize, u64),
    number: u64,
    after_return: bool,
    exhausted: bool,
}

impl<'a> Lines<'a> {
    pub(crate) fn new(opened: Opened<'a>) -> Self {
        let encoding = match opened.magic[..] {
            [0xef, 0xbb, 0xbf, ..] => Some(encoding_rs::UTF_8),
            [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        };
        let source = match encoding {
            Some(_) => Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(opened.bytes)),
            None => opened.bytes,
        };
        Self {
            source,
            encoding: encoding.map_or("UTF-8", |encoding| encoding.name()),
            most_above_header: usize::MAX,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            previous: (0, 0),
            number: 0,
            after_return: false,
            exhausted: false,
        }
    }

    /// How many lines have been given out.
    pub(crate) fn number(&self) -> u64 {
        self.number
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Line<'_>>> {
        let (length, ended) = loop {
            self.finish_line_end();
            if let Some(length) = memchr::memchr2(b'\n', b'\r', &self.buffer[self.start..self.end]) {
                self.after_return = self.buffer[self.start + length] == b'\r';
                break (length, true);
            }
            if self.end - self.start > limits::LINE_BYTES || !self.fill()? {
                break (self.end - self.start, false);
            }
        };
        if length == 0 && !ended {
            return Ok(None);
        }
        if length > limits::LINE_BYTES {
            return Err(too_long().at_line(self.number + 1));
        }
        self.previous = (self.start, self.number);
        self.start += length + usize::from(ended);
        self.number += 1;
        Ok(Some(Line { bytes: &self.buffer[self.previous.0..][..length], number: self.number, ended }))
    }

    /// The next lines, as far as they have been read and no further than a line may reach.
    pub(crate) fn buffered(&mut self) -> &[u8] {
        self.finish_line_end();
        &self.buffer[self.start..self.end.min(self.start + limits::LINE_BYTES)]
    }

    /// Passes over the first `count` of those lines, which are `length` long with their ends.
    pub(crate) fn skip(&mut self, count: u64, length: usize) {
        self.number += count;
        self.start += length;
    }

    #[inline]
    fn finish_line_end(&mut self) {
        if self.after_return && self.start < self.end {
            self.start += usize::from(self.buffer[self.start] == b'\n');
            self.after_return = false;
        }
    }

    /// The line just given out, again.
    pub(crate) fn last(&self) -> &[u8] {
        let line = self.buffer.get(self.previous.0..self.start).unwrap_or_default();
        line.strip_suffix(b"\n").or_else(|| line.strip_suffix(b"\r")).unwrap_or(line)
    }

    /// Puts back the line just given out.
    pub(crate) fn back(&mut self) {
        (self.start, self.number) = self.previous;
        self.after_return = false;
    }

    /// What is left from its first visible byte on, as far as it has been read.
    pub(crate) fn ahead(&mut self) -> Result<&[u8]> {
        while self.buffer[self.start..self.end].trim_ascii_start().len() < 2
            && self.end - self.start <= limits::LINE_BYTES
            && self.fill()?
        {}
        Ok(self.buffer[self.start..self.end].trim_ascii_start())
    }

    /// Whether `marker` comes within the next megabyte.
    pub(crate) fn holds_soon(&mut self, marker: &str) -> Result<bool> {
        loop {
            if memchr::memmem::find(&self.buffer[self.start..self.end], marker.as_bytes()).is_some() {
                return Ok(true);
            }
            if self.end - self.start > limits::LINE_BYTES || !self.fill()? {
                return Ok(false);
            }
        }
    }

    /// The whole lines within the next megabyte, which stay to be read.
    pub(crate) fn soon(&mut self) -> Result<impl Iterator<Item = &[u8]>> {
        while self.end - self.start <= limits::LINE_BYTES && self.fill()? {}
        let (bytes, is_end) = (&self.buffer[self.start..self.end], |byte: &u8| matches!(byte, b'\n' | b'\r'));
        let whole = if self.exhausted { bytes.len() } else { bytes.iter().rposition(is_end).unwrap_or(0) };
        Ok(bytes[..whole].split(is_end))
    }

    /// All that is left, as one text.
    pub(crate) fn rest(self) -> Result<String> {
        let bytes = whole(self.buffer[self.start..self.end].chain(self.source))?;
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| decode(error.as_bytes()).into_owned()))
    }

    /// Reads once, so that a live pipe is never waited on for more than it has.
    #[cold]
    fn fill(&mut self) -> Result<bool> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        // Small bodies, such as the server's, never pay for the whole chunk.
        let chunk = (self.buffer.len() * 2).clamp(2 << 10, CHUNK_BYTES);
        self.buffer.resize(self.buffer.len().max(self.end + chunk), 0);
        while !self.exhausted {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(read) => {
                    self.end += read;
                    return Ok(true);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::from(error).at_line(self.number + 1)),
            }
        }
        Ok(false)
    }
}

/// The text of a small file, in whatever encoding and compression it was saved.
pub(crate) fn text(bytes: impl Read) -> Result<String> {
    let (opened, mut size) = (open(bytes)?, 0);
    let bytes = Box::new(TeeReader::new(opened.bytes, move |chunk: &[u8]| {
        size += chunk.len() as u64;
        if size <= limits::SMALL_FILE_BYTES {
            return Ok(());
        }
        let message = format!("the file is past the limit of {} MiB", limits::SMALL_FILE_BYTES >> 20);
        Err(Error::limit(message, "check that it is the file that you meant, and not one of residuals"))
    }));
    Lines::new(Opened { bytes, ..opened }).rest()
}

pub(crate) fn too_long() -> Error {
    Error::limit(
        format!("the line is longer than the limit of {} MiB", limits::LINE_BYTES >> 20),
        "give one event to a line, and check for an unclosed quote",
    )
}
