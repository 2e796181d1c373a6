//! A temporary file for what does not fit in memory. It has no name, so not even a kill leaves it behind.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::stream::Shelf;
use crate::{Error, Result};

/// Made when it is first written to.
#[derive(Debug, Default)]
pub(crate) struct Scratch(Option<File>);

impl Scratch {
    fn at<T>(&mut self, place: SeekFrom, work: impl FnOnce(&mut File, u64) -> io::Result<T>) -> Result<T> {
        let attempt = || {
            let file = match &mut self.0 {
                Some(file) => file,
                absent => absent.insert(tempfile::tempfile()?),
            };
            file.seek(place).and_then(|offset| work(file, offset))
        };
        attempt().map_err(|cause| {
            Error::io(std::env::temp_dir(), cause).with_help(
                "TOAs that have ids or are out of order wait there: set TMPDIR to a folder with room for them",
            )
        })
    }
}

impl Shelf for Scratch {
    fn put(&mut self, bytes: &[u8]) -> Result<u64> {
        self.at(SeekFrom::End(0), |file, offset| file.write_all(bytes).map(|()| offset))
    }

    fn get(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.at(SeekFrom::Start(offset), |file, _| file.read_exact(bytes))
    }
}
