//! `send --replace` and `send --withdraw`: changes that the server makes whole, or not at all.

use std::collections::BTreeSet;
use std::time::Duration;

use super::outbox::{Lines, Outgoing};
use super::{Outbox, Sender};
use crate::Result;
use crate::live::now;
use crate::live::wire::parcel::Order;
use crate::stream::{Event, Ledger, Retractions, Toa};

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
    fn standing(&self, events: Vec<Outgoing>) -> Result<Vec<Outgoing>> {
        let (mut ledger, mut retractions) = (Ledger::default(), Retractions::default());
        for Outgoing { event, file, line } in &events {
            let key = event.pulsar().map(|pulsar| self.catalogue.key(pulsar));
            match (event, key) {
                (Event::Retract(retract), key) => drop(retractions.retract(retract, key)),
                (Event::Toa(toa @ Toa { id: Some(id), .. }), Some(key)) => {
                    let history = ledger.history(&toa.source, id)?;
                    if !history.repeats(&key, toa, id).map_err(|error| error.moved_to(file, *line))? {
                        ledger.insert(&history, &key, toa, id)?;
                    }
                }
                _ => {}
            }
        }
        let mut standing = Vec::with_capacity(events.len());
        for outgoing in events {
            if let Event::Toa(toa) = &outgoing.event {
                let history = toa.id.as_ref().map(|id| ledger.history(&toa.source, id)).transpose()?;
                let latest = history.as_ref().and_then(|history| history.latest());
                if latest.is_some_and(|(_, latest)| latest.version != toa.version)
                    || retractions.is_retracted(&self.catalogue.key(&toa.pulsar), toa)
                {
                    continue;
                }
            }
            standing.push(outgoing);
        }
        Ok(standing)
    }

    /// Takes these very events out of the server's log.
    pub(crate) fn withdraw(self, outbox: &mut Outbox) -> Result<()> {
        let mut lines = Lines::default();
        self.gather()?.iter().try_for_each(|outgoing| lines.push(outgoing))?;
        outbox.parcel(&Order::Withdraw, &lines).map(drop)
    }
}
