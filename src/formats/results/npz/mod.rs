//! NumPy archives, which `numpy.load` opens without pickle.

mod elements;
mod modes;
pub(crate) mod statistics;

use std::fmt::Display;
use std::io::{self, Read, Seek, SeekFrom, Write};

use ndarray::{Array, Array1, ArrayD, Dimension, arr0};
use ndarray_npy::{NpzReader, NpzWriter, ReadableElement, WriteNpyExt};

use self::elements::{AnyNumber, AnyText, Text};
#[cfg(feature = "python")]
pub(crate) use self::modes::{read, write};
use crate::{Error, Name, Result, limits};

/// How every archive starts.
pub(crate) const MAGIC: &[u8; 4] = b"PK\x03\x04";

/// The characters in a usual name. Longer names get [`limits::NAME_BYTES`].
const SHORT: usize = 32;

/// Keeps its file's first error and then writes nothing, since a zip writer that fails prints to the terminal as it is
/// dropped.
struct FirstErrorWriter<W> {
    out: W,
    fault: Option<io::Error>,
    /// Where it is, and where it ends.
    place: (u64, u64),
}

impl<W> FirstErrorWriter<W> {
    fn attempt<T>(&mut self, work: impl FnOnce(&mut W) -> io::Result<T>) {
        self.fault = self.fault.take().or_else(|| work(&mut self.out).err());
    }
}

impl<W: Write> Write for FirstErrorWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|out| out.write_all(bytes));
        let here = self.place.0 + bytes.len() as u64;
        self.place = (here, self.place.1.max(here));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(W::flush);
        Ok(())
    }
}

impl<W: Seek> Seek for FirstErrorWriter<W> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let here = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::Current(offset) => self.place.0.saturating_add_signed(offset),
            SeekFrom::End(offset) => self.place.1.saturating_add_signed(offset),
        };
        if std::mem::replace(&mut self.place.0, here) != here {
            self.attempt(|out| out.seek(SeekFrom::Start(here)));
        }
        Ok(here)
    }
}

struct Writer<W: Write + Seek>(NpzWriter<FirstErrorWriter<W>>);

impl<W: Write + Seek> Writer<W> {
    /// `out` is at its start.
    fn new(out: W, format_version: i64) -> Result<Self> {
        let mut npz = Self(NpzWriter::new(FirstErrorWriter { out, fault: None, place: (0, 0) }));
        npz.add("format_version", &arr0(format_version)).map(|()| npz)
    }

    fn add(&mut self, name: &str, array: &(impl WriteNpyExt + ?Sized)) -> Result<()> {
        Ok(self.0.add_array(name, array).map_err(io::Error::other)?)
    }

    fn word(&mut self, name: &str, word: impl Display) -> Result<()> {
        self.add(name, &arr0(Text::<SHORT>(word.to_string())))
    }

    fn texts<const WIDTH: usize>(&mut self, name: &str, texts: &[impl Display]) -> Result<()> {
        self.add(name, &Array1::from_iter(texts.iter().map(|text| Text::<WIDTH>(text.to_string()))))
    }

    fn pulsars(&mut self, names: &[Name]) -> Result<()> {
        if names.iter().all(|name| name.len() <= SHORT) {
            self.texts::<SHORT>("pulsars", names)
        } else {
            self.texts::<{ limits::NAME_BYTES }>("pulsars", names)
        }
    }

    fn finish(mut self) -> Result<()> {
        self.word("version", env!("CARGO_PKG_VERSION"))?;
        Ok(self.0.finish().map_err(io::Error::other)?.fault.map_or(Ok(()), Err)?)
    }
}

struct Reader<R: Read + Seek> {
    npz: NpzReader<R>,
    names: Vec<String>,
    /// What the archive should hold, and the command that writes that.
    kind: (&'static str, &'static str),
}

fn unreadable((contents, command): (&str, &str), cause: impl Display) -> Error {
    Error::invalid(
        format!("this is not an archive of {contents}, or it is damaged: {cause}"),
        format!("make it with `ptamodes {command}`; docs/formats.md lists its arrays"),
    )
}

impl<R: Read + Seek> Reader<R> {
    fn new(bytes: R, contents: &'static str, command: &'static str, format_version: i64) -> Result<Self> {
        let kind = (contents, command);
        let mut npz = NpzReader::new(bytes).map_err(|cause| unreadable(kind, cause))?;
        let names = npz.names().map_err(|cause| unreadable(kind, cause))?;
        let mut reader = Self { npz, names, kind };
        let version = reader.scalar("format_version")?;
        if !(1..=format_version).any(|known| version == known as f64) {
            let fault = format!("but this ptamodes reads up to version {format_version}");
            return Err(Error::value("format_version", version, &fault, "install a newer ptamodes"));
        }
        Ok(reader)
    }

    fn unreadable(&self, cause: impl Display) -> Error {
        unreadable(self.kind, cause)
    }

    fn has(&self, name: &str) -> bool {
        self.names.iter().any(|known| known == name)
    }

    fn array<T: ReadableElement>(&mut self, name: &str) -> Result<ArrayD<T>> {
        if !self.has(name) {
            return Err(self.unreadable(format!("it has no `{name}`")));
        }
        self.npz.by_name(name).map_err(|cause| match cause.to_string() {
            cause if cause.contains("|O") => {
                self.unreadable(format!("`{name}` holds pickled objects, not plain values"))
            }
            cause => self.unreadable(format!("`{name}`: {cause}")),
        })
    }

    fn single<T: ReadableElement>(&mut self, name: &str) -> Result<T> {
        let array = self.array::<T>(name)?;
        let fault =
            self.unreadable(format!("`{name}` has the shape {:?}, where one value is needed", array.shape()));
        let count = array.len();
        array.into_iter().next().filter(|_| count == 1).ok_or(fault)
    }

    fn scalar(&mut self, name: &str) -> Result<f64> {
        self.single(name).map(|AnyNumber(value)| value)
    }

    fn word(&mut self, name: &str) -> Result<String> {
        self.single(name).map(|AnyText(text)| text)
    }

    fn texts(&mut self, name: &str) -> Result<Vec<String>> {
        Ok(self.array(name)?.into_iter().map(|AnyText(text)| text).collect())
    }

    /// An array that is not empty, and has the sizes that `shape` gives.
    fn numbers<D: Dimension>(&mut self, name: &str, shape: &[Option<usize>]) -> Result<Array<f64, D>> {
        let array = self.array(name)?.map(|AnyNumber(value)| *value);
        let wanted: Vec<_> =
            shape.iter().map(|size| size.map_or("any".to_owned(), |size| size.to_string())).collect();
        let fault =
            format!("`{name}` has the shape {:?}, where [{}] is needed", array.shape(), wanted.join(", "));
        let fits = array
            .shape()
            .iter()
            .zip(shape)
            .all(|(size, wanted)| *size > 0 && wanted.unwrap_or(*size) == *size);
        array.into_dimensionality().ok().filter(|_| fits).ok_or_else(|| self.unreadable(fault))
    }

    fn finite<D: Dimension>(&mut self, name: &str, shape: &[Option<usize>]) -> Result<Array<f64, D>> {
        let array =
            Some(self.numbers(name, shape)?).filter(|array| array.iter().all(|value| value.is_finite()));
        array.ok_or_else(|| self.unreadable(format!("`{name}` is not finite")))
    }
}
