//! The evidence in the data up to each year.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono::{Datelike, NaiveDate};
use serde_json::Value;

use super::{Check, Rows, Work};
use crate::fitting::FitNoise;
use crate::pipeline::sample::{Analysis, EvidenceRow, Summary};
use crate::pipeline::{Framing, Gathered, InMemory, Inputs};
use crate::posterior::Model;
use crate::stream::{Cells, Settings};
use crate::time::DAY_S;
use crate::{Error, Result};

/// The field of the error which says that there are no residuals to be had.
pub(super) const ABSENT: &str = "residuals";

/// The days from 1 January of year 1 to MJD 0.
const MJD_ZERO: i32 = 678_576;

/// The least span of a slice, in days.
const SHORTEST_DAYS: f64 = 365.0;

/// Residuals, and all that makes statistics of them.
pub(crate) type Residuals<'a> = (Inputs, InMemory<'a>, Settings, Framing);

/// Residuals that are known to be those that were sampled.
pub(super) struct Source<'a>(Residuals<'a>);

impl<'a> Source<'a> {
    /// Those that are `given`, or else those that `summary` names.
    pub(super) fn find(summary: &Summary, model: &Model, given: Option<Residuals<'a>>) -> Result<Self> {
        let help = "give `check` the residuals, with the flags that made statistics of them";
        let absent = |cause: String| Error::invalid(cause, help).with_field(ABSENT);
        let is_named = given.is_none();
        let files = || summary.origin.get("inputs").and_then(Value::as_array).into_iter().flatten();
        let (inputs, in_memory, mut selection, mut framing) = match (given, summary.request()) {
            (Some(given), _) => given,
            (None, _) if files().any(|file| file["role"] == "statistics") => {
                return Err(absent("this posterior was made from statistics, which hold no TOAs".to_owned()));
            }
            (None, None) => return Err(absent("this posterior's residuals were in no file".to_owned())),
            (None, Some(request)) => {
                let (inputs, selection, framing) = request.parts()?;
                if let Some(lost) = inputs.paths.iter().chain(&inputs.noise).find(|path| !path.exists()) {
                    return Err(absent(format!("its input {} is no longer there", lost.display())));
                }
                (inputs, InMemory::default(), selection, framing)
            }
        };
        framing.components.get_or_insert(model.statistics.components());
        let whole = Gathered::new(&inputs, in_memory.clone(), &selection, framing.clone())?;
        let names = |all: &crate::posterior::ArrayStatistics| {
            BTreeSet::from_iter(all.pulsars.iter().map(|one| one.name.clone()))
        };
        let is_alike =
            whole.statistics.pulsars.iter().zip(&model.statistics.pulsars).all(|(ours, theirs)| {
                // Another processor draws another fit of the noise.
                let gap =
                    ours.projection.iter().zip(&theirs.projection).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
                !whole.fits.is_empty()
                    || gap <= 1e-6 * crate::linalg::dot(&theirs.projection, &theirs.projection)
            });
        let digests = |files: &mut dyn Iterator<Item = &Value>| {
            BTreeSet::from_iter(files.map(|file| file["sha256"].to_string()))
        };
        let are_same_files =
            digests(&mut files()) == digests(&mut whole.origin["inputs"].as_array().into_iter().flatten());
        if names(&whole.statistics) != names(&model.statistics)
            || !is_alike
            || (is_named && !whole.fits.is_empty() && !are_same_files)
        {
            let message = "the residuals do not give the statistics that were sampled";
            return Err(if is_named {
                absent(format!("{message} any more"))
            } else {
                Error::invalid(message, help)
            });
        }
        // What the data chose for the whole holds for each part, and each part has its own span.
        if let Some(units) = whole
            .statistics
            .dm_units
            .and_then(|units| units.parse().ok())
            .filter(|_| inputs.datasets.is_empty())
        {
            selection.dm_units = units;
        }
        if whole.fits.is_empty() {
            framing.fitting.fit_noise = FitNoise::Never;
        } else if whole.fits.len() == whole.statistics.pulsars.len() {
            framing.fitting.fit_noise = FitNoise::Always;
        }
        Ok(Self((inputs, in_memory, selection, Framing { span_s: None, start_mjd: None, ..framing })))
    }
}

/// Each new year's day that falls between these, with its year.
fn new_years(from_mjd: f64, to_mjd: f64) -> Vec<(i32, f64)> {
    let first =
        NaiveDate::from_num_days_from_ce_opt(from_mjd as i32 + MJD_ZERO).map_or(0, |date| date.year());
    let days = (first + 1..).map_while(|year| {
        Some((year, f64::from(NaiveDate::from_yo_opt(year, 1)?.num_days_from_ce() - MJD_ZERO)))
    });
    days.take_while(|(_, mjd)| *mjd <= to_mjd).collect()
}

impl Work<'_> {
    pub(super) fn slices(
        &mut self,
        Source((inputs, in_memory, selection, framing)): &Source,
    ) -> Result<Rows> {
        let (summary, mut slices) = (self.summary, Vec::new());
        let end_mjd = summary.end_mjd.unwrap_or(summary.start_mjd + summary.span_s / DAY_S);
        for (year, mjd) in new_years(summary.start_mjd + SHORTEST_DAYS, end_mjd) {
            if self.pace.stop().is_some() {
                return Ok(None);
            }
            let selection = Settings { to_mjd: Some(mjd), ..selection.clone() };
            let framing = Framing { interrupted: self.pace.interruption(), ..framing.clone() };
            let Gathered { statistics, origin, .. } =
                match Gathered::new(inputs, in_memory.clone(), &selection, framing) {
                    Err(_) if self.pace.stop().is_some() => return Ok(None),
                    gathered => gathered.map_err(|error| error.of(format!("the slice before {year}")))?,
                };
            let is_new = slices.last().is_none_or(|row: &EvidenceRow| row.last_toa_mjd != statistics.end_mjd);
            if statistics.informative() >= 2 && is_new {
                let model = Model::new(Arc::new(statistics), self.model.options.clone())?;
                self.pace.name_part(format!("Before {year}: "));
                slices.push(EvidenceRow::new(
                    &Analysis::sample(model, origin, self.sampling, self.pace)?.summary(),
                ));
                self.pace.name_part(String::new());
            }
        }
        if self.pace.stop().is_some() {
            return Ok(None);
        }
        slices.push(EvidenceRow::new(summary));
        let doubtful = slices.iter().filter(|row| !row.trusted).count();
        let doubt = if doubtful > 0 { format!(" {doubtful} cannot be trusted.") } else { String::new() };
        self.checks.sentences.insert(
            Check::Slices,
            format!("There are {}, one for each year's end and one for the whole.{doubt}", slices.len()),
        );
        Ok(Some(slices.iter().map(|row| row.push(Cells::default())).collect()))
    }
}
