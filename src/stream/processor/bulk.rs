//! Batches of TOAs that need only filing.

use std::ops::Range;

use super::{Pace, Processor};
use crate::Result;
use crate::stream::shelf::Packed;
use crate::stream::{EpochBuffer, Registry, Sample, Toa, Toas};
use crate::time::Mjd;

/// How many ids are looked for at once.
const LOOKAHEAD: usize = 32;

/// Where a TOA of each template was last filed: its epoch, its slot, and its own template there.
#[derive(Debug, Default)]
pub(super) struct Homes(Vec<Option<(i64, usize, u32)>>);

impl Homes {
    /// Files a TOA in the buffer of `epoch`, unless `slot` has none for its template.
    #[inline(always)]
    pub(super) fn file(
        &mut self,
        (sample, id, templates): (&Sample, &str, &[Toa]),
        (buffer, epoch): (&mut EpochBuffer, i64),
        slot: impl FnOnce(&Toa) -> Option<usize>,
    ) -> bool {
        if self.0.len() < templates.len() {
            self.0.resize(templates.len(), None);
        }
        let (slot, template) = match &mut self.0[sample.template as usize] {
            &mut Some((home, slot, template)) if home == epoch => (slot, template),
            home => {
                let Some(slot) = slot(sample.rest(templates)) else { return false };
                let template = buffer.toas(slot).adopt(sample.rest(templates));
                *home = Some((epoch, slot, template));
                (slot, template)
            }
        };
        let toas = buffer.toas(slot);
        toas.samples.push(Sample { template, id: toas.ids.push(id), ..*sample });
        true
    }
}

/// What one processor has made of one file's templates.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    homes: Homes,
    kinds: Vec<Option<u32>>,
    /// How many of them the filter of TOAs has noted.
    noted: usize,
}

/// The slot of a known pulsar, for TOAs of `template` that need no check.
fn open_slot(registry: &Registry, template: &Toa) -> Option<usize> {
    registry.known_slot(&template.pulsar).filter(|&slot| {
        let pulsar = &registry.pulsars()[slot];
        pulsar.selected && registry.toa_filter.admits(template) && pulsar.check(template).is_ok()
    })
}

impl Processor {
    /// Takes the TOAs from `start` on as `push` would, for as long as they are of known pulsars and open epochs, close
    /// none, and correct nothing. Gives how many it took. They have passed their checks.
    pub(crate) fn push_bulk(&mut self, toas: &Toas, start: usize, routes: &mut Routes) -> Result<usize> {
        toas.templates.iter().skip(routes.noted).for_each(|toa| self.registry.toa_filter.note(toa));
        routes.noted = toas.templates.len();
        let grid = self.registry.grid;
        let closing = match self.pace {
            Pace::Watermarks => return Ok(0),
            Pace::Ordered => grid.start(grid.epoch(self.closed_before) + 1).plus_ns(grid.lateness_ns),
            Pace::Gathered => grid.to,
        };
        let (Some(first), Some(span)) = (toas.samples.get(start), self.span) else { return Ok(0) };
        let within = |(first, last): (i64, i64)| {
            grid.start(first).max(self.closed_before).max(grid.from)
                ..grid.start(last + 1).min(closing).min(grid.to)
        };
        let taken = if self.pace == Pace::Ordered && first.id == 0 {
            let epoch = grid.epoch(first.mjd);
            self.push_run(toas, start, (epoch, within((epoch, epoch))), &mut routes.homes)
        } else {
            self.push_scattered(toas, start, within(span), &mut routes.kinds)?
        };
        self.counts.read += taken as u64;
        Ok(taken)
    }

    /// TOAs without ids that fall in one epoch go straight to its buffer.
    fn push_run(
        &mut self,
        toas: &Toas,
        start: usize,
        (epoch, window): (i64, Range<Mjd>),
        homes: &mut Homes,
    ) -> usize {
        let Some(buffer) = self.open.get_mut(&epoch) else { return 0 };
        let is_filed = |sample: &&Sample| {
            sample.id == 0
                && window.contains(&sample.mjd)
                && homes.file((sample, "", &toas.templates), (buffer, epoch), |toa| {
                    open_slot(&self.registry, toa)
                })
        };
        toas.samples[start..].iter().take_while(is_filed).count()
    }

    fn push_scattered(
        &mut self,
        toas: &Toas,
        start: usize,
        window: Range<Mjd>,
        kinds: &mut Vec<Option<u32>>,
    ) -> Result<usize> {
        kinds.resize(toas.templates.len(), None);
        let (mut taken, mut tags) = (0, [0; LOOKAHEAD]);
        // The first goes alone, so that a file in which few can be taken is not looked up many times over.
        let (first, rest) = toas.samples[start..].split_at(1);
        for samples in [first].into_iter().chain(rest.chunks(LOOKAHEAD)) {
            if samples.iter().any(|sample| sample.id != 0) {
                for (tag, sample) in tags.iter_mut().zip(samples) {
                    let id = toas.ids.of(sample).unwrap_or_default();
                    *tag = self.ledger.tag(&sample.rest(&toas.templates).source, id);
                }
                self.ledger.index.prefetch(&tags[..samples.len()]);
            }
            for (sample, &tag) in samples.iter().zip(&tags) {
                let (template, kind) = (sample.rest(&toas.templates), &mut kinds[sample.template as usize]);
                if kind.is_none() {
                    let key =
                        open_slot(&self.registry, template).map(|slot| &self.registry.pulsars()[slot].key);
                    *kind = key.map(|key| self.ledger.kinds.place(key, template));
                }
                let Some(kind) = kind.filter(|_| window.contains(&sample.mjd)) else { return Ok(taken) };
                let (id, mut sample) = (toas.ids.of(sample), Sample { template: kind, ..*sample });
                if let Some(id) = id {
                    let trace = self.ledger.trace(tag, &template.source, id)?;
                    match trace.newest {
                        None => sample.id = self.ledger.append(trace, sample, id)?,
                        Some((_, known)) if known.is_same(&sample) => {
                            (self.counts.repeated, taken) = (self.counts.repeated + 1, taken + 1);
                            continue;
                        }
                        Some(_) => return Ok(taken),
                    }
                }
                let id = id.unwrap_or_default().as_bytes();
                self.backlog.add(self.registry.grid.epoch(sample.mjd), Packed { sample, id })?;
                taken += 1;
            }
        }
        Ok(taken)
    }
}
