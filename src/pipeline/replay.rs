//! Archives through the processor.

use super::feed::Feed;
use super::files::is_stdin;
use super::relay::relay;
use super::{Archive, EventFile, Files, FirstPositions, InputFile, Inputs, Models, Run, Sink};
use crate::formats::files::hash::Hasher;
use crate::formats::files::scratch::Scratch;
use crate::formats::{self, Receiver, Understood};
use crate::stream::{Pace, Record, Settings};
use crate::{ErrorKind, Result};

/// The records of `inputs`, as `ptamodes replay` gives them. Warnings go to `tracing`.
pub fn replay(inputs: &Inputs, settings: &Settings) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    replay_into(inputs, settings, &mut records, &|_, _| {})?.warn();
    Ok(records)
}

/// Streams files for as long as they prove to be in time order, and else starts again and gathers them.
///
/// `progress` is told the bytes read, and the bytes in all where that is known.
pub(crate) fn replay_into(
    inputs: &Inputs,
    settings: &Settings,
    sink: &mut dyn Sink,
    progress: &(dyn Fn(u64, Option<u64>) + Sync),
) -> Result<Run> {
    settings.check()?;
    if !inputs.datasets.is_empty() {
        // Whose noise a pulsar has is known only once every data set has been read.
        let mut archive = Archive::load(inputs, settings)?;
        archive.replay(settings, sink)?;
        archive.run.note_if_fitted();
        return Ok(archive.run);
    }
    let files = Files::open(inputs, settings)?;
    files.require_events()?;
    let mut models = Models::load(inputs, &files)?;
    let total = files.bytes();
    let attempt = |pace, models: &Models, sink: &mut dyn Sink| -> Result<Run> {
        let processor = models.processor(settings, pace)?.with_shelves::<Scratch>();
        let mut feed = Feed::new(processor, sink, inputs.reading.skip_bad);
        let (mut read, mut bytes) = (Vec::new(), 0);
        for source in &files.events {
            let advance = |chunk| {
                bytes += chunk;
                progress(bytes, total);
            };
            let (name, hasher) = (&source.name, total.map_or_else(Hasher::default, |_| Hasher::shared()));
            feed.open(name);
            let outcome = if total.is_some() {
                relay(
                    name,
                    &mut feed,
                    || hasher.advance(),
                    |relay| read_file(source, inputs, &hasher, advance, relay),
                )
            } else {
                // A pipe's records must not wait for a parcel to fill.
                read_file(source, inputs, &hasher, advance, &mut feed)
            };
            let (understood, file) = outcome.map_err(|error| feed.locate(error))?;
            read.push(InputFile { understood, ..file });
        }
        feed.processor.registry.toa_filter.check()?;
        feed.processor.finish_into(|record| feed.sink.record(record)).map_err(|error| feed.locate(error))?;
        let placed: Vec<_> = feed.processor.roster.placed().cloned().collect();
        let mut run = Run::new(&feed.processor, &placed, (inputs, &files, models), read, feed.skipped)?;
        run.note_if_fitted();
        Ok(run)
    };
    let outcome = match (&files.events[..], total) {
        ([only], _) if is_stdin(&only.path) => return attempt(Pace::Watermarks, &models, sink),
        // A pipe cannot be read twice.
        (_, None) => return attempt(Pace::Gathered, &models, sink),
        (_, Some(_)) => match attempt(Pace::Ordered, &models, sink) {
            // A later event may give the position, or withdraw the one at fault.
            Err(error) if error.kind() == ErrorKind::Closed || error.pulsar().is_some() => {
                sink.restart()?;
                attempt(Pace::Gathered, &models, sink)
            }
            outcome => outcome,
        },
    };
    match outcome {
        Err(error)
            if error.field() == Some("ra_deg")
                && FirstPositions::read(&files, inputs).settle(&mut models) =>
        {
            sink.restart()?;
            attempt(Pace::Gathered, &models, sink)
        }
        outcome => outcome,
    }
}

fn read_file(
    file: &EventFile,
    inputs: &Inputs,
    hasher: &Hasher,
    progress: impl FnMut(u64),
    receiver: &mut dyn Receiver,
) -> Result<(Understood, InputFile)> {
    InputFile::read_with_progress((&file.path, &file.name), "events", hasher, progress, |bytes, name| {
        formats::read(bytes, name, &inputs.reading, receiver)
    })
}
