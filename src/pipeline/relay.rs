//! Reads a file on a thread of its own, while the caller's takes its events.

use std::mem::replace;
use std::sync::mpsc::{self, SyncSender, sync_channel};

use crate::formats::Receiver;
use crate::noise::NoiseBook;
use crate::stream::{Event, Toas};
use crate::{Error, Result};

/// Rows in one parcel, at least, and parcels on their way: enough that neither thread waits on every one.
const PARCEL_ROWS: usize = 4096;
const PARCELS: usize = 16;

/// Fewer rows than this are copied, and leave the reader its buffers.
const FEW_ROWS: usize = 512;

/// One call of a [`Receiver`].
enum Call {
    Event(Event, u64),
    /// With only the templates that are new since the last.
    Toas(Toas, u64),
    Skipped(Error),
    Noise(NoiseBook),
}

/// The reading thread's receiver.
pub(super) struct Relay {
    parcels: SyncSender<Vec<Call>>,
    /// Batches to fill again, since new ones would each cost page faults.
    spent: mpsc::Receiver<Toas>,
    parcel: Vec<Call>,
    rows: usize,
    templates: usize,
}

impl Relay {
    fn add(&mut self, call: Call) -> Result<()> {
        self.parcel.push(call);
        self.rows += 1;
        if self.rows < PARCEL_ROWS { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        self.rows = 0;
        let full = std::mem::take(&mut self.parcel);
        self.parcels.send(full).map_err(|_| std::io::Error::other("the receiver has stopped").into())
    }
}

impl Receiver for Relay {
    fn event(&mut self, event: Event, line: u64) -> Result<()> {
        self.add(Call::Event(event, line))
    }

    fn toas(&mut self, toas: &mut Toas, first: u64) -> Result<()> {
        let templates = toas.templates[replace(&mut self.templates, toas.templates.len())..].to_vec();
        self.rows += toas.samples.len();
        let (samples, ids) = if toas.samples.len() < FEW_ROWS {
            (toas.samples.clone(), toas.ids.clone())
        } else {
            let spare = self.spent.try_recv().unwrap_or_default();
            (replace(&mut toas.samples, spare.samples), replace(&mut toas.ids, spare.ids))
        };
        self.add(Call::Toas(Toas { templates, samples, ids }, first))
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
    let ((parcels, arrived), (back, spent)) = (sync_channel::<Vec<Call>>(PARCELS), mpsc::channel());
    std::thread::scope(|scope| {
        let reader = std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut relay = Relay { parcels, spent, parcel: Vec::new(), rows: 0, templates: 0 };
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
        let taken = std::iter::from_fn(next).flatten().try_for_each(|call| match call {
            Call::Event(event, line) => receiver.row(event, line),
            Call::Toas(mut toas, first) => {
                templates.append(&mut toas.templates);
                std::mem::swap(&mut templates, &mut toas.templates);
                receiver.toas(&mut toas, first)?;
                std::mem::swap(&mut templates, &mut toas.templates);
                if toas.samples.len() >= FEW_ROWS {
                    // The reader may have finished.
                    let _ = back.send(toas);
                }
                Ok(())
            }
            Call::Skipped(error) => receiver.skipped(error),
            Call::Noise(book) => receiver.noise(book),
        });
        let outcome = reader.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        taken.map_err(|error| error.placed(|error| error.in_file(name))).and(outcome)
    })
}
