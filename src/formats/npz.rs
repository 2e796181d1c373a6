//! Modes as a NumPy archive, which `numpy.load` opens without pickle.

use std::fmt::Display;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use ndarray::{Array, Array1, ArrayView1, Dimension, Ix0, arr0};
use ndarray_npy::{
    NpzReader, NpzWriter, ReadDataError, ReadableElement, WritableElement, WriteDataError, WriteNpyExt,
};
use py_literal::Value;

use super::{atomic, input};
use crate::spectral::{Correlation, Degree, Modes, Reduction};
use crate::{Error, Name, Result, limits};

const FORMAT_VERSION: i64 = 1;

/// The characters in a usual name. Longer names get [`limits::NAME_BYTES`].
const SHORT: usize = 32;

/// One string of a NumPy array whose strings are `WIDTH` characters wide.
struct Text<const WIDTH: usize>(String);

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

/// One string of a NumPy array of any width.
struct AnyText(String);

impl ReadableElement for AnyText {
    fn read_to_end_exact_vec<R: Read>(
        mut bytes: R,
        kind: &Value,
        count: usize,
    ) -> Result<Vec<Self>, ReadDataError> {
        let width = kind.as_string().and_then(|kind| kind.strip_prefix("<U")?.parse::<u16>().ok());
        let width =
            width.filter(|width| *width > 0).ok_or_else(|| ReadDataError::WrongDescriptor(kind.clone()))?;
        let mut codes = vec![[0; 4]; width.into()];
        let mut next = || {
            bytes.read_exact(codes.as_flattened_mut())?;
            let letters = codes.iter().filter_map(|code| char::from_u32(u32::from_le_bytes(*code)));
            Ok(Self(letters.take_while(|letter| *letter != '\0').collect()))
        };
        (0..count).map(|_| next()).collect()
    }
}

struct Writer<W: Write + Seek>(NpzWriter<W>);

impl<W: Write + Seek> Writer<W> {
    fn add(&mut self, name: &str, array: &(impl WriteNpyExt + ?Sized)) -> Result<()> {
        Ok(self.0.add_array(name, array).map_err(io::Error::other)?)
    }

    fn word(&mut self, name: &str, word: impl Display) -> Result<()> {
        self.add(name, &arr0(Text::<SHORT>(word.to_string())))
    }

    fn names<const WIDTH: usize>(&mut self, names: &[Name]) -> Result<()> {
        self.add("pulsars", &Array1::from_iter(names.iter().map(|name| Text::<WIDTH>(name.to_string()))))
    }
}

/// Writes the archive, with `signal` or without it.
pub(crate) fn write(out: impl Write + Seek, modes: &Modes, with_signal: bool) -> Result<()> {
    let (mut npz, reduction) = (Writer(NpzWriter::new(out)), &modes.reduction);
    npz.add("format_version", &arr0(FORMAT_VERSION))?;
    npz.add("data", &ArrayView1::from(&modes.data))?;
    npz.add("noise", &modes.noise)?;
    if with_signal {
        npz.add("signal", &modes.signal(Correlation::HellingsDowns)?)?;
    }
    npz.add("response", &modes.response)?;
    npz.add("correlation", &modes.correlation)?;
    npz.add("frequencies_hz", &ArrayView1::from(&modes.frequencies_hz))?;
    npz.add("span_s", &arr0(modes.span_s))?;
    if modes.pulsars.iter().all(|name| name.len() <= SHORT) {
        npz.names::<SHORT>(&modes.pulsars)?;
    } else {
        npz.names::<{ limits::NAME_BYTES }>(&modes.pulsars)?;
    }
    npz.add("degrees_of_freedom", &arr0(modes.degrees_of_freedom))?;
    npz.word("null", reduction.null)?;
    npz.word("lmax", reduction.lmax)?;
    npz.add("null_frequencies", &arr0(reduction.null_frequencies as i64))?;
    npz.add("null_scale_us", &arr0(reduction.null_scale_us))?;
    npz.word("version", env!("CARGO_PKG_VERSION"))?;
    Ok(npz.0.finish().map(drop).map_err(io::Error::other)?)
}

fn unreadable(cause: impl Display) -> Error {
    Error::invalid(
        format!("this is not an archive of modes, or it is damaged: {cause}"),
        "make it with `ptamodes reduce`",
    )
}

struct Reader<R: Read + Seek>(NpzReader<R>);

impl<R: Read + Seek> Reader<R> {
    fn array<T: ReadableElement, D: Dimension>(&mut self, name: &str) -> Result<Array<T, D>> {
        self.0.by_name(name).map_err(|cause| unreadable(format!("`{name}`: {cause}")))
    }

    fn scalar<T: ReadableElement>(&mut self, name: &str) -> Result<T> {
        self.array::<T, Ix0>(name).map(Array::into_scalar)
    }

    fn numbers<D: Dimension>(&mut self, name: &str, shape: &[Option<usize>]) -> Result<Array<f64, D>> {
        let array: Array<f64, D> = self.array(name)?;
        if array.is_empty()
            || array
                .shape()
                .iter()
                .zip(shape)
                .any(|(size, wanted)| wanted.is_some_and(|wanted| wanted != *size))
        {
            return Err(unreadable(format!("`{name}` has the shape {:?}", array.shape())));
        }
        if !array.iter().all(|value| value.is_finite()) {
            return Err(unreadable(format!("`{name}` is not finite")));
        }
        Ok(array)
    }
}

/// Reads the archive. `signal` is not read, since `response` and `correlation` give it.
pub(crate) fn read(bytes: impl Read + Seek) -> Result<Modes> {
    let mut npz = Reader(NpzReader::new(bytes).map_err(unreadable)?);
    let version: i64 = npz.scalar("format_version")?;
    if version != FORMAT_VERSION {
        let fault = format!("but this ptamodes reads version {FORMAT_VERSION}");
        return Err(Error::value("format_version", version, &fault, "install a newer ptamodes"));
    }
    let data = npz.numbers::<ndarray::Ix1>("data", &[None])?.to_vec();
    let frequencies_hz = npz.numbers::<ndarray::Ix1>("frequencies_hz", &[None])?.to_vec();
    let pulsars: Array1<AnyText> = npz.array("pulsars")?;
    let [count, members, coefficients] = [data.len(), pulsars.len(), 2 * frequencies_hz.len()].map(Some);
    let reduction = Reduction {
        null: npz.scalar::<AnyText>("null")?.0.parse()?,
        lmax: npz.scalar::<AnyText>("lmax")?.0.parse()?,
        frequencies: frequencies_hz.len(),
        null_frequencies: npz.scalar::<i64>("null_frequencies")?.try_into().map_err(unreadable)?,
        null_scale_us: npz.scalar("null_scale_us")?,
    };
    let span_s: f64 = npz.scalar("span_s")?;
    if !frequencies_hz.iter().chain([&span_s]).all(|value| *value > 0.0 && value.is_finite()) {
        return Err(unreadable("`span_s` or `frequencies_hz` is not positive"));
    }
    Ok(Modes {
        noise: npz.numbers("noise", &[count, count])?,
        response: npz.numbers("response", &[members, count, coefficients])?,
        correlation: npz.numbers("correlation", &[members, members])?,
        degrees_of_freedom: npz.scalar("degrees_of_freedom")?,
        pulsars: pulsars.into_iter().map(|name| name.0.into()).collect(),
        data,
        frequencies_hz,
        span_s,
        reduction,
    })
}

impl Modes {
    /// Reads the `.npz` that [`save`](Self::save) or `ptamodes reduce` wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        input::with_file(path.as_ref(), |file| read(BufReader::new(file)))
    }

    /// Writes the `.npz`, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        atomic::write_file(path.as_ref(), |file| write(file, self, self.reduction.lmax != Degree::All))
    }
}
