//! Bytes on their way in: gzip, and the limits on size.

use std::borrow::Cow;
use std::cell::Cell;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use flate2::read::MultiGzDecoder;

use crate::{Error, Result, limits};

/// Enough to tell every binary format apart.
const MAGIC_BYTES: u64 = 6;
const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b];
/// The most that is read at once: a chunk stays in the cache while it is hashed or parsed.
pub(super) const CHUNK_BYTES: usize = 256 << 10;

/// A stream of bytes, decompressed, with its first few.
pub(crate) struct Opened<'a> {
    pub(crate) magic: Vec<u8>,
    pub(crate) gzipped: bool,
    /// How many bytes gzip has taken so far.
    pub(super) packed: Rc<Cell<u64>>,
    pub(crate) bytes: Box<dyn Read + 'a>,
}

pub(crate) fn open<'a>(bytes: impl Read + 'a) -> Result<Opened<'a>> {
    let (magic, bytes) = peek(bytes)?;
    if !magic.starts_with(GZIP_MAGIC) {
        return Ok(Opened { magic, gzipped: false, packed: Rc::default(), bytes: Box::new(bytes) });
    }
    let packed = Rc::new(Cell::new(0));
    let (counter, count) = (Rc::clone(&packed), Rc::clone(&packed));
    let bytes = TeeReader::new(bytes, move |chunk: &[u8]| {
        counter.set(counter.get() + chunk.len() as u64);
        Ok(())
    });
    let mut unpacked = 0;
    let (magic, bytes) = peek(TeeReader::new(MultiGzDecoder::new(bytes), move |chunk: &[u8]| {
        unpacked += chunk.len() as u64;
        check_inflation(count.get(), unpacked)
    }))?;
    if magic.starts_with(GZIP_MAGIC) {
        return Err(Error::limit("it is gzipped twice, past the limit of once", "unpack the outer layer"));
    }
    Ok(Opened { magic, gzipped: true, packed, bytes: Box::new(bytes) })
}

fn peek(mut bytes: impl Read) -> Result<(Vec<u8>, impl Read)> {
    let mut magic = Vec::new();
    bytes.by_ref().take(MAGIC_BYTES).read_to_end(&mut magic)?;
    Ok((magic.clone(), Cursor::new(magic).chain(bytes)))
}

impl Opened<'_> {
    /// All the bytes, and what they may unpack to in turn: for a request's body, no more than `most`.
    pub(crate) fn whole(self, most: Option<u64>) -> Result<(Vec<u8>, Allowance)> {
        let all = whole(self.bytes)?;
        let packed = if self.gzipped { self.packed.get() } else { all.len() as u64 };
        Ok((all, Allowance { packed, most, spent: 0 }))
    }
}

/// An account of what a binary file unpacks to, through all its layers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    packed: u64,
    most: Option<u64>,
    spent: u64,
}

impl Allowance {
    /// The most that can be in memory at once.
    pub(crate) fn most(self) -> u64 {
        most_unpacked(self.packed).min(self.most.unwrap_or(limits::WHOLE_FILE_BYTES))
    }

    /// Refuses `bytes` if they alone are too many.
    pub(crate) fn check(self, bytes: u64) -> Result<()> {
        match self.most {
            Some(most) if bytes > most => Err(past_limit(most)),
            _ => check_inflation(self.packed, bytes),
        }
    }

    /// Counts `bytes` more, and gives the total unless it is too many.
    pub(crate) fn spend(&mut self, bytes: u64) -> Result<u64> {
        self.spent = self.spent.saturating_add(bytes);
        self.check(self.spent).map(|()| self.spent)
    }
}

fn past_limit(limit: u64) -> Error {
    Error::limit(format!("it unpacks to more than the limit of {} MiB", limit >> 20), "send it in parts")
}

/// The most that `packed` bytes may unpack to.
fn most_unpacked(packed: u64) -> u64 {
    limits::INFLATION_FREE_BYTES.max(packed.saturating_mul(limits::INFLATION_RATIO))
}

/// Refuses data that unpack far more than measurements can.
fn check_inflation(packed: u64, unpacked: u64) -> Result<()> {
    if unpacked <= most_unpacked(packed) {
        return Ok(());
    }
    Err(Error::limit(
        format!(
            "{packed} bytes unpack to {unpacked} or more, past the limit of {} to 1",
            limits::INFLATION_RATIO
        ),
        "if the file is sound, save it without compression",
    ))
}

/// Refuses more than can be held in memory at once.
pub(crate) fn check_whole(bytes: u64) -> Result<()> {
    if bytes <= limits::WHOLE_FILE_BYTES {
        return Ok(());
    }
    Err(Error::limit(
        format!("the file unpacks to more than the limit of {} MiB", limits::WHOLE_FILE_BYTES >> 20),
        "split it, or save it as CSV or JSON Lines, which have no such limit",
    ))
}

/// All of `bytes`.
pub(crate) fn whole(mut bytes: impl Read) -> Result<Vec<u8>> {
    const STEP: u64 = 32 << 20;
    let mut all = Vec::new();
    loop {
        // Growing by steps, where doubling would ask for twice the limit.
        all.reserve_exact(if all.is_empty() { 0 } else { STEP as usize });
        let read = bytes.by_ref().take(STEP).read_to_end(&mut all)?;
        check_whole(all.len() as u64)?;
        if (read as u64) < STEP {
            return Ok(all);
        }
    }
}

/// `bytes`, or what they unpack to if that is at most `limit`.
pub(crate) fn unpacked(bytes: &[u8], limit: u64) -> Result<Cow<'_, [u8]>> {
    let opened = open(bytes)?;
    if !opened.gzipped {
        return Ok(bytes.into());
    }
    let all = whole(opened.bytes.take(limit + 1))?;
    if all.len() as u64 > limit { Err(past_limit(limit)) } else { Ok(all.into()) }
}

/// Opens `path`, and names it in any error of `read`.
pub(crate) fn with_file<T>(path: &Path, read: impl FnOnce(File) -> Result<T>) -> Result<T> {
    super::guard::open(path)
        .map_err(Error::from)
        .and_then(read)
        .map_err(|error| error.in_file(path.display()))
}

/// A reader that shows every chunk to a watcher, who may stop it.
pub(crate) struct TeeReader<R, F> {
    bytes: R,
    watcher: F,
}

impl<R: Read, F: FnMut(&[u8]) -> Result<()>> TeeReader<R, F> {
    pub(crate) fn new(bytes: R, watcher: F) -> Self {
        Self { bytes, watcher }
    }
}

impl<R: Read, F: FnMut(&[u8]) -> Result<()>> Read for TeeReader<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(CHUNK_BYTES);
        let read = self.bytes.read(&mut buffer[..most])?;
        (self.watcher)(&buffer[..read]).map_err(io::Error::other)?;
        Ok(read)
    }
}
