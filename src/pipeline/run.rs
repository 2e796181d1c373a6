//! What a run read and noticed: the contents of `run.json`.

use super::noise_keys::NoiseKeys;
use super::warnings::{noise_notes, standards_warning};
use super::{Files, InputFile, Inputs, Models, model_warnings, some_of};
use crate::error::gravest_last;
use crate::name::is_suffixed;
use crate::stream::{Counts, Processor, Registry, Settings};
use crate::{Error, Name, Result};

/// Why residuals that come with timing models need a refit.
pub(crate) const LEAKS: &str = "these residuals have been fitted, so cleaning epoch by epoch leaves 20 to 40 % of an ephemeris error in the modes";

/// A finished run.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub(crate) inputs: Vec<InputFile>,
    pub(crate) counts: Counts,
    /// The rows that `--skip-bad` left out.
    pub(crate) skipped: Vec<Error>,
    pub(crate) warnings: Vec<String>,
    /// What it chose that needs no warning.
    pub(crate) notes: Vec<String>,
    pub(crate) noise_keys: NoiseKeys,
    /// What ln L gains with DM noise in TempoNest's units, where the data chose them.
    pub(crate) dm_gain: Option<f64>,
    /// The pulsars, with their positions and noise.
    pub(crate) registry: Registry,
}

impl Run {
    /// `placed` are the keys of the pulsars whose position, before any join, was needed.
    pub(super) fn new(
        processor: &Processor,
        placed: &[Name],
        (given, files, models): (&Inputs, &Files, &Models),
        mut inputs: Vec<InputFile>,
        skipped: Vec<Error>,
    ) -> Result<Self> {
        let registry = processor.registry.clone();
        let mut warnings: Vec<_> =
            files.warnings().into_iter().chain(models.warnings.iter().cloned()).collect();
        warnings.extend(given.check_reading(inputs.iter().map(|input| &input.understood))?);
        warnings.extend(file_warnings(&inputs, &registry));
        warnings.extend(
            models.stores.iter().filter_map(|(store, own)| store_warning(store, own, &registry.settings)),
        );
        let (of_models, noise_keys) = model_warnings(&registry, placed, models)?;
        warnings.extend(of_models);
        let mut counts = processor.counts();
        counts.read += skipped.len() as u64 - counts.refused;
        counts.refused = skipped.len() as u64;
        inputs.extend(models.files.iter().cloned());
        Ok(Self {
            inputs,
            counts,
            skipped,
            warnings,
            notes: noise_notes(&registry),
            noise_keys,
            dm_gain: None,
            registry,
        })
    }

    /// The error for a replay that gave no epoch.
    pub(crate) fn nothing_left(&self) -> Error {
        Error::invalid(
            format!("none of the {} events read is left to process", self.counts.read),
            "check the inputs with `ptamodes inspect`, and --from-mjd, --to-mjd, --only, --exclude, --backends and --sources",
        )
    }

    /// The rows that it left out, and then its warnings.
    pub(crate) fn messages(&self) -> Vec<String> {
        gravest_last(self.skipped.iter().map(Error::left_out).chain(self.warnings.iter().cloned()))
    }

    /// Logs its messages.
    pub(crate) fn warn(&self) {
        self.messages().iter().for_each(|message| tracing::warn!("{message}"));
        self.notes.iter().for_each(|note| tracing::info!("{note}"));
    }

    /// Says what a replay risks when its residuals came with timing models and were not refitted.
    pub(crate) fn note_if_fitted(&mut self) {
        if self.inputs.iter().any(|input| input.understood.design_columns > 0) {
            self.warnings.push(format!("{LEAKS}: --refit removes it"));
        }
    }
}

/// What the readers noticed. Conversions that were warned of alike, but for their figures, share one line.
pub(crate) fn own_warnings(inputs: &[InputFile]) -> Vec<String> {
    let mut lines: Vec<(Option<String>, String, Vec<&Name>)> = Vec::new();
    for InputFile { path, understood, .. } in inputs {
        let pulsar =
            understood.pulsar.as_ref().filter(|_| understood.conversion.is_some()).map(|(name, _)| name);
        for warning in &understood.warnings {
            let kind = pulsar.map(|_| warning.replace(|letter: char| letter.is_ascii_digit(), ""));
            match (lines.iter_mut().find(|line| kind.is_some() && line.0 == kind), pulsar) {
                (Some((.., others)), Some(pulsar)) => others.push(pulsar),
                (_, Some(pulsar)) => lines.push((kind, format!("{path}: {pulsar}: {warning}"), Vec::new())),
                (_, None) => lines.push((kind, format!("{path}: {warning}"), Vec::new())),
            }
        }
    }
    let each = lines.into_iter().map(|(_, line, others)| {
        if others.is_empty() { line } else { format!("{line}. Likewise {}", some_of(others)) }
    });
    each.chain(standards_warning(inputs)).collect()
}

/// A warning, if a store's server chose TOAs or read noise by settings that this run lacks.
fn store_warning(store: &str, theirs: &Settings, ours: &Settings) -> Option<String> {
    let [theirs, ours, usual] = [theirs, ours, &Settings::default()]
        .map(|settings| serde_json::to_value(settings).unwrap_or_default());
    let keys =
        ["from_mjd", "to_mjd", "only", "exclude", "backends", "sources", "equad", "dm_units", "conventions"]
            .into_iter();
    let flags: Vec<_> = (keys.filter(|key| theirs[key] != usual[key] && ours[key] == usual[key]))
        .map(|key| format!("--{} {}", key.replace('_', "-"), theirs[key]))
        .collect();
    (!flags.is_empty()).then(|| {
        format!("{store} is served with {}: give that too, for the server's results", flags.join(" "))
    })
}

fn file_warnings(inputs: &[InputFile], registry: &Registry) -> Vec<String> {
    let mut series: Vec<_> = (inputs.iter())
        .filter_map(|input| {
            Some((
                registry.atlas.catalogue.key(&input.understood.pulsar.as_ref()?.0),
                input.understood.span?,
                input,
            ))
        })
        .collect();
    series.sort_by(|a, b| (&a.0, a.1).cmp(&(&b.0, b.1)));
    let overlaps: Vec<_> = (series.windows(2))
        .filter(|pair| {
            let suffixed =
                |input: &InputFile| input.understood.pulsar.iter().any(|(name, _)| is_suffixed(name));
            let (a, b) = (&pair[0], &pair[1]);
            a.0 == b.0 && b.1.0 < a.1.1 && a.2.sha256 != b.2.sha256 && !suffixed(a.2) && !suffixed(b.2)
        })
        .map(|pair| format!("{} and {}", pair[0].2.path, pair[1].2.path))
        .collect();
    let overlap = (!overlaps.is_empty()).then(|| {
        format!(
            "files of one pulsar overlap in time, and count twice if they hold the same observations: {}",
            some_of(overlaps)
        )
    });
    own_warnings(inputs).into_iter().chain(overlap).collect()
}
