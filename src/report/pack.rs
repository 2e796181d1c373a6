//! `records.jsonl` made small enough for a page. `page/report.js` unpacks it.
//!
//! Single values keep every digit. What a record holds for each pulsar or harmonic goes into one
//! compressed run of 32-bit floats: the pulsars' places (each less the one before), their shares of the
//! weight, an epoch's TOA counts, the eigenvalues, the lower triangles of K and y′, and the shares of
//! all members at an epoch's end.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use foldhash::HashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::{Error, Result};

/// A weight's share is drawn as a size or a colour, so four digits do. The zeros compress well.
const SHARE_BITS: u32 = 0xffff_fe00;

/// The records of one type.
#[derive(Default, Serialize)]
struct Table {
    columns: Vec<String>,
    /// Each is the values of `columns`, and then its [`Extent`].
    rows: Vec<(Vec<Box<RawValue>>, Extent)>,
}

/// Where a record's floats start, how many pulsars it has, whether it has a K and a y′, and how many members' shares.
#[derive(Serialize)]
struct Extent(usize, usize, bool, bool, Option<usize>);

#[derive(Default, Serialize)]
pub(super) struct Packed {
    harmonics: Vec<(usize, isize)>,
    nuisance: usize,
    /// Each name, ecliptic longitude and latitude that occurs.
    places: Vec<(String, f64, f64)>,
    epoch: Table,
    array: Table,
    floats: String,
    /// An epoch, and the name and the entries of one of the step watch's lists there, unless it is empty.
    watched: Vec<(Box<RawValue>, &'static str, Box<RawValue>)>,
    #[serde(skip)]
    known: HashMap<(String, u64, u64), usize>,
    #[serde(skip)]
    count: usize,
}

/// One record, its values not yet parsed.
struct Fields<'a>(BTreeMap<&'a str, &'a RawValue>);

impl Fields<'_> {
    fn take<T: DeserializeOwned>(&mut self, name: &str) -> Result<T> {
        let raw = self.0.remove(name).ok_or_else(|| damaged(format!("{name} is missing")))?;
        serde_json::from_str(raw.get()).map_err(|cause| damaged(format!("{name} cannot be read: {cause}")))
    }

    fn list<T: DeserializeOwned>(&mut self, name: &str, length: usize) -> Result<Vec<T>> {
        let list: Vec<T> = self.take(name)?;
        if list.len() == length { Ok(list) } else { Err(damaged(format!("{name} has the wrong length"))) }
    }

    /// The lower triangle of a square matrix, row by row; nothing for `null`.
    fn triangle(&mut self, name: &str, size: usize) -> Result<Vec<f32>> {
        let Some(rows) = self.take::<Option<Vec<Vec<f64>>>>(name)? else { return Ok(Vec::new()) };
        if rows.len() != size || rows.iter().any(|row| row.len() != size) {
            return Err(damaged(format!("{name} is not {size} by {size}")));
        }
        Ok(rows.iter().enumerate().flat_map(|(i, row)| &row[..=i]).map(|&value| value as f32).collect())
    }
}

fn damaged(fault: String) -> Error {
    Error::invalid(format!("the record is damaged: {fault}"), "run `ptamodes replay` again")
}

impl Packed {
    pub(super) fn read(file: File) -> Result<Self> {
        let mut packed = Self::default();
        let mut floats = GzEncoder::new(Vec::new(), Compression::new(2));
        for (line, number) in BufReader::with_capacity(256 << 10, file).lines().zip(1..) {
            let values = line.map_err(Error::from).and_then(|line| packed.add(&line));
            let values = values.map_err(|error| error.at_line(number))?;
            floats.write_all(&values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())?;
        }
        if packed.epoch.rows.is_empty() {
            return Err(Error::invalid("there is no epoch to report on", "run `ptamodes replay` again"));
        }
        packed.floats = STANDARD.encode(floats.finish()?);
        Ok(packed)
    }

    /// Keeps a record's single values, and gives its floats.
    fn add(&mut self, line: &str) -> Result<Vec<f32>> {
        if line.trim().is_empty() {
            return Ok(Vec::new());
        }
        let mut fields = Fields(serde_json::from_str(line).map_err(|cause| damaged(cause.to_string()))?);
        let is_epoch = match fields.take::<String>("type")?.as_str() {
            "epoch" => true,
            "array" => false,
            other => return Err(Error::value("type", other, "which is unknown", "upgrade ptamodes")),
        };
        let harmonics = (fields.take("harmonics")?, fields.take("nuisance")?);
        if self.harmonics.is_empty() {
            (self.harmonics, self.nuisance) = harmonics;
        } else if (&self.harmonics, self.nuisance) != (&harmonics.0, harmonics.1) {
            return Err(damaged("its harmonics differ from the first record's".to_owned()));
        }

        let mut floats = self.pulsars(&mut fields)?;
        let (pulsars, size) = (floats.len() / 2, self.harmonics.len());
        for name in ["steps", "provisional_steps", "wander"] {
            let list = fields.0.get(name).filter(|list| list.get() != "[]").zip(fields.0.get("epoch"));
            self.watched.extend(list.map(|(list, epoch)| ((*epoch).to_owned(), name, (*list).to_owned())));
        }
        if is_epoch {
            floats.extend(fields.list::<f32>("toa_counts", pulsars)?);
        }
        let (k, basis) = (fields.triangle("K", size)?, fields.triangle("y_prime", size)?);
        let has_members = fields.0.contains_key("member_weights");
        let members = has_members.then(|| fields.take::<Vec<f64>>("member_weights")).transpose()?;
        let extent =
            Extent(self.count, pulsars, !k.is_empty(), !basis.is_empty(), members.as_ref().map(Vec::len));
        if !k.is_empty() {
            floats.extend(fields.list::<f32>("eigenvalues", size)?);
        }
        floats.extend(k.into_iter().chain(basis));
        // The page makes the array's K from these, so they keep all their bits.
        floats.extend(shares(&members.unwrap_or_default()));
        self.count += floats.len();

        let table = if is_epoch { &mut self.epoch } else { &mut self.array };
        if table.rows.is_empty() {
            let lists = ["L", "eigenvalues", "covariance_s2"];
            let single =
                fields.0.iter().filter(|(name, raw)| !lists.contains(name) && !raw.get().starts_with('['));
            table.columns = single.map(|(name, _)| name.to_string()).collect();
        }
        let values = table.columns.iter().map(|name| fields.take(name)).collect::<Result<_>>()?;
        table.rows.push((values, extent));
        Ok(floats)
    }

    /// The steps between the pulsars' places, and then their shares of the weight.
    fn pulsars(&mut self, fields: &mut Fields) -> Result<Vec<f32>> {
        let names: Vec<String> = fields.take("names")?;
        let mut list = |name| fields.list::<f64>(name, names.len());
        let (longitudes, latitudes, weights) = (list("elong_deg")?, list("elat_deg")?, list("weights")?);
        let (mut floats, mut before) = (Vec::new(), 0.0);
        for (name, (longitude, latitude)) in names.into_iter().zip(longitudes.into_iter().zip(latitudes)) {
            let place =
                self.known.entry((name, longitude.to_bits(), latitude.to_bits())).or_insert_with_key(|key| {
                    self.places.push((key.0.clone(), longitude, latitude));
                    self.places.len() - 1
                });
            floats.push(*place as f32 - before);
            before = *place as f32;
        }
        floats.extend(shares(&weights).map(|share| f32::from_bits(share.to_bits() & SHARE_BITS)));
        Ok(floats)
    }
}

fn shares(weights: &[f64]) -> impl Iterator<Item = f32> {
    let total: f64 = weights.iter().sum();
    weights.iter().map(move |weight| (weight / total) as f32)
}
