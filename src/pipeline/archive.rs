//! Whole archives in memory, pulsar by pulsar, with their timing models.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use rayon::prelude::*;

use super::design_rows::{self, ToaWithRow};
use super::feed::Feed;
use super::files::OTHER_INPUTS;
use super::timing_models::{self, Choices, Fit};
use super::{EventFile, Files, FirstPositions, InputFile, Inputs, Memo, Models, Quiet, Run, Sink};
use crate::formats::{self, Receiver, Understood, Wanted};
use crate::name::telescope_suffix;
use crate::noise::{DatasetNoise, NoiseBook, NoiseModel};
use crate::sky::Catalogue;
use crate::steps::Findings;
use crate::stream::{Event, Pace, Processor, Record, Settings, Toa, ToaFilter};
use crate::timing::{Series, TimingModel};
use crate::{Error, Name, Result};

/// Every selected pulsar's TOAs.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    /// In the order of their names.
    pub(crate) series: Vec<Series>,
    /// Each one's.
    pub(crate) noise: Vec<NoiseModel>,
    /// What was asked of their timing models, and what was done.
    pub(super) timing_models: (TimingModel, Choices),
    /// The TOAs with no design row whose pulsar has others with one, by its name. No joint fit can use them.
    pub(crate) rowless: BTreeMap<Name, Vec<Toa>>,
    /// What has been computed of pulsars before, if that is kept.
    pub(crate) memo: Option<Arc<Memo>>,
    /// The joins, leaves and watermarks.
    changes: Vec<Event>,
    pub(crate) run: Run,
    /// By epoch, what the step watch found before the residuals were changed.
    findings: Option<StepFindings>,
}

#[derive(Clone, Debug, Default)]
struct StepFindings(BTreeMap<i64, Findings>);

impl Sink for StepFindings {
    fn record(&mut self, record: Record) -> Result<()> {
        if let Record::Epoch(mut epoch) = record {
            self.0.insert(epoch.epoch, epoch.swap_findings(Findings::default()));
        }
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        self.0.clear();
        Ok(())
    }
}

/// Inputs that are not files. They follow those that are.
#[derive(Clone, Debug, Default)]
pub(crate) struct InMemory<'a> {
    /// The name and the bytes of each, in any format of events.
    pub(crate) events: Vec<(&'a str, &'a [u8])>,
    pub(crate) noise: NoiseBook,
    /// Whether the inputs are part of an array, so that a noise file may be about the rest.
    pub(crate) partial: bool,
    /// All the inputs, if they have been loaded already.
    pub(crate) archive: Option<Box<Archive>>,
}

/// A server's log, with its positions and noise.
pub(crate) struct Log {
    /// Each with its line in an export.
    pub(crate) events: Vec<(Event, u64)>,
    /// How many more TOAs it has, which are withdrawn.
    pub(crate) withdrawn: u64,
    pub(crate) catalogue: Catalogue,
    pub(crate) noise: NoiseBook,
}

/// A file that has been read.
type Loaded = ((Contents, Understood), InputFile);

/// One file's contents.
#[derive(Default)]
struct Contents {
    events: Vec<(Event, u64)>,
    skipped: Vec<Error>,
    noise: NoiseBook,
}

impl Receiver for Contents {
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        self.events.push((event, line));
        Ok(())
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.skipped.push(error);
        Ok(())
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.noise.extend(book);
        Ok(())
    }

    fn wants_design(&self) -> Wanted {
        Wanted::Matrix
    }
}

impl Archive {
    /// Reads the inputs. The filters among `settings` apply, and noise is read under `Weights::Noise`.
    pub(crate) fn load(inputs: &Inputs, settings: &Settings) -> Result<Self> {
        Self::load_with(inputs, InMemory::default(), settings)
    }

    /// As `load`, with more inputs.
    pub(crate) fn load_with(inputs: &Inputs, in_memory: InMemory, settings: &Settings) -> Result<Self> {
        settings.check()?;
        match in_memory.archive {
            Some(archive) => Ok(*archive),
            None => Self::of_files(inputs, Files::open(inputs, settings)?, in_memory, settings),
        }
    }

    /// As `load` of the log's export. Of `inputs`, only the options for timing count.
    pub(super) fn of_log(inputs: &Inputs, log: Log, settings: &Settings) -> Result<Self> {
        let mut models = Models::default();
        (models.catalogue, models.noise) = (log.catalogue, log.noise);
        let (path, (bytes, sha256, understood)) = ("the log".to_owned(), Default::default());
        let file = InputFile { path, role: "events", bytes, sha256, understood };
        let loaded = ((Contents { events: log.events, ..Contents::default() }, Understood::default()), file);
        let mut archive = Self::of_loaded(inputs, &Files::default(), models, vec![Ok(loaded)], settings)?;
        archive.run.counts.read += log.withdrawn;
        archive.run.counts.withdrawn += log.withdrawn;
        Ok(archive)
    }

    /// As `load_with`, for inputs whose files have been found.
    pub(crate) fn of_files(
        inputs: &Inputs,
        files: Files,
        in_memory: InMemory,
        settings: &Settings,
    ) -> Result<Self> {
        if in_memory.events.is_empty() {
            files.require_events()?;
        }
        let mut models = Models::load(inputs, &files)?;
        models.noise.extend(in_memory.noise);
        models.partial = in_memory.partial;
        let read_one = |bytes: &mut dyn Read, name: &str| {
            let mut contents = Contents::default();
            formats::read(bytes, name, &inputs.reading, &mut contents)
                .map(|understood| (contents, understood))
        };
        let read_file = |file: &EventFile| file.read(read_one);
        let read_bytes = |&(name, mut bytes): &(&str, &[u8])| {
            let (path, length) = (name.to_owned(), bytes.len() as u64);
            let (sha256, understood) = Default::default();
            Ok((
                read_one(&mut bytes, name)?,
                InputFile { path, role: "events", bytes: length, sha256, understood },
            ))
        };
        let mut loaded: Vec<Result<_>> = files
            .events
            .par_iter()
            .map(read_file)
            .chain(in_memory.events.par_iter().map(read_bytes))
            .collect();
        if !inputs.datasets.is_empty() {
            let names = files
                .events
                .iter()
                .map(|file| file.dataset.clone())
                .chain(std::iter::repeat(Some(OTHER_INPUTS.into())));
            let contents = loaded
                .iter_mut()
                .zip(names)
                .filter_map(|(outcome, name)| Some((&mut outcome.as_mut().ok()?.0.0, name?)));
            models.noise.datasets = into_datasets(contents, inputs, &models, settings)?;
        }
        let archive = Self::of_loaded(inputs, &files, models, loaded, settings)?;
        archive.run.registry.toa_filter.check().map(|()| archive)
    }

    fn of_loaded(
        inputs: &Inputs,
        files: &Files,
        mut models: Models,
        loaded: Vec<Result<Loaded>>,
        settings: &Settings,
    ) -> Result<Self> {
        let mut stated = FirstPositions::default();
        for ((contents, _), file) in loaded.iter().flatten() {
            stated.file.clone_from(&file.path);
            contents.events.iter().for_each(|(event, _)| stated.note(event));
        }
        stated.settle(&mut models);

        let mut quiet = Quiet;
        let mut feed =
            Feed::new(models.processor(settings, Pace::Gathered)?, &mut quiet, inputs.reading.skip_bad);
        let (mut read, mut changes, mut fits) = (Vec::new(), Vec::new(), BTreeMap::<Name, Vec<Fit>>::new());
        let mut with_rows = BTreeMap::<Name, Vec<ToaWithRow>>::new();
        for outcome in loaded {
            let ((contents, understood), file) = outcome?;
            let mut file = InputFile { understood, ..file };
            feed.open(&file.path);
            feed.skipped.extend(contents.skipped);
            feed.noise(contents.noise)?;
            let (mut toas, name) = (Vec::new(), Name::from(&*file.path));
            for (event, line) in contents.events {
                let mut with_row = None;
                match &event {
                    Event::Toa(toa) if toa.design.is_some() => with_row = Some(toa.clone()),
                    Event::Toa(toa) if file.understood.design.is_some() => toas.push(toa.clone()),
                    Event::Toa(_) | Event::Retract(_) => {}
                    _ => changes.push(event.clone()),
                }
                feed.event(event, line).map_err(|error| error.at_line(line).in_file(&file.path))?;
                if let Some(toa) = with_row {
                    let key = feed.processor.registry.key(&toa.pulsar)?;
                    with_rows.entry(key).or_default().push(ToaWithRow { toa, file: name.clone(), line });
                }
            }
            if let Some((design, first)) = file.understood.design.take().zip(toas.first()) {
                fits.entry(feed.processor.registry.key(&first.pulsar)?).or_default().push(Fit {
                    toas,
                    design,
                    label: file.sha256.clone(),
                });
            }
            read.push(file);
        }

        let gathered = feed.processor.finish_series().map_err(|error| feed.locate(error))?;
        for (key, with_rows) in &mut with_rows {
            with_rows.retain(|with_row| !feed.processor.is_retracted(key, &with_row.toa));
        }
        let needs_hints = inputs.timing.timing_model == TimingModel::Inferred
            || gathered.iter().any(|(key, _)| !fits.contains_key(key))
            || !inputs.datasets.is_empty();
        let hints = if needs_hints { models.hints(files)? } else { BTreeMap::new() };
        let (mut pulsars, mut placed) = (Vec::new(), Vec::new());
        for (key, toas) in gathered {
            let noise = feed.processor.registry.settle_noise(&key, &toas)?;
            let atlas = &feed.processor.registry.atlas;
            let position = atlas.final_position(&key).map_err(|error| feed.locate(error))?;
            pulsars.push((
                plain_name(&toas),
                position,
                toas,
                noise,
                (fits.remove(&key).unwrap_or_default(), with_rows.remove(&key).unwrap_or_default()),
                hints.get(&key),
            ));
            placed.extend((atlas.find(&key) == Some(position)).then_some(key));
        }
        pulsars.sort_by(|a, b| a.0.cmp(&b.0));
        let designed =
            pulsars.into_par_iter().map(|(name, position, mut toas, noise, (mut fits, with_rows), hints)| {
                fits.extend(design_rows::fits(&with_rows, &toas)?);
                drop(with_rows);
                let mut rowless = Vec::new();
                let (design, choices) =
                    timing_models::design(fits, (&mut toas, &mut rowless), hints, &inputs.timing)?;
                Ok((Series { name, position, toas, design }, noise, choices, rowless))
            });
        let (mut series, mut noise, mut choices) = (Vec::new(), Vec::new(), Choices::default());
        let mut rowless = BTreeMap::new();
        for outcome in designed.collect::<Vec<Result<_>>>() {
            let (one, own_noise, own_choices, own_rowless) = outcome?;
            choices.add(&one.name, own_choices);
            rowless.extend((!own_rowless.is_empty()).then(|| (one.name.clone(), own_rowless)));
            series.push(one);
            noise.push(own_noise);
        }
        let mut run = Run::new(&feed.processor, &placed, (inputs, files, &models), read, feed.skipped)?;
        if inputs.timing.dmx_days.is_some() && !choices.has_inferred() {
            run.warnings.push(inputs.idle(
                "--dmx-days",
                "every pulsar has a design matrix",
                "leave it out, or choose --timing-model inferred",
            )?);
        }
        Ok(Self {
            series,
            noise,
            timing_models: (inputs.timing.timing_model, choices),
            rowless,
            memo: None,
            changes,
            run,
            findings: None,
        })
    }

    /// Looks for steps in the series as they now stand. Later replays give these, whatever is subtracted meanwhile.
    pub(super) fn watch(&mut self, settings: &Settings) -> Result<()> {
        if !settings.no_steps {
            let mut findings = StepFindings::default();
            self.replay(settings, &mut findings)?;
            self.findings = Some(findings);
        }
        Ok(())
    }

    /// Streams the series as they now stand, under `settings`.
    pub(crate) fn replay(&self, settings: &Settings, sink: &mut dyn Sink) -> Result<()> {
        let registry = &self.run.registry;
        let processor = Processor::with_models(
            Settings { no_steps: settings.no_steps || self.findings.is_some(), ..settings.clone() },
            registry.atlas.catalogue.clone(),
            registry.noise.clone(),
        )?;
        let mut processor = processor.paced(Pace::Gathered);
        processor.registry.atlas.stated.clone_from(&registry.atlas.stated);
        let toas = self.series.iter().flat_map(|series| &series.toas).chain(self.rowless.values().flatten());
        let toas = toas.cloned().map(Event::Toa);
        self.changes.iter().cloned().chain(toas).try_for_each(|event| processor.push(event))?;
        processor.finish_into(|mut record| {
            if let (Record::Epoch(epoch), Some(findings)) = (&mut record, &self.findings) {
                epoch.swap_findings(findings.0.get(&epoch.epoch).cloned().unwrap_or_default());
            }
            sink.record(record)
        })
    }
}

/// A pulsar's name as its first TOA spells it, with a telescope's suffix only if every TOA has that one.
fn plain_name(toas: &[Toa]) -> Name {
    let name = Name::pulsar(&toas[0].pulsar);
    match telescope_suffix(&name) {
        Some(end) if toas.iter().any(|toa| toa.pulsar != toas[0].pulsar) => name[..end].into(),
        _ => name,
    }
}

/// Marks each file's TOAs and noise as those of its data set. Gives the data sets, with the pulsars that each times.
fn into_datasets<'a>(
    files: impl Iterator<Item = (&'a mut Contents, Name)>,
    inputs: &Inputs,
    models: &Models,
    settings: &Settings,
) -> Result<Vec<DatasetNoise>> {
    let own = inputs.datasets.iter().map(|dataset| (dataset.name.as_str(), dataset.interpretation()));
    let all = own.chain([(OTHER_INPUTS, Default::default())]);
    let mut datasets: Vec<_> = all
        .map(|(name, interpretation)| DatasetNoise {
            name: name.into(),
            interpretation,
            ..Default::default()
        })
        .collect();
    let (grid, filter) = (settings.check()?, ToaFilter::new(settings));
    for (contents, name) in files {
        contents.noise = std::mem::take(&mut contents.noise).of_dataset(Some(&name));
        let mut pulsars = std::collections::BTreeSet::new();
        for (event, _) in &mut contents.events {
            let Event::Toa(toa) = event else { continue };
            toa.dataset = Some(name.clone());
            pulsars.extend((grid.holds(toa.mjd) && filter.admits(toa)).then(|| toa.pulsar.clone()));
        }
        let names = pulsars
            .iter()
            .flat_map(|pulsar| models.catalogue.names(pulsar).into_iter().chain([Name::pulsar(pulsar)]));
        datasets
            .iter_mut()
            .filter(|dataset| dataset.name == name)
            .for_each(|dataset| dataset.pulsars.extend(names.clone()));
    }
    Ok(datasets)
}
