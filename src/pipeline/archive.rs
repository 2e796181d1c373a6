//! Whole archives in memory, pulsar by pulsar, with their timing models.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use rayon::prelude::*;

use super::feed::Feed;
use super::{Files, InputFile, Inputs, Models, Quiet, Run, Sink, Stated};
use crate::coupling::Estimate;
use crate::formats::{self, Receiver};
use crate::name::{is_suffixed, telescope_suffix};
use crate::noise::NoiseBook;
use crate::steps::Step;
use crate::stream::{Design, Event, Pace, Processor, Record, Series, Settings, Toa};
use crate::{Error, Name, Result};

/// Every selected pulsar's TOAs.
#[derive(Clone, Debug)]
pub(crate) struct Archive {
    /// In the order of their names.
    pub(crate) series: Vec<Series>,
    /// The joins, leaves and watermarks.
    changes: Vec<Event>,
    pub(crate) run: Run,
    /// By epoch, what the step watch found before the residuals were changed.
    watched: Option<Watched>,
}

#[derive(Clone, Debug, Default)]
struct Watched(BTreeMap<i64, (Vec<Step>, Option<Estimate>)>);

impl Sink for Watched {
    fn record(&mut self, record: Record) -> Result<()> {
        if let Record::Epoch(epoch) = record {
            self.0.insert(epoch.epoch, (epoch.steps, epoch.clock_step_s));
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
pub(crate) struct Held<'a> {
    /// The name and the bytes of each, in any format of events.
    pub(crate) events: Vec<(&'a str, &'a [u8])>,
    pub(crate) noise: NoiseBook,
    /// Whether the inputs are part of an array, so that a noise file may be about the rest.
    pub(crate) partial: bool,
}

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

    fn wants_design(&self) -> bool {
        true
    }
}

/// One file's design matrix, with the TOAs of its rows.
struct Block {
    toas: Vec<Toa>,
    design: Design,
    sha256: String,
}

impl Archive {
    /// Reads the inputs. The filters among `settings` apply, and noise is read under `Weights::Noise`.
    pub(crate) fn load(inputs: &Inputs, settings: &Settings) -> Result<Self> {
        Self::load_with(inputs, Held::default(), settings)
    }

    /// As `load`, with more inputs.
    pub(crate) fn load_with(inputs: &Inputs, held: Held, settings: &Settings) -> Result<Self> {
        settings.check()?;
        let files = Files::find(inputs)?;
        if held.events.is_empty() {
            files.require_events()?;
        }
        let mut models = Models::load(inputs, &files)?;
        models.noise.extend(held.noise);
        models.partial = held.partial;
        let read_one = |bytes: &mut dyn Read, name: &str| {
            let mut contents = Contents::default();
            formats::read(bytes, name, &inputs.reading, &mut contents)
                .map(|understood| (contents, understood))
        };
        let read_file = |path: &PathBuf| InputFile::read(path, "events", read_one);
        let read_held = |&(name, mut bytes): &(&str, &[u8])| {
            let (path, length) = (name.to_owned(), bytes.len() as u64);
            let (sha256, understood) = Default::default();
            Ok((
                read_one(&mut bytes, name)?,
                InputFile { path, role: "events", bytes: length, sha256, understood },
            ))
        };
        let loaded: Vec<Result<_>> =
            files.events.par_iter().map(read_file).chain(held.events.par_iter().map(read_held)).collect();
        let mut stated = Stated::default();
        for ((contents, _), file) in loaded.iter().flatten() {
            stated.file.clone_from(&file.path);
            contents.events.iter().for_each(|(event, _)| stated.note(event));
        }
        stated.settle(&mut models);

        let mut quiet = Quiet;
        let mut feed =
            Feed::new(models.processor(settings, Pace::Gathered)?, &mut quiet, inputs.reading.skip_bad);
        let (mut read, mut changes, mut blocks) =
            (Vec::new(), Vec::new(), BTreeMap::<Name, Vec<Block>>::new());
        for outcome in loaded {
            let ((contents, understood), file) = outcome?;
            let mut file = InputFile { understood, ..file };
            feed.open(&file.path);
            feed.skipped.extend(contents.skipped);
            feed.noise(contents.noise)?;
            let mut toas = Vec::new();
            for (event, line) in contents.events {
                match &event {
                    Event::Toa(toa) if file.understood.design.is_some() => toas.push(toa.clone()),
                    Event::Toa(_) | Event::Retract(_) => {}
                    _ => changes.push(event.clone()),
                }
                feed.event(event, line).map_err(|error| error.at_line(line).in_file(&file.path))?;
            }
            if let Some((design, first)) = file.understood.design.take().zip(toas.first()) {
                blocks.entry(feed.processor.registry.key(&first.pulsar)?).or_default().push(Block {
                    toas,
                    design,
                    sha256: file.sha256.clone(),
                });
            }
            read.push(file);
        }

        let gathered = feed.processor.finish_series().map_err(|error| feed.locate(error))?;
        let (mut series, mut placed) = (Vec::new(), Vec::new());
        for (key, toas) in gathered {
            let noise = feed.processor.registry.settle_noise(&key, &toas)?;
            let atlas = &feed.processor.registry.atlas;
            let position = atlas.final_position(&key).map_err(|error| feed.locate(error))?;
            let design = blocks.remove(&key).map(|blocks| align(blocks, &toas)).transpose()?;
            series.push(Series { name: plain_name(&toas), position, toas, design, noise });
            placed.extend((atlas.find(&key) == Some(position)).then_some(key));
        }
        series.sort_by(|a, b| a.name.cmp(&b.name));
        let run = Run::new(&feed.processor, &placed, (&files, &models), read, feed.skipped)?;
        Ok(Self { series, changes, run, watched: None })
    }

    /// Looks for steps in the series as they now stand. Later replays give these, whatever is subtracted meanwhile.
    pub(super) fn watch(&mut self, settings: &Settings) -> Result<()> {
        if !settings.no_steps {
            let mut watched = Watched::default();
            self.replay(settings, &mut watched)?;
            self.watched = Some(watched);
        }
        Ok(())
    }

    /// Streams the series as they now stand, under `settings`.
    pub(crate) fn replay(&self, settings: &Settings, sink: &mut dyn Sink) -> Result<()> {
        let registry = &self.run.registry;
        let processor = Processor::with_models(
            Settings {
                dm_units: registry.settings.dm_units,
                no_steps: settings.no_steps || self.watched.is_some(),
                ..settings.clone()
            },
            registry.atlas.catalogue.clone(),
            registry.noise.clone(),
        )?;
        let mut processor = processor.paced(Pace::Gathered);
        processor.registry.atlas.stated.clone_from(&registry.atlas.stated);
        let toas = self.series.iter().flat_map(|series| &series.toas).cloned().map(Event::Toa);
        self.changes.iter().cloned().chain(toas).try_for_each(|event| processor.push(event))?;
        processor.finish_into(|mut record| {
            if let (Record::Epoch(epoch), Some(watched)) = (&mut record, &self.watched) {
                (epoch.steps, epoch.clock_step_s) = watched.0.get(&epoch.epoch).cloned().unwrap_or_default();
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

/// The design matrix of `toas`: each file's columns, zero on the rows that came from another.
fn align(mut blocks: Vec<Block>, toas: &[Toa]) -> Result<Design> {
    // A row that two files hold goes to the one with the plain name, whatever their order.
    blocks.sort_by(|a, b| {
        let [ours, theirs] = [a, b].map(|block| &block.toas[0]);
        (is_suffixed(&ours.pulsar).cmp(&is_suffixed(&theirs.pulsar)))
            .then_with(|| ours.content_order(theirs))
            .then_with(|| (b.toas.len(), &a.sha256).cmp(&(a.toas.len(), &b.sha256)))
    });
    let mut claimed = vec![false; toas.len()];
    let mut columns = Vec::new();
    for block in blocks {
        let rows: Vec<_> = (block.toas.iter().enumerate())
            .filter_map(|(from, toa)| {
                Some((from, toas.binary_search_by(|kept| kept.content_order(toa)).ok()?))
            })
            .filter(|&(_, to)| !std::mem::replace(&mut claimed[to], true))
            .collect();
        let mut scratch = vec![0.0; toas.len()];
        for mut column in block.design.columns.into_iter().filter(|_| !rows.is_empty()) {
            scratch.clear();
            scratch.resize(toas.len(), 0.0);
            rows.iter().for_each(|&(from, to)| scratch[to] = column[from]);
            std::mem::swap(&mut scratch, &mut column);
            columns.push(column);
        }
    }
    match claimed.iter().position(|claimed| !claimed) {
        None => Ok(Design { columns }),
        Some(row) => Err(Error::invalid(
            format!(
                "{} has a design matrix, but its TOA at MJD {} has no row in it",
                toas[row].pulsar, toas[row].mjd
            ),
            "give all of a pulsar's TOAs with their design matrices, or none",
        )),
    }
}
