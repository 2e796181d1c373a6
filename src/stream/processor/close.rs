//! Closes epochs: settles which of their TOAs stand, digests them, and takes the roster through them.

use std::cmp::Ordering;

use super::Processor;
use crate::stream::sample::Toas;
use crate::stream::{Digest, EpochBuffer, Record, Sample, Toa};
use crate::time::Mjd;
use crate::{Error, ErrorKind, Result};

impl Processor {
    pub(super) fn close(&mut self, before: i64) -> Result<()> {
        let mut ready = std::mem::take(&mut self.ready);
        let passed = self.digest_before(before).and_then(|digests| {
            digests.iter().try_for_each(|(epoch, digest)| {
                self.pass(*epoch, digest, self.closed_before, &mut |record| {
                    ready.push_back(record);
                    Ok(())
                })
            })
        });
        self.ready = ready;
        passed
    }

    /// Digests the open epochs before `end`, all of them first so that their positions are known.
    pub(super) fn digest_before(&mut self, end: i64) -> Result<Vec<(i64, Digest)>> {
        self.place_outsiders(self.registry.grid.to)?;
        let mut digests = Vec::new();
        while let Some(epoch) = self.first_open().filter(|&epoch| epoch < end) {
            let mut buffer = self.take_epoch(epoch)?;
            let digest = buffer.digest(epoch, &self.registry)?;
            self.spare = buffer;
            self.counts.repeated += digest.repeats;
            if let Some(last) = digest.last_mjd() {
                self.horizon = self.horizon.max(last);
                digests.push((epoch, digest));
            }
        }
        self.place_outsiders(Mjd::from_ns(i64::MAX)).map(|()| digests)
    }

    pub(super) fn first_open(&self) -> Option<i64> {
        self.open.keys().next().copied().into_iter().chain(self.backlog.first()).min()
    }

    /// The events of `epoch` that stand, with or without ids.
    pub(super) fn take_epoch(&mut self, epoch: i64) -> Result<EpochBuffer> {
        let mut buffer = self.open.remove(&epoch).unwrap_or_else(|| std::mem::take(&mut self.spare));
        self.backlog.close(epoch, |toa| {
            if !self.ledger.is_superseded(toa.sample.id) {
                let (templates, slot) =
                    (&self.ledger.kinds.templates, |toa: &Toa| self.registry.known_slot(&toa.pulsar));
                self.homes.file((&toa.sample, toa.id(), templates), (&mut buffer, epoch), slot);
            }
        })?;
        for (slot, toas) in buffer.toas_mut() {
            self.settle(slot, toas)?;
        }
        Ok(buffer)
    }

    /// Takes the positions on the TOAs that the filters leave out and that are before `end`, earliest first.
    pub(super) fn place_outsiders(&mut self, end: Mjd) -> Result<()> {
        let mut due: Vec<_> = self.outside.extract_if(.., |_, toa| toa.mjd < end).collect();
        due.sort_by(|(_, a), (_, b)| {
            (a.mjd, a.position).partial_cmp(&(b.mjd, b.position)).unwrap_or(Ordering::Equal)
        });
        for ((slot, ..), toa) in due {
            let pulsar = &self.registry.pulsars()[slot];
            if pulsar.selected && !self.retractions.is_retracted(&pulsar.key, &toa) {
                self.rely_on(slot, &toa)?;
            }
        }
        Ok(())
    }

    /// Takes a TOA's position, and puts it beyond retraction.
    fn rely_on(&mut self, slot: usize, toa: &Toa) -> Result<()> {
        let lowest = self.closed_versions.entry((toa.source.clone(), slot)).or_insert(toa.version);
        *lowest = toa.version.min(*lowest);
        self.place(slot, toa)
    }

    /// Notes the position on a TOA that stands, unless records have gone out with another.
    fn place(&mut self, slot: usize, toa: &Toa) -> Result<()> {
        let pulsar = &self.registry.pulsars()[slot];
        let Some(position) = toa.position.filter(|_| pulsar.selected) else { return Ok(()) };
        let key = pulsar.key.clone();
        let atlas = &mut self.registry.atlas;
        if atlas.overrules(&key, position) {
            return Ok(());
        }
        if atlas.on_toa(&key).is_none() && self.roster.has_placed(&key) && atlas.find(&key) != Some(position)
        {
            let message =
                format!("{key} gets its position at MJD {}, after epochs closed without it", toa.mjd);
            let help = "give the position on its first TOA, or in --pulsars FILE alone";
            return Err(Error::new(ErrorKind::Closed, message).with_help(help).about(&key));
        }
        atlas.note_toa(&key, toa.mjd, position).map(drop).map_err(|error| error.about(&key))
    }

    /// Leaves only the TOAs that stand and that the filters keep.
    fn settle(&mut self, slot: usize, Toas { templates, samples: toas, ids }: &mut Toas) -> Result<()> {
        let template = |toa: &Sample| toa.rest(templates);
        let (pulsar, grid) = (&self.registry.pulsars()[slot], self.registry.grid);
        let (selected, held) = (pulsar.selected, toas.len());
        if !self.retractions.is_empty() {
            toas.retain(|toa| !self.retractions.reaches(&pulsar.key, template(toa), ids.of(toa)));
        }
        let standing = toas.len();
        let origin = |toa: &Sample| (template(toa).position, template(toa).version, &template(toa).source);
        let runs = toas.chunk_by(|a, b| a.template == b.template || origin(a) == origin(b));
        let firsts: Vec<_> = runs.filter_map(|run| run.iter().min_by_key(|toa| toa.mjd)).collect();
        // All are compared with the earliest, so that their order decides nothing.
        let placed = firsts.iter().filter_map(|&toa| Some(((toa.mjd, template(toa).position?), toa)));
        let earliest = placed.reduce(|a, b| if b.0 < a.0 { b } else { a }).map(|(_, toa)| toa);
        for toa in earliest.into_iter().chain(firsts) {
            self.rely_on(slot, &toa.toa(templates))?;
        }
        let filter = &self.registry.toa_filter;
        let takes_all = selected && templates.iter().all(|toa| filter.admits(toa));
        if !(takes_all && toas.iter().all(|toa| grid.holds(toa.mjd))) {
            toas.retain(|toa| selected && grid.holds(toa.mjd) && filter.admits(template(toa)));
        }
        if !toas.is_empty() {
            self.registry.note_backends(slot, templates);
        }
        self.counts.withdrawn += (held - standing) as u64;
        self.counts.excluded += (standing - toas.len()) as u64;
        Ok(())
    }

    /// Takes the roster through `epoch`, and through the empty epochs since the last.
    pub(super) fn pass(
        &mut self,
        epoch: i64,
        digest: &Digest,
        horizon: Mjd,
        sink: &mut impl FnMut(Record) -> Result<()>,
    ) -> Result<()> {
        let empty = Digest::default();
        for next in self.next_epoch.unwrap_or(epoch)..=epoch {
            let digest = if next == epoch { digest } else { &empty };
            self.counts.excluded += self.roster.advance(next, digest, horizon, &self.registry, sink)?;
            self.next_epoch = Some(next + 1);
        }
        Ok(())
    }
}
