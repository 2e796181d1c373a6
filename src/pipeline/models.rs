//! Positions and noise, from the files that give them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::convert::read_par;
use super::files::noise_files;
use super::{EventFile, Files, InputFile, Inputs};
use crate::formats::{Listed, read_noise, read_pulsars};
use crate::noise::NoiseBook;
use crate::sky::{Catalogue, Direction};
#[cfg(feature = "live")]
use crate::store::{Stored, is_store};
use crate::stream::{Pace, Processor, Settings};
use crate::timing::Hints;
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
    /// Whether the inputs are part of an array, so that noise keys may be about the rest.
    pub(crate) partial: bool,
    /// The pulsars whose files were not opened, since the filters leave them out.
    unselected: Vec<Name>,
    /// The stores among the inputs, each with its server's settings.
    pub(super) stores: Vec<(String, Settings)>,
}

impl Models {
    pub(crate) fn load(inputs: &Inputs, files: &Files) -> Result<Self> {
        let mut models = Self {
            unselected: files.unselected.clone(),
            files: files.timing_files.clone(),
            ..Self::default()
        };
        for dataset in &inputs.datasets {
            let mut own = Self::default();
            dataset.noise.iter().try_for_each(|path| own.read_noise(path))?;
            models.noise.extend(own.noise.of_dataset(Some(&dataset.name.as_str().into())));
            models.files.extend(own.files);
            models.warnings.extend(own.warnings);
        }
        inputs.noise.iter().try_for_each(|path| models.read_noise(path))?;
        let listed = Files::find(&Inputs::new(&inputs.pulsars))?;
        let ranks =
            [models.read_lists(&[listed.paths(), listed.pars].concat())?, models.read_lists(&files.pars)?];
        for (rank, overrules) in ranks.into_iter().zip([true, false]) {
            for (key, (position, place)) in models.agreed(rank)? {
                if overrules {
                    models.catalogue.insert(&key, position);
                } else if !models.places.contains_key(&key) {
                    models.catalogue.suggest(&key, position);
                }
                let (used, source) = models.places.entry(key.clone()).or_insert((position, place.clone()));
                if !used.agrees_with(position) {
                    models.warnings.push(format!(
                        "{key} is taken to be at {used} ({source}), not at {position} ({place})"
                    ));
                }
            }
        }
        #[cfg(feature = "live")]
        for file in files.events.iter().filter(|file| is_store(&file.path)) {
            models.read_store(file)?;
        }
        Ok(models)
    }

    /// Takes a store's noise and positions, beneath those of the flags.
    #[cfg(feature = "live")]
    fn read_store(&mut self, file: &EventFile) -> Result<()> {
        let setup = Stored::open(&file.path)?.setup()?;
        let (catalogue, mut noise) = setup.models()?;
        self.catalogue.underlay(&catalogue);
        noise = noise.of_dataset(file.dataset.as_ref());
        noise.extend(std::mem::take(&mut self.noise));
        self.noise = noise;
        self.stores.push((file.name.clone(), setup.settings));
        Ok(())
    }

    pub(crate) fn processor(&self, settings: &Settings, pace: Pace) -> Result<Processor> {
        let mut processor =
            Processor::with_models(settings.clone(), self.catalogue.clone(), self.noise.clone())?.paced(pace);
        processor.registry.unopened = self.unselected.iter().map(|name| self.catalogue.key(name)).collect();
        Ok(processor)
    }

    /// What the par files among the inputs tell of each pulsar's timing model, by its key. Of two, that with more windows counts.
    pub(super) fn hints(&self, files: &Files) -> Result<BTreeMap<Name, Hints>> {
        let mut all: BTreeMap<Name, Hints> = BTreeMap::new();
        for path in files.pars.iter().chain(&files.timed_pars) {
            let par = read_par(path)?.0;
            let (Ok(names), hints) = (par.names(""), par.hints()) else { continue };
            let known = all.entry(self.catalogue.key(&names[0])).or_insert(hints.clone());
            if (hints.windows.len(), hints.orbit_days) > (known.windows.len(), known.orbit_days) {
                *known = hints;
            }
        }
        Ok(all)
    }

    /// Adds a file of noise values, or a folder of them, which overrides those before it.
    pub(crate) fn read_noise(&mut self, path: &Path) -> Result<()> {
        let (paths, passed_over) =
            if path.is_dir() { noise_files(path)? } else { (vec![path.to_owned()], None) };
        let mut all = NoiseBook::default();
        for path in paths {
            let (book, file) = InputFile::read(&path, "noise", |bytes, name| read_noise(bytes, name))?;
            all.extend(book);
            self.files.push(file);
        }
        self.warnings.extend(passed_over);
        self.noise.extend(if path.is_dir() { all.merged(&path.display().to_string())? } else { all });
        Ok(())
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
