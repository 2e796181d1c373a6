//! What a run read and noticed: the contents of `run.json`.

use super::noise_keys::NoiseKeys;
use super::{Files, InputFile, Models, model_warnings, some_of};
use crate::name::is_suffixed;
use crate::noise::DmUnits;
use crate::stream::{Counts, Processor, Registry};
use crate::{Error, Name, Result};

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
        (files, models): (&Files, &Models),
        mut inputs: Vec<InputFile>,
        skipped: Vec<Error>,
    ) -> Result<Self> {
        let registry = processor.registry.clone();
        let mut warnings: Vec<_> =
            files.warning().into_iter().chain(models.warnings.iter().cloned()).collect();
        warnings.extend(file_warnings(&inputs, &registry));
        let (of_models, noise_keys) = model_warnings(&registry, placed, models)?;
        warnings.extend(of_models);
        let mut counts = processor.counts();
        counts.read += skipped.len() as u64 - counts.refused;
        counts.refused = skipped.len() as u64;
        inputs.extend(models.files.iter().cloned());
        Ok(Self { inputs, counts, skipped, warnings, notes: Vec::new(), noise_keys, dm_gain: None, registry })
    }

    /// The error for a replay that gave no epoch.
    pub(crate) fn nothing_left(&self) -> Error {
        Error::invalid(
            format!("none of the {} events read is left to process", self.counts.read),
            "check the inputs with `ptamodes inspect`, and --from-mjd, --to-mjd, --only and --exclude",
        )
    }

    /// The units that DM noise was taken in, and what TempoNest's gain where the data chose. Null without DM noise.
    pub(crate) fn dm_units(&self) -> serde_json::Value {
        let has_dm = self.registry.pulsars().iter().any(|pulsar| pulsar.noise.dispersion.is_some());
        let taken = match self.registry.settings.dm_units {
            DmUnits::Auto => DmUnits::Enterprise,
            given => given,
        };
        has_dm.then(|| serde_json::json!({ "taken": taken, "temponest_gain": self.dm_gain })).into()
    }

    /// The rows that it left out, and then its warnings.
    pub(crate) fn messages(&self) -> Vec<String> {
        self.skipped.iter().map(Error::left_out).chain(self.warnings.iter().cloned()).collect()
    }

    /// Logs its messages.
    pub(crate) fn warn(&self) {
        self.messages().iter().for_each(|message| tracing::warn!("{message}"));
        self.notes.iter().for_each(|note| tracing::info!("{note}"));
    }

    /// Says what a replay risks when its residuals came with timing models and were not refitted.
    pub(crate) fn note_if_fitted(&mut self) {
        if self.inputs.iter().any(|input| input.understood.design_columns > 0) {
            self.warnings.push(
                "these residuals have been fitted, so cleaning epoch by epoch leaves 20 to 40 % of an ephemeris \
                 error in the modes: --refit removes it"
                    .to_owned(),
            );
        }
    }
}

fn file_warnings(inputs: &[InputFile], registry: &Registry) -> Vec<String> {
    let own = inputs.iter().flat_map(|input| {
        input.understood.warnings.iter().map(|warning| format!("{}: {warning}", input.path))
    });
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
    own.chain(overlap).collect()
}
