//! Reads a file on a thread of its own, while the caller's takes its events.

use std::ops::Range;
use std::sync::mpsc::{self, SyncSender, sync_channel};

use crate::formats::Receiver;
use crate::noise::NoiseBook;
use crate::stream::{Event, Sample, Toa};
use crate::{Error, Result};

/// Rows in one parcel, at least, and parcels on their way: enough that neither thread waits on every one.
const PARCEL_ROWS: usize = 4096;
const PARCELS: usize = 16;

/// One call of a [`Receiver`].
enum Call {
    Event(Event, u64),
    /// The templates that are new since the last, and which of the parcel's samples.
    Samples(Vec<Toa>, Range<usize>, u64),
    Skipped(Error),
    Noise(NoiseBook),
}

#[derive(Default)]
struct Parcel {
    calls: Vec<Call>,
    samples: Vec<Sample>,
}

/// The reading thread's receiver.
pub(super) struct Relay {
    parcels: SyncSender<Parcel>,
    /// Parcels to fill again, since new ones would each cost page faults.
    spent: mpsc::Receiver<Parcel>,
    parcel: Parcel,
    templates: usize,
}

impl Relay {
    fn add(&mut self, call: Call) -> Result<()> {
        self.parcel.calls.push(call);
        if self.parcel.calls.len() + self.parcel.samples.len() < PARCEL_ROWS { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        let full = std::mem::replace(&mut self.parcel, self.spent.try_recv().unwrap_or_default());
        self.parcels.send(full).map_err(|_| std::io::Error::other("the receiver has stopped").into())
    }
}

impl Receiver for Relay {
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        self.add(Call::Event(event, line))
    }

    fn samples(&mut self, templates: &[Toa], samples: &[Sample], first: u64) -> Result<()> {
        let new = templates[std::mem::replace(&mut self.templates, templates.len())..].to_vec();
        let start = self.parcel.samples.len();
        self.parcel.samples.extend_from_slice(samples);
        self.add(Call::Samples(new, start..start + samples.len(), first))
    }

    fn skipped(&mut self, error: Error) -> Result<()> {
        self.add(Call::Skipped(error))
    }

    fn noise(&mut self, book: NoiseBook) -> Result<()> {
        self.add(Call::Noise(book))
    }
}

/// Runs `read` on the file called `name`, as if straight into `receiver`: the first fault in the file wins.
///
/// While it waits it calls `chore`, for as long as that finds something to do.
pub(super) fn relay<T: Send>(
    name: &str,
    receiver: &mut impl Receiver,
    chore: impl Fn() -> bool,
    read: impl FnOnce(&mut Relay) -> Result<T> + Send,
) -> Result<T> {
    let ((parcels, arrived), (back, spent)) = (sync_channel::<Parcel>(PARCELS), mpsc::channel());
    std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut relay = Relay { parcels, spent, parcel: Parcel::default(), templates: 0 };
            let outcome = read(&mut relay);
            relay.flush().and(outcome)
        })?;
        let mut templates = Vec::new();
        let next = move || loop {
            match arrived.try_recv() {
                Ok(parcel) => break Some(parcel),
                Err(_) if chore() => {}
                Err(_) => break arrived.recv().ok(),
            }
        };
        let taken = std::iter::from_fn(next).try_for_each(|mut parcel| -> Result<()> {
            for call in parcel.calls.drain(..) {
                match call {
                    Call::Event(event, line) => receiver.row(event, line)?,
                    Call::Samples(new, places, first) => {
                        templates.extend(new);
                        receiver.samples(&templates, &parcel.samples[places], first)?;
                    }
                    Call::Skipped(error) => receiver.skipped(error)?,
                    Call::Noise(book) => receiver.noise(book)?,
                }
            }
            parcel.samples.clear();
            // The reader may have finished.
            let _ = back.send(parcel);
            Ok(())
        });
        let outcome = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        taken.map_err(|error| error.placed(|error| error.in_file(name))).and(outcome)
    })
}
