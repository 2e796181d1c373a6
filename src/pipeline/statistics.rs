//! The statistics of an array, from residuals, from files of statistics, or from both.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rayon::prelude::*;
use serde_json::{Value, json};

use super::request::Request;
use super::{Archive, Files, InMemory, InputFile, Inputs, some_of};
use crate::error::gravest_last;
use crate::fitting::{FitNoise, FittedNoise, Fitting};
use crate::formats::TimingOptions;
use crate::formats::files::input;
use crate::formats::results::npz;
use crate::noise::{Conventions, DmUnits, NoiseModel};
use crate::posterior::{ArrayStatistics, NoiseSource, SampledPulsar};
use crate::sky::Catalogue;
use crate::spectral::{Frame, Measured};
use crate::stream::{Selection, Settings};
use crate::time::DAY_S;
use crate::timing::extent;
use crate::{Error, Result, limits};

/// The frequencies that statistics are to be on, and how their noise is fitted. What is not given comes from the inputs.
#[derive(Clone, Debug, Default)]
pub(crate) struct Framing {
    pub(crate) components: Option<usize>,
    pub(crate) span_s: Option<f64>,
    pub(crate) start_mjd: Option<f64>,
    pub(crate) fitting: Fitting,
    /// Ends a fit of the noise with an error, once it is set.
    pub(crate) interrupted: Arc<AtomicBool>,
}

/// Statistics, with where they came from.
#[derive(Clone, Debug)]
pub(crate) struct Gathered {
    pub(crate) statistics: ArrayStatistics,
    /// The inputs and how they were read, for `summary.json`.
    pub(crate) origin: Value,
    /// What was chosen that needs no warning.
    pub(crate) notes: Vec<String>,
    /// Of the pulsars whose noise was fitted here.
    pub(crate) fits: Vec<FittedNoise>,
}

impl Gathered {
    /// Of `selection`, only the filters and the conventions of noise count.
    pub(crate) fn new(
        inputs: &Inputs,
        mut in_memory: InMemory,
        selection: &Settings,
        mut framing: Framing,
    ) -> Result<Self> {
        let are_files =
            in_memory.events.is_empty() && in_memory.noise.is_empty() && in_memory.archive.is_none();
        let request = Request::new(inputs, selection, &framing).filter(|_| are_files);
        let (mut residuals, mut files, mut parts) =
            (Inputs { paths: Vec::new(), ..inputs.clone() }, Vec::new(), Vec::new());
        let read = |bytes: &mut dyn Read, name: &str| {
            input::whole(bytes)
                .and_then(|bytes| npz::statistics::read(Cursor::new(bytes)))
                .map_err(|error| error.in_file(name))
        };
        for path in &inputs.paths {
            let archives = archives_at(path, inputs)?;
            residuals.paths.extend(archives.is_empty().then(|| path.clone()));
            for archive in archives {
                let (part, file) = InputFile::read(&archive, "statistics", read)?;
                parts.push((file.path.clone(), part));
                files.push(file);
            }
        }
        for (name, mut bytes) in in_memory.events.extract_if(.., |(_, bytes)| bytes.starts_with(npz::MAGIC)) {
            parts.push((name.to_owned(), read(&mut bytes, name)?));
        }
        framing.fitting.check()?;
        let (asked, mut fits) = (framing.clone(), Vec::new());
        for (file, part) in &parts {
            framing.agree(part, &asked, &parts[0].0).map_err(|error| error.in_file(file))?;
        }
        let (mut origin, mut notes, mut warnings) = (json!({}), Vec::new(), unmatched(&parts, selection));
        parts.iter_mut().for_each(|(_, part)| select(part, selection));
        if residuals.paths.is_empty()
            && residuals.datasets.is_empty()
            && in_memory.events.is_empty()
            && !parts.is_empty()
        {
            refuse_unusable(inputs, &in_memory, selection)?;
            if framing.fitting.fit_noise == FitNoise::Always || framing.fitting.is_tuned() {
                return Err(Error::invalid(
                    "statistics hold no TOAs, so their noise cannot be fitted",
                    "give the residuals, or the par and tim files",
                ));
            }
        } else {
            if !parts.is_empty() {
                refuse_given(selection.toa_filters())?;
            }
            in_memory.partial |= framing.span_s.is_some();
            let mut archive = Archive::with_noise(&residuals, in_memory, selection)?;
            let (made, pulsars);
            (made, pulsars, fits) =
                archive.with_red_noise(&framing, inputs).inspect_err(|_| archive.run.warn())?;
            let run = archive.run;
            origin = json!({ "reading": inputs.reading, "counts": run.counts, "noise_keys": run.noise_keys, "dm_units": run.dm_units(), "timing": inputs.timing, "datasets": inputs.datasets, "notes": run.notes, "residuals": pulsars });
            if !fits.is_empty() {
                origin["fitting"] = json!(framing.fitting);
            }
            let made_before = parts.iter().flat_map(|(_, part)| &part.pulsars).map(|pulsar| &pulsar.name);
            let noisy = run.registry.noise.pulsars();
            let fixed: Vec<_> = made_before.filter(|name| noisy.contains(name.as_str())).collect();
            warnings = (!fixed.is_empty()).then(|| {
                format!("statistics already hold their noise, so --noise is not used for: {}", some_of(fixed))
            });
            parts.push(("the residuals".to_owned(), made));
            files.extend(run.inputs);
            notes = run.notes;
        }
        parts.retain(|(_, part)| !part.pulsars.is_empty());
        let mut statistics = ArrayStatistics::join(parts)?;
        statistics.start_mjd = framing.start_mjd.unwrap_or(statistics.start_mjd);
        statistics.check_span()?;
        statistics.warnings = gravest_last(statistics.warnings.into_iter().chain(warnings));
        (origin["inputs"], origin["request"]) = (json!(files), json!(request));
        let Settings { from_mjd, to_mjd, only, exclude, backends, sources, equad, conventions, .. } =
            selection;
        origin["selection"] = json!({ "from_mjd": from_mjd, "to_mjd": to_mjd, "only": only, "exclude": exclude, "equad": equad, "conventions": conventions, "backends": backends, "sources": sources });
        Ok(Self { statistics, origin, notes, fits })
    }
}

impl Framing {
    /// How many frequencies there are.
    pub(crate) fn pairs(&self) -> Result<usize> {
        let components = self.components.unwrap_or(30);
        if !(1..=limits::SAMPLED_COMPONENTS).contains(&components) {
            let help = format!("give from 1 to {}", limits::SAMPLED_COMPONENTS);
            return Err(Error::value("--components", components, "which is out of range", &help));
        }
        Ok(components)
    }

    /// Takes from ready-made statistics what was not `asked`, and refuses them if they differ from that or the `first`.
    fn agree(&mut self, part: &ArrayStatistics, asked: &Self, first: &str) -> Result<()> {
        let source =
            |is_asked: bool| if is_asked { "is asked for".to_owned() } else { format!("in {first}") };
        let help = "make all the statistics with the same --components, and with the whole array's --span-s";
        let components = *self.components.get_or_insert(part.components());
        if components != part.components() {
            let fault = format!("but {components} {}", source(asked.components.is_some()));
            return Err(Error::value("the number of components", part.components(), &fault, help));
        }
        check_start(asked.start_mjd, part.start_mjd, "these statistics start")?;
        let span_s = *self.span_s.get_or_insert(part.span_s);
        if !part.has_span(span_s) {
            let fault = format!("but {span_s} {}, so the frequencies differ", source(asked.span_s.is_some()));
            return Err(Error::value("span_s", part.span_s, &fault, help));
        }
        Ok(())
    }
}

/// Refuses a span that is `asked` to start after its data do.
fn check_start(asked: Option<f64>, first_mjd: f64, subject: &str) -> Result<()> {
    let Some(start) = asked.filter(|start| *start > first_mjd + 1.0) else { return Ok(()) };
    let fault = format!("but {subject} at MJD {first_mjd:.3}");
    Err(Error::value("--start-mjd", start, &fault, "give the date of the whole array's first TOA"))
}

impl Archive {
    /// With a few figures of each pulsar, and any fits of their noise.
    fn with_red_noise(
        &mut self,
        framing: &Framing,
        inputs: &Inputs,
    ) -> Result<(ArrayStatistics, Value, Vec<FittedNoise>)> {
        let components = framing.pairs()?;
        limits::check_sampled(self.series.len(), components)?;
        let (first, last) = extent(&self.series)?;
        let span_s = framing.span_s.unwrap_or(last.days_since(first) * DAY_S);
        check_start(framing.start_mjd, first.days(), "the first TOA is")?;
        let frame = Frame { span_s, pairs: components, keep_red: true };
        let (measured, fits) = self.measure_or_fit(frame, framing, inputs.timing.cache_dir.as_deref())?;
        let figures = self.series.iter().zip(&measured).map(|(series, one)| {
            let mut figures = series.figures();
            (figures["chi_squared"], figures["degrees_of_freedom"]) =
                (one.whole.value.into(), one.whole.freedom.into());
            figures
        });
        let figures = figures.collect();
        let pulsars = measured
            .par_iter()
            .zip(&fits)
            .zip(&self.noise)
            .map(|((one, fit), given)| sampled(one, fit.as_ref(), given));
        let statistics = ArrayStatistics {
            pulsars: pulsars.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?,
            start_mjd: first.days(),
            end_mjd: Some(last.days()),
            span_s,
            warnings: self.run.messages(),
            dm_units: self.run.dm_units()["taken"]
                .as_str()
                .filter(|_| framing.fitting.fit_noise != FitNoise::Always)
                .map(str::to_owned),
        };
        Ok((statistics, figures, fits.into_iter().flatten().collect()))
    }
}

fn sampled(measured: &Measured, fit: Option<&FittedNoise>, given: &NoiseModel) -> Result<SampledPulsar> {
    let (pulsar, (information, projection)) = (&measured.statistics, measured.statistics.squared());
    let mut sampled = SampledPulsar::new(&pulsar.name, pulsar.position, information, projection)?;
    sampled.noise = match (fit, given.is_empty()) {
        (Some(_), _) => NoiseSource::Fitted,
        (None, true) => NoiseSource::Errors,
        (None, false) => NoiseSource::Given,
    };
    for draw in fit.iter().filter(|_| pulsar.is_informative()).flat_map(|fit| &fit.carried) {
        let width = draw.projection.len();
        let information = faer::MatRef::from_column_major_slice(&draw.information, width, width).to_owned();
        sampled.add_draw(information, draw.projection.clone(), draw.log_weight)?;
    }
    Ok(sampled)
}

/// The files of statistics that `path` is, or that it holds in place of residuals.
fn archives_at(path: &Path, inputs: &Inputs) -> Result<Vec<PathBuf>> {
    let is_named = |path: &Path| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npz"));
    if !path.is_dir() {
        let mut magic = [0; 4];
        let is_zip = path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_ok()
            && magic == *npz::MAGIC;
        return Ok((is_named(path) || is_zip).then(|| path.to_owned()).into_iter().collect());
    }
    let files = Files::in_folder(path, inputs)?;
    let found = if files.statistics.is_empty() { files.sampled } else { files.statistics };
    Ok(if files.events.is_empty() && files.tims.is_empty() { found } else { Vec::new() })
}

fn refuse_unusable(inputs: &Inputs, in_memory: &InMemory, selection: &Settings) -> Result<()> {
    let flags = [
        ("--noise", !inputs.noise.is_empty() || !in_memory.noise.is_empty()),
        ("--pulsars", !inputs.pulsars.is_empty()),
        ("--equad", selection.equad.is_some()),
        ("--dm-units", selection.dm_units != DmUnits::Auto),
        ("--conventions", selection.conventions != Conventions::Auto),
        ("the flags for reading", inputs.reading != Default::default()),
        (
            "the flags for timing",
            TimingOptions { cache_dir: None, ..inputs.timing.clone() } != Default::default(),
        ),
    ];
    refuse_given(selection.toa_filters().into_iter().chain(flags))
}

fn refuse_given(flags: impl IntoIterator<Item = (&'static str, bool)>) -> Result<()> {
    let given: Vec<_> = flags.into_iter().filter(|(_, given)| *given).map(|(flag, _)| flag).collect();
    if given.is_empty() {
        return Ok(());
    }
    let message = format!(
        "statistics already hold their TOAs, noise and positions, so {} cannot apply",
        some_of(given)
    );
    Err(Error::invalid(message, "give that when the statistics are made"))
}

fn select(part: &mut ArrayStatistics, settings: &Settings) {
    let catalogue = Catalogue::default();
    let selection = Selection::new(settings, &catalogue);
    part.pulsars.retain(|pulsar| selection.admits(&catalogue.key(&pulsar.name)));
}

fn unmatched(parts: &[(String, ArrayStatistics)], settings: &Settings) -> Option<String> {
    let catalogue = Catalogue::default();
    let keys: Vec<_> =
        parts.iter().flat_map(|(_, part)| &part.pulsars).map(|pulsar| catalogue.key(&pulsar.name)).collect();
    let selection = Selection::new(settings, &catalogue);
    let strays: Vec<_> = selection.strays(|key| keys.contains(key)).collect();
    (!strays.is_empty()).then(|| {
        format!("--only or --exclude names pulsars that the statistics do not hold: {}", some_of(strays))
    })
}
