//! `send --replace` and `send --withdraw`: changes that the server makes whole, or not at all.

use std::collections::BTreeSet;
use std::time::Duration;

use super::outbox::{Lines, Outgoing};
use super::{Outbox, Sender};
use crate::Result;
use crate::live::now;
use crate::live::parcel::Order;
use crate::stream::{Event, Ledger};

impl Sender {
    /// Swaps each pulsar's series for this one, under a higher version.
    pub(crate) fn replace(mut self, outbox: &mut Outbox) -> Result<()> {
        // The time orders one source's refits without asking a server, which JetStream could not.
        let (given, stamp) = (self.version.take(), now().ceil());
        let version = given.unwrap_or(stamp as u32);
        let (mut lines, mut pulsars) = (Lines::default(), BTreeSet::new());
        // The files' own corrections are settled first, since new versions would reorder them.
        for mut outgoing in self.standing(self.gather()?)? {
            if let Event::Toa(toa) = &mut outgoing.event {
                toa.version = if toa.version == 0 { version } else { toa.version };
                pulsars.insert(self.catalogue.key(&toa.pulsar));
            }
            lines.push(&outgoing)?;
        }
        let receipt = outbox.parcel(&Order::Replace { version, fixed: given.is_some() }, &lines)?;
        let version = receipt.series_version.unwrap_or(version);
        for pulsar in pulsars {
            tracing::info!(
                "{pulsar} is now at version {version}: send its later TOAs with --series-version {version}"
            );
        }
        if given.is_none() {
            // The next replacement should fall in a later second.
            std::thread::sleep(Duration::try_from_secs_f64(stamp - now() + 0.001).unwrap_or_default());
        }
        Ok(())
    }

    /// The events, less the TOAs that others among them correct or retract.
    fn standing(&self, mut events: Vec<Outgoing>) -> Result<Vec<Outgoing>> {
        let mut ledger = Ledger::default();
        for Outgoing { event, file, line } in &events {
            let key = event.pulsar().map(|pulsar| self.catalogue.key(pulsar));
            match (event, key) {
                (Event::Retract(retract), key) => drop(ledger.retract(retract, key)),
                (Event::Toa(toa), Some(key)) => {
                    if let Some(id) = &toa.id
                        && !ledger.repeats(&key, toa, id).map_err(|error| error.moved_to(file, *line))?
                    {
                        ledger.insert(key, toa.clone(), id.clone(), 0);
                    }
                }
                _ => {}
            }
        }
        events.retain(|outgoing| {
            let Event::Toa(toa) = &outgoing.event else { return true };
            let latest = toa.id.as_ref().and_then(|id| ledger.latest(&toa.source, id));
            latest.is_none_or(|(_, latest)| latest.version == toa.version)
                && !ledger.is_retracted(&self.catalogue.key(&toa.pulsar), toa)
        });
        Ok(events)
    }

    /// Takes these very events out of the server's log.
    pub(crate) fn withdraw(self, outbox: &mut Outbox) -> Result<()> {
        let mut lines = Lines::default();
        self.gather()?.iter().try_for_each(|outgoing| lines.push(outgoing))?;
        outbox.parcel(&Order::Withdraw, &lines).map(drop)
    }
}
