//! The archive of pulsars' statistics.

use std::io::{Read, Seek, Write};

use faer::Mat;
use ndarray::{Array2, Array3, Ix2, Ix3, arr0};
use rayon::prelude::*;

use super::{Reader, Writer};
use crate::posterior::{ArrayStatistics, Member};
use crate::sky::Direction;
use crate::{Error, Result, limits};

const FORMAT_VERSION: i64 = 1;

/// The characters of a warning that are kept.
const WARNING: usize = 2048;

pub(crate) fn write(out: impl Write + Seek, statistics: &ArrayStatistics) -> Result<()> {
    let (mut npz, members) = (Writer::new(out, FORMAT_VERSION)?, &statistics.members);
    let (count, width) = (members.len(), 2 * statistics.components());
    npz.pulsars(&members.iter().map(|member| member.name.clone()).collect::<Vec<_>>())?;
    npz.add(
        "positions",
        &Array2::from_shape_fn((count, 3), |(i, axis)| members[i].position.equatorial_vector()[axis]),
    )?;
    npz.add("start_mjd", &arr0(statistics.start_mjd))?;
    npz.add("span_s", &arr0(statistics.span_s))?;
    npz.add(
        "information",
        &Array3::from_shape_fn((count, width, width), |(i, j, k)| members[i].information[(j, k)]),
    )?;
    npz.add("projection", &Array2::from_shape_fn((count, width), |(i, j)| members[i].projection[j]))?;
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
    let member = |(place, name): (usize, &String)| {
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
        Member::new(name, Direction::from_equatorial_vector(vector)?, matrix, projection.row(place).to_vec())
    };
    let statistics = ArrayStatistics {
        members: names
            .par_iter()
            .enumerate()
            .map(member)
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
