//! The archive of pulsars' statistics.

use std::io::{Read, Seek, Write};

use faer::Mat;
use ndarray::{Array2, Array3, Array4, Ix2, Ix3, Ix4, arr0};
use rayon::prelude::*;

use super::{Reader, Writer};
use crate::posterior::{ArrayStatistics, NoiseSource, SampledPulsar};
use crate::sky::Direction;
use crate::{Error, Result, limits};

/// That of statistics with draws of the noise. Those without are of version 1, which earlier releases read.
const FORMAT_VERSION: i64 = 2;

/// The characters of a warning that are kept.
const WARNING: usize = 2048;

pub(crate) fn write(out: impl Write + Seek, statistics: &ArrayStatistics) -> Result<()> {
    let draws = statistics.noise_draws();
    let (mut npz, pulsars) =
        (Writer::new(out, if draws > 0 { FORMAT_VERSION } else { 1 })?, &statistics.pulsars);
    let (count, width) = (pulsars.len(), 2 * statistics.components());
    npz.pulsars(&pulsars.iter().map(|pulsar| pulsar.name.clone()).collect::<Vec<_>>())?;
    npz.add(
        "positions",
        &Array2::from_shape_fn((count, 3), |(i, axis)| pulsars[i].position.equatorial_vector()[axis]),
    )?;
    npz.add("start_mjd", &arr0(statistics.start_mjd))?;
    npz.add("span_s", &arr0(statistics.span_s))?;
    npz.add(
        "information",
        &Array3::from_shape_fn((count, width, width), |(i, j, k)| pulsars[i].information[(j, k)]),
    )?;
    npz.add("projection", &Array2::from_shape_fn((count, width), |(i, j)| pulsars[i].projection[j]))?;
    if pulsars.iter().any(|pulsar| pulsar.noise != NoiseSource::Fixed) {
        npz.texts::<{ super::SHORT }>(
            "noise",
            &pulsars.iter().map(|pulsar| pulsar.noise).collect::<Vec<_>>(),
        )?;
    }
    if draws > 0 {
        let draw = |i: usize, k: usize| pulsars[i].draws.get(k);
        let entry = |(i, k, a, b)| draw(i, k).map_or(0.0, |draw| draw.information[(b, a)]);
        npz.add("draw_information", &Array4::from_shape_fn((count, draws, width, width), entry))?;
        let entry = |(i, k, j): (_, _, usize)| draw(i, k).map_or(0.0, |draw| draw.projection[j]);
        npz.add("draw_projection", &Array3::from_shape_fn((count, draws, width), entry))?;
        let entry = |(i, k)| draw(i, k).map_or(f64::NEG_INFINITY, |draw| draw.log_weight);
        npz.add("draw_log_weight", &Array2::from_shape_fn((count, draws), entry))?;
    }
    statistics.end_mjd.map(|end_mjd| npz.add("end_mjd", &arr0(end_mjd))).transpose()?;
    statistics.dm_units.as_ref().map(|units| npz.word("dm_units", units)).transpose()?;
    if !statistics.warnings.is_empty() {
        npz.texts::<WARNING>("warnings", &statistics.warnings)?;
    }
    npz.finish()
}

pub(crate) fn read(bytes: impl Read + Seek) -> Result<ArrayStatistics> {
    let mut npz = Reader::new(bytes, "statistics", "statistics", FORMAT_VERSION)?;
    if npz.has("response") && !npz.has("information") {
        let help = "give the residuals themselves, or what `ptamodes statistics` makes of them";
        return Err(Error::invalid("these are modes from `ptamodes reduce`, whose noise is fixed", help));
    }
    let names = npz.texts("pulsars")?;
    let count = Some(names.len());
    let positions = npz.numbers::<Ix2>("positions", &[count, Some(3)])?;
    let projection = npz.numbers::<Ix2>("projection", &[count, None])?;
    let width = projection.ncols();
    if width % 2 == 1 || width > 2 * limits::SAMPLED_COMPONENTS {
        let most = limits::SAMPLED_COMPONENTS;
        let fault = format!(
            "`projection` has the shape {:?}, not a sine and a cosine for each of 1 to {most} frequencies",
            projection.shape()
        );
        return Err(npz.unreadable(fault));
    }
    limits::check_sampled(names.len(), width / 2)?;
    let information = npz.numbers::<Ix3>("information", &[count, Some(width), Some(width)])?;
    let sources = npz.has("noise").then(|| npz.texts("noise")).transpose()?;
    if let Some(sources) = sources.as_ref().filter(|sources| sources.len() != names.len()) {
        return Err(npz.unreadable(format!(
            "`noise` has {} words for {} pulsars",
            sources.len(),
            names.len()
        )));
    }
    let has_draws =
        ["draw_information", "draw_projection", "draw_log_weight"].iter().any(|name| npz.has(name));
    let draws = has_draws.then(|| -> Result<_> {
        let log_weights = npz.numbers::<Ix2>("draw_log_weight", &[count, None])?;
        let shape = [count, Some(log_weights.ncols()), Some(width), Some(width)];
        Ok((
            npz.numbers::<Ix4>("draw_information", &shape)?,
            npz.numbers::<Ix3>("draw_projection", &shape[..3])?,
            log_weights,
        ))
    });
    let draws = draws.transpose()?;
    let pulsar = |(place, name): (usize, &String)| {
        if name.trim().is_empty() || name.len() > limits::NAME_BYTES || name.contains(char::is_control) {
            return Err(Error::value(
                &format!("pulsars[{place}]"),
                name,
                "which is no name",
                "name every pulsar",
            ));
        }
        let vector = [0, 1, 2].map(|axis| positions[(place, axis)]);
        if !(0.999..=1.001).contains(&vector.iter().map(|part| part * part).sum::<f64>()) {
            let (field, help) = (format!("`positions` of {name}"), "give equatorial unit vectors");
            return Err(Error::value(&field, format!("{vector:?}"), "whose length is not 1", help));
        }
        let matrix = Mat::from_fn(width, width, |j, k| information[(place, j, k)]);
        let mut pulsar = SampledPulsar::new(
            name,
            Direction::from_equatorial_vector(vector)?,
            matrix,
            projection.row(place).to_vec(),
        )?;
        pulsar.noise =
            sources.as_ref().map(|sources| sources[place].parse()).transpose()?.unwrap_or_default();
        if let Some((information, projection, log_weights)) = &draws {
            for (draw, log_weight) in
                log_weights.row(place).iter().enumerate().filter(|(_, value)| **value != f64::NEG_INFINITY)
            {
                let matrix = Mat::from_fn(width, width, |j, k| information[(place, draw, k, j)]);
                pulsar.add_draw(
                    matrix,
                    (0..width).map(|j| projection[(place, draw, j)]).collect(),
                    *log_weight,
                )?;
            }
        }
        Ok(pulsar)
    };
    let statistics = ArrayStatistics {
        pulsars: names
            .par_iter()
            .enumerate()
            .map(pulsar)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<_>>()?,
        start_mjd: npz.scalar("start_mjd")?,
        end_mjd: npz.has("end_mjd").then(|| npz.scalar("end_mjd")).transpose()?,
        span_s: npz.scalar("span_s")?,
        warnings: npz.has("warnings").then(|| npz.texts("warnings")).transpose()?.unwrap_or_default(),
        dm_units: npz.has("dm_units").then(|| npz.word("dm_units")).transpose()?,
    };
    statistics.check_span().map(|()| statistics)
}
