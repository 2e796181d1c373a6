//! What a run read and noticed: the contents of `run.json`.

use std::io::{self, Read};
use std::path::Path;

use serde::Serialize;

use super::inputs::is_stdin;
use super::noise_keys::NoiseKeys;
use super::{Files, Models, model_warnings, some_of};
use crate::formats::Understood;
use crate::formats::hash::Hasher;
use crate::formats::input::Watched;
use crate::name::is_suffixed;
use crate::noise::DmUnits;
use crate::stream::{Counts, Processor, Registry};
use crate::{Error, Name, Result};

/// One file that was read.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct InputFile {
    pub(crate) path: String,
    /// `events`, `positions` or `noise`.
    pub(crate) role: &'static str,
    pub(crate) bytes: u64,
    pub(crate) sha256: String,
    #[serde(skip)]
    pub(crate) understood: Understood,
}

impl InputFile {
    /// What messages call the file at `path`.
    pub(super) fn name(path: &Path) -> String {
        if is_stdin(path) { "<stdin>".to_owned() } else { path.display().to_string() }
    }

    /// Gives the bytes of `path` and its name to `read`, hashing them on the way.
    pub(crate) fn read<T>(
        path: &Path,
        role: &'static str,
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, Self)> {
        Self::read_watched(path, role, &Hasher::default(), |_| {}, read)
    }

    /// As `read`, with a hasher that another thread may advance. `progress` is told each chunk's size.
    pub(super) fn read_watched<T>(
        path: &Path,
        role: &'static str,
        hasher: &Hasher,
        mut progress: impl FnMut(u64),
        read: impl FnOnce(&mut dyn Read, &str) -> Result<T>,
    ) -> Result<(T, Self)> {
        let name = Self::name(path);
        let source: Box<dyn Read> = if is_stdin(path) {
            Box::new(io::stdin())
        } else {
            Box::new(std::fs::File::open(path).map_err(|error| Error::io(path, error))?)
        };
        let mut bytes = 0;
        let mut watched = Watched::new(source, |chunk: &[u8]| {
            hasher.update(chunk);
            bytes += chunk.len() as u64;
            progress(chunk.len() as u64);
            Ok(())
        });
        let value = read(&mut watched, &name)?;
        drop(watched);
        Ok((
            value,
            Self { path: name, role, bytes, sha256: hasher.finish(), understood: Understood::default() },
        ))
    }
}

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
