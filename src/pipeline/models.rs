//! Positions and noise, from the files that give them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::{Files, InputFile, Inputs};
use crate::formats::{Listed, read_noise, read_pulsars};
use crate::noise::NoiseBook;
use crate::sky::{Catalogue, Direction};
use crate::stream::{Pace, Processor, Settings};
use crate::{Error, Name, Result};

/// What `--pulsars`, `--noise` and par files say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Models {
    pub(crate) catalogue: Catalogue,
    pub(crate) noise: NoiseBook,
    /// By pulsar key: its position, and the file and line that gave it.
    pub(crate) places: BTreeMap<Name, (Direction, String)>,
    pub(crate) files: Vec<InputFile>,
    pub(crate) warnings: Vec<String>,
}

impl Models {
    pub(crate) fn load(inputs: &Inputs, files: &Files) -> Result<Self> {
        let mut models = Self::default();
        for path in &inputs.noise {
            let (book, file) = InputFile::read(path, "noise", |bytes, name| read_noise(bytes, name))?;
            models.noise.extend(book);
            models.files.push(file);
        }
        let listed = Files::find(&Inputs::new(&inputs.pulsars))?;
        let ranks =
            [models.read_lists(&[listed.events, listed.pars].concat())?, models.read_lists(&files.pars)?];
        for rank in ranks {
            for (key, (position, place)) in models.agreed(rank)? {
                let (used, source) = models.places.entry(key.clone()).or_insert((position, place.clone()));
                if !used.agrees_with(position) {
                    models.warnings.push(format!(
                        "{key} is taken to be at {used} ({source}), not at {position} ({place})"
                    ));
                }
                models.catalogue.insert(&key, *used);
            }
        }
        Ok(models)
    }

    pub(crate) fn processor(&self, settings: &Settings, pace: Pace) -> Result<Processor> {
        Ok(Processor::with_models(settings.clone(), self.catalogue.clone(), self.noise.clone())?.paced(pace))
    }

    fn read_lists(&mut self, paths: &[PathBuf]) -> Result<Vec<(Listed, String)>> {
        let mut all = Vec::new();
        for path in paths {
            let (pulsars, file) =
                InputFile::read(path, "positions", |bytes, name| read_pulsars(bytes, name))?;
            for pulsar in pulsars {
                if let Some(other) = &pulsar.other_name {
                    self.catalogue.alias(other, &pulsar.name);
                }
                all.push((pulsar, file.path.clone()));
            }
            self.files.push(file);
        }
        Ok(all)
    }

    /// The positions of files that have equal authority, and so must agree.
    fn agreed(&self, pulsars: Vec<(Listed, String)>) -> Result<BTreeMap<Name, (Direction, String)>> {
        let mut places: BTreeMap<Name, (Direction, String)> = BTreeMap::new();
        for (pulsar, file) in pulsars {
            let Some(position) = pulsar.position else { continue };
            let place = (position, format!("{file}:{}", pulsar.line));
            let known = places.entry(self.catalogue.key(&pulsar.name)).or_insert_with(|| place.clone());
            if !known.0.agrees_with(position) {
                let message =
                    format!("{} is at {position} here, but at {} in {}", pulsar.name, known.0, known.1);
                return Err(Error::invalid(message, "correct or remove one of the two")
                    .at_line(pulsar.line)
                    .in_file(file));
            }
            // The order in which files are named must not choose between them.
            if position < known.0 {
                *known = place;
            }
        }
        Ok(places)
    }
}
