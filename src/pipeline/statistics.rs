//! The statistics of an array, from residuals, from files of statistics, or from both.

use std::fs::{self, File};
use std::io::{Cursor, Read};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde_json::{Value, json};

use super::{Archive, Files, Held, InputFile, Inputs, misfit_warning, some_of};
use crate::formats::files::input;
use crate::formats::results::npz;
use crate::noise::DmUnits;
use crate::posterior::{ArrayStatistics, Member};
use crate::sky::Catalogue;
use crate::spectral::{extent, fast_misfits};
use crate::stream::Selection;
use crate::stream::Settings;
use crate::time::DAY_S;
use crate::{Error, Result, limits};

/// The frequencies that statistics are to be on. What is not given comes from the inputs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Framing {
    pub(crate) components: Option<usize>,
    pub(crate) span_s: Option<f64>,
    pub(crate) start_mjd: Option<f64>,
}

/// Statistics, with where they came from.
#[derive(Clone, Debug)]
pub(crate) struct Gathered {
    pub(crate) statistics: ArrayStatistics,
    /// The inputs and how they were read, for `summary.json`.
    pub(crate) origin: Value,
    /// What was chosen that needs no warning.
    pub(crate) notes: Vec<String>,
}

impl Gathered {
    /// Of `selection`, only the filters and the conventions of noise count.
    pub(crate) fn new(
        inputs: &Inputs,
        mut held: Held,
        selection: &Settings,
        mut framing: Framing,
    ) -> Result<Self> {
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
        for (name, mut bytes) in held.events.extract_if(.., |(_, bytes)| bytes.starts_with(npz::MAGIC)) {
            parts.push((name.to_owned(), read(&mut bytes, name)?));
        }
        let asked = framing;
        for (file, part) in &parts {
            framing.agree(part, asked, &parts[0].0).map_err(|error| error.in_file(file))?;
        }
        let (mut origin, mut notes, mut warnings) = (json!({}), Vec::new(), unmatched(&parts, selection));
        parts.iter_mut().for_each(|(_, part)| select(part, selection));
        if residuals.paths.is_empty() && held.events.is_empty() && !parts.is_empty() {
            refuse_unusable(inputs, &held, selection)?;
        } else {
            held.partial |= framing.span_s.is_some();
            let mut archive = Archive::with_noise(&residuals, held, selection)?;
            let made = archive.with_red_noise(framing).inspect_err(|_| archive.run.warn())?;
            let run = archive.run;
            origin = json!({ "reading": inputs.reading, "counts": run.counts, "noise_keys": run.noise_keys, "dm_units": run.dm_units() });
            parts.push(("the residuals".to_owned(), made));
            files.extend(run.inputs);
            (notes, warnings) = (run.notes, None);
        }
        parts.retain(|(_, part)| !part.members.is_empty());
        let mut statistics = ArrayStatistics::join(parts)?;
        statistics.start_mjd = framing.start_mjd.unwrap_or(statistics.start_mjd);
        statistics.check_span()?;
        statistics.warnings.extend(warnings);
        origin["inputs"] = json!(files);
        let Settings { from_mjd, to_mjd, only, exclude, equad, .. } = selection;
        origin["selection"] = json!({ "from_mjd": from_mjd, "to_mjd": to_mjd, "only": only, "exclude": exclude, "equad": equad });
        Ok(Self { statistics, origin, notes })
    }
}

impl Framing {
    /// Takes from ready-made statistics what was not `asked`, and refuses them if they differ from that or the `first`.
    fn agree(&mut self, part: &ArrayStatistics, asked: Self, first: &str) -> Result<()> {
        let source =
            |is_asked: bool| if is_asked { "is asked for".to_owned() } else { format!("in {first}") };
        let help = "make all the statistics with the same --components, and with the whole array's --span-s";
        let components = *self.components.get_or_insert(part.components());
        if components != part.components() {
            let fault = format!("but {components} {}", source(asked.components.is_some()));
            return Err(Error::value("the number of components", part.components(), &fault, help));
        }
        let span_s = *self.span_s.get_or_insert(part.span_s);
        if !part.has_span(span_s) {
            let fault = format!("but {span_s} {}, so the frequencies differ", source(asked.span_s.is_some()));
            return Err(Error::value("span_s", part.span_s, &fault, help));
        }
        Ok(())
    }
}

impl Archive {
    fn with_red_noise(&mut self, framing: Framing) -> Result<ArrayStatistics> {
        let components = framing.components.unwrap_or(30);
        if !(1..=limits::SAMPLED_COMPONENTS).contains(&components) {
            let help = format!("give from 1 to {}", limits::SAMPLED_COMPONENTS);
            return Err(Error::value("--components", components, "which is out of range", &help));
        }
        limits::check_sampled(self.series.len(), components)?;
        let (first, last) = extent(&self.series)?;
        let span_s = framing.span_s.unwrap_or(last.days_since(first) * DAY_S);
        if let Some(start) = framing.start_mjd.filter(|start| *start > first.days() + 1.0) {
            let fault = format!("but the first TOA is at MJD {first}");
            return Err(Error::value(
                "--start-mjd",
                start,
                &fault,
                "give the date of the whole array's first TOA",
            ));
        }
        let (pulsars, rests) = self.statistics(Some(span_s), components, true)?;
        self.run.warnings.extend(misfit_warning(&fast_misfits(&pulsars, &rests)));
        let members = pulsars.par_iter().map(|pulsar| {
            let (information, projection) = pulsar.squared();
            Member::new(&pulsar.name, pulsar.position, information, projection)
        });
        Ok(ArrayStatistics {
            members: members.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?,
            start_mjd: first.days(),
            end_mjd: Some(last.days()),
            span_s,
            warnings: self.run.messages(),
            dm_units: self.run.dm_units()["taken"].as_str().map(str::to_owned),
        })
    }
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
    let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut archives: Vec<PathBuf> = entries.map_err(|error| Error::io(path, error))?;
    archives.retain(|path| {
        is_named(path) && !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b".")
    });
    archives.sort();
    Ok(if archives.is_empty() || Files::in_folder(path, inputs)?.events.is_empty() {
        archives
    } else {
        Vec::new()
    })
}

fn refuse_unusable(inputs: &Inputs, held: &Held, selection: &Settings) -> Result<()> {
    let flags = [
        ("--noise", !inputs.noise.is_empty() || !held.noise.is_empty()),
        ("--pulsars", !inputs.pulsars.is_empty()),
        ("--from-mjd", selection.from_mjd.is_some()),
        ("--to-mjd", selection.to_mjd.is_some()),
        ("--equad", selection.equad.is_some()),
        ("--dm-units", selection.dm_units != DmUnits::Auto),
        ("the flags for reading", inputs.reading != Default::default()),
    ];
    let given: Vec<_> = flags.iter().filter(|(_, given)| *given).map(|(flag, _)| flag).collect();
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
    part.members.retain(|member| selection.admits(&catalogue.key(&member.name)));
}

fn unmatched(parts: &[(String, ArrayStatistics)], settings: &Settings) -> Option<String> {
    let catalogue = Catalogue::default();
    let keys: Vec<_> =
        parts.iter().flat_map(|(_, part)| &part.members).map(|member| catalogue.key(&member.name)).collect();
    let selection = Selection::new(settings, &catalogue);
    let strays: Vec<_> = selection.strays(|key| keys.contains(key)).collect();
    (!strays.is_empty()).then(|| {
        format!("--only or --exclude names pulsars that the statistics do not hold: {}", some_of(strays))
    })
}
