//! Runs of TOAs that need only filing: the fast way in, for long archives.

use super::{Pace, Processor};
use crate::stream::{Sample, Toa};

/// Where one processor last filed a TOA of each template: its epoch, its slot, and its own template there.
#[derive(Debug, Default)]
pub(crate) struct Homes(Vec<Option<(i64, usize, u32)>>);

impl Processor {
    /// Takes possible samples as `push` would, for as long as they are of known pulsars, fall in one open
    /// epoch and close none. Gives how many it took. `templates` have passed their checks, and have no ids.
    pub(crate) fn push_bulk(&mut self, templates: &[Toa], samples: &[Sample], homes: &mut Homes) -> usize {
        let (registry, grid) = (&self.registry, self.registry.grid);
        let closing = match self.pace {
            Pace::Watermarks => return 0,
            Pace::Ordered => grid.start(grid.epoch(self.closed_before) + 1).plus_ns(grid.lateness_ns),
            Pace::Gathered => grid.to,
        };
        let Some(epoch) = samples.first().map(|sample| grid.epoch(sample.mjd)) else { return 0 };
        let Some(buffer) = self.open.get_mut(&epoch) else { return 0 };
        let window = grid.start(epoch).max(self.closed_before)..grid.start(epoch + 1).min(closing);
        homes.0.resize(templates.len(), None);
        let mut taken = 0;
        for sample in
            samples.iter().take_while(|sample| window.contains(&sample.mjd) && grid.holds(sample.mjd))
        {
            match &mut homes.0[sample.template as usize] {
                &mut Some((home, slot, template)) if home == epoch => {
                    buffer.toas(slot).samples.push(Sample { template, ..*sample });
                }
                home => {
                    let toa = sample.toa(templates);
                    let needs_no_check = |&slot: &usize| {
                        let pulsar = &registry.pulsars()[slot];
                        pulsar.selected && pulsar.noise.white_noise(toa.backend.as_deref()).is_ok()
                    };
                    let Some(slot) = registry.known_slot(&toa.pulsar).filter(needs_no_check) else { break };
                    *home = Some((epoch, slot, buffer.toas(slot).push(toa)));
                }
            }
            taken += 1;
        }
        self.counts.read += taken as u64;
        taken
    }
}
