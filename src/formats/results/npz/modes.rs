//! The archive of modes.

use std::io::{BufReader, Read, Seek, Write};
use std::path::Path;

use ndarray::{ArrayView1, Ix1, arr0};

use super::{Reader, Writer};
use crate::Result;
use crate::formats::files::{atomic, input};
use crate::spectral::{Correlation, Degree, Modes, Reduction};

const FORMAT_VERSION: i64 = 1;

/// Writes the archive, with `signal` or without it.
pub(crate) fn write(out: impl Write + Seek, modes: &Modes, with_signal: bool) -> Result<()> {
    let (mut npz, reduction) = (Writer::new(out, FORMAT_VERSION)?, &modes.reduction);
    npz.add("data", &ArrayView1::from(&modes.data))?;
    npz.add("noise", &modes.noise)?;
    if with_signal {
        npz.add("signal", &modes.signal(Correlation::HellingsDowns)?)?;
    }
    npz.add("response", &modes.response)?;
    npz.add("correlation", &modes.correlation)?;
    npz.add("frequencies_hz", &ArrayView1::from(&modes.frequencies_hz))?;
    npz.add("span_s", &arr0(modes.span_s))?;
    npz.pulsars(&modes.pulsars)?;
    npz.add("degrees_of_freedom", &arr0(modes.degrees_of_freedom))?;
    npz.word("null", reduction.null)?;
    npz.word("lmax", reduction.lmax)?;
    npz.add("null_frequencies", &arr0(reduction.null_frequencies as i64))?;
    npz.add("null_scale_us", &arr0(reduction.null_scale_us))?;
    npz.finish()
}

/// Reads the archive. `signal` is not read, since `response` and `correlation` give it.
pub(crate) fn read(bytes: impl Read + Seek) -> Result<Modes> {
    let mut npz = Reader::new(bytes, "modes", "reduce", FORMAT_VERSION)?;
    let data = npz.finite::<Ix1>("data", &[None])?.to_vec();
    let frequencies_hz = npz.finite::<Ix1>("frequencies_hz", &[None])?.to_vec();
    let pulsars = npz.texts("pulsars")?;
    let [count, members, coefficients] = [data.len(), pulsars.len(), 2 * frequencies_hz.len()].map(Some);
    let reduction = Reduction {
        null: npz.word("null")?.parse()?,
        lmax: npz.word("lmax")?.parse()?,
        frequencies: frequencies_hz.len(),
        null_frequencies: npz.scalar("null_frequencies")? as usize,
        null_scale_us: npz.scalar("null_scale_us")?,
    };
    let span_s = npz.scalar("span_s")?;
    if !frequencies_hz.iter().chain([&span_s]).all(|value| *value > 0.0 && value.is_finite()) {
        return Err(npz.unreadable("`span_s` or `frequencies_hz` is not positive"));
    }
    Ok(Modes {
        noise: npz.finite("noise", &[count, count])?,
        response: npz.finite("response", &[members, count, coefficients])?,
        correlation: npz.finite("correlation", &[members, members])?,
        degrees_of_freedom: npz.scalar("degrees_of_freedom")?,
        pulsars: pulsars.into_iter().map(Into::into).collect(),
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
        atomic::write_file(path.as_ref(), |file| self.write(file))
    }

    pub(crate) fn write(&self, out: impl Write + Seek) -> Result<()> {
        write(out, self, self.reduction.lmax != Degree::All)
    }
}
